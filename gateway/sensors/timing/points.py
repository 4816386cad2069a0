"""Puts points that carry their own timestamps in order, knows repeats, and cuts the rest into blocks."""

from collections import deque
from collections.abc import Callable, Sequence
from itertools import pairwise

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

# A strap reports once a second, so a beat's time may be late by that much. A longer step has lost a beat.
_REPORTED_WITHIN_S = 1.1
_BEAT_REORDER_S = 3.0
_VALUES_A_RUN = 4  # single values that count as one unbroken run, where a flood is limited

_MAX_SPANS = 200  # when full, the earliest goes; the timeline counts a second once in any case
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
        self._lead_off = np.empty(0, bool)

    def add(self, t: Floats, values: Floats, lead_off: bool, now_t: float) -> bool:
        """False if some points came too late. Of two with the same time, the one that came first stays."""
        new = t > self.done_t + _SAME_T_S
        self._t, first = np.unique(np.concatenate([self._t, t[new]]), return_index=True)
        self._values = np.concatenate([self._values, values[new]])[first]
        self._came_t = np.concatenate([self._came_t, np.full(new.sum(), now_t)])[first]
        self._lead_off = np.concatenate([self._lead_off, np.full(new.sum(), lead_off)])[first]
        return bool(new.all())

    def forget_waiting(self) -> None:
        self._forget(len(self._t))

    def _forget(self, count: int) -> None:
        self._t, self._values = self._t[count:], self._values[count:]
        self._came_t, self._lead_off = self._came_t[count:], self._lead_off[count:]

    def take(self, now_t: float, may_cut: Callable[[], bool]) -> list[Block]:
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
        self._forget(start)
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
        lead_off = np.insert(self._lead_off[start:stop], missing, self._lead_off[start:stop][missing])
        changes = (np.flatnonzero(np.diff(lead_off)) + 1).tolist()
        cuts = [at for begin, end in pairwise([0, *changes, len(values)]) for at in range(begin, end, size)]
        blocks = [
            Block(self._device, self._signal, seq, first_t + at * period_s, 1 / period_s, self.unit,
                  values[at:end], bool(lead_off[at]))
            for seq, (at, end) in enumerate(pairwise([*cuts, len(values)]), self._seq)
        ]  # fmt: skip
        self._seq += len(blocks)
        return blocks


class UnevenStream:
    """The same for `rr`, `bpm` and `worn`, of which each value is a block. Only `rr` shows its holes."""

    def __init__(self, device: str, signal: Signal, unit: str) -> None:
        self.unit = unit
        self.done_t = -np.inf
        self._device = device
        self._signal: Signal = signal
        self._seq = 0
        self._given: deque[float] = deque(maxlen=16)
        self._waiting: dict[float, tuple[float, bool, float]] = {}  # the value, its lead-off, and its arrival

    def add(self, t: Floats, values: Floats, lead_off: bool, now_t: float) -> bool:
        new = t > self.done_t - _REPORTED_WITHIN_S
        for at, value in zip(t[new].tolist(), values[new].tolist(), strict=True):
            if at not in self._given:
                self._waiting.setdefault(at, (value, lead_off, now_t))
        return bool(new.all())

    def forget_waiting(self) -> None:
        self._waiting.clear()

    def take(self, now_t: float, may_cut: Callable[[], bool]) -> list[Block]:
        blocks: list[Block] = []
        for t in sorted(self._waiting):
            value, lead_off, came_t = self._waiting[t]
            if self._signal == "rr" and self._seq and t - self.done_t - value / 1000 > _REPORTED_WITHIN_S:
                if abs(now_t - came_t) < _BEAT_REORDER_S:
                    break
                self._seq += 1
            if len(blocks) % _VALUES_A_RUN == _VALUES_A_RUN - 1 and not may_cut():
                break
            del self._waiting[t]
            self._given.append(t)
            self.done_t = max(self.done_t, t)
            values = np.array([value])
            blocks.append(
                Block(self._device, self._signal, self._seq, self.done_t, 1.0, self.unit, values, lead_off)
            )
            self._seq += 1
        return blocks


class Spans:
    """Remembers which stretches of time a signal's points have covered, so that a repeat is known as one."""

    def __init__(self, known: Sequence[Sequence[float]] = ()) -> None:
        self._starts: Floats = np.array([-np.inf, *(start for start, _ in known)])
        self._ends: Floats = np.array([-np.inf, *(end for _, end in known)])

    def as_list(self) -> list[list[float]]:
        return [
            [start, end]
            for start, end in zip(self._starts[1:].tolist(), self._ends[1:].tolist(), strict=True)
        ]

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
