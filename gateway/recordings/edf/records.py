"""The data records of an EDF file: samples, and annotations with their times."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gateway.recordings.edf.header import EdfHeader
from gateway.recordings.errors import RecordingError
from gateway.recordings.files import open_file
from gateway.recordings.recording import Notes
from processors.blocks import Floats

_READ_BYTES = 1 << 15
_ONSET = rb"([+-]\d{1,12}(?:\.\d*)?)"
_RECORD_ONSET = re.compile(_ONSET + rb"\x14\x14")
_ANNOTATION = re.compile(_ONSET + rb"(?:\x15[\d.]*)?\x14([^\x00\x14]+)\x14")
_SAME_TIME_S = 1e-4


@dataclass(frozen=True, slots=True, eq=False)
class Records:
    """Records that follow each other without a hole, from `t` on the file's own clock."""

    header: EdfHeader
    t: float
    data: NDArray[np.uint8]  # a row for each record

    def raw(self, index: int) -> NDArray[np.uint8]:
        return self.data[:, self.header.offset(index) : self.header.offset(index + 1)]

    def digital(self, index: int) -> NDArray[np.int64]:
        width = self.header.sample_bytes
        sign = 1 << 8 * width - 1
        if width == 2:
            return np.ascontiguousarray(self.raw(index)).view("<i2").ravel().astype(np.int64)
        words = self.raw(index).reshape(-1, width) @ (1 << 8 * np.arange(width))
        return np.asarray((words ^ sign) - sign, np.int64)

    def physical(self, index: int) -> Floats:
        signal = self.header.signals[index]
        return self.digital(index) * signal.step + signal.zero

    def annotations(self) -> Iterator[tuple[float, str]]:
        for index, signal in enumerate(self.header.signals):
            for onset, text in (
                _ANNOTATION.findall(self.raw(index).tobytes()) if signal.is_annotations else ()
            ):
                yield float(onset), text.decode(errors="replace")


def annotation_bytes(t: float, text: str = "") -> bytes:
    """With no text, this is the entry that gives a record its time."""
    printable = "".join(char if char.isprintable() else " " for char in text)
    return f"{t:+.6f}".rstrip("0").rstrip(".").encode() + b"\x14" + printable.encode() + b"\x14\x00"


def read_records(path: Path, header: EdfHeader, notes: Notes) -> Iterator[Records]:
    """All whole records, whatever the header's count: a writer that crashed has not updated it."""
    size = header.record_bytes
    timer = next((at for at, one in enumerate(header.signals) if one.is_annotations and one.samples), None)
    done, first_s = 0, 0.0
    with open_file(path) as file:
        file.stream.seek(header.size)
        while count := len(data := file.stream.read(size * max(1, _READ_BYTES // size))) // size:
            rows = np.frombuffer(data, np.uint8, count * size).reshape(count, size)
            notes.progress = file.progress
            if timer is not None and header.variant.startswith(("EDF+D", "BDF+D")):
                onsets = [_onset(row.tobytes()) for row in Records(header, 0, rows).raw(timer)]
                holes = np.flatnonzero(np.abs(np.diff(onsets) - header.record_s) > _SAME_TIME_S) + 1
                for start, stop in pairwise([0, *holes.tolist(), count]):
                    yield Records(header, onsets[start], rows[start:stop])
            else:
                if timer is not None and not done:
                    match = _RECORD_ONSET.match(Records(header, 0, rows).raw(timer)[0].tobytes())
                    first_s = float(match[1]) if match else 0.0
                yield Records(header, first_s + done * header.record_s, rows)
            done += count
    if not done:
        raise RecordingError("there are no samples in this file")
    if done < header.records:
        notes.warnings["short"] = f"the file ends after {done} of the {header.records} records in its header"


def _onset(annotations: bytes) -> float:
    if not (match := _RECORD_ONSET.match(annotations)):
        raise RecordingError("a record of this EDF+D file does not say when it begins")
    return float(match[1])
