"""Lines of text from any sketch. One column of them is the signal."""

import math
import re
from collections import Counter
from itertools import groupby

import numpy as np

from gateway.common.readings import Reading, Samples
from gateway.recordings.lines import MAX_LINE_CHARS, Line, parse_line
from processors.signal_kind import Kind

_SHOWN_CHARS = 80
_MAX_SHAPES = 64
_LEAST_ALIKE = 3  # lines, before their form is trusted
# A column of 0 and 1 may also mark each beat, which never lasts for this many lines.
_FLAGGED_LINES = 40
_NUMBER = rb"-?\d{1,15}(?:\.\d{1,15})?"


class LineReader:
    """Lines may end in CR, LF or both. The first is dropped, since it may be the tail of a longer one."""

    def __init__(self) -> None:
        self.dropped_bytes = 0
        self._partial = b""
        self._mid_line = True

    def feed(self, data: bytes) -> list[bytes]:
        *whole, self._partial = (self._partial + data.replace(b"\r", b"\n")).split(b"\n")
        if self._mid_line and whole:
            self.dropped_bytes += len(whole.pop(0))
            self._mid_line = False
        lines = list(filter(None, whole))
        if max(map(len, lines), default=0) > MAX_LINE_CHARS:
            self.dropped_bytes += sum(len(line) for line in lines if len(line) > MAX_LINE_CHARS)
            lines = [line for line in lines if len(line) <= MAX_LINE_CHARS]
        if len(self._partial) > MAX_LINE_CHARS:
            self.dropped_bytes += len(self._partial)
            self._partial, self._mid_line = b"", True
        return lines


def as_text(line: bytes) -> str | None:
    """None for noise on the wire, or for what the wrong baud rate makes of text."""
    text = line.decode(errors="replace").replace("\t", " ").strip()
    return text if text and text.isprintable() and "\ufffd" not in text else None


def example_line(data: bytes) -> str | None:
    """The last whole line, quoted for a message, if `data` is mostly text."""
    lines = [line for line in data.replace(b"\r", b"\n").split(b"\n")[:-1] if line.strip()]
    texts = [text for line in lines if (text := as_text(line))]
    if not texts or sum(map(len, texts)) < sum(map(len, lines)) / 2 or sum(map(len, texts)) < 4:
        return None
    return repr(texts[-1][:_SHOWN_CHARS])


class TextDecoder:
    """`column` is a label, in any case, or a position from 0."""

    def __init__(self, signal: Kind, column: str) -> None:
        self.dropped_bytes = 0
        self._signal = signal
        self._label = column.casefold()
        self._position = int(column) if column.isdecimal() else None
        self._reader = LineReader()
        self._shapes: Counter[tuple[str, ...]] = Counter()
        self._usual: tuple[str, ...] = ()
        self._last_size = 0  # of the line before, if that was a sample
        self._flagged: int | None = None  # lines in a row; None until both flags have been seen down
        self._alike: re.Pattern[bytes] | None = None  # finds the value in lines like the last one

    def feed(self, data: bytes) -> list[Reading]:
        dropped_before = self._reader.dropped_bytes
        lines = self._reader.feed(data)
        self.dropped_bytes += self._reader.dropped_bytes - dropped_before
        if not lines:
            return []
        if self._alike and len(values := self._alike.findall(b"\n".join(lines))) == len(lines):
            self._shapes[self._usual] += len(lines)
            self._last_size = len(lines[-1])
            return [Samples(self._signal, np.array(values, np.float64), "counts")]
        rows = list(filter(None, map(self._row, lines)))
        is_plain = self._last_size and not rows[-1][1] and not self._flagged
        self._alike = self._pattern_of(lines[-1]) if is_plain else None
        return [
            Samples(self._signal, np.array([row[0] for row in run]), "counts", lead_off=off, untimed=untimed)
            for (off, untimed), run in groupby(rows, lambda row: row[1:])
        ]

    def _pattern_of(self, raw: bytes) -> re.Pattern[bytes] | None:
        """Matches lines that differ from this sample's only in their numbers, which is ten times as quick.

        A 0 or a 1 beside the value may be a flag, so it must stay as it is.
        """
        line, parts = parse_line(raw.decode(errors="replace")), re.split(b"(%b)" % _NUMBER, raw)
        if tuple(map(float, parts[1::2])) != line.values:
            return None
        labels = [label.casefold() for label in line.labels]
        position = labels.index(self._label) if self._position is None else self._position
        pieces = list(map(re.escape, parts))
        for at, value in enumerate(line.values):
            if at == position or value not in (0, 1):
                pieces[2 * at + 1] = b"(%b)" % _NUMBER if at == position else _NUMBER
        return re.compile(b"^%b$" % b"".join(pieces), re.MULTILINE)

    def _row(self, raw: bytes) -> tuple[float, bool, bool] | None:
        """A value, whether the lead is off, and whether the line is only a mark of that."""
        line = parse_line(raw.decode(errors="replace"))
        value = self._value(line)
        last_size, self._last_size = self._last_size, 0 if value is None else len(raw)
        if value is not None:
            return value, line.lead_off or self._flags_are_up(line), False
        if line.lead_off:
            return 0.0, True, True
        if not (line.values and all(line.labels)):  # labelled values are merely some other column
            self.dropped_bytes += len(raw)
        # Noise on the wire spoils a sample but leaves its place.
        spoiled = as_text(raw) is None or (line.values and not any(line.labels + self._usual) and self._usual)
        return (math.nan, False, False) if spoiled and len(raw) <= last_size + 1 and raw.strip() else None

    def _value(self, line: Line) -> float | None:
        if self._position is None:
            fields = zip(line.labels, line.values, strict=True)
            return next((value for label, value in fields if label.casefold() == self._label), None)
        if self._position >= len(line.values):
            return None
        if line.labels in self._shapes or len(self._shapes) < _MAX_SHAPES:
            self._shapes[line.labels] += 1
        if line.labels != self._usual and self._shapes[line.labels] >= _LEAST_ALIKE:
            # Where `512` and `BPM:70` take turns, a position means the one that has no label.
            ours, theirs = (
                self._shapes[shape] * (1 if shape and shape[self._position] else 2)
                for shape in (line.labels, self._usual)
            )
            self._usual = line.labels if ours > theirs else self._usual
        return line.values[self._position] if line.labels == self._usual else None

    def _flags_are_up(self, line: Line) -> bool:
        """`512,0,0` is an AD8232's value with its two lead-off pins."""
        if self._signal != "ecg" or self._position is None or line.labels != ("", "", ""):
            return False
        flags = {value for position, value in enumerate(line.values) if position != self._position}
        if flags == {0}:
            self._flagged = 0
        elif flags <= {0, 1} and self._flagged is not None:
            self._flagged += 1
            return self._flagged >= _FLAGGED_LINES
        return False
