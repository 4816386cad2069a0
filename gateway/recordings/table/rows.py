"""Parses the rows of a table into arrays, a piece of text at a time."""

import io
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import msgspec
import numpy as np
from numpy.typing import NDArray

from gateway.recordings.lines import says_lead_off
from gateway.recordings.recording import Notes
from gateway.recordings.table import cells
from gateway.recordings.table.layout import Layout
from gateway.recordings.table.text import Text
from processors.blocks import Floats

_NUMBERS = msgspec.json.Decoder(list[float])
_ROW_END = 1e99
_GARBLED_SAMPLE = re.compile(r"(?=.*\d)[^\s]{1,8}")


@dataclass(frozen=True, slots=True, eq=False)
class Rows:
    values: Floats  # a column for each one asked for
    lead_off: NDArray[np.bool_]


def text_rows(text: Text, layout: Layout, columns: Sequence[int], notes: Notes) -> Iterator[Rows]:
    return read_rows(text.chunks(notes), layout, columns, notes)


def read_rows(chunks: Iterable[str], layout: Layout, columns: Sequence[int], notes: Notes) -> Iterator[Rows]:
    """The rows after the preamble. Lines that are no rows are left out, with a warning."""
    preamble = len(layout.preamble)
    skipped: list[str] = []
    count = 0
    for text in chunks:
        if preamble:
            *dropped, text = text.split("\n", preamble)
            preamble -= len(dropped)
        if layout.along_rows:
            text = _one_to_a_line(text, layout.separator)
        elif not text.endswith("\n"):
            text = _without_cut_line(text, notes)
        junk: list[str] = []
        rows = _parse_clean(text, layout, columns) or _parse_any(text, layout, columns, junk)
        if junk:
            skipped, count = skipped or junk[:1], count + len(junk)
            notes.warnings["junk"] = f"skipped {count} line(s) without samples, such as {skipped[0][:40]!r}"
        if len(rows.values):
            yield rows


def _one_to_a_line(text: str, separator: str) -> str:
    if separator == " ":
        return "\n".join(text.split())
    mark = re.escape(separator)
    text = "\n".join(line.rstrip(separator + " ") for line in text.split("\n") if not cells.is_comment(line))
    text = re.sub(rf"(?<={mark}) *(?={mark})", "nan", text)
    if '"' in text:
        return re.sub(rf'("[^"\n]*")|{mark}', lambda match: match[1] or "\n", text)
    return text.replace(separator, "\n")


def _without_cut_line(text: str, notes: Notes) -> str:
    """A last line with no line break is whole, unless it is shorter than every row before it."""
    before, _, last = text.rpartition("\n")
    lengths = [len(line) for line in before[-20_000:].split("\n")[1:] if re.search(r"\d", line)]
    if lengths and re.search(r"\d", last) and len(last) < sorted(lengths)[len(lengths) // 100]:
        notes.warnings["cut"] = f"left out the last line, which is cut short: {last[:40]!r}"
        return before
    return text


def _parse_clean(text: str, layout: Layout, columns: Sequence[int]) -> Rows | None:
    """The fast parsers, for text that holds nothing but plain numbers and times in these columns."""
    numeric = [column for column in columns if layout.styles[column] != "clock"]
    styles = {layout.styles[column] for column in numeric}
    if styles == {"comma"} and layout.separator != "," and "." not in text:
        text = text.replace(",", ".")
    elif styles != {"point"}:
        return None
    if "->" in text or cells.LEAD_OFF in text or "#" in text:
        return None
    try:
        if len(numeric) < len(columns):
            found = dict(zip(numeric, _load(text, layout, numeric, np.float64).T, strict=True))
            for at in set(columns) - set(numeric):
                found[at] = cells.parse_all(_load(text, layout, [at], object)[:, 0].tolist(), "clock")
            values = np.column_stack([found[at] for at in columns])
            if np.isnan(values).any():
                return None
        elif (table := _only_numbers(text, layout)) is not None:
            values = table[:, columns]
        else:
            values = _load(text, layout, columns, np.float64)
    except ValueError:
        return None
    return Rows(cells.tame(values), np.zeros(len(values), dtype=bool))


def _load(text: str, layout: Layout, columns: Sequence[int], kind: type) -> np.ndarray:
    separator = None if layout.separator == " " else layout.separator
    with warnings.catch_warnings(action="ignore"):
        return np.loadtxt(
            io.StringIO(text),
            kind,
            delimiter=separator,
            usecols=columns,
            ndmin=2,
            comments=None,
            quotechar='"',
        )


def _only_numbers(text: str, layout: Layout) -> Floats | None:
    """A JSON parser reads numbers three times as fast as NumPy. A mark after each row proves its width."""
    if layout.separator != ",":
        if "," in text:
            return None
        text = text.replace(layout.separator, ",")
    marked = text.removesuffix("\n").replace("\n", f",{_ROW_END},")
    try:
        numbers = _NUMBERS.decode(f"[{marked},{_ROW_END}]")
    except msgspec.DecodeError:
        return None
    width = len(layout.styles) + 1
    if len(numbers) % width:
        return None
    table = np.fromiter(numbers, np.float64, len(numbers)).reshape(-1, width)
    return table if (table[:, -1] == _ROW_END).all() and not (table[:, :-1] == _ROW_END).any() else None


@lru_cache(maxsize=256)
def _is_lead_off(text: str) -> bool:
    return not cells.is_comment(text) and says_lead_off(cells.bare(text))


def _parse_any(text: str, layout: Layout, columns: Sequence[int], junk: list[str]) -> Rows:
    lines = [line for line in text.split("\n") if line and not line.isspace()]
    rows = [layout.split(line) for line in lines]
    values = np.column_stack(
        [
            cells.parse_all([row[at] if at < len(row) else "" for row in rows], layout.styles[at])
            for at in columns
        ]
    )
    lead_off = np.zeros(len(rows), dtype=bool)
    keep = np.ones(len(rows), dtype=bool)
    for index in np.flatnonzero(np.isnan(values).any(axis=1)):
        row = rows[index]
        if any(map(_is_lead_off, row)) or (len(row) > 1 and _is_lead_off(lines[index])):
            lead_off[index] = True
            continue
        words = [
            row[at]
            for at, value in zip(columns, values[index], strict=True)
            if at < len(row) and np.isnan(value) and not cells.is_missing(row[at])
        ]
        if row and np.isnan(values[index]).all() and not any(map(cells.is_value, row)):
            words = [cell for cell in row if not cells.is_missing(cell)]
        if not row or cells.is_comment(lines[index]):
            keep[index] = False
        elif not all(_GARBLED_SAMPLE.fullmatch(word.strip()) for word in words):
            keep[index] = False
            junk.append(lines[index].strip())
    return Rows(values[keep], lead_off[keep])
