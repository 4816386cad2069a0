"""Columns of numbers under their names, whether they come from text or from arrays."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo

import numpy as np

from gateway.recordings.errors import RecordingError
from gateway.recordings.recording import Notes
from gateway.recordings.table import cells
from gateway.recordings.table.cells import Style
from gateway.recordings.table.header import Header
from gateway.recordings.table.rows import Rows
from gateway.recordings.table.timing import unix_unit_s
from processors.blocks import Floats

HEAD_ROWS = 20_000
_ROWS_AT_ONCE = 1 << 14

# Gives the rows of these columns from the beginning, a piece at a time.
ReadRows = Callable[[Sequence[int], Notes], Iterator[Rows]]


@dataclass(frozen=True, slots=True, eq=False)
class Grid:
    header: Header
    styles: tuple[Style, ...]
    head: Floats  # the first rows, with NaN in the columns of text
    read: ReadRows
    zone: tzinfo | None = None  # of the dates in clock columns; None is the local one

    @property
    def numeric(self) -> list[int]:
        return [at for at, style in enumerate(self.styles) if style not in ("text", "clock")]

    def start(self, clock: int | None) -> datetime | None:
        """When the first row was taken, if `clock` or another column holds dates or Unix times."""
        others = [at for at, style in enumerate(self.styles) if style == "clock" or at in self.header.times]
        for at in ([] if clock is None else [clock]) + others:
            stamps = self.head[:, at]
            if unit_s := unix_unit_s(stamps):
                first_s = float(stamps[np.argmax((stamps * unit_s > 1e9) & (stamps * unit_s < 4e9))]) * unit_s
                if self.styles[at] != "clock":
                    return datetime.fromtimestamp(first_s)
                moment = datetime.fromtimestamp(first_s, self.zone or UTC)
                return moment if self.zone else moment.replace(tzinfo=None)
        return None


def grid_of(header: Header, styles: Sequence[Style], read: ReadRows, zone: tzinfo | None = None) -> Grid:
    """A grid whose columns can all be read."""
    pieces: list[Floats] = []
    for rows in read(range(len(styles)), Notes()):
        pieces.append(np.where(rows.lead_off[:, None], np.nan, rows.values))
        if sum(map(len, pieces)) >= HEAD_ROWS:
            break
    if sum(map(len, pieces)) < 2:
        raise RecordingError("there are no samples in this file")
    return Grid(header, tuple(styles), np.concatenate(pieces)[:HEAD_ROWS], read, zone)


def array_grid(header: Header, columns: Sequence[np.ndarray]) -> Grid:
    """A grid over arrays of one length."""

    def read(wanted: Sequence[int], notes: Notes) -> Iterator[Rows]:
        for start in range(0, len(columns[0]), _ROWS_AT_ONCE):
            notes.progress = start / len(columns[0])
            yield plain_rows([columns[at][start : start + _ROWS_AT_ONCE] for at in wanted])

    return grid_of(header, ["point"] * len(columns), read)


def plain_rows(columns: Sequence[np.ndarray]) -> Rows:
    with np.errstate(all="ignore"):
        values = cells.tame(np.column_stack([column.astype(np.float64) for column in columns]))
    return Rows(values, np.zeros(len(values), dtype=bool))
