"""Roles apart and in copies, on Mosquitto and PostgreSQL, and what SIGKILL does to each."""

import json
import signal
import time
from contextlib import ExitStack
from itertools import pairwise
from types import SimpleNamespace

import pytest

from gateway.sensors.simulation.ppg import PpgGenerator
from tests.rigs import faults
from tests.rigs.gateway import Gateway, eventually, mqtt_inbox
from tests.rigs.servers import Mosquitto, Postgres

DEVICES = ("desk", "door", "hall", "lab")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("roles")
    with ExitStack() as stack:
        broker, postgres = stack.enter_context(Mosquitto(folder)), stack.enter_context(Postgres())
        inbox = stack.enter_context(
            mqtt_inbox(broker.port, broker.password, "pulsegate/devices/#", username="reader")
        )
        shared = {"BROKER": broker.url, "DATABASE": postgres.url, "KEY_FILE": folder / "encryption.key"}
        names = ("api", "api", "processors", "processors", "devices")
        roles = [Gateway(folder / f"{n}", "--role", name, **shared) for n, name in enumerate(names)]
        for role in roles:  # all at once, on an empty database
            role.start(wait=False)
            stack.push(role)
        for role in roles:
            eventually(role.is_healthy, 120)
        api = roles[0]
        eventually(lambda: api.http.post("/v1/devices", json=simulator("desk", "alice")).is_success)
        for device in DEVICES[1:]:
            api.pair(device, person="stranger")
        yield SimpleNamespace(api=api, other_api=roles[1], workers=roles[2:4], room=roles[4], inbox=inbox)


def simulator(device, person):
    return {"id": device, "driver": "simulator", "address": "ecg", "person": person}


def wait_for_shares(workers, *shares):
    eventually(lambda: tuple(faults.metric(worker, "owned_devices") for worker in workers) == shares)


def test_a_killed_workers_devices_are_taken_over_and_a_new_one_takes_its_share(site):
    wait_for_shares(site.workers, 2, 2)
    faults.wait_for_beats(site.inbox, *DEVICES)
    capture = faults.wait_until_collecting(site.other_api, site.api.start_enrolling("alice", "desk"))
    for victim, heir in (site.workers, site.workers[::-1]):  # one of the two has the desk
        killed_t = time.time()
        victim.kill()
        eventually(
            lambda t=killed_t: len(faults.since(site.inbox.all("gap", reason="taken_over"), t - 1)) >= 2
        )
        assert time.time() - killed_t < 10
        wait_for_shares([heir], 4)
        victim.start()
        wait_for_shares(site.workers, 2, 2)
        faults.wait_for_beats(site.inbox, *DEVICES)
    assert site.other_api.result(capture)["state"] == "enrolled"


def test_a_sender_may_post_to_any_api_copy_or_publish_and_its_upload_outlasts_it(site):
    ppg, now = PpgGenerator("alice", seed=1).read(1500)[0], int(time.time())

    def batch(number, start_t):
        values = ppg[300 * number :][:300].tolist()
        return {"t_ms": 1000 * (start_t + 12 * number), "rate": 25, "values": values}

    def worn_s(start_t):
        found = site.api.call("GET", "/v1/timeline", device="wrist", since=start_t - 60, until=start_t + 120)
        return sum(row["worn_s"] for row in found["rows"])

    site.api.pair("wrist", "mqtt", "")
    setup = site.api.call("POST", "/v1/devices/wrist/setup")
    assert (setup["mqtt"]["port"], setup["mqtt"]["password"]) == (site.inbox.client.port, None)
    path, copies = f"/v1/in/{setup['token']}", (site.api, site.other_api)
    sent = enumerate((0, 0, 2, 1))
    assert [copies[at % 2].call("POST", path, batch(n, now - 48))["accepted"] for at, n in sent] == [
        300,
        0,
        300,
        300,
    ]
    site.inbox.wait("wear", device="wrist", worn=True)
    site.inbox.client.publish("pulsegate/in/wrist", json.dumps(batch(3, now - 48)))
    eventually(lambda: faults.since(site.inbox.all("heart_rate", device="wrist"), now - 6))
    assert not site.inbox.all("gap", device="wrist")
    for number in range(5):
        copies[number % 2].call("POST", path, batch(number, now - 7200))
    site.api.call("DELETE", "/v1/devices/wrist")
    eventually(lambda: (worn_s(now - 7200), worn_s(now - 48)) == (60, 48))
    eventually(lambda: sum(faults.metric(worker, "owned_devices") for worker in site.workers) == 4)


def test_a_worker_that_hangs_loses_its_devices_and_repeats_nothing_when_it_wakes(site):
    sleeper, heir = site.workers
    sleeper.process.send_signal(signal.SIGSTOP)
    try:
        wait_for_shares([heir], 4)
        faults.wait_for_beats(site.inbox, *DEVICES)
    finally:
        sleeper.process.send_signal(signal.SIGCONT)
    wait_for_shares(site.workers, 2, 2)
    faults.wait_for_beats(site.inbox, *DEVICES)
    for device in DEVICES:
        times = sorted(beat["t"] for beat in site.inbox.all("beat", device=device))
        assert min(later - earlier for earlier, later in pairwise(times)) > 0.2


def test_when_an_api_copy_is_killed_the_other_closes_its_enrollment_and_its_session(site):
    login = faults.log_in(site.api)
    assert site.other_api.session(login)["active"]
    enrollment = faults.wait_until_collecting(site.other_api, site.api.start_enrolling("bob", "door"))
    before = faults.holdings(site.api)
    site.api.kill()
    ended = site.other_api.result(enrollment)
    assert (ended["state"], ended["reason"]) == ("error", "gateway_lost")
    assert (
        site.inbox.wait("auth", result="session_ended", session=login["session"]["id"])["reason"]
        == "gateway_lost"
    )
    assert not site.other_api.session(login)["active"]
    site.api.start()
    assert faults.holdings(site.api) == before


def test_when_a_rooms_gateway_is_killed_nobody_is_enrolled_or_let_in_and_its_sensors_come_back(site):
    api, before = site.other_api, faults.holdings(site.api)
    enrollment = faults.wait_until_collecting(api, api.start_enrolling("bob", "door"))
    attempt = api.call("POST", "/v1/authentications", {"device": "desk", "user": "alice"})
    site.room.kill()
    eventually(lambda: (api.device("desk")["state"], api.device("desk")["worn"]) == ("offline", None))
    assert [api.result(capture)["state"] for capture in (enrollment, attempt)] == ["low_quality"] * 2
    site.room.start()
    faults.wait_for_beats(site.inbox, *DEVICES)
    assert faults.holdings(api) == before
    assert len(site.inbox.all("auth", result="accepted")) == 1
    faults.assert_every_auth_event_arrives(api, site.inbox)
