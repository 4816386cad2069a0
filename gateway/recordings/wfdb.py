"""WFDB records, streamed. Only FLAC and segments need the wfdb package, with its pandas and Matplotlib."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gateway.recordings.channels import Channel, choose_tracks
from gateway.recordings.errors import RecordingError
from gateway.recordings.files import find_in, open_file
from gateway.recordings.formats.wfdb_library import open_with_library
from gateway.recordings.recording import Notes, Recording, Span, Wanted

_MAX_HEADER_BYTES = 1 << 20
_MAX_FRAME_SAMPLES = 1 << 16
_READ_SAMPLES = 1 << 13
_DEFAULT_RATE_HZ = 250.0
_DEFAULT_GAIN = 200.0
# For each format: the bits in a sample, and the bytes and samples in the smallest whole group.
_FORMATS = {
    8: (8, 1, 1),
    16: (16, 2, 1),
    24: (24, 3, 1),
    32: (32, 4, 1),
    61: (16, 2, 1),
    80: (8, 1, 1),
    160: (16, 2, 1),
    212: (12, 3, 2),
    310: (10, 4, 3),
    311: (10, 4, 3),
}
_FLAC_FORMATS = (508, 516, 524)
_FORMAT = re.compile(r"(\d+)(?:x(\d+))?(?::(\d+))?(?:\+(\d{1,12}))?")
_GAIN = re.compile(r"([^(/]+)(?:\((-?\d{1,12})\))?(?:/(.*))?")


@dataclass(frozen=True, slots=True)
class _Lead:
    file: str
    format: int
    per_frame: int
    skew: int
    offset: int
    gain: float
    baseline: int
    first_value: int
    unit: str
    label: str


@dataclass(frozen=True, slots=True)
class _Header:
    folder: Path
    frames_per_s: float
    frames: int | None
    leads: list[_Lead]
    start: datetime | None


def open_wfdb(path: Path, wanted: Wanted) -> Recording:
    header = _read_header(path)
    if header is None or any(lead.format in _FLAC_FORMATS for lead in header.leads):
        return open_with_library(path, wanted)
    channels = [Channel(lead.label, lead.unit, header.frames_per_s * lead.per_frame) for lead in header.leads]
    notes = Notes()
    return Recording(
        choose_tracks(channels, partial(_read, header), wanted, notes), notes, start=header.start
    )


def _read_header(path: Path) -> _Header | None:
    """None for a record of several segments."""
    with open_file(path) as file:
        text = file.stream.read(_MAX_HEADER_BYTES).decode("utf-8-sig", errors="replace")
    lines = [line for line in map(str.strip, text.splitlines()) if line and not line.startswith("#")]
    line = lines[0] if lines else ""
    try:
        name, count, *rest = line.split()
        if "/" in name:
            return None
        rate_hz = float(re.split("[/(]", rest[0])[0]) if rest else _DEFAULT_RATE_HZ
        frames = int(rest[1]) if len(rest) > 1 else 0
        if not 0 < int(count) < len(lines) or not 0 < rate_hz < math.inf or frames < 0:
            raise ValueError
        leads = []
        for line in lines[1 : int(count) + 1]:
            leads.append(_parse_lead(line))
    except ValueError as error:
        raise RecordingError(f"this is not a whole WFDB header: cannot follow '{line[:80]}'") from error
    return _Header(path.parent, rate_hz, frames or None, leads, _start(rest[2:4]))


def _start(time_and_date: Sequence[str]) -> datetime | None:
    try:
        start = datetime.strptime(re.sub(r"\.\d*", "", " ".join(time_and_date)), "%H:%M:%S %d/%m/%Y")
    except ValueError:
        return None
    return start if 1971 < start.year < 2300 else None


def _parse_lead(line: str) -> _Lead:
    file, storage, *given = line.split(maxsplit=8)
    gain, _, zero, first, _, _, label = given + ["0", "", "0", "", "", "", ""][len(given) :]
    stored, scaled = _FORMAT.fullmatch(storage), _GAIN.fullmatch(gain)
    if not stored or not scaled or not (float(scaled[1]) == 0 or 1e-12 < abs(float(scaled[1])) < 1e18):
        raise ValueError
    if max(abs(int(zero)), abs(int(first or 0))) > 1 << 32:
        raise ValueError
    return _Lead(
        file=file,
        format=int(stored[1]),
        per_frame=int(stored[2] or 1) or 1,
        skew=int(stored[3] or 0),
        offset=int(stored[4] or 0),
        gain=float(scaled[1]) or _DEFAULT_GAIN,
        baseline=int(scaled[2] or zero),
        first_value=int(first or zero),
        unit=(scaled[3] or "mV") if float(scaled[1]) else "",
        label=label,
    )


def _read(header: _Header, indexes: Sequence[int], notes: Notes) -> Iterator[Span]:
    rate_hz = header.frames_per_s * header.leads[indexes[0]].per_frame
    done = 0
    for columns in zip(*(_read_lead(header, index, notes) for index in indexes), strict=False):
        count = min(map(len, columns))
        yield Span(done / rate_hz, rate_hz, np.column_stack([column[:count] for column in columns]))
        done += count


def _read_lead(header: _Header, index: int, notes: Notes) -> Iterator[NDArray[np.float64]]:
    lead = header.leads[index]
    if lead.format not in _FORMATS:
        raise RecordingError(f"WFDB format {lead.format} is not supported; convert the record to format 16")
    # Only the name counts, so that a header cannot reach outside its folder.
    path = find_in(header.folder, Path(lead.file).name)
    if path is None:
        raise RecordingError(f"its signal file {lead.file} is missing")
    width = sum(other.per_frame for other in header.leads if other.file == lead.file)
    start = sum(other.per_frame for other in header.leads[:index] if other.file == lead.file)
    total = sum(other.per_frame for other in header.leads)
    if total > _MAX_FRAME_SAMPLES:
        raise RecordingError(f"a frame of {total} samples is more than the limit of {_MAX_FRAME_SAMPLES}")
    bits, group_bytes, group_samples = _FORMATS[lead.format]
    batch = 6 * max(1, _READ_SAMPLES // total // 6)  # six frames are whole groups in every format
    done, level = 0, lead.first_value
    with open_file(path, may_be_gzipped=path.suffix.lower() == ".gz") as file:
        file.stream.seek(lead.offset)
        while done != header.frames and (
            data := file.stream.read(batch * width // group_samples * group_bytes)
        ):
            stored = _decode(data + bytes(-len(data) % group_bytes), lead.format)
            count = len(data) * group_samples // group_bytes // width
            count = min(count, header.frames - done) if header.frames else count
            digital = stored[: count * width].reshape(count, width)[:, start : start + lead.per_frame].ravel()
            invalid = digital == -(1 << bits - 1)
            if lead.format == 8 and count:
                digital, invalid = level + np.cumsum(digital), np.zeros_like(invalid)
                level = int(digital[-1])
            values = np.where(invalid, np.nan, (digital - lead.baseline) / lead.gain)
            notes.progress = file.progress
            yield values[max(0, lead.skew - done) * lead.per_frame :]
            done += count
    if not done:
        raise RecordingError(f"its signal file {lead.file} holds no samples")
    if header.frames and done < header.frames:
        notes.warnings["short"] = (
            f"{lead.file} ends after {done} of the {header.frames} samples in its header"
        )


def _decode(data: bytes, format: int) -> NDArray[np.int64]:
    if simple := {8: "i1", 16: "<i2", 32: "<i4", 61: ">i2"}.get(format):
        return np.frombuffer(data, simple).astype(np.int64)
    bits, group_bytes, _ = _FORMATS[format]
    sign = 1 << bits - 1
    word = np.frombuffer(data, np.uint8).reshape(-1, group_bytes) @ (1 << 8 * np.arange(group_bytes))
    if format in (80, 160):
        return np.asarray(word - sign, np.int64)
    if format == 212:
        parts = [word, (word >> 16) | (word >> 4 & 0xF00)]
    elif format == 310:
        parts = [word >> 1, word >> 17, (word >> 11 & 0x1F) | (word >> 22 & 0x3E0)]
    elif format == 311:
        parts = [word, word >> 10, word >> 20]
    else:
        parts = [word]
    return np.asarray(((np.column_stack(parts).ravel() & 2 * sign - 1) ^ sign) - sign, np.int64)
