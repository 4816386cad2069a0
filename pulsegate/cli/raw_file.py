"""The file of `pulsegate record --raw`. docs/troubleshooting.md has its format."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from platform import system
from typing import Any

from gateway.recordings.errors import RecordingError, RecordingFullError


class RawFile:
    """One JSON object a line, each written at once. Raises `RecordingError`."""

    def __init__(self, path: Path, device: Mapping[str, Any], max_bytes: int) -> None:
        self.seconds = 0.0
        self.link_bytes = {"in": 0, "out": 0}
        self.lost = 0
        self.entries = 0
        self._path = path
        self._room = max_bytes
        self._seq: int | None = None
        self._start_t: float | None = None
        try:
            self._file = open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600))  # noqa: SIM115
        except FileExistsError:
            raise RecordingError("it exists already, and is never overwritten") from None
        except OSError as error:
            raise RecordingError(f"cannot create it: {error.strerror}") from error
        about = {"pulsegate": version("pulsegate"), "system": system(), "driver": device["driver"]}
        options = {name: value for name, value in device["options"].items() if name != "serial_number"}
        self._write({"format": "pulsegate-raw", "version": 1, **about, "options": options})

    def add(self, entry: Mapping[str, Any]) -> None:
        """Take a message of the gateway's raw socket."""
        self._start_t = entry["t"] if self._start_t is None else self._start_t
        t = round(max(0.0, entry["t"] - self._start_t), 4)
        if self._seq is not None and (missed := entry["seq"] - self._seq - 1) > 0:
            self.lost += missed
            self._write({"t": t, "type": "lost", "count": missed})
        self._write({"t": t} | {name: value for name, value in entry.items() if name not in ("t", "seq")})
        self._seq, self.seconds = entry["seq"], max(self.seconds, t)
        self.entries += 1
        if entry["type"] in self.link_bytes:
            self.link_bytes[entry["type"]] += len(entry["hex"]) // 2

    def close(self) -> None:
        with suppress(OSError):  # a failed write has been reported
            self._file.close()
        if not self.entries:
            self._path.unlink(missing_ok=True)

    def _write(self, entry: Mapping[str, Any]) -> None:
        line = json.dumps(entry).encode() + b"\n"
        self._room -= len(line)
        if self._room < 0:
            raise RecordingFullError("it has reached its size limit")
        try:
            self._file.write(line)
            self._file.flush()
        except OSError as error:
            raise RecordingError(f"cannot write to it: {error.strerror}") from error
