"""Removes steady tones from the band of the ECG: mains hum that a low sampling rate has folded into it.

Tones are found in the spectrum, not worked out from the rate, which may be wrong or drift. With no tone
the signal passes untouched, where a fixed notch at 10 Hz would ring after every QRS.
"""

import math
from functools import cache

import numpy as np

from processors.blocks import Floats
from processors.ecg.grid import HOP, RATE_HZ

FIRST_HOPS = 3  # held back at the start, so that they too can be cleaned
_SEARCH_HOPS = 10
_FIT_SAMPLES = 6 * HOP
_SEARCH_EVERY = 5
_FFT = 512
_BIN_HZ = RATE_HZ / _FFT
_LOWEST_HZ = 3.5
_LOWEST_FOLLOWED = 2 * math.pi * 7 / RATE_HZ  # under 7 Hz, so loose a fit would take the T wave with it
_REMOVED = 0.98  # what is left hides the errors of the fit, which in pure hum would pass for beats
_MAX_TONES = 3
# A heart's spectrum is a comb with teeth up to 5 Hz apart. A tone is a tooth with no like neighbour.
_NEIGHBOURHOOD = round(4.5 / _BIN_HZ)
_PROMINENCE, _PROMINENCE_TO_KEEP = 2.0, 1.4


class HumCanceller:
    def __init__(self) -> None:
        self._recent: Floats = np.empty(0)
        self._hops = 0
        self._fit: tuple[Floats, Floats] | None = None

    def feed(self, hops: Floats) -> tuple[Floats, list[bool]]:
        """The cleaned hops that are now ready, none at first, and whether each had a tone taken out."""
        recent = self._recent = np.concatenate((self._recent[(1 - _SEARCH_HOPS) * HOP :], hops))
        held = self._hops if self._hops < FIRST_HOPS else 0
        first = len(recent) - len(hops) - held * HOP
        cleaned, humming = recent[first:].copy(), []
        for end in range(len(recent) - len(hops) + HOP, len(recent) + 1, HOP):
            self._hops += 1
            if self._hops < FIRST_HOPS:
                continue
            if self._hops % _SEARCH_EVERY == 0 or self._hops < _SEARCH_HOPS:
                self._search(recent[max(0, end - _SEARCH_HOPS * HOP) : end])
            fresh = FIRST_HOPS if self._hops == FIRST_HOPS else 1
            humming += [self._fit is not None] * fresh
            if self._fit:
                waves, solver = self._fit
                fitted = recent[end - len(waves) : end]
                hum = waves[-fresh * HOP :] @ (solver @ (fitted[1:] - fitted[:-1]))
                cleaned[end - first - len(hum) : end - first] -= hum
        return cleaned[: len(humming) * HOP], humming

    def _search(self, values: Floats) -> None:
        tones = _tones(values, _PROMINENCE_TO_KEEP if self._fit else _PROMINENCE)
        self._fit = _fit(tones, min(len(values), _FIT_SAMPLES)) if tones else None


def tone_share(values: Floats) -> float:
    """How much of the power of the changes in `values` lies in their three strongest tones."""
    power = np.abs(np.fft.rfft(np.diff(values) * np.hanning(len(values) - 1))) ** 2
    total = power.sum()
    for _ in range(_MAX_TONES):
        peak = int(power.argmax())
        power[max(0, peak - 2) : peak + 3] = 0
    return float(1 - power.sum() / total) if total > 0 else 0.0


@cache
def _window(length: int) -> Floats:
    return np.hanning(length)


def _tones(values: Floats, prominence: float) -> list[float]:
    """In radians a sample. Differences are searched, which wander does not reach."""
    spectrum = np.abs(np.fft.rfft((values[1:] - values[:-1]) * _window(len(values) - 1), _FFT))
    lobe = math.ceil(2 * _FFT / len(values))
    tones: list[float] = []
    while len(tones) < _MAX_TONES:
        peak = int(spectrum.argmax())
        if not max(_LOWEST_HZ / _BIN_HZ, lobe) < peak < len(spectrum) - 1:
            break
        before, height, after = spectrum[peak - 1 : peak + 2].tolist()
        spectrum[peak - lobe : peak + lobe + 1] = 0
        around = spectrum[max(0, peak - lobe - _NEIGHBOURHOOD) : peak + lobe + _NEIGHBOURHOOD]
        if height <= prominence * around.item(around.argmax()) or min(before, after) < 1e-9 * height:
            break
        rise, fall = math.log(height / before), math.log(height / after)
        tones.append(2 * math.pi * (peak + 0.5 * (rise - fall) / (rise + fall + 1e-12)) / _FFT)
    return tones


def _fit(tones: list[float], length: int) -> tuple[Floats, Floats]:
    """The tones' sines and cosines, and the least-squares map from differences to their amplitudes."""
    angles = np.arange(length)[:, None] * tones
    waves = np.concatenate((np.sin(angles), np.cos(angles)), axis=1)
    if length == _FIT_SAMPLES and min(tones) > _LOWEST_FOLLOWED:  # follow a tone that swells or drifts
        waves = np.concatenate((waves, waves * np.linspace(-1, 0, length)[:, None]), axis=1)
    slopes = (waves[1:] - waves[:-1]).T
    weighted = slopes * _window(2 * length)[: length - 1]  # the newest samples count most
    return _REMOVED * waves, np.asarray(np.linalg.solve(weighted @ slopes.T, weighted), np.float64)
