"""Times batches that have no Unix times, with the clocks of a serial board. A loss or reboot is a gap."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise
from statistics import median

import numpy as np

from gateway.access.rate_limit import TokenBucket
from gateway.common.readings import Samples
from gateway.sensors.batches import Batch, times_until
from gateway.sensors.spec import DeviceError
from gateway.sensors.timing.clock import SampleClock
from gateway.sensors.timing.cutter import BlockCutter
from gateway.sensors.timing.device_clock import DeviceClock
from processors.blocks import UNEVEN, Block, Signal

_COUNTER_WRAPS = (2**8, 2**16, 2**32)
_MOST_LOST = 50  # batches; after more, the clock starts afresh
_SET_BACK_S = 1.0  # copies of the API may disagree on the time by less than this
_HOLE_PERIODS, _MILLIS_JITTER_S = 2.6, 0.02
_RATE_SPAN_S, _SAME_RATE = 1.0, 0.1
# A signal gives 5 blocks a second, and a board may catch up on a minute or two.
_BLOCKS_PER_S, _BLOCKS_BURST_S = 50, 20
_TOO_FAST = "It sends faster than a sensor can measure. To upload old samples, give their Unix times in t_ms."


class ArrivalStream:
    """One signal, whose batches must come in order. Arrivals are in Unix seconds."""

    def __init__(self, device: str, signal: Signal, unit: str) -> None:
        self.unit = unit
        self.done_t = -np.inf  # the last arrival
        self._device = device
        self._signal: Signal = signal
        self._blocks: list[Block] = []
        self._allowance = TokenBucket(_BLOCKS_PER_S, _BLOCKS_BURST_S)
        self._last: Batch | None = None
        self._restart()

    def _restart(self) -> None:
        """The blocks are numbered from 0 again, which the processors report as a gap."""
        self._cutter = BlockCutter(self._device, self._emit)
        self._clock: SampleClock | DeviceClock | None = None
        self._stamps = _StampedRuns()
        self._uneven_seq, self._uneven_t = 0, -np.inf

    def add(self, batch: Batch, arrival_t: float) -> None:
        """Raises `DeviceError` at a pace that no sensor has, and then starts afresh."""
        lost = self._lost_before(batch)
        if lost is None or (lost and self._signal in UNEVEN):
            self._cutter.flush()
            self._restart()
        self._last = batch
        samples = Samples(
            self._signal, batch.values, self.unit, batch.rate_hz, lost=(lost or 0) * len(batch.values),
            lead_off=batch.lead_off, untimed=not len(batch.values),
        )  # fmt: skip
        if self._signal in UNEVEN:
            self._add_each(batch, self._arrived(arrival_t))
        elif batch.device_t is None:
            self.add_samples([samples], arrival_t)
        else:
            self.add_samples(list(self._stamps.runs(samples, batch)), arrival_t)

    def add_samples(self, runs: list[Samples], arrival_t: float) -> None:
        arrival_t = self._arrived(arrival_t)
        if not runs:
            return
        if self._clock is None:
            stamped = runs[0].device_t is not None
            self._clock = (
                DeviceClock(self._cutter, keeps_backlog=True)
                if stamped
                else SampleClock(self._cutter, batched=True)
            )
        try:
            self._clock.feed(runs, arrival_t)
        except DeviceError:
            self._restart()
            raise

    def forget_waiting(self) -> None:
        """Nothing waits here for a missing batch."""

    def take(self, now_t: float, may_cut: Callable[[], bool]) -> list[Block]:
        blocks, self._blocks = self._blocks, []
        return blocks

    def _arrived(self, arrival_t: float) -> float:
        if arrival_t < self.done_t - _SET_BACK_S:
            self._restart()
            self.done_t = arrival_t
        self.done_t = max(self.done_t, arrival_t)
        return self.done_t

    def _lost_before(self, batch: Batch) -> int | None:
        """The count of lost batches, or None if the board has started again."""
        if (last := self._last) is None:
            return 0
        if (last.device_t is None) != (batch.device_t is None):
            return None
        if last.device_t is not None and batch.device_t is not None and batch.device_t[0] < last.device_t[0]:
            return None
        if last.seq is None or batch.seq is None or (batch.seq == 0 and last.seq + 1 in _COUNTER_WRAPS):
            return 0
        lost = batch.seq - last.seq - 1
        return lost if 0 <= lost <= _MOST_LOST else None

    def _add_each(self, batch: Batch, arrival_t: float) -> None:
        times = times_until(batch, arrival_t)
        if batch.device_t is not None and not np.isnan(batch.device_t).any():
            times = arrival_t - batch.device_t[-1] + batch.device_t
        for t, value in zip(times.tolist(), batch.values.tolist(), strict=True):
            self._uneven_t = max(self._uneven_t, t)
            about = self._device, self._signal, self._uneven_seq, self._uneven_t, 1.0, self.unit
            self._emit(Block(*about, np.array([value]), batch.lead_off))
            self._uneven_seq += 1

    def _emit(self, block: Block) -> None:
        if self._allowance.spend(1, self.done_t):
            raise DeviceError(_TOO_FAST)
        self._blocks.append(block)


class _StampedRuns:
    """Cuts batches where their stamps show a hole, and measures the rate from the stamps."""

    def __init__(self) -> None:
        self._steps: deque[tuple[int, float]] = deque(maxlen=100)  # each run's count, and time to the next
        self._last: Samples | None = None
        self._held: Samples | None = None  # a first run, whose rate only the next one can tell

    def runs(self, samples: Samples, batch: Batch) -> Iterator[Samples]:
        assert batch.device_t is not None
        steps_s, rate_hz, cuts = np.diff(batch.device_t), batch.rate_hz, []
        if (steps_s > 0).any():
            is_hole = steps_s > max(_HOLE_PERIODS * np.median(steps_s), np.median(steps_s) + _MILLIS_JITTER_S)
            cuts = (np.flatnonzero(is_hole) + 1).tolist()
            if (usual_s := float(steps_s[~is_hole].mean())) > 0:
                rate_hz = 1 / usual_s
        for start, stop in pairwise([0, *cuts, len(batch.values)]):
            device_t, lost = float(batch.device_t[start]), 1 if start else samples.lost
            run = replace(samples, values=batch.values[start:stop], device_t=device_t, lost=lost)
            last, self._last = self._last, run
            if last and last.device_t is not None and device_t > last.device_t and not lost:
                self._steps.append((len(last.values), device_t - last.device_t))
            if (rate_hz := self._measured_hz(rate_hz)) is None:
                self._held = run
                continue
            for each in filter(None, (self._held, run)):
                yield replace(each, device_rate_hz=rate_hz)
            self._held = None

    def _measured_hz(self, guess_hz: float | None) -> float | None:
        """Steps that hide a loss are left out. The guess holds until enough of the others have come."""
        if not self._steps:
            return guess_hz
        usual_hz = median(count / span_s for count, span_s in self._steps)
        steady = [step for step in self._steps if abs(step[0] / step[1] / usual_hz - 1) < _SAME_RATE]
        span_s = sum(span_s for _, span_s in steady)
        if not steady or (guess_hz and (span_s < _RATE_SPAN_S or len(steady) < 3)):
            return guess_hz
        return sum(count for count, _ in steady) / span_s
