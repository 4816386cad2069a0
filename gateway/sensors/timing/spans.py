"""Remembers which stretches of time a signal's points have covered, so that a repeat is known as one."""

import numpy as np
from numpy.typing import NDArray

from processors.blocks import Floats

_MAX_SPANS = 2000  # when full, the earliest goes; the timeline counts a second once in any case
_SAME_T_S = 1e-4
_NEXT_PERIODS = 1.6
_LONGEST_PERIOD_S = 0.1


class Spans:
    def __init__(self) -> None:
        self._starts: Floats = np.array([-np.inf])
        self._ends: Floats = np.array([-np.inf])

    def covers(self, t: Floats) -> NDArray[np.bool_]:
        return t <= self._ends[np.searchsorted(self._starts, t + _SAME_T_S, "right") - 1] + _SAME_T_S

    def add(self, t: Floats) -> None:
        """`t` is in order. Points join when no other fits between them."""
        period_s = min(float(np.median(np.diff(t))), _LONGEST_PERIOD_S) if len(t) > 2 else 0.0
        starts, ends = np.concatenate([self._starts[1:], t]), np.concatenate([self._ends[1:], t])
        order = np.argsort(starts, kind="stable")
        starts, ends = starts[order], np.maximum.accumulate(ends[order])
        apart = starts[1:] - ends[:-1] > _NEXT_PERIODS * period_s
        self._starts = np.append(-np.inf, starts[np.append(True, apart)][-_MAX_SPANS:])
        self._ends = np.append(-np.inf, ends[np.append(apart, True)][-_MAX_SPANS:])
