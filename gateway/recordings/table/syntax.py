"""Works out from the start of a text how its rows are split, and where they begin."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gateway.recordings.errors import Part, RecordingError
from gateway.recordings.lines import says_lead_off
from gateway.recordings.recording import Wanted
from gateway.recordings.table import cells
from gateway.recordings.table.cells import Style
from processors.blocks import Floats

MAX_COLUMNS = 256
NO_SEPARATOR = "\x1f"
_SEPARATORS = {"semicolon": ";", "tab": "\t", "bar": "|", "comma": ",", "space": " ", "none": NO_SEPARATOR}
_SAMPLE_LINES = 300
_SAMPLE_CELLS = 6000
_MAX_PREAMBLE_LINES = 2000
_ARROW = re.compile(r" ?-> ?")  # the Arduino serial monitor puts this after its timestamp


@dataclass(frozen=True, slots=True)
class Syntax:
    separator: str  # a space stands for any run of white space
    preamble: tuple[str, ...]  # the lines before the first row
    styles: tuple[Style, ...]
    along_rows: bool = False  # the cells are samples of one signal, in reading order

    def split(self, line: str) -> list[str]:
        return split(line, self.separator)

    def parts(self) -> tuple[Part, ...]:
        name = next((name for name, mark in _SEPARATORS.items() if mark == self.separator), self.separator)
        return (
            Part("Header", f"{len(self.preamble)} line(s)", "--header-lines"),
            Part("Separator", name + "; the samples run along the rows" * self.along_rows, "--separator"),
        )


def split(line: str, separator: str) -> list[str]:
    """The cells of `line`, without the empty ones at its end."""
    if "->" in line:
        line = _ARROW.sub(separator, line, count=1)
    if separator == " ":
        line = " ".join(line.split())
    found = line.split(separator)
    if '"' in line and len(line) < csv.field_size_limit():
        found = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    while found and not found[-1].strip():
        found.pop()
    return found


def find_syntax(lines: Sequence[str], wanted: Wanted, known_width: int | None = None) -> Syntax:
    given, first = wanted.table.separator, wanted.table.header_lines
    given = given and _SEPARATORS.get(given, given.replace("\\t", "\t"))
    if given and not re.fullmatch('[^"\r\n]', given):
        raise RecordingError(f"--separator is one character, or one of {', '.join(_SEPARATORS)}")
    sample = _sample(lines[first:])
    if not sample:
        if any(line.strip() == cells.LEAD_OFF for line in lines) or sum(map(says_lead_off, lines[:20])) > 10:
            return Syntax(NO_SEPARATOR, (), ("point",))
        raise RecordingError("there are no samples in this file")
    separator = given or max(_SEPARATORS.values(), key=lambda candidate: _fit(sample, candidate))
    rows = [split(line, separator) for line in sample]
    if not given and separator == "," and _commas_are_decimal(rows, lines, known_width):
        separator, rows = NO_SEPARATOR, [split(line, NO_SEPARATOR) for line in sample]
    widths = Counter(map(len, rows))
    width = max(size for size, count in widths.items() if count >= max(widths.values()) / 5)
    if width > MAX_COLUMNS:
        starts = (split(line[:2000], separator) for line in lines)
        runs = (at for at, row in enumerate(starts) if sum(map(cells.is_value, row)) > max(20, len(row) / 2))
        first = next(runs, 0) if first is None else first
        style = cells.style_of([cell for row in rows for cell in row[:_SAMPLE_CELLS]][:_SAMPLE_CELLS])
        return Syntax(separator, tuple(lines[:first]), (style,), along_rows=True)
    first = _first_row(lines, separator, _styles(rows, width), rows) if first is None else first
    top = [split(line, separator) for line in lines[first : first + _SAMPLE_LINES // 10]]
    styles = _styles(top + rows, width)
    in_columns = known_width or given or wanted.table.time_column or wanted.column not in (None, "0")
    along_rows = not in_columns and _runs_along_rows([row for row in rows if len(row) == width], styles)
    styles = (cells.style_of([cell for row in rows for cell in row]),) if along_rows else styles
    return Syntax(separator, tuple(lines[:first]), styles, along_rows)


def _styles(rows: Sequence[Sequence[str]], width: int) -> tuple[Style, ...]:
    columns = [[row[at] for row in rows if at < len(row)] for at in range(width)]
    styles = [cells.style_of(column) for column in columns]
    if all(style == "text" for style in styles):
        raise RecordingError("there are no columns of numbers in this file")
    if "comma" not in styles:
        return tuple(styles)
    # Whole numbers say nothing about their mark, so they follow their neighbors.
    whole = [not re.search("[.,]", "".join(column)) for column in columns]
    return tuple("comma" if style == "point" and whole[at] else style for at, style in enumerate(styles))


def _sample(lines: Sequence[str]) -> list[str]:
    """Lines with numbers from all over the text, in runs of neighbors. Long lines outweigh a header."""
    numeric = [line for line in lines if re.search(r"\d", line) and not cells.is_comment(line)]
    longest = max(map(len, numeric), default=0)
    if longest > sum(map(len, numeric)) / 10 and longest > 1000:
        return [line[: 10 * _SAMPLE_CELLS] for line in numeric if len(line) > longest / 2]
    if len(numeric) <= _SAMPLE_LINES:
        return numeric[len(numeric) // 5 :]
    size = _SAMPLE_LINES // 10
    starts = np.linspace(min(size, len(numeric) - _SAMPLE_LINES), len(numeric) - size, 10).astype(int)
    return [line for start in starts for line in numeric[start : start + size]]


def _fit(sample: Sequence[str], separator: str) -> tuple[float, bool]:
    """How many characters of the lines end up in values, to the nearest fifth; then whether it is used."""
    rows = [split(line[:2000], separator) for line in sample[:: max(1, len(sample) // 60)]]
    digits = [(sum(map(str.isdigit, cell)), cells.is_value(cell)) for row in rows for cell in row]
    share = sum(count for count, good in digits if good) / max(1, sum(count for count, _ in digits))
    used = sum(separator in line.strip(" ") for line in sample) > len(sample) / 2
    if used and separator in ";\t|" and share > 0.2:
        return 1.0, True  # these never stand inside a value
    return round(share * 5) / 5, used or separator == NO_SEPARATOR


def _commas_are_decimal(rows: Sequence[Sequence[str]], lines: Sequence[str], known_width: int | None) -> bool:
    """Whether lines such as "-85,057" hold one number, not two."""
    pairs = [row for row in rows if re.fullmatch(r"\s*[-+\u2212]?\d+,\d+(?:[eE][^,]*)?\s*", ",".join(row))]
    pairs = [row for row in pairs if len(row) == 2]
    if len(pairs) < 0.6 * len(rows):
        return False
    whole = cells.parse_all([row[0] for row in pairs], "point")
    if whole[-1] > whole[0] + 2 and np.mean(np.diff(whole) >= 0) > 0.97:
        return False
    if known_width == 1 or any(cells.bare(one) == "-0" or re.match(r"0\d", other) for one, other in pairs):
        return True
    named = [line for line in lines[:_MAX_PREAMBLE_LINES] if re.search(r"[^\W\d]{2}", line)]
    if named and (not named[-1].startswith("#") or re.search(r"[:=] ?\w+,\w+$", named[-1])):
        return len(split(named[-1], ",")) == 1
    return len(np.unique(whole)) <= 5


def _first_row(lines: Sequence[str], separator: str, styles: Sequence[Style], rows: list[list[str]]) -> int:
    """The first line that looks like the rows do, and has more like it close behind."""
    needed = min(sorted(sum(map(cells.is_value, row)) for row in rows)[len(rows) // 4], 2)
    repeated = {line for line, following in pairwise(lines[:_MAX_PREAMBLE_LINES]) if line == following}

    def is_row(line: str) -> bool:
        if line in repeated and says_lead_off(line):
            return True
        row = [cell for cell, style in zip(split(line, separator), styles, strict=False) if style != "text"]
        if row and cells.bare(row[-1]) == cells.LEAD_OFF:
            return True
        if len(row) > 1 and row == ["", *map(str, range(len(row) - 1))]:
            return False  # the names that pandas gives to nameless columns
        values = sum(map(cells.is_value, row))
        bad = [cell for cell in map(cells.bare, row) if cell and not cells.is_value(cell)]
        words = [cell for cell in bad if not (cells.is_missing(cell) or (values and re.search(r"\d", cell)))]
        if words or cells.is_comment(line):
            return False
        if len(row) == 1 and not values:
            return bool(bad) and bad[0] != "-"
        return values >= max(1, needed) or (values > 0 and separator in line)

    filled = [index for index, line in enumerate(lines[:_MAX_PREAMBLE_LINES]) if split(line[:200], separator)]
    for at, index in enumerate(filled):
        following = filled[at + 1 : at + 5]
        if is_row(lines[index]) and sum(is_row(lines[other]) for other in following) >= 0.75 * len(following):
            return index
    raise RecordingError(f"found no rows of numbers in the first {_MAX_PREAMBLE_LINES} lines")


def _runs_along_rows(rows: Sequence[Sequence[str]], styles: Sequence[Style]) -> bool:
    """Whether each row carries on where the one above ended, more than from the cells above it."""
    if len(styles) < 2 or {"clock", "text"} & set(styles):
        return False
    if len(rows) < 4:
        return len(styles) > 16
    grid = np.column_stack(list(map(cells.parse_all, zip(*rows, strict=True), styles)))
    grid = grid[np.isfinite(grid).all(axis=1)]
    if len(grid) < 4:
        return False
    # Mains hum can hide the continuity. Where it repeats with the rows, the columns' means are the hum.
    alike = np.ptp(np.median(grid, axis=0)) <= 2 * np.min(np.std(grid, axis=0))
    return carries_on(grid) or carries_on(grid - grid.mean(axis=0)) or (len(styles) > 16 and bool(alike))


def carries_on(grid: Floats) -> bool:
    along, down, around = (
        np.mean(np.sort(np.abs(steps), axis=None)[: int(0.9 * steps.size)])
        for steps in (np.diff(grid), np.diff(grid, axis=0), grid[1:, 0] - grid[:-1, -1])
    )
    return bool(max(along, around) < 0.9 * down)
