"""Finds the single beats in a window of PPG, whatever their rhythm."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from processors.blocks import Floats
from processors.ppg.networks import BOTH, Folds, beat_scores
from processors.ppg.waveform import RATE_HZ, peaks

_PULSE = 2.0  # log odds that steps and lamps seldom reach
_FITS = 0.12
_HINT = 0.12
_NEAREST_S = 0.19
_EDGE_S = 0.3  # nearer to either end, too little of a beat is seen


@dataclass(frozen=True, slots=True, eq=False)
class Upstrokes:
    """Every place in a window that may be the start of a beat."""

    log_odds: float  # that the window holds a pulse at all
    upright: bool  # the signal rises with the blood volume
    places: NDArray[np.intp]
    chances: Floats

    @property
    def is_pulse(self) -> bool:
        return self.log_odds > _PULSE

    @property
    def doubt(self) -> float:
        """The share of the count of beats that is expected to be wrong."""
        beats = np.count_nonzero(self.chances > 0.5)
        return float(np.minimum(self.chances, 1 - self.chances).sum() / beats) if beats > 2 else 1.0

    @property
    def bpm(self) -> float | None:
        beats = self.places[self.chances > 0.5]
        return float(60 * RATE_HZ * (len(beats) - 1) / (beats[-1] - beats[0])) if len(beats) > 2 else None

    def share_at(self, bpm: float) -> float:
        """The share of the intervals that fit that rate."""
        intervals = np.diff(self.places[self.chances > 0.5])
        return float(np.mean(np.abs(intervals * bpm / (60 * RATE_HZ) - 1) < _FITS))


def find_upstrokes(ppg: Floats, folds: Folds = BOTH) -> Upstrokes:
    """Takes either polarity."""
    scores = beat_scores(ppg, folds)
    upright = float(scores[0, 1] - scores[1, 1]) / 2
    chances = 0.5 + 0.5 * np.tanh(scores[int(upright < 0), 2 : 2 + len(ppg)] / 2)
    smooth = np.convolve(chances, [0.25, 0.5, 0.25], "same")
    tops = peaks(smooth, _HINT, _NEAREST_S * RATE_HZ)
    tops = tops[(tops >= _EDGE_S * RATE_HZ) & (tops < len(ppg) - _EDGE_S * RATE_HZ)]
    log_odds = float(np.logaddexp(*scores[:, 0]) - np.log(2))
    return Upstrokes(log_odds, upright >= 0, tops, chances[tops])
