"""Boards and apps, played with real signal through the decoders, the clocks and the processors."""

import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.bus.samples import pack, unpack
from gateway.sensors.batches import BatchError
from gateway.sensors.protocols.bodies import is_body
from gateway.sensors.push import Receipt
from processors.events import Beat, Gap, HeartRate, Wear
from processors.pipeline import Pipeline
from processors.profiles import PROFILES
from tests.rigs import senders
from tests.rigs.ppg import only
from tests.rigs.senders import Owner

T = 1_800_000_000.0


def played(messages, driver="push", jitter_s=0.03):
    """The owner, after the messages have come over a network that delays each by chance."""
    owner, chance, at_t = Owner(driver), np.random.default_rng(1), 0
    for at_s, body in messages:
        at_t = max(at_t, T + at_s + chance.exponential(jitter_s))
        owner.send(body, at_t)
    owner.feed.play(at_t + 20)
    return owner


def events_of(owner, profile="generic"):
    pipeline = Pipeline(PROFILES[profile])
    return [event for block in owner.blocks for event in pipeline.feed(block)]


def mean_bpm(events, from_s=20):
    return np.mean([event.bpm for event in only(HeartRate, events) if event.bpm and event.t > T + from_s])


def counting(count, size=50, **fields):
    """Batches of 250 Hz in which each value is its own index. A field may depend on the batch's number."""
    for seq in range(count):
        given = {name: each(seq) if callable(each) else each for name, each in fields.items()}
        yield (
            (seq + 1) * size / 250,
            {"signal": "ecg", "values": list(range(seq * size, (seq + 1) * size)), **given},
        )


CLOCKS = {
    "seq": {"seq": lambda seq: seq},
    "a counter of one byte": {"seq": lambda seq: (seq + 200) % 256},
    "the first millis": {"t_ms": lambda seq: 9000 + 200 * seq},
    "every millis": {"t_ms": lambda seq: list(range(9000 + 200 * seq, 9200 + 200 * seq, 4))},
    "millis and a wrong rate": {"t_ms": lambda seq: 9000 + 200 * seq, "seq": lambda seq: seq, "rate": 260},
}


@pytest.mark.parametrize("form", ["bare", "millis"])
def test_a_board_gives_the_cardiologists_rate_over_slow_wifi(form):
    owner = played(senders.board("115", form, 120), jitter_s=0.1)
    events = events_of(owner)
    assert mean_bpm(events) == pytest.approx(senders.board_bpm("115", 16, 120), abs=1)
    assert only(Wear, events)[-1].worn and not only(Gap, events)
    assert owner.statuses[-1].rate == pytest.approx(360, rel=0.01)


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_lost_batch_is_a_gap_of_its_length_and_a_repeat_counts_once(clock):
    batches = list(counting(150, **CLOCKS[clock]))
    owner = played([*batches[:80], batches[79], *batches[81:]])
    assert owner.values().tolist() == [*range(4000), *range(4050, 7500)]
    assert owner.gaps() == [pytest.approx(0.2, abs=0.02)]
    assert owner.blocks[-1].end - T == pytest.approx(30, abs=0.1)


@pytest.mark.parametrize("clock", ["seq", "the first millis", "every millis"])
def test_a_reboot_is_a_gap(clock):
    before = list(counting(100, **CLOCKS[clock]))
    after = [(at_s + 20.1, body) for at_s, body in before]
    owner = played(before + after)
    assert len(owner.gaps()) == 1 and owner.values().tolist() == 2 * list(range(5000))
    assert owner.blocks[-1].end - T == pytest.approx(40.1, abs=0.15)


@pytest.mark.parametrize("each_s", [0.005, 0.03, 0.1])
def test_a_board_that_begins_with_a_backlog_and_waits_for_each_answer_keeps_its_time(each_s):
    messages = enumerate(senders.board("115", "millis", 80))
    owner = played(((max(at_s, 30 + n * each_s), body) for n, (at_s, body) in messages), jitter_s=0)
    assert only(Gap, events_of(owner)) == []
    assert [owner.blocks[0].t - T, owner.blocks[-1].end - T] == pytest.approx([0, 80], abs=0.3)


def test_batches_that_a_board_held_back_keep_their_time():
    batches = counting(300, **CLOCKS["the first millis"])
    owner = played((45 if 20 < at_s < 45 else at_s, body) for at_s, body in batches)
    assert owner.gaps() == [] and len(owner.values()) == 15_000
    assert [block.t - T - block.values[0] / 250 for block in owner.blocks] == pytest.approx(
        [0] * 300, abs=0.1
    )


@pytest.mark.parametrize("size_s", [1, 5, 12])
def test_long_batches_with_a_rate_join_and_keep_their_first(size_s):
    owner = played(counting(120 // size_s, 250 * size_s, rate=250), jitter_s=0.05)
    assert owner.gaps() == [] and owner.values()[:25_000].tolist() == list(range(25_000))
    assert max(abs(block.rate_hz - 250) for block in owner.blocks) < 2


@pytest.mark.parametrize(
    "times", [{}, CLOCKS["every millis"], {"t_ms": lambda seq: 1000 * T + 200 * seq, "rate": 250}]
)
def test_lead_off_marks_its_own_batches(times):
    owner = played(counting(150, lead_off=lambda seq: 50 <= seq < 100, **times))
    assert owner.values().tolist() == [*range(2500), *range(5000, 7500)] and owner.gaps() == []
    assert "lead_off" in [event.reason for event in only(Wear, events_of(owner))]


def test_a_lead_off_needs_no_values():
    batches = [
        (at_s, {**body, "values": [], "lead_off": True} if at_s > 10 else body)
        for at_s, body in counting(100)
    ]
    assert sum(block.duration_s for block in played(batches).blocks if block.lead_off) == pytest.approx(
        10, abs=0.4
    )


def test_a_recording_that_is_posted_at_once_with_no_times_says_why_it_is_not_used():
    owner = Owner()
    for at_s, body in counting(20, 10_000):
        owner.send(body, T + at_s / 1000)
    assert not owner.blocks and "samples a second" in owner.reason


def test_the_watch_app_gives_wear_and_the_straps_rate():
    owner = played(senders.watch_app(T, 180), "galaxy-watch")
    events = events_of(owner, "galaxy-watch")
    assert mean_bpm(events) == pytest.approx(senders.seated_bpm(16, 180), abs=3)
    assert {event.worn for event in only(Wear, events)} == {True} and not only(Gap, events)


def test_an_hour_of_the_watch_app_breaks_only_where_the_watch_did():
    owner = played(senders.watch_app(T, 3000, from_s=-340), "galaxy-watch")
    assert len(owner.gaps("ppg")) <= 2 and sum(owner.gaps("ppg")) == pytest.approx(12, abs=0.2)
    assert all(24.5 < block.rate_hz < 25.2 for block in owner.blocks)


def test_a_short_window_is_not_stretched_and_neither_it_nor_a_missing_one_is_spliced():
    windows = [(at_s, json.loads(body)) for at_s, body in senders.watch_app(T, 84)]
    del windows[1][1]["ppg_green"][250:], windows[4]
    owner = played(windows, "galaxy-watch")
    assert owner.gaps("ppg") == pytest.approx([12 - 250 / 24.9, 12], abs=0.05)
    assert owner.values("ppg").tolist() == [value for _, body in windows for value in body["ppg_green"]]


def test_sensor_logger_gives_each_beat_once_in_any_order_and_nothing_else():
    messages = list(senders.sensor_logger(T, 120))
    in_order = events_of(played(messages))
    (_, first), (later_s, second) = messages[50:52]
    messages[50:52] = (later_s, second), (later_s, first), (later_s, first)
    owner = played(messages)
    events = events_of(owner)
    assert [beat.rr_ms for beat in only(Beat, events)] == [beat.rr_ms for beat in only(Beat, in_order)]
    assert mean_bpm(events) == pytest.approx(senders.seated_bpm(16, 120), abs=1)
    assert (only(Wear, events)[-1].reason, owner.statuses[-1].battery) == ("pulse", 62) and not only(
        Gap, in_order
    )
    assert {batch.signal for batch in owner.rows} == {"rr", "bpm", "worn"}


def test_a_lost_message_of_sensor_logger_breaks_the_intervals():
    messages = list(senders.sensor_logger(T, 60))
    assert [gap.signal for gap in only(Gap, events_of(played(messages[:30] + messages[31:])))] == ["rr"]


def test_a_strap_that_loses_contact_is_not_worn_at_once():
    events = events_of(played(senders.sensor_logger(T, 60, contact=lambda at_s: int(at_s < 30))))
    off = next(event for event in only(Wear, events) if event.worn is False)
    assert off.t - T == pytest.approx(30, abs=1) and only(Wear, events)[-1].worn is False


def test_a_rate_alone_says_so_and_a_flag_overrules_it_until_the_flag_changes():
    flags = [(at_s, {"signal": "worn", "values": [flag]}) for at_s, flag in ((40, 0), (60, 0), (100, 1))]
    messages = sorted([*senders.sensor_logger(T, 150, strap=False), *flags], key=lambda each: each[0])
    verdicts = [(each.t - T, each.worn, each.reason) for each in only(Wear, events_of(played(messages)))]
    assert {each[1:] for each in verdicts if each[0] < 40 or each[0] > 116} == {(True, "rate_only")}
    off = [each for each in verdicts if 40 <= each[0] < 100][1:]  # the flag joins first
    assert {each[1:] for each in off} == {(False, "device_flag")}
    assert np.diff([40, *(each[0] for each in off), 100]).max() < 28  # so the verdict never expires
    assert next(each for each in verdicts if each[0] >= 100)[1:] == (True, "device_flag")


def test_polar_sensor_logger_gives_the_rate_of_its_ecg_or_of_its_intervals():
    owner = played(senders.polar_sensor_logger(T, 60))
    assert (owner.values() * 1000).round().tolist() == senders.h10_ecg()[: len(owner.values())].tolist()
    assert (owner.gaps(), owner.statuses[-1].rate, owner.blocks[0].unit) == ([], 130, "mV")
    assert only(Wear, events_of(owner))[-1].worn
    events = events_of(played(senders.polar_sensor_logger_rates(T, 120)))
    assert mean_bpm(events) == pytest.approx(senders.seated_bpm(16, 120), abs=1)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (b'{"values": [1, 2', "not valid JSON"),
        (b"[1]", "body: Expected `object`"),
        (b'{"hello": 1}', "none of the fields"),
        (b'{"ppg_green": [1]}', "missing required field `timestamp`"),
        (b'{"ppg_green": [1], "timestamp": "2020-01-01T00:00:00Z"}', "timestamp: Its times lie"),
        (b'{"ppg_green": [1], "timestamp": "noon"}', "timestamp: "),
        (b'{"ppg_green": ["a"], "timestamp": "2027-01-15T08:00:00Z"}', r"ppg_green\[0\]: "),
        (b'{"payload": [{"time": 1800000000, "values": {"bpm": 60}}]}', "payload.time: "),
        (b'{"timeStamp": 1, "ecg": [1], "sampleRate": 0}', "sampleRate: "),
        (b'{"values": [1, 2], "t_ms": 1800000000000}', "rate: It is needed"),
    ],
)
def test_an_error_names_the_field(body, words):
    with pytest.raises(BatchError, match=words):
        Owner().send(body, T)


def test_what_is_not_ours_is_taken_and_dropped():
    assert Owner().send({"payload": [{"name": "test"}, {"name": "location", "values": [1]}]}, T) == Receipt(
        0, 0
    )
    assert Owner().send({"timeStamp": 1, "acc": [{"x": 1}]}, T) == Receipt(0, 0)
    assert not is_body(b'{"ecg": 512}\n{"ecg": 514}') and not is_body(b"512\n514")


_NUMBER = st.sampled_from([0, 1, -1, 60, 800, 1e-9, 1e300, 2**32, 1000 * T, 1e9 * T, None]) | st.integers(
    0, 3000
)
_FIELD = _NUMBER | st.lists(_NUMBER, max_size=5)
_OWN = st.fixed_dictionaries(
    {"values": st.lists(_NUMBER, max_size=5), "signal": st.sampled_from(["ecg", "rr", "bpm", "worn"])},
    optional={"t_ms": _FIELD, "seq": _NUMBER, "rate": _NUMBER, "lead_off": st.booleans()},
)
_HEART = st.dictionaries(
    st.sampled_from(["bpm", "rrInterval1_s", "sensorContactDetected_dimensionless"]), _FIELD
)
_LOGGED = st.fixed_dictionaries(
    {"payload": st.lists(st.fixed_dictionaries({"time": _NUMBER, "values": _HEART}), max_size=3)}
)
_POLAR = st.fixed_dictionaries(
    {"timeStamp": _NUMBER},
    optional=dict.fromkeys(["ecg", "hr", "rr", "sampleRate", "sensorTimeStamp"], _FIELD),
)


@given(st.lists(st.tuples(st.floats(0, 10), _OWN | _LOGGED | _POLAR), max_size=12))
def test_any_body_is_taken_or_refused_and_gives_only_sound_blocks(story):
    owner, now_t = Owner(), T
    for step_s, body in story:
        now_t += step_s
        with suppress(BatchError):
            owner.send(body, now_t)
    for block in owner.blocks:
        assert abs(unpack(pack(block)).t - now_t) < 600
