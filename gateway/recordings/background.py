"""Writes a device's raw signal to disk while it streams, for devices whose `record` setting is on."""

import asyncio
import logging
import time
from collections import deque
from itertools import count
from pathlib import Path
from typing import Any

from gateway.common import metrics
from gateway.common.tasks import pause
from gateway.recordings.errors import RecordingError
from processors.blocks import Block

log = logging.getLogger(__name__)

_QUEUE_LENGTH = 1000  # when full, the oldest goes, and the file shows a gap
_FLUSH_S = 1
_ROOM_S = 30


class BackgroundRecorder:
    """One file, named by its first sample. `max_bytes` caps the device's folder; nothing is deleted."""

    def __init__(self, folder: Path, max_bytes: int, profile: str) -> None:
        self._profile = profile
        self._folder = folder
        self._max_bytes = max_bytes
        self._waiting: deque[Block | dict[str, Any]] = deque(maxlen=_QUEUE_LENGTH)
        self._stopped = False
        self._wake = asyncio.Event()
        self._taken = asyncio.Event()

    def put(self, item: Block | dict[str, Any]) -> None:
        if self._stopped:
            return
        if len(self._waiting) == _QUEUE_LENGTH:
            metrics.DROPS.labels("recording").inc()
        self._waiting.append(item)

    async def make_room(self) -> None:
        """For blocks that come faster than they were taken: wait, so that none is dropped."""
        if len(self._waiting) > _QUEUE_LENGTH // 2 and not self._stopped:
            self._taken.clear()
            self._wake.set()
            await pause(_ROOM_S, self._taken)

    def stop(self) -> None:
        """Ask `run` to write what is waiting, and to close the file."""
        self._stopped = True

    async def run(self) -> None:
        from gateway.recordings.recorder import Recorder

        recorder: Recorder | None = None

        def start(t: float) -> Recorder:
            self._folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            room = self._max_bytes - sum(path.stat().st_size for path in self._folder.iterdir())
            if room <= 0:
                raise RecordingError("it has reached its size cap")
            names = (time.strftime("%Y%m%dT%H%M%SZ.edf", time.gmtime(t + later_s)) for later_s in count())
            path = next(self._folder / name for name in names if not (self._folder / name).exists())
            return Recorder(path, max_bytes=room, profile=self._profile)

        def write(items: list[Block | dict[str, Any]]) -> None:
            nonlocal recorder
            if recorder and not recorder.path.exists():  # an admin has deleted it
                recorder.close()
                recorder = None
            if recorder is None:
                if (first := next((item for item in items if isinstance(item, Block)), None)) is None:
                    return
                recorder = start(first.t)
            for item in items:
                if isinstance(item, Block):
                    recorder.write(item)
                else:
                    recorder.note(item)

        try:
            while self._waiting or not self._stopped:
                await pause(0 if self._stopped else _FLUSH_S, self._wake)
                items = list(self._waiting)
                self._waiting.clear()
                self._taken.set()
                if items:
                    await asyncio.to_thread(write, items)
        except (OSError, RecordingError) as error:
            log.warning("Stopped recording into %s: %s", self._folder, error)
        finally:
            self._stopped = True
            self._taken.set()
            if recorder is not None:
                await asyncio.to_thread(recorder.close)
