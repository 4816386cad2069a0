"""What the networks see of a window. Every function also takes a batch, along the leading axes."""

import numpy as np
from numpy import fft
from numpy.typing import NDArray

from processors.blocks import Floats
from processors.ppg.waveform import (
    BIN_BPM,
    SPECTRUM_POINTS,
    band_pass,
    level,
    power_spectrum,
    slope_of,
    standardize,
)

Features = NDArray[np.float32]

BINS = np.arange(20, 148)  # the rates that can be told: 30 to 220 bpm
BPM = BINS * BIN_BPM

_MOTION_LAGS = (-4, -2, 0, 2, 4)  # samples
_MOTION_RIDGE = 0.02
_STILL_G = 0.02  # acceleration well below this cancels nothing
_HALF_DECADE = np.float32(0.5 / np.log(10))
_WEAR_BINS = slice(8, 328, 2)  # 0.2 to 8.2 Hz


def cancel_motion(wave: Floats, acc: Floats) -> Floats:
    """What is left of a filtered PPG after the best fit of the three axes of `acc`, each at several lags."""
    count, reach = wave.shape[-1], max(_MOTION_LAGS)
    motion = band_pass(acc, 0.6, 6.0)
    padded = np.pad(motion, [(0, 0)] * (acc.ndim - 1) + [(reach, reach)], mode="reflect", reflect_type="odd")
    lagged = np.concatenate([padded[..., reach + lag : reach + lag + count] for lag in _MOTION_LAGS], axis=-2)
    gram = lagged @ lagged.swapaxes(-1, -2) / count
    ridge = _MOTION_RIDGE * np.mean(motion**2, axis=(-1, -2), keepdims=True) + _STILL_G**2
    weights = np.linalg.solve(gram + ridge * np.eye(gram.shape[-1]), lagged @ wave[..., None] / count)
    return np.asarray(wave - (weights.swapaxes(-1, -2) @ lagged)[..., 0, :])


def rate_features(ppg: Floats, acc: Floats | None) -> Features:
    """For each candidate rate: the spectrum there and at its multiples, the rhythm, and the motion."""
    wave = standardize(band_pass(ppg, 0.55, 8.0))
    slope = level(slope_of(wave))
    half = wave.shape[-1] // 2
    plain, even = _decades(power_spectrum(wave, 0.9)), _decades(power_spectrum(slope, 0.3))
    rows = [plain[..., bins] for bins in (BINS, 2 * BINS, BINS // 2)]
    rows += [even[..., bins] for bins in (BINS, 2 * BINS, 3 * BINS, BINS // 2, 3 * BINS // 2)]
    rows += [_decades(power_spectrum(part))[..., BINS] for part in (slope[..., :half], slope[..., half:])]
    rows += [2 * _likeness(slope), np.broadcast_to(np.log(BPM / 90), rows[0].shape)]
    if acc is None:
        rows += [np.zeros_like(rows[0])] * 6
    else:
        rest = cancel_motion(wave, acc)
        rest_even = _decades(power_spectrum(level(slope_of(rest)), 0.3))
        motion = power_spectrum(band_pass(acc, 0.55, 8.0)).sum(axis=-2)
        size = np.log10(1 + motion / _STILL_G**2) / 3
        rows += [
            _decades(power_spectrum(rest, 0.9))[..., BINS],
            rest_even[..., BINS],
            rest_even[..., 2 * BINS],
        ]
        rows += [_decades(motion)[..., BINS], size[..., BINS], size[..., 2 * BINS]]
    return np.stack(rows, axis=-2, dtype=np.float32)


def wear_features(ppg: Floats) -> tuple[Features, Features]:
    """The waveform in three forms, and its spectrum in two. None depends on scale or offset."""
    wave = standardize(band_pass(ppg, 0.45, 8.0))
    slope = level(slope_of(wave))
    spectra = [_decades(power_spectrum(form, 1.0))[..., _WEAR_BINS] for form in (wave, slope)]
    spectra.append(np.broadcast_to(np.linspace(-1, 1, spectra[0].shape[-1]), spectra[0].shape))
    forms = (np.arcsinh(wave), level(wave), slope)
    return np.stack(forms, axis=-2, dtype=np.float32), np.stack(spectra, axis=-2, dtype=np.float32)


def beat_features(ppg: Floats) -> Features:
    """The waveform and its slope, and the slope evened out. All change sign with the PPG."""
    wave = standardize(band_pass(ppg, 0.35, 8.0))
    slope = standardize(slope_of(wave))
    return np.stack([np.arcsinh(wave), np.arcsinh(slope), level(slope)], axis=-2, dtype=np.float32)


def _decades(power: Floats) -> Floats:
    """Power against the strongest bin, on a log scale from about -1 to 1."""
    shares = (power / (power.max(axis=-1, keepdims=True) + 1e-30)).astype(np.float32)
    return np.asarray(1 + np.log(shares + 1e-4) * _HALF_DECADE)


def _likeness(wave: Floats) -> Floats:
    """The correlation of `wave` with itself one beat later, at each candidate rate."""
    fine = 2  # points a sample
    lags = SPECTRUM_POINTS * fine / BINS
    correlation = fft.irfft(np.abs(fft.rfft(wave, 400)) ** 2, 400 * fine) * fine / wave.shape[-1]
    below, share = lags.astype(int), lags % 1
    return np.asarray(correlation[..., below] * (1 - share) + correlation[..., below + 1] * share)
