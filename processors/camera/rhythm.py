"""Finds a pulse as a line that stands out of the spectrum: at once if it is strong, over time if weak."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy import fft
from numpy.typing import NDArray

from processors.blocks import Floats
from processors.ppg.waveform import RATE_HZ

_POINTS = 1500  # 1 bpm a bin
_LOWEST_BPM, _HIGHEST_BPM = 42, 240  # 0.7 to 4 Hz
_BPM = np.arange(_POINTS // 2 + 1) * 60 * RATE_HZ / _POINTS
_BAND = np.arange(_LOWEST_BPM, _HIGHEST_BPM + 1)
_NEAR_BPM = 9
_BLUR = np.hanning(11) / np.hanning(11).sum()  # a heart's rate wanders by a few bpm within a window

# A line's height over the noise floor, as a geometric mean over this many windows, that simulated noise
# reaches in 1 or 2 of 1,000 windows.
_SURE = {1: 40.0, 3: 19.0, 6: 11.0, 12: 7.0}
_STILL_THERE = 3.0


@dataclass(frozen=True, slots=True)
class Rhythm:
    bpm: float
    score: float  # 0.5 for a line that is just sure, nearing 1 for a very strong one


def spectrum(values: Floats) -> NDArray[np.complex128]:
    """Amplitude and phase along the last axis, sampled at `RATE_HZ`, for each whole bpm from 0."""
    count = values.shape[-1]
    ramp = np.linspace(-1, 1, count)
    level = values - values.mean(axis=-1, keepdims=True) - (values @ ramp / (ramp @ ramp))[..., None] * ramp
    taper = np.sin(np.pi * (np.arange(count) + 0.5) / count)
    return np.asarray(fft.rfft(level * taper, _POINTS) * 2 / taper.sum(), dtype=np.complex128)


def noise_floor(power: Floats) -> Floats:
    """The median power, taken to fall as some power of the frequency."""
    logs, log_bpm = np.log(power[_BAND] + 1e-30), np.log(_BPM[_BAND])
    half = len(_BAND) // 2
    fall = np.median(logs[half:]) - np.median(logs[:half])
    slope = np.clip(fall / (log_bpm[half + half // 2] - log_bpm[half // 2]), -2.5, 0.0)
    return np.asarray(np.exp(np.median(logs - slope * log_bpm)) * np.maximum(_BPM, _LOWEST_BPM) ** slope)


def prominence(power: Floats) -> Floats:
    """Power over the noise floor. A harmonic can double it."""
    heights: Floats = np.convolve(power / noise_floor(power), _BLUR, mode="same")
    heights[_BAND] += np.minimum(heights[_BAND], heights[2 * _BAND])
    return heights


class RhythmFinder:
    """Takes a power spectrum every 2 s."""

    def __init__(self) -> None:
        self._recent: deque[Floats] = deque(maxlen=max(_SURE))

    def update(self, power: Floats, trust: Floats | float = 1.0) -> Rhythm | None:
        """`trust` is the share of the power at each frequency that can be a pulse."""
        heights = prominence(power) * trust
        self._recent.appendleft(np.log1p(heights))
        recent = np.array(self._recent)
        margins = [np.expm1(recent[:n].mean(axis=0)) / sure for n, sure in _SURE.items() if n <= len(recent)]
        margin = np.max(margins, axis=0)
        line = _strongest_line(power, power * trust, (margin >= 1) & (heights >= _STILL_THERE))
        if line is None:
            return None
        near = slice(line - _NEAR_BPM, line + _NEAR_BPM + 1)
        bpm = np.average(_BPM[near], weights=power[near] ** 2)
        return Rhythm(float(bpm), float(margin[line] / (margin[line] + 1)))


def _strongest_line(raw: Floats, power: Floats, sure: NDArray[np.bool_]) -> int | None:
    tops = _BAND[(raw[_BAND] > raw[_BAND - 1]) & (raw[_BAND] >= raw[_BAND + 1])]
    lines = tops[sure[tops]]
    if not len(lines):
        return None
    line = int(lines[power[lines].argmax()])
    # A line beside something much stronger is its harmonic or its ripple, even if that is no pulse.
    if power[line] < max(0.4 * power[tops].max(), 0.05 * raw[_LOWEST_BPM // 2 : _LOWEST_BPM].max()):
        return None
    halves = lines[(abs(2 * lines - line) <= 3) & (power[lines] > 0.5 * power[line])]
    return int(halves[0]) if len(halves) else line
