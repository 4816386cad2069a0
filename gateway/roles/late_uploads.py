"""Works off uploaded batches in the order of their samples, in slices so short that no live device waits."""

import asyncio
import time
from collections.abc import Callable, Iterable
from contextlib import suppress

from gateway.bus.bus import Bus
from gateway.common import metrics
from gateway.common.tasks import repeat
from gateway.history.events import UPLOAD_ENDED
from gateway.history.writer import HistoryWriter
from gateway.recordings.background import BackgroundRecorder
from gateway.roles.device_processor import DeviceProcessor, Lane
from gateway.sensors import uploads
from gateway.sensors.sequencer import Sequencer
from gateway.sensors.spec import DeviceError
from gateway.store.database import Database
from processors.blocks import Block
from processors.verdict import SILENCE_S

_LOOK_S = 1
_WORK_S, _REST_S = 0.004, 0.001
_IDLE_CPU_S = 0.0003  # a rest that costs the event loop less than this was not needed by anyone
_MOST_REST = 4  # times the work before it, so that an upload gets done on a busy gateway too
_BEHIND_S, _WAITING_MESSAGES = 0.25, 500  # beyond either, the bus is left to the live devices
_ENDED_S = 15  # without a further batch
_FORGET_S = 1800  # until then, a further batch carries on where the last one ended


class _Run:
    """Samples of one device that follow each other, with the processors' state."""

    def __init__(self, processor: DeviceProcessor) -> None:
        self.lane = Lane(processor.profile, processor.pending)
        self.worked_s = time.monotonic()
        self.recorder: BackgroundRecorder | None = None
        self.kept: dict[int, float] = {}  # the rows that it has processed whole, and their last times
        self._sequencer = Sequencer(processor.device.id)

    def goes_on_with(self, window: uploads.Window) -> bool:
        for part in window.parts:
            stream = self._sequencer.streams.get(part.batch.signal)
            if stream and part.batch.signal != "acc":
                first_t = part.last_t if part.batch.t is None else part.batch.t[0]
                follows = first_t > stream.done_t and window.start_t - stream.done_t <= SILENCE_S
                if not follows or part.batch.unit != stream.unit:
                    return False
        return True

    def spent_rows(self, before_t: float) -> list[int]:
        spent = [row for row, last_t in self.kept.items() if last_t < before_t]
        for row in spent:
            del self.kept[row]
        return spent

    def stop_recording(self) -> None:
        if self.recorder:
            self.recorder.stop()
        self.recorder = None

    def blocks(self, window: uploads.Window) -> list[Block]:
        for part in window.parts:
            with suppress(DeviceError):  # batches with no times, sent at a pace that gives them none
                self._sequencer.add(part.batch, part.received_at)
        return self._sequencer.take()


class LateUploads:
    """It also deletes the rows of both lanes, each time after the timeline has been stored."""

    def __init__(
        self,
        database: Database,
        bus: Bus,
        history: HistoryWriter,
        record: Callable[[DeviceProcessor], BackgroundRecorder],
    ) -> None:
        self.served: dict[str, DeviceProcessor] = {}
        self.unpaired: set[str] = set()  # their events are stored, but not published
        self._database = database
        self._bus = bus
        self._history = history
        self._record = record
        self._runs: dict[str, _Run] = {}
        self._windows: list[uploads.Window] = []  # processed, but not yet noted as such in the database
        self._spent: list[tuple[str, int]] = []
        self._settling = asyncio.Lock()
        self._more = asyncio.Event()

    async def run(self) -> None:
        await repeat(self._take_turns, _LOOK_S, self._more)

    def drop(self, name: str) -> None:
        """Its rows stay, for whoever serves it next."""
        self.served.pop(name, None)
        self._forget_run(name)

    def release(self, name: str, rows: Iterable[int]) -> None:
        """All the seconds of these rows have been handed to the history."""
        self._spent += [(name, row) for row in rows]

    async def settle(self) -> None:
        """While this fails, no further window is taken up, and none is processed again."""
        async with self._settling:
            windows, spent = list(self._windows), list(self._spent)
            if names := {window.device for window in windows} | {name for name, _ in spent}:
                await self._history.store(only=names)
                await self._database.write(uploads.finish, windows, [row for _, row in spent])
                del self._windows[: len(windows)], self._spent[: len(spent)]

    def _end_run(self, name: str) -> None:
        self._runs[name].lane.pause(UPLOAD_ENDED)
        self.release(name, self._runs[name].spent_rows(float("inf")))

    def _forget_run(self, name: str) -> None:
        if run := self._runs.pop(name, None):
            run.lane.pause(UPLOAD_ENDED)
            run.stop_recording()

    async def _take_turns(self) -> None:
        await self.settle()
        if not self.served:
            return
        waiting = await self._database.read(uploads.waiting, time.time())
        for name, run in list(self._runs.items()):
            idle_s = 0 if name in waiting else time.monotonic() - run.worked_s
            if idle_s > _ENDED_S or (name in self.unpaired and name not in waiting):
                self._end_run(name)
            if idle_s > _FORGET_S:
                self._forget_run(name)
        for name, due in waiting.items():
            if due and name in self.served:
                await self._work_off_a_window(self.served[name])
                await self.settle()
                self._more.set()

    async def _work_off_a_window(self, processor: DeviceProcessor) -> None:
        name = processor.device.id
        window = await self._database.read(uploads.next_window, name)
        if window is None or self.served.get(name) is not processor:
            return
        if name in self._runs and not self._runs[name].goes_on_with(window):
            self._end_run(name)
            self._forget_run(name)
        run = self._runs.setdefault(name, _Run(processor))
        received_at = max((part.received_at for part in window.parts), default=0)
        processor.pending.last_seen = max(processor.pending.last_seen or 0, received_at)
        if not processor.device.record:
            run.stop_recording()
        elif run.recorder is None:
            run.recorder = self._record(processor)
        blocks = await asyncio.to_thread(run.blocks, window)
        rested_s = time.perf_counter()
        for block in blocks:
            if (worked_s := time.perf_counter() - rested_s) > _WORK_S:
                await self._rest(worked_s)
                rested_s = time.perf_counter()
            if run.recorder:
                run.recorder.put(block)
                await run.recorder.make_room()
            if self._runs.get(name) is not run:
                return
            metrics.BLOCKS.inc()
            for event in run.lane.feed(block):
                if name not in self.unpaired:
                    processor.publish_late(event)
                if run.recorder:
                    run.recorder.put(event.as_dict(name))
        run.worked_s = time.monotonic()
        run.kept |= {row: last_t for row, last_t in window.last_t.items() if last_t < window.end_t}
        self._windows.append(window)
        self.release(name, run.spent_rows(window.kept_t))

    async def _rest(self, worked_s: float) -> None:
        """A live block takes several turns of the loop on its way, so rest until the loop is idle."""
        until_s = time.perf_counter() + _MOST_REST * worked_s
        busy = True
        while busy and time.perf_counter() < until_s:
            cpu_s = time.thread_time()
            await asyncio.sleep(_REST_S)
            busy = time.thread_time() - cpu_s > _IDLE_CPU_S or self._bus.waiting > 0
        if self._bus.behind_s > _BEHIND_S or self._bus.waiting > _WAITING_MESSAGES:
            await asyncio.sleep(_BEHIND_S)
