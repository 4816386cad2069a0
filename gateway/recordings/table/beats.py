"""Recognizes a table whose rows are beats, not samples."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import repeat

import numpy as np

from gateway.recordings import intervals, names
from gateway.recordings.errors import RecordingError
from gateway.recordings.recording import Notes, Recording, Wanted
from gateway.recordings.table import cells, clock
from gateway.recordings.table.columns import is_lively
from gateway.recordings.table.grid import Grid, grid_of, plain_rows
from gateway.recordings.table.header import Header
from gateway.recordings.table.layout import Layout
from gateway.recordings.table.pace import measure_pace
from gateway.recordings.table.rows import Rows
from gateway.recordings.table.text import Text
from gateway.recordings.table.timing import CLOCK_PERIODS_S, is_clock, is_counter, unix_unit_s
from processors.blocks import Floats

_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)
_SHORTEST_SIGNAL_S = 8.0
_FASTEST_BEATS_S = 0.27
_FILE_NAME = re.compile(r"(?<![a-z])(?:rri?|ibi|ppi|hrv)(?![a-z])")
_DOUBT = re.compile(r"blocker|artifact|artefact")
_INTERVAL = r"\d{3,4}(?:\.\d+)?"
_LISTED = re.compile(rf"{_INTERVAL}(?:(?:[ ;|]+|, *){_INTERVAL})+")


def open_beats(grid: Grid, wanted: Wanted, file_name: str) -> Recording | None:
    """None unless the table holds beat intervals, and no signal that would come first."""
    labels, asked = grid.header.names, wanted.signal == "rr"
    if wanted.signal and not asked:
        return None
    places = grid.numeric if wanted.column is None else [names.find_column(labels, wanted.column)]
    named = [at for at in places if names.is_intervals(labels[at])]
    if labels == ("",) and not wanted.rate_hz and _FILE_NAME.search(names.fold(file_name)):
        named = places
    waves = [at for at in places if at not in named and names.role_of(labels[at]) in ("ecg", "ppg")]
    if not asked and any(
        is_lively(grid.head[:, at]) for at in waves if not names.may_be_pulse_rate(labels[at])
    ):
        return None
    notes = Notes()
    for at in (*named, *(at for at in places if at not in named and (asked or at not in waves))):
        values = grid.head[:, at]
        if (scale := intervals.ms_per_unit(values)) is None or is_clock(values):
            continue
        if "1024" in labels[at] and scale == 1:  # the unit in which Bluetooth sends them
            scale = 1000 / 1024
        stamps = _clock_of(grid, at, values * scale / 1000)
        if not asked and not _rows_are_beats(grid, at, at in named, stamps is not None, wanted):
            continue
        if not asked and at not in named:
            notes.decisions.append(
                "the values look like beat intervals, and are read so; --signal overrides that"
            )
        if wanted.rate_hz:
            notes.warnings["rate"] = "--rate is not used: the file holds beat intervals"
        return _read(grid, at, scale, stamps, notes)
    if asked:
        raise RecordingError(
            f"no column holds beat intervals, in ms or s. The columns are {names.list_columns(labels)}"
        )
    return None


def _rows_are_beats(grid: Grid, place: int, named: bool, keeps_time: bool, wanted: Wanted) -> bool:
    values = grid.head[:, place]
    if keeps_time:
        return named or intervals.looks_like_intervals(values)
    if named:  # a sketch prints its last interval beside every sample
        given = values[values > 0]
        if _has_a_sampling_clock(grid, place):
            return False
        return len(given) > 0.3 * len(values) and bool(
            np.mean(np.diff(given) != 0) > 0.3 if len(given) > 1 else 0
        )
    others = [at for at, style in enumerate(grid.styles) if at != place and style != "text"]
    if grid.header.rate_hz or not all(is_counter(grid.head[:, at]) for at in others):
        return False
    if wanted.rate_hz and len(values) > _SHORTEST_SIGNAL_S * wanted.rate_hz:
        return False
    return intervals.looks_like_intervals(values)


def _has_a_sampling_clock(grid: Grid, place: int) -> bool:
    """Whether the rows come at even times, or more often than a heart beats."""
    for at, (label, style) in enumerate(zip(grid.header.names, grid.styles, strict=True)):
        stamps = grid.head[:, at]
        timed = style == "clock" or (style != "text" and names.role_of(label) == "time")
        if at == place or not timed or not (pace := measure_pace(stamps)):
            continue
        unit_s = 1.0 if style == "clock" else unix_unit_s(stamps)
        even = np.mean(np.abs(np.diff(stamps) / pace.step - 1) < 0.002) > 0.9
        if (even and not is_counter(stamps)) or (unit_s and pace.step * unit_s < _FASTEST_BEATS_S):
            return True
    return False


def _clock_of(grid: Grid, place: int, rr_s: Floats) -> tuple[int, float] | None:
    """The column that advances by the intervals, with its unit in seconds."""
    given = (rr_s > 0.01) & (rr_s < 86_400)
    elapsed_s = np.cumsum(rr_s[given])
    for at, style in enumerate(grid.styles):
        stamps = grid.head[given, at]
        if at == place or style == "text" or (is_counter(stamps) and not unix_unit_s(stamps)):
            continue
        unix_s = 1.0 if style == "clock" else unix_unit_s(stamps)
        for stride in (1, min(30, len(stamps) // 2)) if len(stamps) > 3 else ():
            ratios = (stamps[stride:] - stamps[:-stride]) / (elapsed_s[stride:] - elapsed_s[:-stride])
            ratio = float(np.median(np.nan_to_num(ratios)))
            for unit_s in (unix_s,) if unix_s else _UNITS_S:
                if 0.85 < ratio * unit_s < (5 if unix_s else 1.15):
                    return at, unit_s
    return None


def _read(grid: Grid, place: int, scale: float, stamps: tuple[int, float] | None, notes: Notes) -> Recording:
    flags = [at for at in grid.numeric if _DOUBT.search(names.fold(grid.header.names[at]))][:1]
    # Where nearly every row has an interval, a row without one is a beat that was lost.
    dense = np.mean(grid.head[:, place] > 0) > 0.9
    pieces, count = [], 0
    for rows in grid.read([place, *flags, *(stamps[:1] if stamps else ())], notes):
        pieces.append(rows.values[dense | (rows.values[:, 0] > 0)])
        if (count := count + len(pieces[-1])) > intervals.MOST_BEATS:
            break
    table = np.concatenate(pieces)
    stamps_s = None
    if stamps:
        periods = CLOCK_PERIODS_S if grid.styles[stamps[0]] == "clock" else ()
        stamps_s = next(clock.unwrap([(table[:, -1], table)], periods), (table[:, -1],))[0] * stamps[1]
    lost = np.isnan(table[:, 0])
    doubtful = lost | (table[:, 1] > 0) if flags else lost
    table[lost, 0] = np.nanmedian(table[:, 0])
    start = grid.start(stamps[0] if stamps else None)
    return intervals.interval_recording(table[:, 0] * scale, notes, stamps_s, doubtful, start)


def one_beat_a_row(text: Text, lines: Sequence[str], layout: Layout, header: Header) -> Grid | None:
    """A grid for a strap's log that has a row for each message, in which there may be several intervals."""
    roles = [names.role_of(name) for name in header.names]
    named = [at for at, name in enumerate(header.names) if names.is_intervals(name)]
    if not named or layout.along_rows or {"ecg", "ppg"} & set(roles):
        return None
    first = named[0]
    # Further intervals stand in the same cell, in "rr2" and "rr3", or in cells without a name.
    stem = names.fold(header.names[first]).rstrip(" 0123456789")
    more = [names.fold(name).rstrip(" 0123456789") in (stem, "") for name in header.names[first + 1 :]]
    taken = slice(first, None if all(more) else first + 1 + more.index(False))
    if not any(len(_listed(layout.split(line)[taken])) > 1 for line in lines[len(layout.preamble) :]):
        return None
    clocks = [at for at in range(first) if layout.styles[at] == "clock" or roles[at] == "time"]
    status = next((at for at in named[1:] if roles[at] == "status"), None)
    labels = (*(header.names[at] for at in clocks), header.names[first], "artifact")
    styles: list[cells.Style] = [*(layout.styles[at] for at in clocks), "point", "point"]
    return grid_of(Header(labels), styles, partial(_read_messages, text, layout, clocks, taken, status))


def _listed(found: Sequence[str]) -> list[str]:
    texts = [
        text for text in map(cells.bare, found) if re.fullmatch(_INTERVAL, text) or _LISTED.fullmatch(text)
    ]
    # "812,500" is one interval with a decimal comma.
    texts = [text.replace(",", ".") if re.fullmatch(r"\d+,\d*[05]0", text) else text for text in texts]
    return re.findall(_INTERVAL, " ".join(texts))


def _read_messages(
    text: Text,
    layout: Layout,
    clocks: Sequence[int],
    taken: slice,
    status: int | None,
    wanted: Sequence[int],
    notes: Notes,
) -> Iterator[Rows]:
    """A Galaxy Watch lists a `status` for each interval, which is 0 for a good one."""
    skip = len(layout.preamble)
    for lines in text.lines(notes):
        lines, skip = lines[skip:], max(0, skip - len(lines))
        beats: list[tuple[list[str], str, str]] = []
        for row in map(layout.split, lines):
            found = _listed(row[taken])
            codes = re.findall(r"\d+", row[status]) if status is not None and status < len(row) else []
            beats += zip(repeat(row), found, codes if len(codes) == len(found) else repeat("0"), strict=False)
        if beats:
            rows, rr, codes_of_all = zip(*beats, strict=True)
            columns = [cells.parse_all([row[at] for row in rows], layout.styles[at]) for at in clocks]
            columns += [cells.parse_all(rr, "point"), cells.parse_all(codes_of_all, "point")]
            yield plain_rows([columns[at] for at in wanted])
