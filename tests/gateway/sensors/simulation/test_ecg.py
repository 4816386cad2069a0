import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import find_peaks

from gateway.sensors.simulation.ecg import EcgGenerator
from gateway.sensors.simulation.heart import beat_times
from processors.identity.matcher import Gallery, extract

NOW = 1_800_000_000.0


def mean_beat(person, seed, bpm=70):
    """From 250 ms before R to 450 ms after, one value a millisecond."""
    values = EcgGenerator(person, rate_hz=1000, bpm=bpm, seed=seed).read(12_000)
    peaks = np.round(1000 * beat_times(seed, bpm, 1, 11)).astype(int)
    return np.mean([values[peak - 250 : peak + 450] for peak in peaks], axis=0)


@given(st.lists(st.integers(0, 400), max_size=12), st.sampled_from([130.2, 250, 500]))
def test_samples_do_not_depend_on_how_many_are_read_at_a_time(counts, rate_hz):
    def run(first_reads):
        ecg = EcgGenerator("ada", rate_hz=rate_hz, seed=1, start_t=NOW)
        parts = [ecg.read(count) for count in first_reads]
        ecg.person, ecg.bpm = "bob", 110
        return np.concatenate([*parts, ecg.read(600)])

    assert run(counts) == pytest.approx(run([sum(counts)]), abs=1e-9)


@given(st.text() | st.integers(), st.floats(40, 180))
def test_r_peaks_stand_at_the_beat_times(person, bpm):
    values = EcgGenerator(person, rate_hz=500, bpm=bpm, seed=2, start_t=NOW).read(5000)
    beats = beat_times(2, bpm, NOW + 0.1, NOW + 9.9) - NOW
    peaks = find_peaks(values, height=0.35, distance=50)[0] / 500
    assert max(np.abs(peaks - beat).min() for beat in beats) < 0.006
    assert values.max() < 2


def test_a_person_is_the_same_in_every_process():
    code = "from gateway.sensors.simulation.ecg import *; print(EcgGenerator('7', seed='1').read(500).sum())"
    env = {**os.environ, "PYTHONHASHSEED": "123"}
    printed = subprocess.check_output([sys.executable, "-c", code], env=env, cwd=Path(__file__).parents[4])
    assert float(printed) == EcgGenerator(7, seed=1).read(500).sum()


def test_without_a_seed_no_run_repeats():
    assert not np.allclose(EcgGenerator("ada").read(500), EcgGenerator("ada").read(500), atol=0.02)


def test_people_differ_more_than_one_persons_runs_do():
    likeness = np.corrcoef([mean_beat(person, seed) for seed in (1, 2) for person in range(12)])[:12, 12:]
    assert likeness.diagonal().min() > 0.997
    assert likeness[~np.eye(12, dtype=bool)].max() < 0.995


def test_qt_shortens_with_the_rate():
    slow_ms, fast_ms = (120 + np.argmax(mean_beat("ada", 1, bpm)[370:600]) for bpm in (60, 100))
    assert 0.6**0.5 < fast_ms / slow_ms < 0.6 ** (1 / 3)


def test_another_person_takes_over_mid_stream():
    ecg = EcgGenerator("ada", seed=1)
    ecg.read(1000)
    ecg.person = "bob"
    assert ecg.read(1000)[400:] == pytest.approx(EcgGenerator("bob", seed=1).read(2000)[1400:])
    assert ecg.t == 8


def test_an_impossible_sample_rate_is_refused():
    with pytest.raises(ValueError, match="not 0"):
        EcgGenerator("ada", rate_hz=0)


def test_the_matcher_knows_each_person_again_and_tells_them_apart():
    people = ["alice", "stranger", *map(str, range(14))]
    gallery = Gallery([(p, extract(EcgGenerator(p, seed=p).read(5000), 250).vector) for p in people])
    probes = [extract(EcgGenerator(p, seed=f"{p} later", bpm=78).read(1500), 250) for p in people]
    verdicts = [[gallery.judge(probe, user, "default", True).verdict for user in people] for probe in probes]
    accepted = np.array(verdicts) == "accept"
    assert accepted.diagonal().all()
    assert not accepted[1, 0]  # as the demo shows
    assert accepted[~np.eye(len(people), dtype=bool)].mean() < 0.05
