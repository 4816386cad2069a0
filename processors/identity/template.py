"""The rate-corrected beat: what the network reads, and a simple matcher in its own right."""

import numpy as np

from processors.blocks import Floats
from processors.identity.heartbeat import TIMES_S, MeanBeat

QRS_EDGE_S = 0.05  # the QRS hardly changes with the heart rate, so it is left as it is
REFERENCE_BPM = 75.0
BPM_RANGE = (45.0, 180.0)
# The share by which the parts before and after the QRS shrink for each beat a minute. A straight line in the
# rate, as in Hodges' QT formula, hardly reacts to the swings of a resting heart, which QT does not follow.
BEFORE_PER_BPM = 0.0022
AFTER_PER_BPM = 0.0047

# Where 1% and 0.1% of the strangers in ECG-ID get in by correlation alone.
THRESHOLDS = {"default": 0.977, "strict": 0.987}

# The times that are read from a beat at the reference rate: every 4 ms in the QRS, and wider apart outside.
GRID_S = np.concatenate(
    [np.arange(-30, 0) * 0.0065 - 0.06, np.arange(-15, 15) * 0.004, np.arange(52) * 0.007 + 0.06]
)
_TILT = GRID_S - GRID_S.mean()


def rate_corrected(beat: MeanBeat) -> Floats:
    """The beat at `GRID_S` as it would look at 75 bpm, with no offset or tilt, and with a deviation of 1."""
    faster_bpm = np.clip(60 / beat.rr_s, *BPM_RANGE) - REFERENCE_BPM
    inner_s = np.clip(GRID_S, -QRS_EDGE_S, QRS_EDGE_S)
    stretch = 1 - faster_bpm * np.where(GRID_S < 0, BEFORE_PER_BPM, AFTER_PER_BPM)
    values = np.interp(inner_s + (GRID_S - inner_s) * stretch, TIMES_S, beat.shape)
    values = values - values.mean() - _TILT * (_TILT @ values) / (_TILT @ _TILT)
    return np.asarray(values / values.std())


def correlation(first: Floats, second: Floats) -> float:
    """How alike two rate-corrected beats are, from 0 to 1, whichever way up each is."""
    return abs(float(first @ second)) / len(first)
