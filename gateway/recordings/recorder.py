"""Writes one device's blocks, beats and wear to a file, as they come."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from gateway.recordings.edf.writer import EdfWriter
from gateway.recordings.errors import RecordingError, RecordingFullError
from gateway.recordings.native_csv import CsvWriter
from gateway.recordings.new_file import NewFile
from gateway.recordings.recording import UNEVEN, Break
from gateway.recordings.table.cells import tame
from processors.blocks import Block, Signal
from processors.profiles import PROFILES

_SYNC_EVERY_S = 2.0  # of signal. Writes are not buffered, so this matters only when the power fails.
_VERDICTS = {True: "worn", False: "not worn", None: "unknown"}


class _Writer(Protocol):
    """Takes times in seconds from the first block."""

    def write(self, block: Block, after: Break) -> None: ...
    def note(self, t: float, kind: str, value: float | None, text: str) -> None: ...
    def finish(self) -> None: ...


_WRITERS: dict[str, Callable[[NewFile, float, str], _Writer]] = {".csv": CsvWriter, ".edf": EdfWriter}


class Recorder:
    """A new `.csv` or `.edf` file that is readable at every moment. Every call blocks on the disk.

    All methods raise `RecordingError`, and `RecordingFullError` rather than go past `max_bytes`; close the
    recorder after either. `profile` is stored, so that the file is judged as the live signal was.
    """

    def __init__(self, path: str | Path, *, max_bytes: int, profile: str = "generic") -> None:
        self.path = Path(path)
        if self.path.suffix.lower() not in _WRITERS:
            raise RecordingError("the name must end in .edf or .csv, which chooses the format")
        self._profile = profile if profile in PROFILES else "generic"
        self._writer: _Writer | None = None
        self._early_wear: Mapping[str, Any] = {}
        self._origin = self._synced_t = 0.0
        self._due: dict[Signal, tuple[int, float]] = {}
        with _worded():
            self._file = NewFile(self.path, max_bytes)

    @property
    def size(self) -> int:
        return self._file.size

    def write(self, block: Block) -> None:
        if not len(block.values):
            return
        with _worded():
            if self._writer is None:
                self._writer = _WRITERS[self.path.suffix.lower()](self._file, block.t, self._profile)
                self._origin = block.t
                self.note(self._early_wear)
            block = replace(block, t=block.t - self._origin, values=tame(block.values))
            seq, due = self._due.get(block.signal, (block.seq, block.t))
            after: Break = "" if block.seq == seq else "blocks_lost" if block.seq > seq else "restarted"
            if block.signal not in UNEVEN and block.t < due and not block.starts_at(due):
                # The clock was set back. A file's time only runs forward, so it carries on after a break.
                self._origin -= due - block.t
                block, after = replace(block, t=due), after or "restarted"
            self._writer.write(block, after)
            self._due[block.signal] = (block.seq + 1, block.end)
            if abs(block.t - self._synced_t) >= _SYNC_EVERY_S:
                self._synced_t = block.t
                self._file.sync()

    def note(self, event: Mapping[str, Any]) -> None:
        """Keep a `beat` or `wear` event; others are passed over. An earlier verdict counts from the start."""
        kind = event.get("type")
        if self._writer is None:
            self._early_wear = event if kind == "wear" else self._early_wear
            return
        t = event.get("t", 0.0) - self._origin
        with _worded():
            if kind == "beat" and t >= 0:
                self._writer.note(t, "beat", event.get("rr_ms"), "")
            elif kind == "wear":
                worn = event.get("worn")
                text = f"{_VERDICTS[worn]} ({event.get('state')}, {event.get('reason')})"
                self._writer.note(max(0.0, t), "wear", None if worn is None else int(worn), text)

    def close(self) -> None:
        """A file that never got a block is removed. Closing twice is harmless."""
        with _worded():
            try:
                if self._writer is not None:
                    with suppress(RecordingFullError):
                        self._writer.finish()
            finally:
                self._writer = None
                self._file.close()


@contextmanager
def _worded() -> Iterator[None]:
    try:
        yield
    except FileExistsError as error:
        raise RecordingError("the file exists already, and a recording never replaces one") from error
    except OSError as error:
        raise RecordingError(f"cannot write the file: {(error.strerror or str(error)).lower()}") from error
