"""Filters and measures a few seconds of PPG, at the one rate at which all PPG is judged."""

from functools import lru_cache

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
    return filter_by_gain(values, _band_gain(values.shape[-1], low_hz, high_hz))


def without_jumps(values: Floats) -> Floats:
    """Starts from zero, and cuts glitches and exposure steps down to the size of the signal."""
    steps = values - np.concatenate((values[:1], values[:-1]))
    rank = int(0.95 * (len(steps) - 1))
    limit = _JUMP_LIMIT * np.partition(np.abs(steps), rank)[rank]
    return (steps.clip(-limit, limit) if limit > 0 else steps).cumsum()


def standardize(values: Floats) -> Floats:
    """Scales the last axis to unit power. All zeros stay so."""
    size = np.sqrt(np.vecdot(values, values) / values.shape[-1])[..., None]
    return np.asarray(values / np.where(size > 0, size, 1.0))


def level(values: Floats) -> Floats:
    """Evens out the size along the last axis, so that a burst of motion does not drown the quiet seconds."""
    unit = standardize(values)
    power = filter_by_gain(unit**2, _leveling_gain(unit.shape[-1]))
    return standardize(unit / np.sqrt(np.abs(power) + 1e-3))


def slope_of(values: Floats) -> Floats:
    """`np.gradient` along the last axis, at a fifth of its cost on a short window."""
    slope = np.empty_like(values)
    slope[..., 1:-1] = (values[..., 2:] - values[..., :-2]) / 2
    slope[..., 0], slope[..., -1] = values[..., 1] - values[..., 0], values[..., -1] - values[..., -2]
    return slope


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
    order = (-values[found]).argsort()
    for i in order[(lasts - firsts)[order] > 1].tolist():
        if kept[i]:
            kept[firsts[i] : i] = kept[i + 1 : lasts[i]] = False
    return found[kept]


def power_spectrum(values: Floats, taper: float = 0.5) -> Floats:
    """Power along the last axis in bins of `BIN_BPM`, with the share `taper` of the span faded."""
    count = values.shape[-1]
    lines = fft.rfft(values * _taper(count, taper), SPECTRUM_POINTS)
    return np.asarray((lines.real**2 + lines.imag**2) / count, dtype=np.float64)


@lru_cache(maxsize=128)
def _band_gain(count: int, low_hz: float, high_hz: float) -> Floats:
    hz = np.arange(count) * RATE_HZ / (2 * count)
    return np.asarray(hz**4 / (hz**4 + low_hz**4) / (1 + (hz / high_hz) ** 12))


@lru_cache(maxsize=16)
def _leveling_gain(count: int) -> Floats:
    return np.asarray(np.exp(-((np.arange(count) * RATE_HZ / (2 * count) / 0.35) ** 2)))


@lru_cache(maxsize=64)
def _taper(count: int, share: float) -> Floats:
    from_edge = np.minimum(np.arange(count), np.arange(count)[::-1]) + 0.5
    return np.asarray(np.sin(np.pi / 2 * np.minimum(1.0, from_edge / (share * count / 2))) ** 2)
