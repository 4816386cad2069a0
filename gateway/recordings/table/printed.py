"""A saved log of a sketch that labels its values, where the lines do not make a plain table."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from gateway.recordings.lines import Column, columns_of, parse_line
from gateway.recordings.recording import Notes
from gateway.recordings.table import cells
from gateway.recordings.table.grid import Grid, Rows, grid_of
from gateway.recordings.table.header import Header
from gateway.recordings.table.text import Text

_LINES = 1500
_STAMP = re.compile(r"(\d\d:\d\d:\d\d\.\d{3}) ->")
_CLOCK = re.compile(r"\d:\d\d:\d\d")


def kinds_of_line(lines: Sequence[str]) -> int:
    """How many differently labelled lines recur. 0 unless most lines begin with a label."""
    some = [_STAMP.sub("", line) for line in lines[:_LINES] if re.search(r"\d", line)]
    if sum(re.match(r"\W*[^\W\d]", line) is not None for line in some) < 0.7 * len(some):
        return 0
    parsed = (parse_line(line) for line in some if not _CLOCK.search(line))
    shapes = Counter(line.labels for line in parsed if line.values and line.labels[0])
    return sum(count > 2 for count in shapes.values()) if shapes.total() > 0.7 * len(some) else 0


def printed_grid(text: Text, lines: Sequence[str]) -> Grid:
    columns = columns_of(map(parse_line, lines[:_LINES]))
    # PulseSensor's sketches mark the signal with "S", which is no unit of time here.
    labels = ["signal" if column.label == "S" else column.label for column in columns]
    styles: list[cells.Style] = ["point"] * len(columns)
    if sum(_STAMP.match(line) is not None for line in lines[:_LINES]) > len(lines[:_LINES]) / 3:
        labels, styles = [*labels, "time"], [*styles, "clock"]
    return grid_of(Header(tuple(labels)), styles, partial(_read, text, columns))


def _read(text: Text, columns: Sequence[Column], wanted: Sequence[int], notes: Notes) -> Iterator[Rows]:
    """A row for each line of the commonest kind. Other kinds fill it in, and hold until they recur."""
    rows: list[list[float]] = []  # each ends with its time, and whether the leads were off
    for lines in text.lines(notes) if columns else ():
        for printed in lines:
            line = parse_line(printed)
            values = [column.value_in(line) for column in columns]
            if values[0] is not None or line.lead_off:
                stamp = _STAMP.match(printed)
                held = rows[-1][:-2] if rows else [math.nan] * len(columns)
                rows.append([*held, cells.parse(stamp[1], "clock") if stamp else math.nan, line.lead_off])
            for at, value in enumerate(values if rows else ()):
                if value is not None:
                    rows[-1][at] = value
        if len(rows) > 1:
            yield _rows(rows[:-1], wanted)
            rows = rows[-1:]
    if rows:
        yield _rows(rows, wanted)


def _rows(rows: list[list[float]], wanted: Sequence[int]) -> Rows:
    table = np.array(rows)
    return Rows(table[:, wanted], table[:, -1] > 0)
