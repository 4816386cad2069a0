"""A file that is being recorded: new, private, unbuffered and capped in size."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from io import FileIO
from pathlib import Path
from typing import BinaryIO

from gateway.recordings.errors import RecordingError, RecordingFullError

DRAFT_SUFFIX = ".part"
_OWNER_ONLY = 0o600  # whoever can read raw ECG can replay it


class NewFile:
    def __init__(self, path: Path, max_bytes: int) -> None:
        self._path, self._max_bytes = path, max_bytes
        self._file = FileIO(path, "x+", opener=lambda name, flags: os.open(name, flags, _OWNER_ONLY))
        self.size = 0

    def write_at(self, position: int, data: bytes) -> None:
        self._allow(position + len(data))
        self._file.seek(position)
        rest = memoryview(data)
        while rest:
            rest = rest[self._file.write(rest) or 0 :]
        self.size = max(self.size, position + len(data))

    def read_at(self, position: int, count: int) -> bytes:
        self._file.seek(position)
        return self._file.read(count) or b""

    @contextmanager
    def rewritten(self, size: int) -> Iterator[BinaryIO]:
        """Where to write new content of `size` bytes. It takes the old one's place only once it is whole."""
        self._allow(size)
        handle, name = tempfile.mkstemp(dir=self._path.parent, prefix=".pulsegate-", suffix=DRAFT_SUFFIX)
        try:
            with os.fdopen(handle, "wb") as fresh:
                yield fresh
                fresh.flush()
                os.fsync(handle)
            self._file.close()  # Windows cannot replace an open file
            Path(name).replace(self._path)
        finally:
            Path(name).unlink(missing_ok=True)
        self._file, self.size = FileIO(self._path, "r+"), size

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        """An empty file is removed."""
        if not self._file.closed:
            with self._file:
                self.sync()
            if not self.size:
                self._path.unlink(missing_ok=True)

    def _allow(self, size: int) -> None:
        if self._file.closed:
            raise RecordingError("the recording is closed")
        if size > self._max_bytes:
            raise RecordingFullError(f"the file has reached its cap of {self._max_bytes / 1e6:g} MB")
