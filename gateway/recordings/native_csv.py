"""Pulsegate's own CSV: a row for each sample or event, which keeps any mix of signals exactly. Version 1.

The first row of each block has its unit, its rate and any note; the rows after it leave those empty.
"""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import get_args

import numpy as np

from gateway.recordings.errors import RecordingError
from gateway.recordings.native import check_version, native_recording
from gateway.recordings.new_file import NewFile
from gateway.recordings.recording import MAX_RATE_HZ, Break, Notes, Recording, Span, Track, Wanted, as_break
from gateway.recordings.table import cells
from gateway.recordings.table.syntax import split
from gateway.recordings.table.text import Text
from processors.blocks import Block, Signal

_VERSION = 1
_COLUMNS = ("time", "signal", "value", "value_2", "value_3", "unit", "rate_hz", "after", "note")
_TIME, _SIGNAL, _VALUE, _UNIT, _RATE, _AFTER, _NOTE = 0, 1, 2, 5, 6, 7, 8
_THREE_COLUMNS = ("acc", "rgb")
_LEAD_OFF = "lead_off"
_FORMULA_STARTS = ("=", "+", "-", "@", "'")
_MAX_BLOCK_ROWS = 100_000


class CsvWriter:
    def __init__(self, file: NewFile, start_t: float, profile: str) -> None:
        self._file = file
        blank = [""] * (_NOTE - _VALUE - 1)
        self._append(
            [
                _COLUMNS,
                (0, "pulsegate", _VERSION, *blank, profile),
                (0, "start", f"{start_t:.6f}", "", "", "s", "", "", ""),
            ]
        )

    def write(self, block: Block, after: Break) -> None:
        times = block.t + np.arange(len(block.values)) / block.rate_hz
        rows: list[list[object]] = []
        for t, values in zip(times.tolist(), block.values.reshape(len(times), -1).tolist(), strict=True):
            numbers = ["" if math.isnan(value) else repr(value).removesuffix(".0") for value in values]
            rows.append([f"{t:.6f}", block.signal, *numbers, *[""] * (len(_COLUMNS) - _VALUE - len(numbers))])
        note = _LEAD_OFF if block.lead_off else block.fault
        rows[0][_UNIT:] = _as_text(block.unit), repr(float(block.rate_hz)), after, _as_text(note)
        self._append(rows)

    def note(self, t: float, kind: str, value: float | None, text: str) -> None:
        unit = "ms" if kind == "beat" and value is not None else ""
        self._append([(f"{t:.6f}", kind, value, "", "", unit, "", "", _as_text(text))])

    def finish(self) -> None:
        """Every row is in the file as soon as it is given."""

    def _append(self, rows: Iterable[Sequence[object]]) -> None:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(rows)
        self._file.write_at(self._file.size, text.getvalue().encode(errors="replace"))


def _as_text(text: str) -> str:
    """On one line, and with a mark in front of what a spreadsheet would run as a formula."""
    text = "".join(char if char.isprintable() else " " for char in text).strip()
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text


def native_separator(lines: Sequence[str]) -> str | None:
    """The separator, if this is our CSV; a spreadsheet may have saved it with another."""
    for separator in ",;\t":
        if any(tuple(split(line[:200], separator)[: len(_COLUMNS)]) == _COLUMNS for line in lines[:5]):
            return separator
    return None


def open_native_csv(text: Text, separator: str, wanted: Wanted) -> Recording:
    profile, zero_t = "generic", math.nan
    tracks: dict[str, Track] = {}
    for chunk in text.chunks(Notes()):
        for row in _rows(chunk, separator, "pulsegate"):
            check_version(row[_VALUE], _VERSION)
            profile = row[_NOTE]
        for row in _rows(chunk, separator, "start"):
            zero_t = _number(row[_VALUE])
        for signal in set(get_args(Signal)) - set(tracks):
            if first := next((row for row in _rows(chunk, separator, signal) if row[_RATE]), None):
                read = partial(_read, text, separator, signal)
                tracks[signal] = Track(signal, first[_UNIT], _number(first[_RATE]), read)
    return native_recording(list(tracks.values()), profile, wanted, zero_t)


def _rows(chunk: str, separator: str, signal: str) -> Iterator[list[str]]:
    """The whole rows of one signal. A crash can cut the last line short."""
    lines = [line for line in chunk.split("\n") if signal in line] if signal in chunk else []
    try:
        for row in csv.reader(lines, delimiter=separator):
            if len(row) >= len(_COLUMNS) and row[_SIGNAL] == signal:
                yield row
    except csv.Error as error:
        raise RecordingError(f"the file is damaged: {error}") from error


def _read(text: Text, separator: str, signal: Signal, notes: Notes) -> Iterator[Span]:
    block: list[list[str]] = []
    for chunk in text.chunks(notes):
        for row in _rows(chunk, separator, signal):
            if block and row[_RATE]:
                yield _span(block, signal)
                block = []
            if block or row[_RATE]:
                block.append(row)
            if len(block) > _MAX_BLOCK_ROWS:
                raise RecordingError(f"the file is damaged: no rate is given after {block[0][_TIME][:20]} s")
    if block:
        yield _span(block, signal)


def _span(rows: Sequence[Sequence[str]], signal: Signal) -> Span:
    t, rate_hz, note = _number(rows[0][_TIME]), _number(rows[0][_RATE]), rows[0][_NOTE].removeprefix("'")
    if math.isnan(t) or not 1 / MAX_RATE_HZ < rate_hz <= MAX_RATE_HZ:
        raise RecordingError(f"the file is damaged: a row has no usable time or rate ({rows[0][_TIME][:20]})")
    width = 3 if signal in _THREE_COLUMNS else 1
    texts = [cell.replace(",", ".") or "nan" for row in rows for cell in row[_VALUE : _VALUE + width]]
    values = cells.parse_all(texts, "point").reshape((-1, width) if width > 1 else -1)
    lead_off = note == _LEAD_OFF
    return Span(t, rate_hz, values, lead_off, "" if lead_off else note, as_break(rows[0][_AFTER]))


def _number(text: str) -> float:
    return float(cells.parse_all([text.replace(",", ".")], "point")[0])
