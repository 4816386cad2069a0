from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import UNSET

from processors.events import Beat, HeartRate, Hrv, Quality, Wear
from processors.pipeline import Pipeline
from processors.profiles import PROFILES
from processors.verdict import PRECEDENCE, SILENCE_S, SOURCE_OF, Verdict, worn_by
from tests.rigs.drawn_ecg import block_of, cut, draw, heartbeats
from tests.rigs.ppg import events_of, only, watch

SOURCES = sorted({name for name, _ in PRECEDENCE})
PULSE = list(watch(("worn", 150), bpm=70).blocks(0.2))


def second(name, t):
    return block_of(np.zeros(1), 1.0, t=float(t), signal=name)


def findings(name, t, worn):
    """What a chain finds in the second from `t` on. Each field that is free tells which chain it was."""
    mark = 100.0 + SOURCES.index(name)
    return [
        Wear(t + 1.0, "invalid", worn, name),
        Quality(t + 1.0, 1.0, "good", name),
        *[Beat(t + mark / 200, mark)] * bool(worn),
        *[HeartRate(t + 1.0, mark if worn else None)] * (t % 2),
    ]


# For a number of seconds, each of some sources sends samples and has that verdict.
STATES = st.dictionaries(st.sampled_from(SOURCES), st.none() | st.booleans())
STORIES = st.lists(st.tuples(st.integers(1, 40), STATES), min_size=1, max_size=6)


def tell(story):
    """Gives each second with its sources' verdicts, how long those have held, and the events."""
    verdict, start = Verdict(), 0
    for seconds, states in story:
        for t in range(start, start + seconds):
            events = []
            for name, worn in states.items():
                events += verdict.take(name, findings(name, t, worn), (t, t + 1))
            yield t, states, t - start, events
        start += seconds


def test_every_source_has_a_row_for_every_verdict():
    assert set(SOURCE_OF.values()) <= set(SOURCES)
    assert {(name, worn) for name in SOURCES for worn in (True, False, None)} <= set(PRECEDENCE)


@given(STORIES)
def test_nothing_comes_twice_and_time_never_steps_back(story):
    events = [event for *_, events in tell(story) for event in events]
    for kind, apart_s in ((Beat, 0.5), (HeartRate, 1.9), (Wear, 0)):
        assert all(after.t - before.t >= apart_s for before, after in pairwise(only(kind, events)))


@given(STORIES)
def test_once_the_absent_sources_have_expired_the_first_row_speaks_alone(story):
    flag = None
    for t, states, held_s, events in tell(story):
        flag = states.get("worn", flag)
        if states and held_s > 18:
            name, worn = min(states.items(), key=PRECEDENCE.index)
            if flag is False and PRECEDENCE.index(("worn", False)) < PRECEDENCE.index((name, worn)):
                assert {(wear.reason, wear.worn) for wear in only(Wear, events)} == {("worn", False)}
                continue  # a flag that says "not worn" does not expire
            assert [(wear.reason, wear.worn) for wear in only(Wear, events)] == [(name, worn)]
            assert [quality.hint for quality in only(Quality, events)] == [name]
            assert only(Beat | HeartRate, events) == only(Beat | HeartRate, findings(name, t, worn))


@given(STORIES)
def test_an_ecg_that_is_not_worn_is_never_hidden_by_another_signal(story):
    said = {}
    for _, states, held_s, events in tell(story):
        said = next((wear.as_dict("a") for wear in reversed(only(Wear, events))), said)
        if "ecg" in states and held_s:
            assert bool(worn_by("ecg", said)) is bool(states["ecg"])


@given(st.sampled_from(SOURCES), st.lists(st.tuples(st.integers(-100, 100), st.none() | st.booleans())))
def test_one_source_passes_through_whatever_its_clock_does(name, seconds):
    verdict = Verdict()
    for t, worn in seconds:
        assert verdict.take(name, findings(name, t, worn), (t, t + 1)) == findings(name, t, worn)


@pytest.mark.parametrize(
    ("other", "its_verdict", "expected"),
    [("ecg", False, True), ("ppg", None, True), ("ppg", False, False), ("worn", False, False)],
)
def test_a_rate_alone_is_weak_evidence(other, its_verdict, expected):
    verdict = Verdict()
    verdict.take(other, [Wear(1, "invalid", its_verdict, "any")], (0, 1))
    events = verdict.take("rr", [Wear(1, "wear", True, "rate_only"), HeartRate(1, 60.0)], (0, 1))
    assert verdict.wear.worn is expected
    assert bool(only(HeartRate, events)) is expected


def test_a_pause_ends_the_verdict_once_and_where_the_samples_ended():
    verdict = Verdict()
    verdict.take("ecg", findings("ecg", 5, True), (5, 6))
    assert verdict.pause("offline") == Wear(6, "error", None, "offline")
    assert verdict.pause("no_signal") is None
    assert not verdict.follows_silence(second("ppg", 6 + SILENCE_S))
    assert verdict.follows_silence(second("ppg", 7 + SILENCE_S))
    assert verdict.follows_silence(second("ecg", 5 - SILENCE_S))
    assert verdict.take("ecg", [Wear(6, "wear", True, "held back")], (60, 61)) == []


def together(*signals, batch_s=0.2):
    """The blocks of one device, where each signal sends `batch_s` of samples in its turn."""
    numbered = [replace(block, seq=seq) for blocks in signals for seq, block in enumerate(blocks)]
    return sorted(numbered, key=lambda block: (block.t + 1e-6) // batch_s)


PPG, ACC = ([block for block in PULSE if block.signal == signal] for signal in ("ppg", "acc"))
FLAT = cut(block_of(np.zeros(250 * 150)))


def ecg(start, seconds, bpm=90):
    return cut(block_of(draw(heartbeats(seconds, bpm), seconds), t=float(start)))


def longest_gap_s(events):
    return max(after.t - before.t for before, after in pairwise(events))


@pytest.mark.parametrize("batch_s", [0.2, 12])
@pytest.mark.parametrize("order", [(FLAT, PPG, ACC), (PPG, ACC, FLAT)], ids=["ecg first", "ppg first"])
def test_a_flat_ecg_changes_nothing_that_a_good_ppg_says(order, batch_s):
    events, alone = events_of(together(*order, batch_s=batch_s)), events_of(together(PPG, ACC))
    for kind in (Beat, HeartRate, Hrv, Quality):
        assert only(kind, events, after=13, until=149) == only(kind, alone, after=13, until=149)
    verdicts = only(Wear, events, after=13)
    assert [wear.t for wear in verdicts] == [wear.t for wear in only(Wear, alone, after=13)]
    assert all(wear.worn and wear.signals == {"ppg": True, "ecg": False} for wear in verdicts)
    assert all(wear.signals is UNSET for wear in only(Wear, alone))


def test_a_watch_goes_back_to_its_pulse_after_each_ten_seconds_of_ecg():
    events = events_of(together(PPG, ACC, ecg(30, 10) + ecg(100, 10)))
    verdicts, rates, beats = only(Wear, events, after=11), only(HeartRate, events, 11), only(Beat, events, 11)
    assert all(wear.worn for wear in verdicts) and longest_gap_s(verdicts) < SILENCE_S
    assert [wear.signals.get("ecg") for wear in only(Wear, events, after=99)][:2] == [None, True]
    for since, until, bpm in ((36, 40, 90), (45, 99, 70), (106, 110, 90), (115, 149, 70)):
        assert [rate.bpm for rate in only(HeartRate, rates, since, until)] == pytest.approx(
            [bpm] * len(only(HeartRate, rates, since, until)), abs=6
        )
    assert longest_gap_s(rates) <= 4.1 and longest_gap_s(beats) < 5
    assert min(after.t - before.t for before, after in pairwise(beats)) > 0.5
    assert only(Hrv, events, after=115)
    assert {quality.state for quality in only(Quality, events, after=11)} == {"good"}


def test_a_strap_with_an_ecg_and_intervals_gives_each_beat_once():
    times = heartbeats(60, 90)
    intervals = [block_of([1000 * (t - before)], 1.0, t=t, signal="rr") for before, t in pairwise(times)]
    events = events_of(together(ecg(0, 60), intervals))
    assert [beat.t for beat in only(Beat, events, 2, 58)] == pytest.approx(
        times[(times > 2) & (times <= 58)].tolist(), abs=0.02
    )
    assert len(only(HeartRate, events, 10, 50)) == 20
    assert {wear.reason for wear in only(Wear, events, after=10)} == {"heartbeat"}


def test_a_signal_that_cannot_be_processed_leaves_the_others_alone():
    pipeline, events = Pipeline(PROFILES["generic"]), []
    for block in together(PPG[:200], ACC[:200], cut(block_of(np.zeros(400), 10.0))):
        if block.signal == "ecg":
            events += pipeline.give_up(block, "Too slow.", again=block.seq > 0)
        else:
            events += pipeline.feed(block)
    assert [wear.worn for wear in only(Wear, events, after=1)][:3] == [True] * 3
