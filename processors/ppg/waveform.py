"""Filters and measures a few seconds of PPG, at the one rate at which all PPG is judged."""

import numpy as np
from numpy import fft
from numpy.typing import NDArray

from processors.blocks import Floats
from processors.resampling import filter_by_gain

RATE_HZ = 25.0
SPECTRUM_POINTS = 1000  # 1.5 bpm a bin
BIN_BPM = 60 * RATE_HZ / SPECTRUM_POINTS

_JUMP_LIMIT = 3.0  # times the 95th percentile of the steps between samples


def band_pass(values: Floats, low_hz: float, high_hz: float) -> Floats:
    """Filters the last axis, sampled at `RATE_HZ`, like a Butterworth filter run both ways."""
    count = values.shape[-1]
    hz = np.arange(count) * RATE_HZ / (2 * count)
    gain = hz**4 / (hz**4 + low_hz**4) / (1 + (hz / high_hz) ** 12)
    return filter_by_gain(values, gain)


def without_jumps(values: Floats) -> Floats:
    """Starts from zero, and cuts glitches and exposure steps down to the size of the signal."""
    steps = np.diff(values, prepend=values[0])
    rank = int(0.95 * (len(steps) - 1))
    limit = _JUMP_LIMIT * np.partition(np.abs(steps), rank)[rank]
    return np.cumsum(np.clip(steps, -limit, limit) if limit > 0 else steps)


def standardize(values: Floats) -> Floats:
    """Scales the last axis to unit power. All zeros stay so."""
    size = np.sqrt(np.mean(values**2, axis=-1, keepdims=True))
    return np.asarray(values / np.where(size > 0, size, 1.0))


def level(values: Floats) -> Floats:
    """Evens out the size along the last axis, so that a burst of motion does not drown the quiet seconds."""
    unit = standardize(values)
    count = unit.shape[-1]
    hz = np.arange(count) * RATE_HZ / (2 * count)
    power = filter_by_gain(unit**2, np.exp(-((hz / 0.35) ** 2)))
    return standardize(unit / np.sqrt(np.abs(power) + 1e-3))


def local_maxima(values: Floats) -> NDArray[np.intp]:
    return 1 + np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))


def peaks(values: Floats, height: float, distance: float) -> NDArray[np.intp]:
    """The local maxima above `height`. Of two that are under `distance` samples apart, the lower goes.

    This is SciPy's `find_peaks`, without importing `scipy.signal`, which takes 0.7 s and 50 MB.
    """
    found = local_maxima(values)
    found = found[values[found] > height]
    firsts, lasts = found.searchsorted(found - distance, "right"), found.searchsorted(found + distance)
    kept = np.ones(len(found), bool)
    for i in np.argsort(-values[found]):
        if kept[i]:
            kept[firsts[i] : i] = kept[i + 1 : lasts[i]] = False
    return found[kept]


def power_spectrum(values: Floats, taper: float = 0.5) -> Floats:
    """Power along the last axis in bins of `BIN_BPM`, with the share `taper` of the span faded."""
    count = values.shape[-1]
    from_edge = np.minimum(np.arange(count), np.arange(count)[::-1]) + 0.5
    window = np.sin(np.pi / 2 * np.minimum(1.0, from_edge / (taper * count / 2))) ** 2
    return np.asarray(np.abs(fft.rfft(values * window, SPECTRUM_POINTS)) ** 2 / count, dtype=np.float64)
