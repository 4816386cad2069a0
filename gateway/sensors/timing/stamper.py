"""Turns all the readings of one connection into blocks on Unix time."""

import time
from collections.abc import Callable, Iterable

from gateway.common.readings import Samples
from gateway.sensors.timing.clock import CameraClock, SampleClock
from gateway.sensors.timing.cutter import BlockCutter
from gateway.sensors.timing.device_clock import DeviceClock
from processors.blocks import UNEVEN, Block, Signal

_STEP_S = 0.5


def _unix_offset_s() -> float:
    return time.time() - time.monotonic()


class WallClock:
    """Follows the steps of the wall clock, and ignores the noise of reading two clocks in turn."""

    def __init__(self, read_offset_s: Callable[[], float] = _unix_offset_s) -> None:
        self._read_offset_s = read_offset_s
        self._offset_s = read_offset_s()

    def offset_s(self) -> float:
        if abs((now := self._read_offset_s()) - self._offset_s) > _STEP_S:
            self._offset_s = now
        return self._offset_s


class Stamper:
    """Keeps a clock for each signal, since the signals of one sensor may drift apart."""

    def __init__(self, device: str, emit: Callable[[Block], None], wall: WallClock | None = None) -> None:
        self._device = device
        self._emit = emit
        self._wall = wall or WallClock()
        self._clocks: dict[Signal, SampleClock | CameraClock | DeviceClock] = {}
        self._uneven: dict[Signal, tuple[int, float]] = {}

    def rate_hz(self, signal: Signal) -> float | None:
        return self._clocks[signal].rate_hz if signal in self._clocks else None

    def has_own_stamps(self, signal: Signal) -> bool:
        return isinstance(self._clocks.get(signal), DeviceClock)

    def feed(self, readings: Iterable[Samples], arrival_t: float) -> None:
        """Take what one read brought at `arrival_t`, on the monotonic clock."""
        runs: dict[Signal, list[Samples]] = {}
        for samples in readings:
            runs.setdefault(samples.signal, []).append(samples)
        for signal, of_signal in runs.items():
            if signal in UNEVEN:
                self._stamp_each(signal, of_signal, arrival_t)
                continue
            if signal not in self._clocks:
                stamped = of_signal[0].device_rate_hz is not None
                kind = CameraClock if signal == "rgb" else DeviceClock if stamped else SampleClock
                self._clocks[signal] = kind(BlockCutter(self._device, self._emit, self._wall.offset_s))
            self._clocks[signal].feed(of_signal, arrival_t)

    def _stamp_each(self, signal: Signal, runs: list[Samples], arrival_t: float) -> None:
        """The last beat interval ended about when it arrived, and each earlier one where the next began."""
        seq, last_t = self._uneven.get(signal, (0, float("-inf")))
        t = arrival_t - (sum(float(run.values.sum()) for run in runs) / 1000 if signal == "rr" else 0)
        for run in runs:
            for index, value in enumerate(run.values):
                t += float(value) / 1000 if signal == "rr" else 0
                last_t = max(t, last_t)
                values = run.values[index : index + 1]
                at = last_t + self._wall.offset_s()
                self._emit(
                    Block(self._device, signal, seq, at, 1.0, run.unit, values, run.lead_off, run.fault)
                )
                seq += 1
        self._uneven[signal] = seq, last_t
