"""Boards and apps send real signal to one real gateway, side by side and in real time, across a restart."""

import json
import re
import ssl
import threading
import time
from contextlib import ExitStack, suppress
from functools import partial

import httpx
import numpy as np
import pytest
from websockets.exceptions import InvalidStatus

from gateway.recordings.reader import open_recording
from processors.events import HeartRate
from processors.pipeline import Pipeline
from processors.profiles import PROFILES
from pulsegate.server.tls import make_tls
from tests.rigs import senders
from tests.rigs.gateway import ADMIN, Gateway, bearer, eventually, free_port, mqtt_inbox
from tests.rigs.ppg import only

LONGEST_S = 230


def h10_bpm(from_s, to_s):
    """The H10's recording has no marks, so this is what the processors find in it with no network."""
    owner, pipeline = senders.Owner(), Pipeline(PROFILES["generic"])
    for at_s, body in senders.polar_sensor_logger(0, round(to_s)):
        owner.send(body, 1e9 + at_s)
    rates = only(HeartRate, [event for block in owner.blocks for event in pipeline.feed(block)])
    return np.mean([each.bpm for each in rates if each.bpm and each.t > 1e9 + from_s])


def board(record, form, every_ms=200):
    return lambda _, seconds: senders.board(record, form, seconds, every_ms), partial(
        senders.board_bpm, record
    )


def watch_rates(start_t, seconds):
    return senders.sensor_logger(start_t, seconds, strap=False)


# Each device's driver, its topic below its own or None for HTTP, its messages, and its true rate.
SENDERS = {
    "lines": ("mqtt", "", *board("101", "lines")),
    "bare": ("mqtt", "", *board("112", "bare")),
    "millis": ("mqtt", "", *board("115", "millis")),
    "bare-http": ("push", None, *board("122", "bare", 1000)),
    "galaxy": ("galaxy-watch", None, senders.watch_app, senders.seated_bpm),
    "logger-http": ("push", None, senders.sensor_logger, senders.seated_bpm),
    "logger-mqtt": ("mqtt", "", watch_rates, senders.seated_bpm),
    "polar-ecg": ("mqtt", "/ecg", senders.polar_sensor_logger, h10_bpm),
    "polar-hr": ("mqtt", "/hr", senders.polar_sensor_logger_rates, senders.seated_bpm),
}


def play(messages, start_t, send, stop):
    """Like the apps, it never sends a message again."""
    for at_s, body in messages:
        if stop.wait(start_t + at_s - time.time()):
            return
        with suppress(httpx.TransportError):
            send(body)


def connect(stack, gateway, device, below):
    """Gives a function that sends as the device, to where its setup has said."""
    setup = gateway.setups[device] = gateway.call("POST", f"/v1/devices/{device}/setup")
    trust = gateway.trust
    if below is None:
        http = stack.enter_context(httpx.Client(verify=trust, trust_env=False, timeout=20))
        return lambda body: http.post(setup["url"], content=body)
    mqtt = setup["mqtt"]
    assert (mqtt["host"], mqtt["tls"]) == ("127.0.0.1", True)
    link = mqtt_inbox(
        mqtt["port"],
        mqtt["password"],
        username=mqtt["username"],
        prepare=lambda client: client.tls_set_context(trust),
    )
    client = stack.enter_context(link).client
    return lambda body: client.publish(mqtt["topic"] + below, body)


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    tls = make_tls(tmp_path_factory.mktemp("tls"), [])
    flags = "--lan", "--host", "127.0.0.1", "--mqtts-port", free_port()
    flags += "--tls-cert", tls.certificate, "--tls-key", tls.key
    with (
        Gateway(tmp_path_factory.mktemp("senders"), *flags, LOG_LEVEL="debug") as gateway,
        ExitStack() as stack,
    ):
        gateway.trust = ssl.create_default_context(cafile=tls.authority)
        gateway.setups, stop = {}, threading.Event()
        for device, (driver, *_) in SENDERS.items():
            gateway.pair(device, driver, "", record=device == "logger-http")
        links = {device: connect(stack, gateway, device, below) for device, (_, below, *_) in SENDERS.items()}
        gateway.inbox = stack.enter_context(mqtt_inbox(gateway.mqtt_port, gateway.token("read"), "#"))
        gateway.start_t = time.time() + 3
        for device, (_, _, messages, _) in SENDERS.items():
            arguments = list(messages(gateway.start_t, LONGEST_S)), gateway.start_t, links[device], stop
            (thread := threading.Thread(target=play, args=arguments)).start()
            stack.callback(thread.join)
            stack.callback(stop.set)
        yield gateway


def check_rate_and_wear(gateway, since_t):
    for device, (*_, true_bpm) in SENDERS.items():

        def rates(device=device):
            found = gateway.inbox.all("heart_rate", device=device)
            return [each for each in found if each["bpm"] and each["t"] > since_t]

        eventually(lambda: len(rates()) >= 4, 90)
        span_s = rates()[0]["t"] - 6 - gateway.start_t, rates()[-1]["t"] - gateway.start_t
        assert np.mean([each["bpm"] for each in rates()]) == pytest.approx(true_bpm(*span_s), abs=4), device
        assert eventually(lambda device=device: gateway.inbox.all("wear", device=device)[-1]["worn"])
        assert gateway.inbox.all("wear", device=device)[-1]["t"] > since_t
        assert not gateway.inbox.all("wear", device=device, worn=False)


def test_a_board_enrolls_and_logs_in_as_a_phone(gateway):
    gateway.wait_for_state("millis", "streaming")
    gateway.wait_for_state("bare-http", "streaming")
    by_http = gateway.start_enrolling("bob", "bare-http")
    gateway.enroll("alice", "millis")
    assert gateway.result(by_http)["state"] == "enrolled"
    login = gateway.authenticate("millis", "alice")
    assert (login["state"], gateway.session(login)["source"]) == ("accepted", "phone")


def test_each_sender_gives_its_rate_and_wear_also_after_a_restart(gateway):
    check_rate_and_wear(gateway, gateway.start_t)
    assert gateway.inbox.all("wear", device="logger-mqtt")[-1]["reason"] == "rate_only"
    assert not any(each.topic.startswith("pulsegate/in/") for each in gateway.inbox.messages)
    assert gateway.stop() == 0
    gateway.start()
    check_rate_and_wear(gateway, time.time())
    for device in SENDERS:
        rows = gateway.call("GET", "/v1/timeline", device=device, since=gateway.start_t)["rows"]
        assert sum(row["worn_s"] for row in rows) >= 20 and any(row["bpm"] for row in rows), device


def test_the_location_is_kept_nowhere_and_a_strap_is_recorded(gateway):
    kept = [path for path in gateway.data_dir.rglob("*") if path.is_file()]
    for path in (*kept, gateway.log_file):
        with suppress(FileNotFoundError):
            assert not re.search(
                b"48\\.858|latitude|" + re.escape(np.float64(48.858372).tobytes()), path.read_bytes()
            )
    first = min(path for path in kept if path.suffix == ".edf")
    assert {block.signal for block in open_recording(first).blocks("strap")} == {"rr", "bpm", "worn"}


def test_a_url_takes_a_device_token_alone_and_never_repeats_it(gateway):
    token, other = gateway.setups["galaxy"]["token"], gateway.token("read")
    gateway.pair("desk")
    answers = [
        gateway.http.request(method, f"/v1/in/{secret}", content=body, headers=bearer(ADMIN))
        for method, secret, body in (
            ("POST", f"{token}/", b'{"payload": []}'),
            ("POST", token, b'{"values": "x"}'),
            ("GET", token, b""),
            ("POST", f"{token}/x", b"{}"),
            ("POST", other, b"{}"),
            ("POST", ADMIN, b"{}"),
            ("POST", gateway.token("device", device="desk"), b"{}"),
        )
    ]
    assert [answer.status_code for answer in answers] == [200, 422, 405, 401, 403, 403, 409]
    assert answers[1].json()["detail"].startswith("values: ")
    with pytest.raises(InvalidStatus):
        gateway.socket(None, path=f"/v1/in/{token}", ssl=gateway.trust)
    said = gateway.log + gateway.http.get("/metrics").text + "".join(answer.text for answer in answers)
    assert not any(
        secret in said for secret in (other, ADMIN, *(each["token"] for each in gateway.setups.values()))
    )


def test_pair_gives_the_lines_to_paste_and_a_bad_message_shows_in_the_status(gateway):
    printed = gateway.command("pair", "--driver", "mqtt", "--id", "new").stdout
    assert 'const char MQTT_TOPIC[] = "pulsegate/in/new";' in printed
    (token,) = re.findall(r'MQTT_PASSWORD\[\] = "(.+)";', printed)
    assert f"{gateway.url}/v1/in/{token}\n" in printed
    again = gateway.command("devices", "--setup", "galaxy").stdout
    assert f"{gateway.url}/v1/in/pg_" in again and "MQTT" not in again
    with mqtt_inbox(gateway.mqtt_port, token) as link:

        def reason():
            link.client.publish("pulsegate/in/lines", json.dumps({"values": [1], "seq": "first"}))
            link.client.publish("pulsegate/in/new", json.dumps({"values": [1], "rate": "fast"}))
            return "refused. rate: " in (gateway.device("new")["status"]["reason"] or "")

        eventually(reason)
    assert "refused" not in (gateway.device("lines")["status"]["reason"] or "")
