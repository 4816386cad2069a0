"""How sessions begin and end. Everybody enrolls at once, each on a simulated sensor of their own."""

import sqlite3
import threading
import time
from contextlib import closing, contextmanager

import jwt
import numpy as np
import pytest

from gateway.sensors.simulation.ppg import PpgGenerator
from tests.rigs.gateway import Gateway, bearer, eventually, mqtt_inbox, websocket_inbox
from tests.rigs.identity import RATE_HZ, ecg

PEOPLE = ("alice", "bob", "carol")


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with Gateway(tmp_path_factory.mktemp("sessions")) as gateway:
        for person in PEOPLE:
            gateway.pair(person, person=person)
        for capture in [gateway.start_enrolling(person, person) for person in PEOPLE]:
            assert gateway.result(capture)["state"] == "enrolled"
        yield gateway


@pytest.fixture
def inbox(gateway):
    with mqtt_inbox(gateway.mqtt_port, gateway.token("read")) as inbox:
        yield inbox


def log_in(gateway, device, user, **fields):
    gateway.pair(device, person=user)
    return gateway.call("POST", "/v1/authentications", {"device": device, "user": user, **fields})


def accepted(gateway, capture):
    capture = gateway.result(capture)
    assert capture["state"] == "accepted", capture
    return capture


def ended(gateway, inbox, capture):
    """The reason, on which the event and the stored session must agree."""
    event = inbox.wait("auth", result="session_ended", session=capture["session"]["id"])
    session = gateway.session(capture)
    assert (session["active"], session["reason"]) == (False, event["reason"])
    return event["reason"]


def test_each_way_a_session_ends(gateway, inbox):
    started = [log_in(gateway, f"of-{person}", person) for person in PEOPLE]
    off, swapped, left = (accepted(gateway, capture) for capture in started)
    presence = inbox.wait("presence", user="alice", present=True)
    assert 0 < presence["expires_at"] - presence["t"] <= 8
    assert {session["user"] for session in gateway.call("GET", "/v1/sessions")} == set(PEOPLE)

    gateway.change("of-bob", person="stranger")
    with websocket_inbox(gateway, query="device=of-alice&waveforms=of-alice") as waves:
        gateway.change("of-alice", state="lead_off")
        with closing(sqlite3.connect(gateway.data_dir / "pulsegate.db", timeout=30)) as busy:
            busy.execute("BEGIN IMMEDIATE")  # the word goes out even while the end cannot be stored
            came_off = waves.wait("samples", lead_off=True)["t"]
            assert inbox.wait("presence", user="alice", present=False)["t"] - came_off <= 2
    assert ended(gateway, inbox, off) == "not_worn"
    assert ended(gateway, inbox, swapped) == "other_person"

    assert gateway.session(left)["active"]  # she has sat through all of that
    assert len(inbox.all("presence", user="carol", present=True)) > 3
    gateway.call("DELETE", f"/v1/sessions/{left['session']['id']}")
    assert ended(gateway, inbox, left) == "logged_out"
    assert not any(
        message.retain for message in inbox.messages if message.topic.endswith(("auth", "presence"))
    )
    for person in PEOPLE:
        gateway.call("DELETE", f"/v1/devices/of-{person}")


class Uplink:
    """A device that posts a person's ECG at `speed`, and a stranger's pulse once that is 0."""

    def __init__(self, gateway, person):
        self.gateway, self.device, self.speed = gateway, f"push-{person}", 1
        self.signals = {
            "ecg": (ecg(person, 120, seed=7), RATE_HZ),
            "ppg": (PpgGenerator("x").read(3000)[0], 25),
        }
        gateway.pair(self.device, "push", "")
        self.start = self.sent_until = self.then = time.time()

    def post(self):
        now = time.time()
        until = self.sent_until + self.speed * (now - self.then)
        signal, span = ("ecg", (self.sent_until, until)) if self.speed else ("ppg", (self.then, now))
        values, rate_hz = self.signals[signal]
        points = np.arange(*(int((t - self.start) * rate_hz) for t in span))
        if len(points) > rate_hz:
            times_ms = 1000 * (self.start + points / rate_hz)
            batch = {"signal": signal, "t_ms": times_ms.tolist(), "values": values[points].tolist()}
            self.gateway.call("POST", f"/v1/devices/{self.device}/samples", batch)
            self.sent_until, self.then = until, now


@contextmanager
def posting(*uplinks):
    def post():
        while not done.wait(0.1):
            for uplink in uplinks:
                uplink.post()

    done, thread = threading.Event(), threading.Thread(target=post)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
    for uplink in uplinks:
        uplink.gateway.call("DELETE", f"/v1/devices/{uplink.device}")


def test_no_other_signal_and_no_old_samples_keep_a_session(gateway, inbox):
    swapped, slow = Uplink(gateway, "alice"), Uplink(gateway, "carol")
    with posting(swapped, slow):
        started = [
            gateway.call("POST", "/v1/authentications", {"device": f"push-{user}", "user": user})
            for user in ("alice", "carol")
        ]
        first, second = (accepted(gateway, capture) for capture in started)
        swapped.speed, slow.speed = 0, 0.5
        assert ended(gateway, inbox, first) == "sensor_silent"
        assert inbox.wait("presence", user="alice", present=False)["t"] - swapped.sent_until <= 10
        vouched_until = max(each["expires_at"] for each in inbox.all("presence", user="alice", present=True))
        assert vouched_until - swapped.sent_until <= 10.1  # even if the gateway had died meanwhile
        assert ended(gateway, inbox, second) == "samples_late"
        assert gateway.session(second)["ended_at"] - slow.sent_until <= 10


def test_identifying_names_the_wearer_or_nobody(gateway):
    door = gateway.token("verify")
    gateway.pair("unknown", person="stranger")
    request = {"nonce": "n-1", "audience": "wiki"}
    tries = [
        gateway.call("POST", "/v1/authentications", {"device": device, **request}, door)
        for device in ("bob", "unknown")
    ]
    known, unknown = (gateway.result(capture, door) for capture in tries)
    assert (known["state"], known["user"]) == ("accepted", "bob")
    assert (unknown["state"], unknown["user"], unknown["assertion"]) == ("rejected", None, None)
    assert "score" not in known and "score" in gateway.call("GET", f"/v1/captures/{known['id']}")

    keys = jwt.PyJWKSet.from_dict(gateway.call("GET", "/v1/keys", token=door))
    key = keys[jwt.get_unverified_header(known["assertion"])["kid"]]
    claims = jwt.decode(known["assertion"], key, ["EdDSA"], audience="wiki", issuer="pulsegate")
    assert (claims["sub"], claims["nonce"], claims["source"]) == ("bob", "n-1", "simulated")
    assert claims["exp"] < time.time() + 120

    other_door = bearer(gateway.token("verify"))
    for path in (f"/v1/captures/{known['id']}", f"/v1/sessions/{known['session']['id']}"):
        assert gateway.http.get(path, headers=other_door).status_code == 404
        assert gateway.http.delete(path, headers=other_door).status_code == 404
    assert gateway.call("GET", f"/v1/sessions/{known['session']['id']}", token=door)["active"]
    gateway.call("DELETE", "/v1/devices/unknown")
    gateway.call("DELETE", "/v1/devices/bob")
    assert eventually(lambda: gateway.session(known)["reason"]) == "device_removed"


def test_only_the_wearers_own_watch_takes_the_session_over(gateway, inbox):
    gateway.pair("own-watch", address="ppg", person="alice", user="alice")
    gateway.pair("borrowed-watch", address="ppg", person="stranger")
    gateway.pair("lent-watch", address="ppg", person="bob", user="bob")
    started = log_in(gateway, "pad-1", "alice"), log_in(gateway, "pad-2", "carol", watch="borrowed-watch")
    lent = accepted(gateway, log_in(gateway, "pad-3", "bob"))
    own, borrowed = (accepted(gateway, capture) for capture in started)
    assert (own["session"]["watch"], own["session"]["handover"]) == ("own-watch", "pending")
    eventually(lambda: gateway.session(own)["handover"] == "accepted", 90)
    assert gateway.session(borrowed)["handover"] != "accepted"
    eventually(lambda: gateway.session(lent)["handover"] == "accepted", 90)
    gateway.change("lent-watch", user="carol")
    assert ended(gateway, inbox, lent) == "device_reassigned"
    for device in ("lent-watch", "pad-3"):
        gateway.call("DELETE", f"/v1/devices/{device}")

    for pad in ("pad-1", "pad-2"):
        gateway.change(pad, state="lead_off")
    assert ended(gateway, inbox, borrowed) == "not_worn"
    let_go = inbox.wait("wear", device="pad-1", worn=False)["t"]
    eventually(
        lambda: inbox.all("presence", user="alice", device="own-watch", present=True)[-1]["t"] > let_go + 3
    )

    gateway.change("own-watch", state="desk")
    assert ended(gateway, inbox, own) == "not_worn"


def test_a_phone_sees_a_shared_sensor_only_during_its_own_session(gateway):
    phone = gateway.token("phone", user="carol")
    enroll_again = {
        "url": "/v1/users/carol/enrollments",
        "json": {"device": "carol"},
        "headers": bearer(phone),
    }
    assert gateway.http.post(**enroll_again).json()["reason"] == "session_required"
    with websocket_inbox(gateway, phone, "device=carol&waveforms=carol") as seen:
        capture = gateway.authenticate("carol", "carol", phone)
        assert capture["state"] == "accepted"
        first_presence = seen.wait("presence", present=True)
        before = seen.events[: seen.events.index(first_presence)]
        assert (
            {"status", "wear", "quality"}
            <= {event["type"] for event in before}
            <= {"status", "wear", "quality", "auth"}
        )
        assert len(seen.wait("samples")["values"]) > 10
        seen.wait("beat")

        adding = gateway.http.post(**enroll_again)
        assert adding.status_code == 202
        gateway.call("DELETE", f"/v1/captures/{adding.json()['id']}", token=phone)
        assert gateway.result(adding.json(), phone)["state"] == "canceled"

        gateway.call("DELETE", f"/v1/sessions/{capture['session']['id']}", token=phone)
        gone = seen.wait("presence", present=False)
        gateway.change("carol", state="lead_off")
        seen.wait("wear", worn=False)
        assert not {"samples", "beat", "heart_rate"} & {
            event["type"] for event in seen.events[seen.events.index(gone) :]
        }
