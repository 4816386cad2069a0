import numpy as np
import pytest

from gateway.sensors.simulation.heart import beat_times
from processors.identity.cleaning import RATE_HZ, clean
from processors.identity.heartbeat import TIMES_S, average, find_heartbeat
from processors.identity.template import correlation, rate_corrected
from tests.rigs.identity import ecg

BEATS_S = beat_times("alice-1", 70, 0.3, 11.7)


@pytest.mark.parametrize("rate_hz", [50, 128.7, 2000])
def test_cleaning_keeps_the_band_and_the_time(rate_hz):
    times_s = np.arange(round(10 * rate_hz)) / rate_hz
    cleaned = clean(500 + np.sin(2 * np.pi * 14 * times_s) + 3 * np.sin(2 * np.pi * 0.1 * times_s), rate_hz)
    expected = np.sin(2 * np.pi * 14 * np.arange(len(cleaned)) / RATE_HZ)
    assert cleaned[750:-750] == pytest.approx(expected[750:-750], abs=0.02)


def test_rough_marks_are_lined_up_to_half_a_millisecond():
    rough_s = BEATS_S + np.random.default_rng(0).uniform(-0.04, 0.04, len(BEATS_S))
    beat = average(clean(ecg("alice", 12), 250), rough_s)
    assert np.diff(beat.beats_s) == pytest.approx(np.diff(BEATS_S), abs=0.0005)


def test_ectopic_beats_stay_out_of_the_mean():
    values, times_s = ecg("alice", 12), np.arange(3000) / 250
    plain = average(clean(values, 250), BEATS_S)
    for at_s in BEATS_S[1::3]:
        values -= 2.5 * np.exp(-(((times_s - at_s - 0.02) / 0.04) ** 2))
    spoiled = average(clean(values, 250), BEATS_S)
    assert spoiled.used == len(BEATS_S) - len(BEATS_S[1::3])
    assert correlation(rate_corrected(plain), rate_corrected(spoiled)) > 0.99


def test_two_beats_are_too_few():
    assert average(clean(ecg("alice", 12), 250), BEATS_S[:2]) is None


def test_rate_correction_brings_a_fast_beat_closer_to_the_resting_one():
    rest, fast = (find_heartbeat(ecg("bob", 10, bpm=bpm), 250)[1] for bpm in (60, 110))
    own_cycle = (TIMES_S > -0.2) & (TIMES_S < 0.36)
    as_recorded = np.corrcoef(rest.shape[own_cycle], fast.shape[own_cycle])[0, 1]
    assert 1 - correlation(rate_corrected(rest), rate_corrected(fast)) < (1 - as_recorded) / 2
