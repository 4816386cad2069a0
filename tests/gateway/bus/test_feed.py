"""What the gateway makes of messages on the bus. They are handed to it as the connection would hand them."""

import json
import time

import numpy as np
import pytest

from gateway.access.tokens import Caller
from gateway.bus import topics
from gateway.bus.address import BrokerAddress
from gateway.bus.bus import Bus
from gateway.bus.feed import QUEUE_LENGTH, Feed, TooSlowError
from gateway.bus.live import LiveState
from gateway.bus.samples import pack
from gateway.people import assignments
from gateway.people.roster import Roster
from gateway.store.tables import User
from processors.blocks import Block

READER = Caller("1", "read")


@pytest.fixture
def bus():
    return Bus(BrokerAddress("127.0.0.1", 1), "here", ["api"])


@pytest.fixture
def live(bus, roster):
    live = LiveState(bus, roster, has_sensors=False)
    with live.following():
        yield live


@pytest.fixture
def roster(database):
    return Roster(database)


def say(bus, kind, **fields):
    event = {"type": kind, "device": "desk", "t": time.time(), **fields}
    bus._dispatch(topics.event("desk", kind), json.dumps(event).encode())


async def test_a_slow_client_loses_only_its_own_ordinary_events(bus, live, roster):
    slow, quick = Feed(live, READER, roster), Feed(live, READER, roster)
    with slow.following(bus, ()), quick.following(bus, ()):
        for number in range(QUEUE_LENGTH + 500):
            say(bus, "beat", rr_ms=number)
            assert json.loads(await quick.next())["rr_ms"] == number
        say(bus, "auth", result="accepted")
        late = [json.loads(await slow.next()) for _ in range(QUEUE_LENGTH + 2)]
    assert [event["count"] for event in late if event["type"] == "dropped"] == [500]
    assert late[-1]["result"] == "accepted"


async def test_large_blocks_fill_a_queue_by_their_size(bus, live, roster, monkeypatch):
    monkeypatch.setattr("gateway.bus.feed.QUEUE_BYTES", 50_000)
    feed = Feed(live, Caller("1", "admin"), roster)
    block = pack(Block("desk", "ecg", 0, 1.0, 250.0, "mV", np.full(5000, 0.25)))
    with feed.following(bus, ["desk"]):
        for _ in range(10):
            bus._dispatch(topics.samples("desk", "ecg"), block)
        say(bus, "auth", result="accepted")
        got = [json.loads(await feed.next()) for _ in range(4)]
    assert [each["type"] for each in got] == ["samples", "samples", "dropped", "auth"]
    assert got[2]["count"] == 8


async def test_a_client_is_cut_off_rather_than_miss_an_auth_event(bus, live, roster):
    feed = Feed(live, READER, roster)
    with feed.following(bus, ()), pytest.raises(TooSlowError):
        for _ in range(2 * QUEUE_LENGTH + 1):
            say(bus, "auth", result="rejected")
        await feed.next()


@pytest.mark.parametrize("stale", ["status", "wear", "gateway"])
def test_a_verdict_does_not_outlive_its_evidence(bus, live, stale):
    def report(expired=None):
        for kind in ("status", "wear"):
            expires_at = time.time() + (-1 if kind == expired else 30)
            say(bus, kind, state="streaming", worn=True, gateway="room", expires_at=expires_at)

    report()
    assert live.current("desk")["wear"]["worn"] is True
    report(expired=stale)
    if stale == "gateway":
        bus._dispatch(topics.gateway_status("room"), b'{"type": "gateway", "t": 1, "state": "offline"}')
    assert live.current("desk")["wear"]["worn"] is None


@pytest.mark.parametrize(
    "payload",
    [
        b"\xff",
        b"[]",
        b"{}",
        b'{"type": "status", "device": "other", "t": 1}',
        b'{"type": "status", "device": "desk", "t": "x"}',
        b"[" * 5000,
    ],
)
def test_a_malformed_message_changes_nothing(bus, live, payload, caplog):
    bus._dispatch(topics.event("desk", "status"), payload)
    assert live.devices() == [] and not caplog.records


async def test_a_phone_hears_a_shared_sensor_only_within_its_session(bus, live, roster, database):
    """The roster hears of the session's start and end at other moments than the phone does."""

    def presence(present):
        fields = {"user": "ann", "device": "desk", "session": "1", "expires_at": time.time() + 60}
        message = {"type": "presence", "t": time.time(), "present": present, **fields}
        bus._dispatch(topics.presence("ann"), json.dumps(message).encode())

    def log_in(db):
        db.add(User(id="ann", created_at=0))
        db.flush()
        assignments.give(db, "desk", None, 0)
        assignments.lend(db, "desk", "ann", time.time() - 10, time.time() + 60)

    await database.write(log_in)
    await roster.refresh()
    phone = Feed(live, Caller("1", "phone", user="ann"), roster)
    with phone.following(bus, ()):
        say(bus, "beat", rr_ms=600)
        presence(True)
        say(bus, "summary", resting_bpm=52)
        say(bus, "beat", rr_ms=700, t=time.time() - 20)
        say(bus, "beat", rr_ms=800)
        presence(False)
        say(bus, "beat", rr_ms=900)
        say(bus, "wear", worn=False)
        heard = [json.loads(await phone.next()) for _ in range(4)]
    assert [each.get("rr_ms", each["type"]) for each in heard] == ["presence", 800, "presence", "wear"]
