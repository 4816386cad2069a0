"""Hearts that are not in sinus rhythm at an everyday rate: each gives its beats, and stays worn."""

import numpy as np
import pytest

from processors.events import Beat, HeartRate, Quality, Wear
from tests.rigs.drawn_ecg import assert_beats, draw, heartbeats, only, stream


def assert_worn_at(events, bpm):
    assert {wear.worn for wear in only(Wear, events)} == {True}
    assert only(Quality, events)[-1].state == "good"
    assert only(HeartRate, events)[-1].bpm == pytest.approx(bpm, rel=0.04)


@pytest.mark.parametrize(
    ("bpm", "atrial_bpm", "p_mv", "p_width_s", "rate_hz"),
    [
        (35, 80, 0.2, 0.024, 250),
        (30, 95, 0.15, 0.024, 130),
        (42, 68, -0.2, 0.024, 500),
        (38, 110, 0.25, 0.024, 360),
        (45, 76, 0.1, 0.024, 250),
        (36, 72, 0.22, 0.019, 250),
        (32, 85, 0.25, 0.02, 130),
        (43, 100, 0.2, 0.017, 500),
    ],
)
def test_lone_p_waves_in_heart_block_are_no_beats(bpm, atrial_bpm, p_mv, p_width_s, rate_hz):
    beats = heartbeats(30, bpm)
    values = draw(beats, 30, rate_hz)
    t = np.arange(len(values)) / rate_hz
    for p_wave in heartbeats(30, atrial_bpm, seed=3) + 0.5:
        values += p_mv * np.exp(-0.5 * ((t - p_wave) / p_width_s) ** 2)
    events = stream(values, rate_hz)
    assert_beats(events, beats)
    assert_worn_at(events, bpm)


@pytest.mark.parametrize(
    ("bpm", "lead_s", "spike_mv", "rate_hz"),
    [(70, 0.27, 5, 500), (60, 0.2, -8, 1000), (60, 0.3, 2, 250), (80, 0.18, 3, 360), (70, 0.23, 10, 500)],
)
def test_atrial_pacing_spikes_are_no_beats(bpm, lead_s, spike_mv, rate_hz):
    beats = heartbeats(20, bpm)
    values = draw(beats, 20, rate_hz)
    spikes = ((beats - lead_s) * rate_hz).astype(int)
    values[spikes] += spike_mv
    values[spikes + 1] -= 0.1 * spike_mv
    events = stream(values, rate_hz)
    assert_beats(events, beats, since=1)
    assert_worn_at(events, bpm)


@pytest.mark.parametrize(
    ("every", "times_taller", "qrs_width_s"), [(2, 4, 0.016), (2, 6, 0.011), (3, 5, 0.014)]
)
def test_small_beats_between_tall_ventricular_ones_are_found_and_told_apart(every, times_taller, qrs_width_s):
    beats = heartbeats(40, 70)
    ventricular = np.arange(len(beats)) % every == every - 1
    beats[ventricular] -= 0.3
    lags = np.arange(40 * 250) / 250 - beats[:, None]

    def waves(of, *bells):
        return sum(mv * np.exp(-0.5 * ((lags[of] - at) / width) ** 2).sum(axis=0) for mv, at, width in bells)

    values = waves(
        ~ventricular, (0.15, -0.16, 0.022), (1, 0, qrs_width_s), (-0.2, 0.035, 0.012), (0.25, 0.26, 0.05)
    )
    values += times_taller * waves(ventricular, (1, 0, 0.028), (-0.35, 0.26, 0.06))
    events = stream(values + np.random.default_rng(0).normal(0, 0.015, len(values)))
    assert_beats(events, beats, since=3)
    kinds = [beat.kind for beat in only(Beat, events)[-30:]]
    assert kinds == np.where(ventricular, "ectopic", "normal")[-30:].tolist()


@pytest.mark.parametrize(("bpm", "rate_hz"), [(220, 130), (250, 250), (280, 250), (280, 500), (295, 360)])
def test_an_infants_tachycardia_gives_every_beat(bpm, rate_hz):
    beats = heartbeats(15, bpm)
    events = stream(draw(beats, 15, rate_hz), rate_hz)
    assert_beats(events, beats, since=1)
    assert_worn_at(events, bpm)


@pytest.mark.parametrize(
    ("pause_s", "noise_mv", "wander_mv"),
    [(3, 0.01, 0), (5, 0.003, 0), (5, 0.02, 0.15), (6, 0.04, 0), (7, 0.01, 0)],
)
def test_a_pause_is_an_interval_and_not_a_sensor_that_came_off(pause_s, noise_mv, wander_mv):
    before = heartbeats(12, 60)
    beats = np.concatenate((before, before[-1] + pause_s + before - before[0]))
    values = draw(beats, beats[-1] + 0.7, noise_mv=noise_mv)
    events = stream(values + wander_mv * np.sin(np.arange(len(values)) / 160))
    assert_beats(events, beats)
    assert only(Beat, events)[len(before)].rr_ms == pytest.approx(1000 * pause_s, abs=10)
    assert_worn_at(events, 60)


def test_a_baseline_that_goes_on_with_no_heart_is_not_worn_within_nine_seconds():
    beats = heartbeats(10)
    off = next(wear for wear in only(Wear, stream(draw(beats, 30))) if not wear.worn)
    assert off.t - beats[-1] < 9
