import itertools
import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from processors.events import Beat, Hrv
from processors.hrv import HrvTracker, measure, normal_intervals
from processors.ppg.timing import BeatTimer
from tests.rigs.drawn_ecg import only


def track(intervals_ms, start=0.0, kind=Hrv):
    tracker = HrvTracker()
    times = start + np.cumsum(intervals_ms) / 1000
    events = [event for t, rr in zip(times, intervals_ms, strict=True) for event in tracker.add(t, rr)]
    return only(kind, events + tracker.finish())


def swinging(hz, swing_ms, beats=370):
    t, intervals = 0.0, []
    for _ in range(beats):
        intervals.append(800 + swing_ms * math.sin(2 * math.pi * hz * t))
        t += intervals[-1] / 1000
    return np.array(intervals)


def test_time_measures_of_a_series_worked_by_hand():
    rr_ms = np.array([800.0, 860, 830, 840, 770])  # steps of 60, -30, 10 and -70
    event = measure(rr_ms.cumsum() / 1000, rr_ms)
    assert (event.intervals, event.mean_rr_ms, event.pnn50, event.pnn20) == (5, 820, 40, 60)
    assert (event.sdnn_ms, event.rmssd_ms) == pytest.approx((1250**0.5, 2375**0.5), abs=0.01)
    assert (event.sd1_ms, event.sd2_ms) == pytest.approx((39.32, 24.07), abs=0.01)
    assert (event.lf_ms2, event.hf_ms2) == (None, None)


@pytest.mark.parametrize(("hz", "band", "other"), [(0.1, "lf_ms2", "hf_ms2"), (0.3, "hf_ms2", "lf_ms2")])
def test_a_swing_puts_its_variance_in_its_band(hz, band, other):
    event = track(swinging(hz, 40))[-1]
    assert getattr(event, band) == pytest.approx(40**2 / 2, rel=0.04)
    assert getattr(event, other) < 5


def test_sample_entropy_follows_its_definition():
    rr_ms = np.random.default_rng(0).normal(800, 20, 120)

    def alike(length):
        pairs = itertools.combinations(range(len(rr_ms) - 2), 2)
        limit = 0.2 * rr_ms.std(ddof=1)
        return sum(np.abs(rr_ms[i : i + length] - rr_ms[j : j + length]).max() <= limit for i, j in pairs)

    entropy = measure(rr_ms.cumsum() / 1000, rr_ms).sample_entropy
    assert entropy == pytest.approx(math.log(alike(2) / alike(3)), abs=0.001)


def test_ectopic_and_missed_beats_are_left_out():
    clean = swinging(0.25, 20)
    spoiled = clean.copy()
    for at in range(20, 340, 40):
        spoiled[at : at + 2] += (-250, 250)
    spoiled[355] *= 2
    expected, event = track(clean)[-1], track(spoiled)[-1]
    assert event.intervals == expected.intervals - 18  # both intervals of each odd beat
    assert (event.rhythm, event.excluded, expected.excluded) == (
        "regular",
        pytest.approx(18 / 369, abs=0.004),
        0,
    )
    odd = {i: beat.kind for i, beat in enumerate(track(spoiled, kind=Beat)) if beat.kind != "normal"}
    assert odd == dict.fromkeys(range(20, 340, 40), "ectopic") | {355: "unsure"}
    assert (event.rmssd_ms, event.sdnn_ms) == pytest.approx((expected.rmssd_ms, expected.sdnn_ms), rel=0.05)


def test_deep_breathing_is_not_ectopic():
    assert normal_intervals(swinging(0.2, 130)).all()


@pytest.mark.parametrize(("hz", "swing_ms"), [(0.1, 180), (0.2, 130), (0.3, 80)])
def test_deep_breathing_is_regular(hz, swing_ms):
    rr_ms = swinging(hz, swing_ms) + np.random.default_rng(0).normal(0, 12, 370)
    assert {event.rhythm for event in track(rr_ms)} == {"regular"}


@pytest.mark.parametrize(("hz", "skew"), [(0.17, 0.8), (0.25, 0.0), (0.25, 0.8)])
def test_a_heart_that_slows_suddenly_with_each_breath_keeps_its_variability(hz, skew):
    rr_ms = []
    for jitter in np.random.default_rng(0).normal(0, 0.015, 600):
        phase = 2 * np.pi * hz * sum(rr_ms) / 1000
        rr_ms.append(1000 * np.exp(0.22 * np.sin(phase + skew * np.sin(phase)) + jitter))
    event = track(np.array(rr_ms))[-1]
    assert event.excluded < 0.01
    assert event.rmssd_ms == pytest.approx(np.sqrt(np.mean(np.diff(rr_ms[-300:]) ** 2)), rel=0.02)


def test_a_missed_and_an_early_beat_still_stand_out_in_deep_breathing():
    rr_ms = swinging(0.1, 150)
    rr_ms[200] *= 2
    rr_ms[300:302] += (-350, 350)
    odd = {i: beat.kind for i, beat in enumerate(track(rr_ms, kind=Beat)) if beat.kind != "normal" and i > 30}
    assert odd == {200: "unsure", 300: "ectopic"}


def test_a_pulse_with_many_unlike_beats_still_gives_the_variability_of_the_rest():
    rr_ms, timer = swinging(0.25, 20, beats=200), BeatTimer()
    likeness = np.resize((0.99, 0.99, 0.99, 0.9, 0.9), len(rr_ms))
    beats = zip((rr_ms.cumsum() / 1000).tolist(), rr_ms.tolist(), likeness.tolist(), strict=True)
    event = only(Hrv, timer._give(list(beats)))[-1]
    assert (event.rhythm, event.excluded) == ("regular", pytest.approx(0.6, abs=0.02))


@pytest.mark.parametrize("mean_ms", [450, 700, 1000])
def test_intervals_with_no_pattern_are_irregular_and_not_ectopic(mean_ms):
    rr_ms = mean_ms * np.random.default_rng(0).lognormal(0, 0.2, 600)
    events = track(rr_ms)
    assert {event.rhythm for event in events} == {"irregular"}
    assert len(events) >= rr_ms.sum() / 31_000
    assert np.mean([beat.kind == "ectopic" for beat in track(rr_ms, kind=Beat)]) < 0.02


@pytest.mark.parametrize("beats", [45, 125])
def test_a_window_that_is_irregular_in_part_is_not_regular(beats):
    spell_ms = 800 * np.random.default_rng(0).lognormal(0, 0.2, beats)
    rr_ms = np.append(swinging(0.25, 20, beats=375 - beats), spell_ms)
    assert track(rr_ms)[-1].rhythm == "unsure"


def test_bigeminy_is_every_other_beat_and_gives_no_variability():
    rr_ms = swinging(0.25, 10) * np.resize((1.28, 0.72), 370)
    assert [beat.kind for beat in track(rr_ms, kind=Beat)[10:]] == ["normal", "ectopic"] * 180
    assert track(rr_ms) == []


def test_frequent_early_beats_alone_and_in_pairs_leave_a_regular_rhythm_with_its_own_rmssd():
    clean = swinging(0.25, 8, beats=360)
    spoiled = clean * np.resize((1, 1, 1, 1, 1, 0.68, 1.32, 1, 1, 1, 1, 1, 0.68, 0.55, 1.65, 1, 1, 1), 360)
    event = track(spoiled)[-1]
    assert (event.rhythm, event.rmssd_ms) == ("regular", pytest.approx(track(clean)[-1].rmssd_ms, rel=0.2))


def test_it_speaks_every_half_minute_of_at_most_five():
    events = track(swinging(0.25, 20, beats=600))[:-1]
    assert np.diff([event.t for event in events]) == pytest.approx(30.4, abs=0.5)
    assert 299 < max(event.window_s for event in events) <= 300
    assert events[0].lf_ms2 is None


def test_no_difference_is_taken_across_a_break():
    tracker = HrvTracker()
    for i in range(40):
        tracker.add(0.8 * i, 800.0 if i < 20 else 880.0 if i > 20 else None)
    assert tracker.finish()[0].rmssd_ms == 0


def test_too_few_beats_give_nothing():
    assert track([800.0] * 10) == []


@given(st.lists(st.floats(1, 5000) | st.floats(700, 900) | st.just(800.0), min_size=25, max_size=200))
def test_any_intervals_give_plain_numbers(intervals_ms):
    for event in track(intervals_ms * 3, start=1.8e9):
        json.dumps(event.as_dict("strap"), allow_nan=False)
        assert 250 <= event.mean_rr_ms <= 2500
