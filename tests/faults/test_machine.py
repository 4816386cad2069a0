"""The default gateway, when its disk, its clock, a subscriber or a sensor misbehaves."""

import os
import random
import socket
import struct
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.rigs import cli, faults
from tests.rigs.gateway import Gateway, eventually, mqtt_inbox, websocket_inbox


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("machine")
    gateway, offset = Gateway(folder), folder / "clock-offset"
    offset.write_bytes(struct.pack("d", 0))
    path = os.pathsep.join(map(str, [Path(__file__).with_name("moved_clock"), cli.ROOT]))
    gateway.env |= {"PYTHONPATH": path, "CLOCK_OFFSET_FILE": offset}

    def move_clock(seconds):
        with offset.open("r+b") as file:
            file.write(struct.pack("d", seconds))

    with gateway, mqtt_inbox(gateway.mqtt_port, gateway.token("read")) as inbox:
        gateway.pair("desk", person="alice")
        gateway.pair("door", person="alice")
        gateway.enroll("alice", "desk")
        yield SimpleNamespace(gateway=gateway, inbox=inbox, move_clock=move_clock)


def test_on_a_full_disk_changes_are_refused_sessions_end_and_streaming_goes_on(site):
    gateway, before = site.gateway, faults.holdings(site.gateway)
    gateway.change("door", record=True)
    login = faults.log_in(gateway)
    attempt = gateway.call("POST", "/v1/authentications", {"device": "door", "user": "alice"})
    with faults.full_disk(gateway):
        refused = gateway.http.post("/v1/users", json={"id": "bob"})
        assert (refused.status_code, refused.json()["reason"]) == (503, "database_unavailable")
        site.inbox.wait("presence", present=False, session=login["session"]["id"])
        assert not gateway.session(login)["active"]
        faults.wait_for_beats(site.inbox, "desk", "door")
        health = gateway.http.get("/healthz")
        assert (health.status_code, health.json()["reason"]) == (503, "database_full")
        for command in ("status", "doctor"):
            result = gateway.command(command)
            assert result.returncode == 1 and "Nothing can be stored" in result.stdout + result.stderr
        assert not gateway.device("door")["recording"]
    eventually(lambda: gateway.http.get("/healthz").is_success and gateway.device("door")["recording"])
    assert gateway.result(attempt)["state"] == "error"
    site.inbox.wait("auth", result="session_ended", session=login["session"]["id"])
    assert faults.holdings(gateway) == before
    gateway.change("door", record=False)
    faults.assert_every_auth_event_arrives(gateway, site.inbox)


def test_a_jump_of_the_wall_clock_ends_sessions_and_logins_work_after_it(site):
    gateway, before = site.gateway, faults.holdings(site.gateway)
    for offset_s in (-7200, 86400):
        login = faults.log_in(gateway)
        site.move_clock(offset_s)
        assert not gateway.session(login)["active"]
        site.inbox.wait("auth", result="session_ended", session=login["session"]["id"])
        faults.wait_for_beats(site.inbox, "desk", "door")
        assert abs(site.inbox.all("beat")[-1]["t"] - offset_s - time.time()) < 60
    faults.log_in(gateway)
    assert faults.holdings(gateway) == before
    faults.assert_every_auth_event_arrives(gateway, site.inbox)


def test_an_mqtt_subscriber_that_stalls_is_cut_off_and_holds_up_nobody(site):
    gateway, topic = site.gateway, "homeassistant/status"  # the one topic that a client may fill
    token = gateway.token("homeassistant")
    with (
        mqtt_inbox(gateway.mqtt_port, token, topic) as stalled,
        mqtt_inbox(gateway.mqtt_port, token, "homeassistant/nothing") as sender,
    ):
        stalled.client.loop_stop()
        for _ in range(40):
            sender.client.publish(topic, bytes(500_000), qos=1).wait_for_publish(60)
        eventually(lambda: faults.metric(gateway, 'drops_total{queue="mqtt_subscriber"}'))
        faults.wait_for_beats(site.inbox, "desk")


def test_a_websocket_that_stalls_loses_waveforms_and_holds_up_nobody(site):
    gateway, narrow = site.gateway, socket.socket()
    narrow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
    narrow.connect(("127.0.0.1", gateway.port))
    pumps = [gateway.pair(f"pump-{number}", driver="push", address="")["id"] for number in range(12)]
    query = "&".join(f"waveforms={pump}" for pump in pumps)
    with (
        gateway.socket(query=query, sock=narrow, max_queue=1, close_timeout=0),
        websocket_inbox(gateway) as healthy,
    ):
        for pump in pumps:
            now_t = site.inbox.all("beat")[-1]["t"]  # the gateway's clock may have been moved
            start_ms = 1000 * (now_t - 45)  # older samples would not count as live
            for first in range(0, 40_000, 10_000):
                times_ms = [start_ms + 2.5 * number for number in range(first, first + 10_000)]
                batch = {"signal": "acc", "t_ms": times_ms, "values": [[1 / 3] * 3] * len(times_ms)}
                gateway.call("POST", f"/v1/devices/{pump}/samples", batch)
        eventually(lambda: faults.metric(gateway, 'drops_total{queue="websocket"}'))
        faults.wait_for_beats(healthy, "desk")
    for pump in pumps:
        gateway.call("DELETE", f"/v1/devices/{pump}")


@contextmanager
def bridge(data):
    """The address of a serial bridge that sends `data` once."""

    def send():
        with suppress(OSError), server.accept()[0] as link:
            for piece in data:
                link.sendall(piece)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=send, daemon=True).start()
        yield f"socket://127.0.0.1:{server.getsockname()[1]}"


def garbage():
    chance = random.Random(1)
    for _ in range(600):
        yield bytes(chance.randrange(128, 256) for _ in range(200))
        time.sleep(0.1)


def test_a_device_that_floods_or_sends_garbage_is_named_and_touches_no_other(site):
    gateway, gaps = site.gateway, len(site.inbox.all("gap", device="desk"))
    with bridge([b"512\r\n" * 2_000_000]) as flood, bridge(garbage()) as noise:
        gateway.pair("flood", driver="ad8232", address=flood)
        gateway.pair("noise", driver="ad8232", address=noise)
        assert "floods" in site.inbox.wait("status", device="flood", state="offline")["reason"]
        assert "is not 'ad8232' data" in site.inbox.wait("status", device="noise", state="offline")["reason"]
    assert faults.metric(gateway, "dropped_bytes_total") > 1000
    faults.wait_for_beats(site.inbox, "desk")
    assert len(site.inbox.all("gap", device="desk")) == gaps
    assert not site.inbox.all("beat", device="noise")
