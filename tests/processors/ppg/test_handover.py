import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.ppg.handover import verdicts
from datasets import ppg as sets
from gateway.sensors.simulation.heart import beat_times
from gateway.sensors.simulation.ppg import PpgGenerator
from processors.ppg.handover import same_heart
from tests.rigs.needs import recordings

START = 1.8e9


def watch(seed, seconds, rate_hz=25.0, placement="worn"):
    generator = PpgGenerator("ann", placement=placement, rate_hz=rate_hz, seed=seed, start_t=START)
    return generator.read(round(seconds * rate_hz)).ppg


@pytest.mark.parametrize(("rate_hz", "sign", "clock_error_s"), [(25, 1, 0), (25, -1, -1.2), (135, 1, 1.2)])
def test_one_heart_matches_whatever_the_rate_polarity_and_clock_error(rate_hz, sign, clock_error_s):
    beats = beat_times(1, 70, START, START + 25) + clock_error_s
    assert same_heart(beats, sign * watch(1, 25, rate_hz), START, rate_hz).verdict == "match"


def test_another_heart_at_the_same_rate_does_not():
    ppg = watch(1, 40)
    found = [
        same_heart(beat_times(seed, 70, START, START + 40), ppg, START, 25).verdict for seed in range(2, 32)
    ]
    assert "match" not in found
    assert found.count("no_match") >= 24


@pytest.mark.parametrize("placement", ["desk", "flicker", "bag", "pocket"])
def test_a_watch_that_is_not_worn_never_matches(placement):
    ppg = watch(1, 40, placement=placement)
    assert same_heart(beat_times(1, 70, START, START + 40), ppg, START, 25).verdict != "match"


def test_two_metronomes_prove_nothing():
    ppg = np.sin(2 * np.pi * 1.25 * np.arange(1500) / 25)
    match = same_heart(np.arange(0, 60, 0.8), ppg, 0, 25)
    assert (match.verdict, match.reason) == ("unsure", "too_little_variation")


def test_too_little_overlap_is_unsure():
    match = same_heart(beat_times(1, 70, START + 32, START + 90), watch(1, 40), START, 25)
    assert (match.verdict, match.reason) == ("unsure", "too_short")


def test_a_few_lost_samples_are_borne_and_many_are_not():
    beats, ppg = beat_times(1, 70, START, START + 40), watch(1, 40)
    ppg[300:320] = np.nan
    assert same_heart(beats, ppg, START, 25).verdict == "match"
    ppg[300:700] = np.nan
    assert same_heart(beats, ppg, START, 25).reason == "poor_signal"


@given(
    st.lists(st.floats(-5, 70) | st.just(np.nan), max_size=80), st.integers(0, 1600), st.sampled_from([0, 1])
)
def test_nonsense_never_matches(beats, count, size):
    noise = size * np.random.default_rng(count).standard_normal(count)
    assert same_heart(np.array(beats), noise, 0, 25).verdict != "match"


def test_floor_on_real_wrists():
    recordings("galaxy")
    counts = verdicts(sets.galaxy(), every_s=240)[30]
    assert counts["owner"]["match"] >= 0.6 * counts["owner"].total()
    assert counts["stranger"]["match"] == counts["same rate"]["match"] == 0
