"""The header of an EDF, EDF+ or BDF file, which both parses and serializes."""

import math
import re
from dataclasses import astuple, dataclass
from datetime import datetime
from io import BufferedIOBase

from gateway.recordings.errors import RecordingError

ANNOTATIONS = "EDF Annotations"
COUNT_OFFSET = 236
_BDF = b"\xffBIOSEMI"
_PART_BYTES = 256
_FILE_WIDTHS = (8, 80, 80, 8, 8, 8, 44, 8, 8, 4)
_SIGNAL_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_MAX_RECORD_BYTES = 1 << 26


@dataclass(frozen=True, slots=True)
class EdfSignal:
    label: str
    transducer: str
    unit: str
    physical_min: float
    physical_max: float
    digital_min: int
    digital_max: int
    filters: str
    samples: int  # in each record

    @property
    def step(self) -> float:
        return (self.physical_max - self.physical_min) / (self.digital_max - self.digital_min)

    @property
    def zero(self) -> float:
        """The physical value of digital 0."""
        return self.physical_min - self.digital_min * self.step

    @property
    def is_damaged(self) -> bool:
        return not self.samples or self.digital_min == self.digital_max

    @property
    def is_annotations(self) -> bool:
        return self.label in (ANNOTATIONS, "BDF Annotations")


@dataclass(frozen=True, slots=True)
class EdfHeader:
    recording: str
    start_date: str
    start_time: str
    variant: str  # "EDF+C" without holes, "EDF+D" with them
    records: int  # -1 if unknown
    record_s: float
    signals: tuple[EdfSignal, ...]
    sample_bytes: int = 2

    @property
    def start(self) -> datetime | None:
        """On the clock of the place of recording. The first day of 1985 stands for an unknown date."""
        try:
            day, month, year, *time = map(int, re.findall(r"\d+", f"{self.start_date} {self.start_time}"))
            hour, minute, second = time
            start = datetime(year + (1900 if year >= 85 else 2000), month, day, hour, minute, second)
        except ValueError:
            return None
        return None if (year, month, day) == (85, 1, 1) or year > 99 else start

    @property
    def size(self) -> int:
        return _PART_BYTES * (1 + len(self.signals))

    @property
    def record_bytes(self) -> int:
        return self.offset(len(self.signals))

    def offset(self, index: int) -> int:
        """Where in a record the bytes of a signal begin."""
        return self.sample_bytes * sum(signal.samples for signal in self.signals[:index])

    def to_bytes(self) -> bytes:
        start = (0, "X X X X", self.recording, self.start_date, self.start_time, self.size, self.variant)
        fields = list(
            zip((*start, self.records, self.record_s, len(self.signals)), _FILE_WIDTHS, strict=True)
        )
        rows = [(*astuple(signal), "") for signal in self.signals]
        fields += [(row[at], width) for at, width in enumerate(_SIGNAL_WIDTHS) for row in rows]
        return b"".join(field(value, width) for value, width in fields)


def field(value: object, width: int) -> bytes:
    text = number_text(value) if isinstance(value, float) else str(value)
    return text.encode("ascii", errors="replace")[:width].ljust(width)


def number_text(value: float) -> str:
    """As many digits as fit the eight characters of a field."""
    spelled = (f"{value:.{digits}g}".replace("e+0", "e").replace("e+", "e") for digits in range(8, 0, -1))
    return next(text for text in spelled if len(text) <= 8)


def is_edf(start: bytes) -> bool:
    """Some writers pad the version with NUL bytes."""
    one_line = not {*b"\r\n"} & {*start[:_PART_BYTES]}
    return (start[:8].rstrip(b" \0") == b"0" or start[:8] == _BDF) and one_line


def read_header(stream: BufferedIOBase) -> EdfHeader:
    start = stream.read(_PART_BYTES)
    try:
        _, _, recording, date, time, _, variant, records, record_s, count = (
            texts[0] for texts in _split(start, _FILE_WIDTHS, 1)
        )
        if int(count) < 1:
            raise ValueError("it has no signals")
        columns = _split(stream.read(_PART_BYTES * int(count)), _SIGNAL_WIDTHS, int(count))
        signals = tuple(_signal(*texts) for texts in zip(*columns[:-1], strict=True))
        width = 3 if start.startswith(_BDF) else 2
        header = EdfHeader(recording, date, time, variant, int(records), _number(record_s), signals, width)
        if not header.record_bytes:
            raise ValueError("its signals have no samples")
        if header.record_bytes > _MAX_RECORD_BYTES:
            raise ValueError(f"a record is larger than the limit of {_MAX_RECORD_BYTES >> 20} MB")
    except ValueError as error:
        raise RecordingError(f"the EDF header is damaged: {error}") from error
    return header


def _split(data: bytes, widths: tuple[int, ...], count: int) -> list[list[str]]:
    if len(data) < _PART_BYTES * count:
        raise ValueError("it is cut short")
    columns, at = [], 0
    for width in widths:
        pieces = [data[start : start + width] for start in range(at, at + width * count, width)]
        columns.append([piece.decode("latin-1").strip(" \x00") for piece in pieces])
        at += width * count
    return columns


def _signal(label: str, transducer: str, unit: str, *rest: str) -> EdfSignal:
    """Without its number of samples no other signal can be found. A broken range spoils only this one."""
    if int(rest[5]) < 0:
        raise ValueError(f"signal '{label}' has a negative number of samples")
    try:
        low, high, digital_low, digital_high = map(_number, rest[:4])
    except ValueError:
        low = high = digital_low = digital_high = 0
    return EdfSignal(
        label, transducer, unit, low, high, int(digital_low), int(digital_high), rest[4], int(rest[5])
    )


def _number(text: str) -> float:
    value = float(text.replace(",", "."))
    if not math.isfinite(value) or abs(value) > 1e31:
        raise ValueError(f"'{text}' is out of range")
    return value
