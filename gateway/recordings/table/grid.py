"""Columns of numbers under their names, whether they come from text or from arrays."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo

import numpy as np
from numpy.typing import NDArray

from gateway.recordings import names
from gateway.recordings.errors import Part, RecordingError
from gateway.recordings.recording import Notes
from gateway.recordings.table import cells
from gateway.recordings.table.cells import Style
from gateway.recordings.table.header import Header
from processors.blocks import Floats

HEAD_ROWS = 20_000
UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)


@dataclass(frozen=True, slots=True, eq=False)
class Rows:
    values: Floats  # a column for each one asked for
    lead_off: NDArray[np.bool_]


# Gives the rows of these columns from the beginning, a piece at a time.
ReadRows = Callable[[Sequence[int], Notes], Iterator[Rows]]


@dataclass(frozen=True, slots=True, eq=False)
class Grid:
    header: Header
    styles: tuple[Style, ...]
    head: Floats  # the first rows, with NaN in the columns of text
    read: ReadRows
    zone: tzinfo | None = None  # of the dates in clock columns; None is the local one
    parts: tuple[Part, ...] = ()  # how its text was split
    file_name: str = ""

    @property
    def numeric(self) -> list[int]:
        return [at for at, style in enumerate(self.styles) if style not in ("text", "clock")]

    @property
    def times(self) -> list[int]:
        """The columns that are written or named as times."""
        named = (at for at in self.numeric if names.role_of(self.header.names[at]) == "time")
        return sorted({*named, *(at for at, style in enumerate(self.styles) if style == "clock")})

    def start(self, clock: Sequence[int]) -> datetime | None:
        """When the first row was taken, if `clock` or another column holds dates or Unix times."""
        for at in (*clock, *self.times):
            stamps = self.head[:, at]
            if unit_s := unix_unit_s(stamps):
                first_s = float(stamps[np.argmax((stamps * unit_s > 1e9) & (stamps * unit_s < 4e9))]) * unit_s
                if self.styles[at] != "clock":
                    return datetime.fromtimestamp(first_s)
                moment = datetime.fromtimestamp(first_s, self.zone or UTC)
                return moment if self.zone else moment.replace(tzinfo=None)
        return None


def unix_unit_s(stamps: Floats) -> float | None:
    """The unit in which `stamps` are Unix times of this century, if there is one."""
    known = stamps[~np.isnan(stamps)]
    middle = float(np.median(known)) if len(known) else 0.0
    return next((unit_s for unit_s in UNITS_S if 1e9 < middle * unit_s < 4e9), None)


def grid_of(header: Header, styles: Sequence[Style], read: ReadRows, zone: tzinfo | None = None) -> Grid:
    readable, pieces, count = [at for at, style in enumerate(styles) if style != "text"], [], 0
    for rows in read(readable, Notes()) if readable else ():
        pieces.append(rows.values)
        if (count := count + len(rows.values)) >= HEAD_ROWS or count * len(readable) > 25 * HEAD_ROWS:
            break
    if count < 2:
        raise RecordingError("there are no samples in this file")
    head = np.full((count, len(styles)), np.nan)
    head[:, readable] = np.concatenate(pieces)
    return Grid(header, tuple(styles), head[:HEAD_ROWS], read, zone)


def array_grid(header: Header, columns: Sequence[np.ndarray]) -> Grid:
    """A grid over arrays of one length."""

    def read(wanted: Sequence[int], notes: Notes) -> Iterator[Rows]:
        for start in range(0, len(columns[0]), HEAD_ROWS):
            notes.progress = start / len(columns[0])
            yield plain_rows([columns[at][start : start + HEAD_ROWS] for at in wanted])

    return grid_of(header, ["point"] * len(columns), read)


def plain_rows(columns: Sequence[np.ndarray]) -> Rows:
    with np.errstate(all="ignore"):
        values = cells.tame(np.column_stack([column.astype(np.float64) for column in columns]))
    return Rows(values, np.zeros(len(values), dtype=bool))
