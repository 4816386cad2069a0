"""Floors on real recordings. Each is scored by weights that never saw its person."""

from collections import Counter
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
import wfdb

from benchmarks.ecg import rhythm
from benchmarks.ecg.beats import streamed
from benchmarks.ecg.scoring import Tally, tally
from benchmarks.ecg.sets import with_tall_ventricular_beats
from benchmarks.ecg.waves import found_and_marked_ms
from datasets import ecg as records
from datasets.rhythm import long_intervals
from processors.ecg.offline import assess, beat_times, find_beats, run, verdict
from tests.rigs.needs import recordings

NAMES = ("104", "106", "119", "208")  # paced, and three with many ventricular beats


def first_minutes(record, minutes=2):
    leads = record.leads[: int(60 * minutes * record.rate_hz)]
    return replace(record, leads=leads, unscored=((60 * minutes - 0.2, np.inf),))


@pytest.fixture(scope="module")
def arrhythmias():
    recordings("mitdb")
    return [records.mitdb(name) for name in NAMES]


@pytest.fixture(scope="module")
def ludb():
    recordings("ludb")
    return list(islice(records.ludb(), 24))


@pytest.fixture(scope="module")
def at_rest():
    headers = sorted(recordings("ecgid").glob("*/rec_1.hea"))
    return [wfdb.rdrecord(str(header.with_suffix(""))).p_signal[:, 0] for header in headers]


def test_beats_of_hard_rhythms_are_right_and_prompt(arrhythmias):
    near, exact, waits = Tally(), Tally(), []
    for record in map(first_minutes, arrhythmias):
        times, delays, came_off = streamed(record)
        near, exact = near + tally(record, times, 0.15), exact + tally(record, times, 0.04)
        waits += list(delays)
        assert not came_off
    assert near.f1 >= 99.5
    assert exact.f1 >= 96.5
    assert np.mean(np.less_equal(waits, 0.75)) >= 0.99


def test_beats_as_low_as_p_waves_are_found_between_ventricular_ones(arrhythmias):
    tall = [first_minutes(with_tall_ventricular_beats(record), 4) for record in arrhythmias[1:]]
    assert sum((tally(record, streamed(record)[0], 0.15) for record in tall), Tally()).f1 >= 99.5


def test_ventricular_beats_are_ectopic_and_normal_ones_are_not(arrhythmias):
    found = Counter()
    for record in arrhythmias[1:]:
        events = run(first_minutes(record, 4).leads[:, 0], record.rate_hz, "mV", records.held_out(record))
        found.update((marked, ours == "ectopic") for marked, ours in rhythm.kinds(events, record))
    assert found["ventricular", True] > 9 * found["ventricular", False] + 100
    assert found["normal", False] > 49 * found["normal", True] + 100


def test_fibrillation_is_irregular_and_a_healthy_heart_is_not():
    recordings("rhythm")
    found = Counter()
    for marked in long_intervals():
        hour = {name: getattr(marked, name)[20_000:23_000] for name in ("rr_ms", "fibrillating", "steady")}
        part = replace(marked, **hour)
        for truth, ours in rhythm.windows(rhythm.from_intervals(part), part):
            found[marked.source, truth, ours == "irregular"] += 1
    assert found["afdb", "fibrillation", True] > 19 * found["afdb", "fibrillation", False] + 100
    assert found["nsrdb", "no fibrillation", False] > 49 * found["nsrdb", "no fibrillation", True] + 100


def test_a_moving_wearer_keeps_beats_and_stays_worn(arrhythmias):
    recordings("nstdb")
    total = Tally()
    for record in arrhythmias:
        moving = first_minutes(records.with_motion(record))
        times, _, came_off = streamed(moving)
        total += tally(moving, times, 0.15)
        assert not came_off
    assert total.f1 >= 95


def test_ten_second_recordings_lose_no_beats(ludb):
    assert sum((tally(record, streamed(record)[0], 0.15) for record in ludb), Tally()).f1 >= 99.5


def test_wave_bounds_are_near_the_cardiologists(ludb):
    found, marked = found_and_marked_ms(ludb, "ii")
    assert (np.nanmean(np.abs(found - marked), axis=0) < [15, 15, 10, 10, 25, 20]).all()
    assert np.isfinite(found[np.isfinite(marked)]).mean() > 0.9


def test_ordinary_probes_pass(at_rest):
    assert [assess(values[2500:5500], 500).state for values in at_rest].count("good") >= len(at_rest) - 1


def test_a_recording_that_opens_on_a_t_wave_gains_no_beat(at_rest):
    assert len(find_beats(at_rest[0], 500)) == 24


def test_a_home_sensor_finds_the_same_beats(at_rest):
    """Ten bits, 62.5 samples a second with no filter before them, upside down, and hum."""
    total = Tally()
    for values in at_rest[:12]:
        hum = 0.3 * np.sin(2 * np.pi * 50 * np.arange(len(values)) / 500)
        counts = np.round(512 - 200 * (values + hum))[::8].clip(0, 1023)
        reference = records.Record("", 0, 500, values, find_beats(values, 500))
        total += tally(reference, find_beats(counts, 62.5), 0.04)
    assert total.f1 >= 93


def test_quality_tells_noisy_hand_held_records_from_usable_ones():
    recordings("cinc2017")
    passed = {True: [], False: []}
    for record, noisy in islice(records.cinc2017(every=30), 60):
        events = run(record.leads[:, 0], record.rate_hz, "mV", records.held_out(record))
        passed[noisy].append(verdict(events, len(record.leads) / record.rate_hz).state == "good")
    assert np.mean(passed[True]) < 0.4
    assert np.mean(passed[False]) > 0.85


@pytest.mark.parametrize("kind", ["ma", "bw"])
def test_real_noise_alone_gives_no_beats(kind):
    noise = np.load(recordings("nstdb") / "noise.npz")[kind][: 60 * 360, 0]
    assert len(beat_times(run(noise, 360, "mV"))) == 0
