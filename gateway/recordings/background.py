"""Writes a device's raw signal to disk while it streams, for devices whose `record` setting is on."""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gateway.common import metrics
from gateway.common.tasks import pause
from gateway.people.assignments import Stretch
from gateway.recordings.errors import RecordingError, RecordingFullError
from gateway.recordings.new_file import DRAFT_SUFFIX
from gateway.store import disk
from processors.blocks import Block

if TYPE_CHECKING:
    from gateway.recordings.recorder import Recorder

log = logging.getLogger(__name__)

_QUEUE_LENGTH = 1000  # when full, the oldest goes, and the file shows a gap
_FLUSH_S = 1
_ROOM_S = 30
_LOOK_S = 5  # between two looks at the folder, and so between two tries after a failure
_LEAST_ROOM_BYTES = 1_000_000  # to start again with, so that a stop does not end in a row of tiny files
_HEADER_BYTES = 8000  # a generous size for a header and a first record
_ABANDONED_S = 3600
_STRAGGLER_S = 30  # how far one signal of a device may trail another

Item = Block | dict[str, Any] | None  # None closes the file


@dataclass(frozen=True, slots=True)
class RecorderState:
    stopped: bool
    full_percent: int  # of the folder's cap


def free_name(folder: Path, t: float) -> Path:
    """For a file whose first sample is from `t`."""
    names = (time.strftime("%Y%m%dT%H%M%SZ.edf", time.gmtime(t + later_s)) for later_s in count())
    return next(folder / name for name in names if not (folder / name).exists())


class _Files:
    """The files that one recorder writes into a device's folder. Every call blocks on the disk."""

    def __init__(self, folder: Path, max_bytes: int, profile: str) -> None:
        self._folder, self._max_bytes, self._profile = folder, max_bytes, profile
        self.path: Path | None = None  # of the open file
        self._recorder: Recorder | None = None
        self._used_bytes = 0
        self._looked_s = -math.inf
        self._no_room: str | None = None  # which a look at the folder ends
        self._failure: str | None = None  # which only a successful write ends
        self._failed_s = -math.inf

    @property
    def problem(self) -> str | None:
        return self._no_room or self._failure

    @property
    def state(self) -> RecorderState:
        return RecorderState(self.problem is not None, 100 * self._used_bytes // max(1, self._max_bytes))

    @property
    def look_is_due(self) -> bool:
        return time.monotonic() - self._looked_s >= _LOOK_S

    def write(self, items: list[Item]) -> None:
        """What cannot be written is left out, and `problem` says why."""
        try:
            if self.look_is_due:
                self._look()
            if self._recorder and not self._recorder.path.exists():  # an admin has deleted it
                self.close()
            for item in items if time.monotonic() - self._failed_s >= _LOOK_S else ():
                try:
                    self._write(item)
                except RecordingFullError:  # other files may have been deleted since this one began
                    self.close()
                    self._write(item)
        except (OSError, RecordingError) as error:
            self._failure, self._failed_s = str(error), time.monotonic()
            self.close()

    def close(self) -> None:
        recorder, self._recorder = self._recorder, None
        if recorder is not None:
            with suppress(RecordingError):  # the file is readable as far as it got
                recorder.close()
        self.path = None

    def _write(self, item: Item) -> None:
        if item is None:
            self.close()
        elif isinstance(item, Block):
            if recorder := self._recorder or self._start(item.t):
                recorder.write(item)
                self._failure = None
        elif self._recorder is not None:
            self._recorder.note(item)

    def _start(self, t: float) -> "Recorder | None":
        from gateway.recordings.recorder import Recorder

        if not self._no_room:
            self._look()
        if self._no_room:
            return None
        self._folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        self.path = path = free_name(self._folder, t)
        self._recorder = Recorder(path, max_bytes=self._max_bytes - self._used_bytes, profile=self._profile)
        return self._recorder

    def _look(self) -> None:
        self._looked_s = time.monotonic()
        self._used_bytes = _bytes_in(self._folder)
        new_file_bytes = min(_LEAST_ROOM_BYTES, self._max_bytes // 20 + _HEADER_BYTES, self._max_bytes // 2)
        least_bytes = 0 if self._recorder else new_file_bytes
        if self._max_bytes - self._used_bytes <= least_bytes:
            self._no_room = f"it has reached its cap of {self._max_bytes / 1e6:g} MB"
        elif disk.free_bytes(self._folder) - disk.RESERVE_BYTES <= least_bytes:
            self._no_room = f"the disk's last {disk.RESERVE_BYTES / 1e6:g} MB are kept for the database"
        else:
            self._no_room = None
        if self._no_room:
            self.close()


def _bytes_in(folder: Path) -> int:
    """Drafts do not count, and those that a killed process left behind are removed."""
    total = 0
    for path in folder.glob("*"):
        with suppress(FileNotFoundError):  # an admin or another recorder has just removed it
            facts = path.stat()
            if path.suffix != DRAFT_SUFFIX:
                total += facts.st_size
            elif time.time() - facts.st_mtime > _ABANDONED_S:
                path.unlink()
    return total


class BackgroundRecorder:
    """Each file is named by its first sample. `max_bytes` caps the device's folder; nothing is deleted.

    After any stop it goes on in a new file as soon as it can. `report` hears each change of its state.
    `wearer_at` says whose the samples of a time are: each wearer gets a new file, and an erased one none.
    """

    def __init__(
        self,
        folder: Path,
        max_bytes: int,
        profile: str,
        report: Callable[[RecorderState], None],
        wearer_at: Callable[[float], Stretch] = lambda _: Stretch(),
    ) -> None:
        self._wearer_at = wearer_at
        self._wearer = Stretch()
        self._flushing: list[asyncio.Event] | None = []  # None once it has ended
        self._folder = folder
        self._files = _Files(folder, max_bytes, profile)
        self._report = report
        self._reported: RecorderState | None = None
        self._waiting: deque[Item] = deque(maxlen=_QUEUE_LENGTH)
        self._stopped = False
        self._wake = asyncio.Event()
        self._taken = asyncio.Event()

    @property
    def path(self) -> Path | None:
        """The file that is open."""
        return self._files.path

    def put(self, item: Block | dict[str, Any]) -> None:
        t = item.t if isinstance(item, Block) else item["t"]
        wearer = self._wearer_at(t)
        if self._stopped or wearer.erased:
            return
        if wearer.wearer != self._wearer.wearer:
            if not isinstance(item, Block) or 0 < self._wearer.since - t < _STRAGGLER_S:
                return
            self._waiting.append(None)
        self._wearer = wearer
        if len(self._waiting) == _QUEUE_LENGTH:
            metrics.DROPS.labels("recording").inc()
        self._waiting.append(item)

    async def make_room(self) -> None:
        """For blocks that come faster than they were taken: wait, so that none is dropped."""
        if len(self._waiting) > _QUEUE_LENGTH // 2 and not self._stopped:
            self._taken.clear()
            self._wake.set()
            await pause(_ROOM_S, self._taken)

    async def flush(self, *, close: bool = False) -> None:
        """Return once what is waiting has been written. After `close`, it goes on in a new file."""
        if self._flushing is not None:
            self._waiting.extend([None] if close else [])
            self._flushing.append(written := asyncio.Event())
            self._wake.set()
            await pause(_ROOM_S, written)

    def stop(self) -> None:
        """Ask `run` to write what is waiting, and to close the file."""
        self._stopped = True

    async def run(self) -> None:
        try:
            while self._waiting or not self._stopped:
                await pause(0 if self._stopped else _FLUSH_S, self._wake)
                items, flushes = list(self._waiting), list(self._flushing or ())
                self._waiting.clear()
                self._taken.set()
                if items or self._files.look_is_due:
                    await asyncio.to_thread(self._files.write, items)
                    self._say_changes()
                for written in flushes:
                    written.set()
                self._flushing = (self._flushing or [])[len(flushes) :]
        finally:
            self._stopped = True
            self._taken.set()
            await asyncio.to_thread(self._files.close)
            for written in self._flushing or ():
                written.set()
            self._flushing = None

    def _say_changes(self) -> None:
        before, self._reported = self._reported, self._files.state
        if self._reported == before:
            return
        self._report(self._reported)
        was_stopped = before is not None and before.stopped
        if self._reported.stopped and not was_stopped:
            log.warning(
                "Stopped recording into %s, and will try again: %s", self._folder, self._files.problem
            )
        elif was_stopped and not self._reported.stopped:
            log.info("Recording into %s again", self._folder)
