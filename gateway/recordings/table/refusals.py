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
from processors.blocks import Floats

_REMEDY = "Save it with a row for each sample and a column for each signal"
_PACKED_CELL = re.compile(r"[,;\t] ?[\"'\[({]+(?: ?-?\d[\d.eE+-]*+(?:[,;|] ?| +)){8}")
_KIND_COLUMN = re.compile(
    r"^(?:(?:data|packet|sensor|type) ?)?(?:type|kind|tag|sensor|stream|channel|signal|source|device|lead)"
    r"(?: id| name)?$"
)
_SOURCE_COLUMN = re.compile(r"(?:device|sensor|channel|lead|source|stream)(?: id| name)?")
_SOURCE_NUMBER = re.compile(r"device|(?:device|sensor|channel|source|stream) id")
_LONGEST_WRAP = 1100  # samples in a row; a logger may write a second at 1 kHz
_MOST_KINDS = 40
_ROWS = 2000
_LEAST_CHANGES = 4


def refuse_packed_cells(lines: Sequence[str]) -> None:
    some = lines[:_ROWS]
    packed = sum(len(line) for line in some if len(line) > 30 and _PACKED_CELL.search(line[:5000]))
    if packed > 0.5 * sum(map(len, some)):
        raise RecordingError(f"a cell of this table holds a whole list of samples. {_REMEDY}")


def refuse_separate_rows(lines: Sequence[str], layout: Layout) -> None:
    """Samples that run along the rows must carry on from one row to the next."""
    rows = [row for row in map(layout.split, lines[len(layout.preamble) :][:_ROWS]) if len(row) > 1]
    if sum(len(row) > _LONGEST_WRAP for row in rows) > 1:
        raise RecordingError(f"each row of this table holds a whole recording or channel. {_REMEDY}")
    values = [cells.parse_all(row, layout.styles[0]) for row in rows[:100]]
    if len(values) > 4:
        along = np.abs(np.concatenate([np.diff(row) for row in values]))
        around = np.abs([after[0] - before[-1] for before, after in pairwise(values)])
        if np.median(np.nan_to_num(around)) > 3 * np.percentile(np.nan_to_num(along), 90) > 0:
            raise RecordingError(f"the rows are separate pieces of signal, such as single beats. {_REMEDY}")


def refuse_mixed_rows(lines: Sequence[str], layout: Layout, labels: Sequence[str]) -> None:
    """Rows of several sensors or kinds of packet take turns, and a column says which each is."""
    rows = [row for row in map(layout.split, lines[len(layout.preamble) :][:_ROWS]) if len(row) > 1]
    columns = [[row[at] if at < len(row) else "" for row in rows] for at in range(min(len(labels), 20))]
    for label, style, column in zip(labels, layout.styles, columns, strict=False):
        if len(labels) == 1 or not 1 < len(set(column)) <= _MOST_KINDS:
            continue
        tags = [cells.bare(cell) for cell in column]
        if style == "text" or _SOURCE_NUMBER.fullmatch(names.fold(label)):
            refuse_named_kinds(label, tags, labels)
        kinds = _kinds(tags)
        widths = {
            mode(len(row) for tag, row in zip(tags, rows, strict=True) if tag == kind) for kind in kinds
        }
        often = sum(one != other for one, other in pairwise(tags)) > len(tags) / 10
        if not (style == "text" or often) or not kinds:
            continue
        others = (
            cells.parse_all(other, its)
            for other, its in zip(columns, layout.styles, strict=False)
            if its in ("point", "comma") and len(set(other)) > _MOST_KINDS
        )
        cycles = style == "text" and not label and len(kinds) > 2
        if len(widths) > 1 or (often and (cycles or any(_jumps_with(tags, values) for values in others))):
            raise _mixed(kinds)


def refuse_named_kinds(label: str, tags: Sequence[str], labels: Sequence[str]) -> None:
    """`tags` are the cells of a column of text, which may name signals, or be called "sensor" or "type"."""
    kinds = _kinds(tags)
    named = {"ecg", "ppg"} & set(map(names.role_of, labels))  # then a "type" may be that of a beat
    says_kind = (_SOURCE_COLUMN if named else _KIND_COLUMN).fullmatch(names.fold(label))
    if kinds and (
        says_kind or any(names.role_of(kind) in ("ecg", "ppg", "acc") for kind in kinds if len(kind) > 2)
    ):
        raise _mixed(kinds)


def _kinds(tags: Sequence[str]) -> list[str]:
    """Empty for remarks and the names of phases, which are mostly missing or change seldom."""
    kinds = [tag for tag, count in Counter(tags).most_common() if count > 1 and 0 < len(tag) < 40]
    changes = sum(one != other for one, other in pairwise(tags))
    missing = sum(map(cells.is_missing, tags))
    return (
        kinds
        if 1 < len(kinds) <= _MOST_KINDS and missing <= 0.1 * len(tags) and changes >= _LEAST_CHANGES
        else []
    )


def _jumps_with(tags: Sequence[str], values: Floats) -> bool:
    """Whether a value is far nearer to the last of its own kind than to the one in the row above."""
    if is_clock(values):
        return False
    kinds = np.array(tags)
    between = np.abs(np.diff(values))[kinds[1:] != kinds[:-1]]
    within = np.abs(np.concatenate([np.diff(values[kinds == kind]) for kind in set(tags)]))
    return bool(np.median(np.nan_to_num(between)) > 5 * np.percentile(np.nan_to_num(within), 75) > 0)


def _mixed(kinds: Sequence[str]) -> RecordingError:
    return RecordingError(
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
