import numpy as np
import pytest
import wfdb

from gateway.sensors.simulation.ecg import EcgGenerator
from processors.signal_kind import signal_kind
from tests.rigs.needs import recordings
from tests.rigs.ppg import watch

T = np.arange(2500) / 250
NOISE = np.random.default_rng(0).normal(size=len(T))


def ecg(seconds=10):
    return EcgGenerator("alice", seed=1).read(250 * seconds)


def ppg(seconds=10):
    return watch(("worn", seconds)).signals["ppg"][1]


def band(low_hz, high_hz):
    hz = np.fft.rfftfreq(len(T), T[1])
    return np.fft.irfft(np.fft.rfft(NOISE) * ((low_hz < hz) & (hz < high_hz)))


@pytest.mark.parametrize(("make", "rate_hz", "kind"), [(ecg, 250, "ecg"), (ppg, 25, "ppg")])
def test_polarity_scale_and_offset_change_nothing(make, rate_hz, kind):
    values = make()
    verdict = signal_kind(values, rate_hz)
    assert verdict.kind == kind
    for gain, offset in ((-1, 0), (1e-9, 0), (-3e4, 1e7)):
        assert signal_kind(gain * values + offset, rate_hz) == (kind, pytest.approx(verdict.score, abs=1e-4))


@pytest.mark.parametrize(
    "values",
    [
        pytest.param(np.full(len(T), 512.0), id="constant"),
        pytest.param(np.full(len(T), np.nan), id="missing"),
        pytest.param(np.arange(len(T)) % 256.0, id="counter"),
        pytest.param(1.7e9 + T, id="clock"),
        pytest.param(5.0 * (T % 0.8 < 0.02), id="trigger"),
        pytest.param(5.0 * (T % 0.8 < 0.02) + 0.01 * NOISE, id="trigger through an ADC"),
        pytest.param(NOISE, id="noise"),
        pytest.param(np.cumsum(NOISE), id="drift"),
        pytest.param(np.sin(2 * np.pi * 50 * T) + 0.1 * NOISE, id="hum"),
        pytest.param(np.sin(2 * np.pi * 0.3 * T) + 0.02 * NOISE, id="breathing"),
        pytest.param(3 * band(8, 12) + band(1, 30), id="alpha waves"),
    ],
)
def test_what_is_no_heart(values):
    assert signal_kind(values, 250).kind is None


def test_too_little_signal_is_no_verdict():
    assert signal_kind(ecg(3), 250).kind is None
    assert signal_kind(np.zeros(0), 250).kind is None
    for rate_hz in (0, 4, float("nan"), float("inf")):
        assert signal_kind(ppg(), rate_hz).kind is None


def test_a_heart_in_part_of_a_recording_with_missing_samples_is_enough():
    values = np.concatenate([np.tile(NOISE, 4), ecg(40)])
    values[::50] = np.nan
    assert signal_kind(values, 250).kind == "ecg"


def test_real_people_whom_it_never_saw():
    found = []
    for person in sorted(recordings("ecgid").glob("Person_*")):
        raw = wfdb.rdrecord(str(person / "rec_1"), channels=[0], sampto=5000).p_signal[:, 0]
        found.append(signal_kind(np.round(raw[::4] * 200), 125).kind)
    assert found.count("ecg") >= 0.95 * len(found) > 0 and "ppg" not in found


def test_a_patients_ecg_pulse_and_breathing_are_told_apart():
    """Half of these patients were trained on. `benchmarks.signal_kind` has the figures for the others."""
    right = dict.fromkeys(("ecg", "ppg", "resp"), 0)
    paths = sorted(recordings("bidmc").glob("*.npz"))
    for path in paths:
        with np.load(path) as record:
            for name in right:
                kind = signal_kind(record[name][5000:6250], 125).kind
                assert kind in (name, None) or name == "resp"
                right[name] += (kind or "resp") == name
    assert min(right.values()) >= 0.9 * len(paths) > 0
