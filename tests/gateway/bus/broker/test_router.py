"""The broker's bounds, with time passed in. Packets are written out as the standard has them."""

import gc
import tracemalloc
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from gateway.access.tokens import Caller
from gateway.bus.broker import packets, router, rules, send_queue
from gateway.bus.broker.packets import V3, V5, Connect, Property, ProtocolError, Splitter
from gateway.bus.filters import Filters, overlap
from tests.rigs.mqtt import GATEWAY

READER = rules.account_of(Caller("1", "read"), None)
HOME = rules.account_of(Caller("2", "homeassistant"), None)
AUTH, BEAT = "pulsegate/devices/desk/auth", "pulsegate/devices/desk/beat"


def sized(text):
    return len(text).to_bytes(2) + text.encode()


class Peer:
    def __init__(self, broker, account=READER, name="door", now_s=0, version=V3, **connect):
        self.broker, self.sent, self.failures = broker, [], []
        hello = Connect(version, name, connect.pop("clean", False), 60, **connect)
        self.client = router.Connection(account, hello, self.sent.append, self.failures.append)
        broker.join(self.client, now_s)
        self.resumed = bool(self.sent.pop(0)[2])

    def say(self, first, body, now_s=0):
        self.broker.receive(self.client, first, body, now_s)

    def subscribe(self, topic_filter):
        self.say(0x82, b"\0\1" + sized(topic_filter) + b"\1")
        return self.sent.pop(0)[-1]

    def publish(self, topic, payload=b"", qos=0):
        self.say(0x30 | qos << 1, sized(topic) + b"\0\1" * bool(qos) + payload)

    def leave(self, now_s=0):
        self.broker.leave(self.client, now_s)


@pytest.fixture
def broker():
    return router.Router()


@pytest.fixture
def gateway(broker):
    return Peer(broker, GATEWAY)


def test_a_client_that_is_away_keeps_every_auth_event_and_the_newest_others_in_order(broker, gateway):
    away = Peer(broker, HOME)
    away.subscribe("#")
    away.leave()
    gateway.publish(AUTH, b"first", 1)
    for number in range(3000):
        gateway.publish(BEAT, b"%05d" % number)
    gateway.publish("homeassistant/pulsegate/users/alice", b"stale")
    gateway.publish(AUTH, b"ended", 1)
    heard = [each[-5:] for each in Peer(broker, HOME).sent]
    assert heard == [b"first", *(b"%05d" % number for number in range(2000, 3000)), b"ended"]


def test_the_end_of_a_connection_that_was_taken_over_touches_nothing(broker, gateway):
    old = Peer(broker)
    old.subscribe(AUTH)
    new = Peer(broker)
    old.say(0xA2, b"\0\2" + sized(AUTH))
    old.leave()
    broker.expire(1e6)
    gateway.publish(AUTH, b"ended")
    assert old.failures and not old.sent and new.sent[0].endswith(b"ended")


@pytest.mark.parametrize(
    ("version", "asked_s", "lasts_s"), [(V3, None, 3600), (V5, 30, 30), (V5, 2**32 - 1, 86_400)]
)
def test_a_session_expires(broker, version, asked_s, lasts_s):
    terms = {"version": version, "properties": {Property.SESSION_EXPIRY: asked_s} if asked_s else {}}
    for name in ("early", "late"):
        Peer(broker, name=name, **terms).leave(100)
    assert Peer(broker, name="early", now_s=99 + lasts_s, **terms).resumed
    assert not Peer(broker, name="late", now_s=100 + lasts_s, **terms).resumed


def test_one_token_cannot_push_out_the_sessions_of_another(broker):
    Peer(broker, HOME).leave()
    for number in range(router.MAX_AWAY + 1):
        Peer(broker, name=str(number)).leave(number)
    assert Peer(broker, HOME).resumed and Peer(broker, name="1").resumed
    assert not Peer(broker, name="0").resumed


def test_filters_and_sessions_leave_nothing_behind(broker):
    stays = Peer(broker)

    def churn(numbers):
        for number in numbers:
            stays.subscribe(topic := f"pulsegate/devices/{number}/+")
            stays.say(0xA2, b"\0\2" + sized(topic))
            stays.sent.clear()
            abandoned = Peer(broker, name=str(number))
            abandoned.subscribe(topic)
            abandoned.leave()
            broker.expire(3600)
        gc.collect()
        ours = [tracemalloc.Filter(True, "*/gateway/bus/*")]
        return len(tracemalloc.take_snapshot().filter_traces(ours).traces)

    tracemalloc.start()
    try:
        before = churn(range(10))
        assert churn(range(10, 300)) < before + 100
    finally:
        tracemalloc.stop()


def test_a_client_that_confirms_nothing_is_disconnected(broker, gateway):
    mute = Peer(broker)
    mute.subscribe("#")
    for _ in range(101):
        gateway.publish(AUTH, qos=1)
    assert len(mute.sent) == 100 and not mute.failures
    for _ in range(send_queue.MAX_BEHIND_BYTES // 100_000 + 1):
        gateway.publish(BEAT, bytes(100_000))
    assert mute.failures


def test_filters_are_limited(broker):
    peer = Peer(broker)
    codes = [peer.subscribe(f"pulsegate/devices/{number}/+") for number in range(router.MAX_FILTERS + 1)]
    assert set(codes[:-1]) == {1} and codes[-1] == 0x80
    assert peer.subscribe("pulsegate/devices/0/+") == 1


def test_a_tokens_filters_are_bounded_over_all_its_sessions(broker, monkeypatch):
    monkeypatch.setattr(router, "MAX_FILTERS_PER_TOKEN", 2)
    away, other = Peer(broker, name="away"), Peer(broker, name="other")
    assert [away.subscribe(AUTH), away.subscribe(AUTH), away.subscribe(BEAT)] == [1, 1, 1]
    away.leave()
    assert (other.subscribe(AUTH), Peer(broker, HOME).subscribe(AUTH)) == (0x80, 1)
    broker.expire(router.EXPIRY_V3_S)
    assert other.subscribe(AUTH) == 1


@pytest.mark.parametrize("bad", ["", "#/a", "homeassistant/a+", "$share/g/#", "homeassistant" + "/a" * 40])
def test_a_bad_filter_is_refused(broker, bad):
    assert Peer(broker, HOME).subscribe(bad) == 0x80


def test_a_repeated_qos_2_message_counts_once(broker, gateway):
    reader = Peer(broker)
    reader.subscribe(BEAT)
    gateway.publish(BEAT, qos=2)
    gateway.publish(BEAT, qos=2)
    assert len(reader.sent) == 1
    gateway.say(0x62, b"\0\1")
    gateway.publish(BEAT, qos=2)
    assert len(reader.sent) == 2


def test_a_delayed_will_comes_on_time(broker):
    reader = Peer(broker)
    reader.subscribe(BEAT)
    will = {"will": packets.Publish(BEAT, b"dead"), "will_delay_s": 5}
    Peer(broker, GATEWAY, version=V5, properties={Property.SESSION_EXPIRY: 60}, **will).leave()
    for now_s, count in ((4, 0), (5, 1), (60, 1)):
        broker.expire(now_s)
        assert len(reader.sent) == count


PIECES = st.sampled_from([b"\0", b"\1", b"\0\1", b"\x0b", b"\x26", b"\xff", sized("#"), sized(AUTH)])
BODIES = st.lists(PIECES | st.binary(max_size=3), max_size=8).map(b"".join)
FIRST_BYTES = st.sampled_from([0x30, 0x33, 0x34, 0x36, 0x40, 0x62, 0x82, 0xA2, 0xE0]) | st.integers(0, 255)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.sampled_from([V3, V5]), st.lists(st.tuples(FIRST_BYTES, BODIES), max_size=6))
def test_nonsense_from_a_reader_is_a_protocol_error_at_worst(version, said):
    broker = router.Router()
    witness, peer = Peer(broker, GATEWAY), Peer(broker, version=version)
    witness.subscribe("#")
    for first, body in said:
        with suppress(ProtocolError):
            peer.say(first, body)
        with suppress(ProtocolError):
            packets.read_connect(sized("MQTT") + bytes([version, first]) + body)
    assert not witness.sent


LENGTHS = {0: b"\x00", 127: b"\x7f", 128: b"\x80\x01", 16_383: b"\xff\x7f", 16_384: b"\x80\x80\x01"}


@settings(derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(list(LENGTHS)), max_size=6), st.data())
def test_packets_are_the_same_however_the_stream_is_cut(sizes, data):
    stream = b"".join(b"\x30" + LENGTHS[size] + bytes([size % 251]) * size for size in sizes)
    cuts = data.draw(st.lists(st.integers(0, len(stream)) | st.integers(0, 4), max_size=12))
    splitter, found = Splitter(16_386), []
    for start, end in zip([0, *sorted(cuts)], [*sorted(cuts), len(stream)], strict=True):
        splitter.feed(stream[start:end])
        found += splitter
    whole = [(0x30, bytes([n % 251]) * n) if n < 16_384 else (packets.OVERSIZED, b"") for n in sizes]
    assert found == whole


TOPICS = st.lists(st.sampled_from(["a", "b", ""]), min_size=1, max_size=3).map("/".join).filter(bool)
LEVELS = st.lists(st.sampled_from(["a", "b", "+"]), max_size=3)
FILTERS = st.builds(lambda levels, end: "/".join([*levels, end]), LEVELS, st.sampled_from("a+#"))


@settings(derandomize=True, deadline=None)
@given(st.lists(FILTERS, max_size=12), TOPICS)
def test_filters_match_as_paho_does_while_they_come_and_go(toggled, topic):
    filters = Filters()
    for each in toggled:
        if filters.pop(each, None) is None:
            filters[each] = each
        expected = sorted(held for held in filters if topic_matches_sub(held, topic))
        assert sorted(filters.matching(topic)) == expected
        assert overlap(each, topic) == topic_matches_sub(each, topic)
