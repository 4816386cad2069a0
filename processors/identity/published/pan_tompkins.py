"""The beat detector of Pan and Tompkins (1985), which the published methods build on.

It runs on a whole stretch with zero-phase filters, so no delay has to be made up for.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from processors.blocks import Floats
from processors.identity.heartbeat import Indices
from processors.identity.published.filters import filtered, high_pass, low_pass

_RR_RANGE_S = (0.2, 2.0)
_T_WAVE_S = 0.36
_REFINE_S = 0.05


def moving_mean(values: Floats, rate_hz: float) -> Floats:
    """The squared five-point derivative of the 5 to 15 Hz band, averaged over 150 ms."""
    from scipy.ndimage import uniform_filter1d

    band = filtered(values, rate_hz, high_pass(5, 2), low_pass(15, 2))
    slope = np.convolve(band, np.array([1, 2, 0, -2, -1]) * rate_hz / 8, "same")
    return uniform_filter1d(slope**2, round(0.15 * rate_hz))


def r_peaks(values: Floats, rate_hz: float) -> Indices:
    """The highest sample within 50 ms of each beat."""
    energy = moving_mean(values, rate_hz)
    gap = round(_RR_RANGE_S[0] * rate_hz)
    candidates = np.flatnonzero(sliding_window_view(np.pad(energy, gap), 2 * gap + 1).argmax(axis=1) == gap)
    parts = np.array_split(energy, max(1, int(len(energy) / rate_hz / _RR_RANGE_S[1])))
    beat_level = float(np.median([part.max() for part in parts]))
    noise_level = float(np.median(energy))
    beats: list[int] = []
    for peak in candidates:
        t_wave = beats and peak - beats[-1] < _T_WAVE_S * rate_hz and energy[peak] < energy[beats[-1]] / 2
        if energy[peak] > noise_level + (beat_level - noise_level) / 4 and not t_wave:
            beats.append(int(peak))
            beat_level += (min(energy[peak], 3 * beat_level) - beat_level) / 8
        else:
            noise_level += (energy[peak] - noise_level) / 8
    reach = round(_REFINE_S * rate_hz)
    around = np.clip(np.array(beats, np.intp)[:, None] + np.arange(-reach, reach + 1), 0, len(values) - 1)
    return np.unique(around[np.arange(len(beats)), values[around].argmax(axis=1)])


def intervals_s(peaks: Indices, rate_hz: float) -> Floats:
    """Those that a heart can have."""
    rr_s = np.diff(peaks) / rate_hz
    return np.asarray(rr_s[(rr_s >= _RR_RANGE_S[0]) & (rr_s <= _RR_RANGE_S[1])])


def windows(values: Floats, peaks: Indices, before: int, after: int) -> Floats:
    """A row for each beat that lies wholly inside `values`."""
    whole = peaks[(peaks >= before) & (peaks + after <= len(values))]
    return np.asarray(values[whole[:, None] + np.arange(-before, after)])
