"""The recorders of the `processors` role, and the filing of what they write."""

import asyncio
from collections.abc import Callable
from pathlib import Path

from gateway.common.ids import new_id
from gateway.common.tasks import TaskSet, repeat
from gateway.history.filing import Filer
from gateway.recordings.background import BackgroundRecorder
from gateway.roles.device_processor import DeviceProcessor
from gateway.store.database import Database

_FILE_S = 5


class Recorders:
    """`may_cut` says whether no other process can be recording a device."""

    def __init__(
        self, database: Database, folder: Path, max_bytes: int, may_cut: Callable[[str], bool]
    ) -> None:
        self.wake = asyncio.Event()  # set it when an assignment may have changed
        self._folder = folder
        self._max_bytes = max_bytes
        self._may_cut = may_cut
        self._tasks = TaskSet()
        self._running: dict[BackgroundRecorder, str] = {}  # with their devices
        self._filer = Filer(database, folder, self._of)

    async def run(self) -> None:
        await repeat(lambda: self._filer.file(self._may_cut), _FILE_S, self.wake)

    def start(self, processor: DeviceProcessor) -> BackgroundRecorder:
        name, pending = processor.device.id, processor.pending
        recorder = BackgroundRecorder(
            self._folder / name,
            self._max_bytes,
            processor.profile.name,
            pending.set_recorder,
            lambda t: pending.assignments.at(name, t),
        )
        self._running[recorder] = name
        self._tasks.start(f"record-{new_id()}", self._record(recorder))
        return recorder

    def follow_setting(self, processor: DeviceProcessor) -> None:
        if processor.device.record and processor.recorder is None:
            processor.recorder = self.start(processor)
        elif processor.recorder is not None and not processor.device.record:
            processor.recorder.stop()
            processor.recorder = None

    async def settle(self) -> None:
        """Return once all that was taken is in a file, and each file has its one wearer."""
        await asyncio.gather(*(recorder.flush() for recorder in self._running))
        await self._filer.file(self._may_cut)

    async def finished(self) -> None:
        await self._tasks.finished()

    def _of(self, device: str) -> list[BackgroundRecorder]:
        return [recorder for recorder, name in self._running.items() if name == device]

    async def _record(self, recorder: BackgroundRecorder) -> None:
        try:
            await recorder.run()
        finally:
            del self._running[recorder]
