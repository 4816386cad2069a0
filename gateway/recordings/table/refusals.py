"""Layouts that would pass for a table of samples, and give a wrong result."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from statistics import mode

import numpy as np

from gateway.recordings import names
from gateway.recordings.errors import RecordingError
from gateway.recordings.table import cells
from gateway.recordings.table.grid import Grid
from gateway.recordings.table.layout import Layout, carries_on
from gateway.recordings.table.timing import is_clock, is_counter

_REMEDY = "Save it with a row for each sample and a column for each signal"
_PACKED_CELL = re.compile(r"[,;\t] ?[\"'\[({]+(?: ?-?\d[\d.eE+-]*+(?:[,;|] ?| +)){8}")
_KIND_COLUMN = re.compile(
    r"^(?:(?:data|packet|sensor|type) ?)?(?:type|kind|tag|sensor|stream|channel|signal|source|device|lead)"
    r"(?: id| name)?$"
)
_KIND_NUMBER = re.compile(r"^(?:(?:data|packet|sensor) )?type$|^(?:sensor|stream|channel|device) id$")
_MOST_KINDS = 40
_ROWS = 2000
_LEAST_CHANGES = 4


def refuse_packed_cells(lines: Sequence[str]) -> None:
    some = lines[:_ROWS]
    packed = sum(len(line) for line in some if len(line) > 30 and _PACKED_CELL.search(line[:5000]))
    if packed > 0.5 * sum(map(len, some)):
        raise RecordingError(f"a cell of this table holds a whole list of samples. {_REMEDY}")


def refuse_mixed_rows(lines: Sequence[str], layout: Layout, labels: Sequence[str]) -> None:
    """Rows of several sensors or kinds of packet take turns, and a column says which each is."""
    rows = [row for row in map(layout.split, lines[len(layout.preamble) :][:_ROWS]) if len(row) > 1]
    for at, label in enumerate(labels if len(labels) > 1 else ()):
        if layout.styles[at] == "text" or _KIND_NUMBER.search(names.fold(label)):
            tags = [cells.bare(row[at]) if at < len(row) else "" for row in rows]
            refuse_mixed_kinds(label, tags, [len(row) for row in rows])


def refuse_mixed_kinds(label: str, tags: Sequence[str], widths: Sequence[int] = ()) -> None:
    """`tags` are a column's cells. Remarks and the names of phases change seldom, or are mostly empty."""
    kinds = [tag for tag, count in Counter(tags).most_common() if count > 1 and 0 < len(tag) < 40]
    changes = sum(one != other for one, other in pairwise(tags))
    if not 1 < len(kinds) <= _MOST_KINDS or tags.count("") > 0.1 * len(tags) or changes < _LEAST_CHANGES:
        return
    usual_widths = {
        mode([0] if not widths else [width for tag, width in zip(tags, widths, strict=True) if tag == kind])
        for kind in kinds
    }
    if (
        _KIND_COLUMN.search(names.fold(label))
        or any(names.role_of(kind) in ("ecg", "ppg", "acc") for kind in kinds)
        or len(usual_widths) > 1
        or (not label and changes > len(tags) / 3)
    ):
        raise RecordingError(
            f"the rows are packets of several kinds ({', '.join(kinds[:8])}). Save those of the ECG or PPG "
            "alone, with a row for each sample"
        )


def refuse_packet_rows(grid: Grid) -> None:
    """A time, and then many samples of one signal."""
    values = [
        at for at in grid.numeric if not is_clock(grid.head[:, at]) and not is_counter(grid.head[:, at])
    ]
    values = [at for at in values if np.ptp(np.nan_to_num(grid.head[:, at])) > 0]
    if len(values) >= 4:
        rows = grid.head[:_ROWS, values]
        rows = rows[np.isfinite(rows).all(axis=1)]
        if len(rows) > 3 and carries_on(rows):
            raise RecordingError(f"each row is a packet of {len(values)} samples of one signal. {_REMEDY}")
