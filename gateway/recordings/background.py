"""Writes a device's raw signal to disk while it streams, for devices whose `record` setting is on."""

import asyncio
import logging
import time
from collections import deque
from pathlib import Path
from typing import Any

from gateway.common import metrics
from gateway.recordings.errors import RecordingError
from processors.blocks import Block

log = logging.getLogger(__name__)

_QUEUE_LENGTH = 1000  # when full, the oldest goes, and the file shows a gap
_FLUSH_S = 1


class BackgroundRecorder:
    """One file for each run of the gateway. `max_bytes` caps the device's folder; nothing is deleted."""

    def __init__(self, folder: Path, max_bytes: int, profile: str) -> None:
        self._profile = profile
        self._folder = folder
        self._max_bytes = max_bytes
        self._waiting: deque[Block | dict[str, Any]] = deque(maxlen=_QUEUE_LENGTH)
        self._stopped = False

    def put(self, item: Block | dict[str, Any]) -> None:
        if self._stopped:
            return
        if len(self._waiting) == _QUEUE_LENGTH:
            metrics.DROPS.labels("recording").inc()
        self._waiting.append(item)

    def stop(self) -> None:
        """Ask `run` to write what is waiting, and to close the file."""
        self._stopped = True

    async def run(self) -> None:
        from gateway.recordings.recorder import Recorder

        def start() -> Recorder:
            self._folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            room = self._max_bytes - sum(path.stat().st_size for path in self._folder.iterdir())
            if room <= 0:
                raise RecordingError("it has reached its size cap")
            return Recorder(
                self._folder / time.strftime("%Y%m%dT%H%M%SZ.edf", time.gmtime()),
                max_bytes=room,
                profile=self._profile,
            )

        def write(recorder: Recorder, items: list[Block | dict[str, Any]]) -> None:
            for item in items:
                if isinstance(item, Block):
                    recorder.write(item)
                else:
                    recorder.note(item)

        recorder: Recorder | None = None
        try:
            while self._waiting or not self._stopped:
                await asyncio.sleep(0 if self._stopped else _FLUSH_S)
                items = list(self._waiting)
                self._waiting.clear()
                if recorder or any(isinstance(item, Block) for item in items):
                    recorder = recorder or await asyncio.to_thread(start)
                    await asyncio.to_thread(write, recorder, items)
        except (OSError, RecordingError) as error:
            log.warning("Stopped recording into %s: %s", self._folder, error)
        finally:
            self._stopped = True
            if recorder is not None:
                await asyncio.to_thread(recorder.close)
