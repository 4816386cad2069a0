"""Finds the single beats in a window of PPG, whatever their rhythm."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from processors.blocks import Floats
from processors.ppg.networks import BOTH, Folds, beat_scores
from processors.ppg.waveform import RATE_HZ, peaks

_PULSE, _PLAIN = 2.2, 3.4  # log odds that steps and lamps seldom reach, and hardly ever
_PLAIN_IF_SURE, _SURE = 2.8, 0.02  # less is enough where there is no doubt about any beat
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
    intervals: NDArray[np.intp]  # between the likely ones, in samples
    doubt: float  # the share of their count that is expected to be wrong

    @property
    def is_pulse(self) -> bool:
        return self.log_odds > _PULSE

    @property
    def is_plain(self) -> bool:
        return self.log_odds > (_PLAIN_IF_SURE if self.doubt < _SURE else _PLAIN)

    @property
    def bpm(self) -> float | None:
        return (
            60 * RATE_HZ * len(self.intervals) / int(self.intervals.sum())
            if len(self.intervals) > 1
            else None
        )

    def share_at(self, bpm: float) -> float:
        """The share of the intervals that fit that rate."""
        return int(np.count_nonzero(np.abs(self.intervals * (bpm / (60 * RATE_HZ)) - 1) < _FITS)) / len(
            self.intervals
        )


def find_upstrokes(ppg: Floats, folds: Folds = BOTH) -> list[Upstrokes]:
    """Takes a window in each row, of either polarity."""
    plain, turned = beat_scores(ppg, folds)
    upright = plain[:, 1] >= turned[:, 1]
    log_odds = np.logaddexp(plain[:, 0], turned[:, 0]) - np.log(2)
    chances = 0.5 + 0.5 * np.tanh(np.where(upright[:, None], plain, turned)[:, 2 : 2 + ppg.shape[1]] / 2)
    return [_upstrokes(*row) for row in zip(log_odds.tolist(), upright.tolist(), chances, strict=True)]


def _upstrokes(log_odds: float, upright: bool, chances: Floats) -> Upstrokes:
    tops = peaks(np.convolve(chances, [0.25, 0.5, 0.25], "same"), _HINT, _NEAREST_S * RATE_HZ)
    tops = tops[(tops >= _EDGE_S * RATE_HZ) & (tops < len(chances) - _EDGE_S * RATE_HZ)]
    chances = chances[tops]
    beats = tops[chances > 0.5]
    doubt = float(np.minimum(chances, 1 - chances).sum()) / len(beats) if len(beats) > 2 else 1.0
    return Upstrokes(log_odds, upright, tops, chances, beats[1:] - beats[:-1], doubt)
