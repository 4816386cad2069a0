"""Turns one device's batches into blocks, in order. `LiveFeed` does so as they come, and keeps its status."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gateway.access.rate_limit import TokenBucket
from gateway.common.readings import Samples
from gateway.sensors.batches import MAX_AHEAD_S, UNITS, Batch
from gateway.sensors.ingest import Ingest
from gateway.sensors.spec import DeviceError, DeviceSink
from gateway.sensors.timing.arrivals import ArrivalStream
from gateway.sensors.timing.points import REORDER_S, PointStream, UnevenStream
from gateway.sensors.uploads import KEPT_S, Stored
from processors.blocks import UNEVEN, Block, Signal

SILENCE_S = 60.0

_PROBLEM_SHOWN_S = 15.0
# Each break in a signal makes its processors start afresh. Unbroken runs beyond this pace count as late.
_RUNS_PER_S, _RUNS_BURST_S = 5, 40

_Stream = PointStream | UnevenStream | ArrivalStream


class Sequencer:
    """All times are Unix seconds."""

    def __init__(self, device: str) -> None:
        self.streams: dict[Signal, _Stream] = {}
        self._device = device

    def add(self, batch: Batch, arrival_t: float) -> bool:
        """False if some of its points lie before what was given out. Raises `DeviceError`."""
        kind = ArrivalStream if batch.t is None else UnevenStream if batch.signal in UNEVEN else PointStream
        stream = self._stream(kind, batch.signal, batch.unit or UNITS[batch.signal][0])
        if isinstance(stream, ArrivalStream):
            stream.add(batch, arrival_t)
            return True
        assert batch.t is not None
        return stream.add(batch.t, batch.values, batch.lead_off, arrival_t)

    def add_lines(self, runs: list[Samples], arrival_t: float) -> None:
        """Take what a decoder of text has made of one message. Raises `DeviceError`."""
        stream = self._stream(ArrivalStream, runs[0].signal, runs[0].unit)
        assert isinstance(stream, ArrivalStream)
        stream.add_samples(runs, arrival_t)

    def take(self, now_t: float = np.inf, may_cut: Callable[[], bool] = lambda: True) -> list[Block]:
        """The blocks that need wait no longer for a missing batch; by default all."""
        blocks = [block for stream in self.streams.values() for block in stream.take(now_t, may_cut)]
        return sorted(blocks, key=lambda block: block.t)

    def _stream(self, kind: type[_Stream], signal: Signal, unit: str) -> _Stream:
        if type(self.streams.get(signal)) is not kind or self.streams[signal].unit != unit:
            self.streams[signal] = kind(self._device, signal, unit)
        return self.streams[signal]


class LiveFeed:
    """Plays recent batches to `sink`, and knows which of their rows in the database are still needed."""

    def __init__(self, device: str, sink: DeviceSink) -> None:
        self.late: list[int] = []  # rows that could not be played. Its owner hands them to the late lane
        self.played_blocks = 0
        self._sink = sink
        self._ingest = Ingest(device, sink)
        self._sequencer = Sequencer(device)
        self._allowance = TokenBucket(_RUNS_PER_S, _RUNS_BURST_S)
        self._rows: dict[int, tuple[Signal, float, float]] = {}  # each one's last time, and when it was added
        self._heard_t: float | None = None
        self._problem: tuple[str, float] | None = None
        self._ingest.connecting()

    def add(self, row: Stored, now_t: float) -> None:
        if self.add_unstored(row.batch, now_t if row.batch.t is not None else row.received_at):
            self._rows[row.id] = row.batch.signal, row.last_t, now_t
        else:
            self.late.append(row.id)

    def add_unstored(self, batch: Batch | list[Samples], arrival_t: float) -> bool:
        """False if some of it came too late to be played."""
        self._heard_t = arrival_t
        try:
            if isinstance(batch, Batch):
                self._follow_clock(batch.signal, arrival_t)
                return self._sequencer.add(batch, arrival_t)
            self._sequencer.add_lines(batch, arrival_t)
        except DeviceError as error:
            self.complain(str(error), arrival_t)
        return True

    def uploading(self, now_t: float) -> None:
        """Late batches have come, which shows that the device is there."""
        self._heard_t = now_t
        if (status := self._ingest.status) and status.state != "streaming":
            self._ingest.status = replace(status, state="streaming", reason=None)
            self._sink.status(self._ingest.status)

    def battery(self, percent: int) -> None:
        self._ingest.battery(percent)

    def complain(self, problem: str, now_t: float) -> None:
        """Put into the status why something that the device sent is not used."""
        self._problem, self._heard_t = (problem, now_t), now_t
        self._ingest.say(problem)

    def play(self, now_t: float) -> None:
        """Call after adding, and every second or so, to give up on missing batches and on a silent device."""
        allowed = True

        def may_cut() -> bool:
            nonlocal allowed
            allowed = allowed and not self._allowance.spend(1, now_t)
            return allowed

        for block in self._sequencer.take(now_t, may_cut):
            self._ingest.block(block)
            self.played_blocks += 1
        if not allowed:
            self.set_aside()
        self._heard_t = now_t if self._heard_t is None else min(self._heard_t, now_t)
        if now_t - self._heard_t > SILENCE_S:
            self._ingest.offline(f"It has sent no new samples for {SILENCE_S:.0f} s.")
        elif self._problem and abs(now_t - self._problem[1]) > _PROBLEM_SHOWN_S and self.played_blocks:
            self._problem = None
            self._ingest.say(None)

    def set_aside(self, *, played_too: bool = False) -> None:
        """Leave the points that wait to the late lane. After blocks were lost, it must take all the rows."""
        for stream in self._sequencer.streams.values():
            stream.forget_waiting()
        self._make_late([row for row in self._rows if played_too or not self._is_played(row)])

    def played_rows(self) -> list[int]:
        return list(filter(self._is_played, self._rows))

    def spent_rows(self, now_t: float) -> list[int]:
        """Takes out the rows whose seconds have all been judged, and which no restart would need again."""
        stuck = (row for row, (*_, added_t) in self._rows.items() if abs(now_t - added_t) > 2 * REORDER_S)
        self._make_late([row for row in stuck if not self._is_played(row)])
        done_t = max((stream.done_t for stream in self._sequencer.streams.values()), default=0)
        is_silent = self._heard_t is not None and now_t - self._heard_t > SILENCE_S
        spent = [row for row in self.played_rows() if is_silent or self._rows[row][1] < done_t - KEPT_S]
        for row in spent:
            del self._rows[row]
        return spent

    def _follow_clock(self, signal: Signal, arrival_t: float) -> None:
        """After the clock was set back the signal starts afresh, and its played rows are spent at once."""
        streams = self._sequencer.streams
        if signal in streams and streams[signal].done_t > arrival_t + MAX_AHEAD_S:
            played = [row for row in self.played_rows() if self._rows[row][0] == signal]
            self._rows |= dict.fromkeys(played, (signal, -np.inf, arrival_t))
            del streams[signal]

    def _is_played(self, row: int) -> bool:
        signal, last_t, _ = self._rows[row]
        return last_t <= self._sequencer.streams[signal].done_t

    def _make_late(self, rows: list[int]) -> None:
        for row in rows:
            del self._rows[row]
        self.late += rows
