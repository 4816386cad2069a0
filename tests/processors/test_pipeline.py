from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from processors.events import Beat, Gap, HeartRate, Quality, Respiration, Wear
from processors.pipeline import Pipeline
from processors.profiles import PROFILES
from tests.rigs.drawn_ecg import assert_beats, block_of, cut, draw, heartbeats, only, play

BEATS = heartbeats(26)
WHOLE = block_of(draw(BEATS, 26))


def through_pipeline(blocks):
    numbered = [replace(block, seq=seq) for seq, block in enumerate(blocks)]
    return play(numbered, Pipeline(PROFILES["generic"]))


def eventful_day(rate_hz, t):
    """Runs of samples with hum, bad samples, a lead off, a gap, a flat line and a change of rate."""
    values = draw(heartbeats(36), 36, rate_hz)
    seconds = np.arange(len(values)) / rate_hz
    values += 0.5 * np.sin(2 * np.pi * 50 * seconds)
    values[(seconds > 11) & (seconds < 11.1)] = np.nan
    values[(seconds > 24) & (seconds < 27)] = 0.25
    whole = block_of(values, rate_hz, t=t)
    off, on, lost, back, drift = (round(at * rate_hz) for at in (13.03, 14.51, 19.3, 19.9, 30))
    return [
        whole.part(0, off),
        replace(whole.part(off, on), lead_off=True),
        whole.part(on, lost),
        whole.part(back, drift),
        replace(whole.part(drift), rate_hz=1.002 * rate_hz),
    ]


@settings(max_examples=12)
@given(
    st.sampled_from([60.0, 129.7, 250.0]),
    st.sampled_from([0.0, 1.8e9]),
    st.lists(st.integers(1, 12) | st.integers(1, 3000), min_size=1, max_size=6),
)
def test_events_do_not_depend_on_how_the_samples_are_cut(rate_hz, t, sizes):
    runs, pieces = eventful_day(rate_hz, t), []
    for run in runs:
        stops = np.resize(sizes, len(run.values)).cumsum()
        edges = [0, *stops[stops < len(run.values)].tolist(), len(run.values)]
        pieces += map(run.part, edges, edges[1:])
    expected, events = ([event.as_dict("a") for event in through_pipeline(each)] for each in (runs, pieces))
    assert {"beat", "heart_rate", "quality", "wear", "waves", "gap"} <= {event["type"] for event in expected}
    assert [event.pop("t") for event in events] == pytest.approx(
        [event.pop("t") for event in expected], rel=0, abs=1e-6
    )
    assert events == expected


def test_lost_samples_are_a_gap_that_no_interval_spans():
    events = through_pipeline(cut(WHOLE.part(0, 2500)) + cut(WHOLE.part(2750)))
    assert only(Gap, events) == [Gap(10.0, "ecg", 1.0, "samples_lost")]
    assert_beats(events, BEATS[(BEATS < 9.94) | (BEATS > 11)])
    assert next(beat for beat in only(Beat, events) if beat.t > 11).rr_ms is None
    assert all(wear.worn for wear in only(Wear, events))
    assert [wear.t for wear in only(Wear, events)][1:] == [12, 24]


def test_after_a_long_gap_the_signal_is_judged_afresh():
    events = through_pipeline([WHOLE, block_of(np.zeros(2500), t=86400.0)])
    assert [(quality.state, quality.t > 86000) for quality in only(Quality, events)] == [
        ("settling", False),
        ("good", False),
        ("settling", True),
        ("flat", True),
    ]
    assert only(Wear, events)[-1].worn is False
    assert len(only(HeartRate, events)) < 22


def test_a_clock_set_back_starts_again():
    events = through_pipeline([replace(WHOLE, t=1000.0), WHOLE])
    assert only(Gap, events) == [Gap(1026.0, "ecg", None, "clock_jumped")]
    assert_beats(events, BEATS, until=100)
    assert [wear.t for wear in only(Wear, events)][-2:] == [12, 24]
    assert events[-1].bpm == pytest.approx(72, abs=2)


@pytest.mark.parametrize(("seq", "reason"), [(7, "blocks_lost"), (0, "restarted")])
def test_a_break_in_the_sequence_is_a_gap(seq, reason):
    pipeline = Pipeline(PROFILES["generic"])
    pipeline.feed(replace(WHOLE.part(0, 50), seq=3))
    assert only(Gap, pipeline.feed(replace(WHOLE.part(50, 100), seq=seq))) == [Gap(0.2, "ecg", None, reason)]


def test_jitter_in_the_times_of_blocks_is_no_gap():
    rng = np.random.default_rng(0)
    events = through_pipeline([replace(block, t=block.t + rng.uniform(0, 0.015)) for block in cut(WHOLE)])
    assert not only(Gap, events)
    assert_beats(events, BEATS + 0.0075, within_s=0.012)


def test_a_link_that_loses_nearly_everything_does_not_stay_worn():
    crumbs = [block_of(WHOLE.values[:10], t=27 + 0.5 * i) for i in range(30)]
    last = only(Wear, through_pipeline([WHOLE, *crumbs]))[-1]
    assert (last.state, last.worn) == ("error", False)


def test_each_signal_goes_to_its_own_chain():
    breathing = block_of(np.sin(2 * np.pi * np.arange(650) / 100), 25, signal="resp")
    events = play(
        [WHOLE, breathing, block_of(np.zeros((50, 3)), 25, signal="acc")], Pipeline(PROFILES["generic"])
    )
    assert_beats(events, BEATS)
    assert only(Respiration, events)[-1].breaths_per_min == pytest.approx(15, abs=0.5)
