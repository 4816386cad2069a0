"""Puts points that carry their own timestamps in order, knows repeats, and cuts the rest into blocks."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from processors.blocks import BLOCK_S, Block, Floats, Signal

# Points that follow a hole wait this long for the batch that belongs in it.
REORDER_S = 15.0
MAX_WAITING = 100_000

# A Galaxy Watch steps by 20 to 57 ms where 40 are due, and by 84 to 99 ms about 15 times an hour. Such a
# single missing point becomes NaN; anything longer is a gap.
_MISSING_PERIODS = 1.75
_HOLE_PERIODS = 2.6
_JITTER_S = 0.02
_SAME_T_S = 1e-4
_SPAN_FOR_RATE_S = 1.0

_MAX_SPANS = 2000  # when full, the earliest goes; the timeline counts a second once in any case
_NEXT_PERIODS = 1.6
_LONGEST_PERIOD_S = 0.1


class PointStream:
    """Spreads each unbroken run evenly between its timestamps, so that their jitter never shows as a gap."""

    def __init__(self, device: str, signal: Signal, unit: str) -> None:
        self.unit = unit
        self._device = device
        self._signal: Signal = signal
        self._seq = 0
        self._period_s: float | None = None
        self.done_t = -np.inf  # the timestamp of the last point given out
        self._end_t = -np.inf  # where the last block ended
        self._t: Floats = np.empty(0)
        self._values: Floats = np.empty((0, 3) if signal == "acc" else 0)
        self._came_t: Floats = np.empty(0)

    def add(self, t: Floats, values: Floats, now_t: float) -> int:
        """How many of the points were new. Of two with the same time, the one that came first stays."""
        new, before = t > self.done_t + _SAME_T_S, len(self._t)
        self._t, first = np.unique(np.concatenate([self._t, t[new]]), return_index=True)
        self._values = np.concatenate([self._values, values[new]])[first]
        self._came_t = np.concatenate([self._came_t, np.full(new.sum(), now_t)])[first]
        return len(self._t) - before

    def withdraw(self) -> tuple[Floats, Floats]:
        """The times and values of the points that wait, which it then no longer has."""
        t, values = self._t, self._values
        self._t, self._values, self._came_t = t[:0], values[:0], self._came_t[:0]
        return t, values

    def take_all(self) -> list[Block]:
        return self.take(np.inf)

    def take(self, now_t: float, may_cut: Callable[[], bool] = lambda: True) -> list[Block]:
        """The blocks that need wait no longer. `may_cut` is asked before each unbroken run."""
        blocks: list[Block] = []
        if len(self._t) > 2 and self._t[-1] - self._t[0] >= _SPAN_FOR_RATE_S:
            self._period_s = float(np.median(np.diff(self._t)))
        overdue = np.abs(now_t - self._came_t) >= REORDER_S
        overdue[: max(0, len(self._t) - MAX_WAITING)] = True
        due = int(np.flatnonzero(overdue)[-1]) + 1 if overdue.any() else 0
        start = 0
        if self._period_s is None:
            start = due  # too few to have a rate
        else:
            hole_s = max(_HOLE_PERIODS * self._period_s, self._period_s + _JITTER_S)
            for stop in [*(np.flatnonzero(np.diff(self._t) > hole_s) + 1).tolist(), len(self._t)]:
                if start == stop:
                    break
                joins = self._t[start] - self.done_t <= hole_s
                long = self._t[stop - 1] - self._t[start] >= _SPAN_FOR_RATE_S
                if start >= due and not (long and (joins or not self._seq)):
                    break
                if not may_cut():
                    break
                blocks += self._cut(start, stop, joins, self._period_s)
                start = stop
        self._t, self._values, self._came_t = self._t[start:], self._values[start:], self._came_t[start:]
        return blocks

    def _cut(self, start: int, stop: int, joins: bool, period_s: float) -> list[Block]:
        first_t, last_t = self._end_t if joins else float(self._t[start]), float(self._t[stop - 1])
        steps_s = np.diff(self._t[start:stop], prepend=self.done_t if joins else first_t)
        missing = np.flatnonzero(steps_s > max(_MISSING_PERIODS * period_s, period_s + _JITTER_S))
        values = np.insert(self._values[start:stop], missing, np.nan, axis=0)
        if last_t - first_t >= _SPAN_FOR_RATE_S / 2 and len(values) > 1:
            period_s = (last_t - first_t) / (len(values) - 1)
        self.done_t, self._end_t = last_t, first_t + len(values) * period_s
        size = max(1, round(BLOCK_S / period_s))
        blocks = [
            Block(self._device, self._signal, seq, first_t + at * period_s, 1 / period_s, self.unit,
                  values[at : at + size])
            for seq, at in enumerate(range(0, len(values), size), self._seq)
        ]  # fmt: skip
        self._seq += len(blocks)
        return blocks


class Spans:
    """Remembers which stretches of time a signal's points have covered, so that a repeat is known as one."""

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
