"""Works off uploaded batches in the order of their samples, in slices so short that no live device waits."""

import asyncio
import time
from collections.abc import Callable, Mapping

from gateway.bus.bus import Bus
from gateway.common import metrics
from gateway.common.tasks import repeat
from gateway.history.events import UPLOAD_ENDED
from gateway.history.writer import HistoryWriter
from gateway.recordings.background import BackgroundRecorder
from gateway.roles.device_processor import DeviceProcessor, Lane
from gateway.sensors import uploads
from gateway.sensors.push import takes_batches
from gateway.sensors.timing.points import PointStream
from gateway.store.database import Database
from processors.blocks import Block, Signal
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
        self.processor = processor
        self.lane = Lane(processor.profile, processor.pending)
        self.worked_s = time.monotonic()
        self.recorder: BackgroundRecorder | None = None
        self._streams: dict[Signal, PointStream] = {}

    def goes_on_with(self, window: uploads.UploadWindow) -> bool:
        for points in window.points:
            stream = self._streams.get(points.signal)
            if stream and points.signal != "acc":
                follows = points.t[0] - stream.done_t > 0 and window.start_t - stream.done_t <= SILENCE_S
                if not follows or points.unit != stream.unit:
                    return False
        return True

    def pause(self) -> None:
        self.lane.pause(UPLOAD_ENDED)

    def stop_recording(self) -> None:
        if self.recorder:
            self.recorder.stop()
        self.recorder = None

    def blocks(self, window: uploads.UploadWindow) -> list[Block]:
        for points in window.points:
            new = PointStream(self.processor.device.id, points.signal, points.unit)
            self._streams.setdefault(points.signal, new).add(points.t, points.values, 0)
        blocks = [block for stream in self._streams.values() for block in stream.take_all()]
        return sorted(blocks, key=lambda block: block.t)


class LateUploads:
    def __init__(
        self,
        database: Database,
        bus: Bus,
        history: HistoryWriter,
        processors: Mapping[str, DeviceProcessor],
        record: Callable[[DeviceProcessor], BackgroundRecorder],
    ) -> None:
        self._database = database
        self._bus = bus
        self._history = history
        self._processors = processors
        self._record = record
        self._runs: dict[str, _Run] = {}
        self._more = asyncio.Event()

    async def run(self) -> None:
        await repeat(self._take_turns, _LOOK_S, self._more)

    def drop(self, name: str) -> None:
        if run := self._runs.pop(name, None):
            run.pause()
            run.stop_recording()

    async def _take_turns(self) -> None:
        if not any(takes_batches(processor.device.driver) for processor in self._processors.values()):
            return
        waiting = await self._database.read(uploads.waiting, time.time())
        for name, run in list(self._runs.items()):
            idle_s = 0 if name in waiting else time.monotonic() - run.worked_s
            if idle_s > _FORGET_S:
                self.drop(name)
            elif idle_s > _ENDED_S:
                run.pause()
        for name, due in waiting.items():
            if due and name in self._processors:
                await self._work_off_a_window(self._processors[name])
                self._more.set()

    async def _work_off_a_window(self, processor: DeviceProcessor) -> None:
        """The points are deleted last. After a crash they are processed again, and counted once."""
        name = processor.device.id
        window = await self._database.read(uploads.next_window, name)
        if window is None or self._processors.get(name) is not processor:
            return
        if name in self._runs and not self._runs[name].goes_on_with(window):
            self.drop(name)
        run = self._runs.setdefault(name, _Run(processor))
        processor.pending.last_seen = max(processor.pending.last_seen or 0, window.received_at)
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
                processor.publish_late(event)
                if run.recorder:
                    run.recorder.put(event.as_dict(name))
        run.worked_s = time.monotonic()
        await self._history.store(only={name})
        await self._database.write(uploads.finish, window)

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
