"""Finds which column of a sketch's lines is a heart's signal, and which kind it is."""

from collections import deque
from itertools import groupby
from typing import NamedTuple

import numpy as np

from gateway.recordings.lines import Column, Line, columns_of, parse_line
from gateway.recordings.names import role_of
from gateway.sensors.protocols.text import LineReader, as_text
from processors.signal_kind import MIN_RATE_HZ, Kind, Verdict, signal_kind

# A clear heartbeat is believed after the first span. A doubtful one, or a mere label, after the second.
CLEAR_S = 7.0
PATIENCE_S = 14.0

_CLEAR = 0.9
_KEPT_S = 12.0
_MAX_LINES = 40_000
_MAX_COLUMNS = 16
_LEAST_LINES = 8
_LEAST_TEXT_CHARS = 20
_SHOWN_CHARS = 80
_PPG_LABELS = ("s", "red", "r")  # PulseSensor's and MAX3010x's, which mean too little in a file's header
_NOT_A_HEART = ("time", "counter", "acc", "resp", "temp", "eda", "lead_off", "status")


class Found(NamedTuple):
    signal: Kind
    column: str


class Survey:
    """Keeps the last seconds of a board's lines. Times are the arrivals, on any one clock."""

    def __init__(self) -> None:
        self.heard_s = 0.0  # since the first line with values or a lead-off
        self.usable_lines = 0
        self.marks = 0  # lines that are only "!"
        self._reader = LineReader()
        self._lines: deque[tuple[float, Line]] = deque(maxlen=_MAX_LINES)
        self._first_t: float | None = None
        self._bytes = self._text_bytes = 0
        self._shown: dict[tuple[str, ...], str] = {}

    def hear(self, data: bytes, arrival_t: float) -> None:
        self._bytes += len(data.translate(None, b"\r\n\t "))
        for text in filter(None, map(as_text, self._reader.feed(data))):
            self._text_bytes += len(text)
            self.marks += text == "!"
            line = parse_line(text)
            if len(self._shown) < _MAX_COLUMNS or line.labels in self._shown:
                self._shown[line.labels] = text
            if line.values or line.lead_off:
                self.usable_lines += 1
                self._first_t = arrival_t if self._first_t is None else self._first_t
                self._lines.append((arrival_t, line))
        self.heard_s = 0.0 if self._first_t is None else arrival_t - self._first_t
        while self._lines and self._lines[0][0] < arrival_t - _KEPT_S:
            self._lines.popleft()

    @property
    def is_text(self) -> bool:
        """So the baud rate is right."""
        return self._text_bytes >= max(_LEAST_TEXT_CHARS, self._bytes / 2)

    @property
    def is_bare(self) -> bool:
        """One number a line and nothing else, as the driver `ad8232` reads."""
        return [column.labels for column in self._columns()] == [("",)]

    @property
    def is_lead_off(self) -> bool:
        return bool(self._lines) and self._lines[-1][1].lead_off

    @property
    def example(self) -> str:
        """One of its usual lines, quoted for a message."""
        usual = [self._shown.get(column.labels) for column in self._columns()]
        return repr(next(filter(None, [*usual, *reversed(self._shown.values())]), "")[:_SHOWN_CHARS])

    def find(self, signal: Kind | None = None, column: str | None = None) -> Found | None:
        """None while it cannot tell. What is given is taken as true. It may take tens of milliseconds."""
        columns = [each for each in self._columns() if column is None or _is_called(each, column)]
        if signal and len(columns) == 1 and self.usable_lines >= _LEAST_LINES:
            return Found(signal, column or columns[0].name)
        if self.heard_s < CLEAR_S:
            return None
        ranked = []
        for each in columns:
            if column is None and role_of(each.label) in _NOT_A_HEART and not _kind_by_label(each.label):
                continue
            kind, score = self._verdict(each)
            if kind and signal in (None, kind) and (score >= _CLEAR or self.heard_s >= PATIENCE_S):
                # An ECG can do more than a PPG, and of several lights the one with a PPG's name is best.
                bonus = 0.2 * (kind == "ecg") + 0.1 * (role_of(each.label) == kind)
                ranked.append((round(score + bonus, 1), Found(kind, column or each.name)))
        if not ranked and self.heard_s >= PATIENCE_S:
            for each in columns:
                named = _kind_by_label(each.label)
                if named and signal in (None, named) and self._series(each)[1] >= MIN_RATE_HZ:
                    ranked.append((role_of(each.label) == named, Found(named, column or each.name)))
        return max(ranked, key=lambda each: each[0])[1] if ranked else None

    def why_not_found(self, column: str | None = None) -> str:
        columns = self._columns()
        start = f"It prints lines such as {self.example}"
        if self.is_lead_off:
            return "It says that an electrode or the finger is off. Put the sensor on."
        if not columns:
            return f"{start}, with no steady stream of numbers. The sketch must print each sample."
        if column is not None and not any(_is_called(each, column) for each in columns):
            return f"{start}, with no column {column!r}. There are: {', '.join(c.name for c in columns)}."
        if max(self._series(each)[1] for each in columns) < MIN_RATE_HZ:
            return f"{start}, too few a second for a waveform. The sketch must print each sample."
        return (
            f"{start}, and none of their numbers shows a heartbeat yet. Put the sensor on and keep still, "
            "or give the driver 'text' its options 'signal' and 'column'."
        )

    def _columns(self) -> list[Column]:
        return columns_of(line for _, line in self._lines)[:_MAX_COLUMNS]

    def _verdict(self, column: Column) -> Verdict:
        values, rate_hz = self._series(column)
        return (
            signal_kind(np.array(values), rate_hz)
            if rate_hz * (CLEAR_S - 1) <= len(values)
            else Verdict(None, 0)
        )

    def _series(self, column: Column) -> tuple[list[float], float]:
        """Its values and their rate, without the reads in which a lead was off."""
        values: list[float] = []
        span_s, last_t = 0.0, None
        for t, read in groupby(self._lines, lambda each: each[0]):
            lines = [line for _, line in read]
            # What the first read brought was sampled before it, for who knows how long.
            if last_t is not None and not any(line.lead_off for line in lines):
                values += [value for line in lines if (value := column.value_in(line)) is not None]
                span_s += t - last_t
            last_t = None if lines[-1].lead_off else t
        return values, len(values) / span_s if span_s else 0.0


def _is_called(column: Column, name: str) -> bool:
    return name.casefold() in (column.label.casefold(), str(column.position))


def _kind_by_label(label: str) -> Kind | None:
    role = role_of(label)
    return "ecg" if role == "ecg" else "ppg" if role == "ppg" or label.lower() in _PPG_LABELS else None
