"""The wear test of Kim, Moon, Kim and Yoo: five sub-chunks vote on the size of the signal.

Where the paper leaves a choice: the majority decides, sub-chunks that are too small and too large count
together, and a peak must rise above the mean.
"""

import numpy as np

from processors.blocks import Floats
from processors.events import WearState
from processors.ppg.waveform import RATE_HZ, band_pass, peaks

_SUB_CHUNK_SAMPLES = 60
_MIN_PEAKS = 6
_MIN_PEAK_DISTANCE_S = 0.3
_BPM_RANGE = (30, 200)


def swings(ppg: Floats) -> Floats:
    """Maximum minus minimum of each sub-chunk along the last axis, after filtering."""
    wave, parts = band_pass(ppg, 0.5, 8.0), round(ppg.shape[-1] / _SUB_CHUNK_SAMPLES)
    length, longer = divmod(ppg.shape[-1], parts)
    starts = [part * length + min(part, longer) for part in range(parts)]
    return np.asarray(np.maximum.reduceat(wave, starts, -1) - np.minimum.reduceat(wave, starts, -1))


def vote(ppg: Floats, low: float, high: float) -> tuple[WearState, str]:
    """The label of one chunk, and the reason."""
    sizes = swings(ppg)
    small, large = np.count_nonzero(sizes < low), np.count_nonzero(sizes > high)
    if small + large > len(sizes) / 2:
        return "non-wear", "too_small" if small >= large else "too_large"
    tops = peaks(band_pass(ppg, 0.5, 8.0), height=0, distance=_MIN_PEAK_DISTANCE_S * RATE_HZ)
    if len(tops) >= _MIN_PEAKS and _BPM_RANGE[0] <= 60 * RATE_HZ / np.diff(tops).mean() <= _BPM_RANGE[1]:
        return "wear", "pulse"
    return "invalid", "unclear"
