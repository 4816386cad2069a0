"""Brings ECG from any device to one rate and one band, so that its beats can be compared."""

import math

import numpy as np
from numpy import fft

from processors.blocks import Floats

RATE_HZ = 500.0

_WANDER_HZ = 0.7
# The band fades out between these. It ends below both mains frequencies and near the limit of a 90 Hz sensor.
_FADE_HZ = (33.0, 47.0)
_PAD_S = 1.5
_HUM_SEARCH_HZ = 1.5  # a measured sampling rate can be a few percent off
_HUM_FOLLOW_S = 0.7
_HUM_OVER_FLOOR = 6.0


def bridged(values: Floats) -> Floats:
    """`values` with a straight line across the samples that are not finite. One at least must be."""
    known = np.isfinite(values)
    if known.all():
        return values
    return np.asarray(np.interp(np.arange(len(values)), np.flatnonzero(known), values[known]))


def clean(values: Floats, rate_hz: float) -> Floats:
    """Finite `values` at `RATE_HZ`, without wander or hum, and with no shift in time.

    It does its own resampling, since stored fingerprints depend on exactly these samples.
    """
    pad = round(_PAD_S * rate_hz)
    size = _quick_size(len(values) + 2 * pad)
    values = _without_folded_hum(values - np.median(values), rate_hz)
    padded = np.pad(values, (pad, size - len(values) - pad), mode="reflect")
    padded -= np.linspace(padded[0], padded[-1], size)
    spectrum = fft.rfft(padded)
    hz = np.arange(len(spectrum)) * rate_hz / size
    fade = np.clip((hz - _FADE_HZ[0]) / (_FADE_HZ[1] - _FADE_HZ[0]), 0, 1)
    gain = hz**4 / (hz**4 + _WANDER_HZ**4) * np.cos(fade * np.pi / 2) ** 2
    fine_size = _quick_size(2 * RATE_HZ * size / rate_hz)
    fine = fft.irfft(spectrum * gain, fine_size) * fine_size / size
    wanted_s = pad / rate_hz + np.arange(int(len(values) / rate_hz * RATE_HZ)) / RATE_HZ
    return np.asarray(np.interp(wanted_s * rate_hz * fine_size / size, np.arange(fine_size), fine))


def _quick_size(least: float) -> int:
    """A length for which the FFT is fast."""
    return min(odd << max(0, math.ceil(math.log2(least / odd))) for odd in (1, 3, 5, 9, 15))


def _without_folded_hum(values: Floats, rate_hz: float) -> Floats:
    """A slow sensor folds hum into the band of the QRS. Where it shows, follow it and subtract it."""
    from scipy.ndimage import gaussian_filter1d

    for mains_hz in (50.0, 60.0):
        folded_hz = abs(mains_hz - rate_hz * round(mains_hz / rate_hz))
        if not 5 < folded_hz < _FADE_HZ[1]:
            continue
        detail = values - gaussian_filter1d(values, rate_hz / folded_hz)
        magnitude = np.abs(fft.rfft(detail, 8 * len(values)))
        hz = np.linspace(0, rate_hz / 2, len(magnitude))
        peak = np.argmax(magnitude * (np.abs(hz - folded_hz) < _HUM_SEARCH_HZ))
        floor = np.median(magnitude[np.abs(hz - folded_hz) < 4 * _HUM_SEARCH_HZ])
        if magnitude[peak] > _HUM_OVER_FLOOR * floor:
            phase = 2 * np.pi * hz[peak] * np.arange(len(values)) / rate_hz
            waves = np.cos(phase), np.sin(phase)
            values = values - sum(
                2 * wave * gaussian_filter1d(detail * wave, _HUM_FOLLOW_S * rate_hz) for wave in waves
            )
    return values
