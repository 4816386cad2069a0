"""Opens a table as a recording."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gateway.recordings import names, shape
from gateway.recordings.errors import RecordingError
from gateway.recordings.recording import MAX_RATE_HZ, Notes, Recording, Wanted
from gateway.recordings.table import beats, cells, columns, exports, printed, refusals
from gateway.recordings.table.columns import Source
from gateway.recordings.table.grid import Grid
from gateway.recordings.table.header import Header, read_header
from gateway.recordings.table.layout import Layout, find_layout
from gateway.recordings.table.rows import read_rows, text_rows
from gateway.recordings.table.text import Text
from gateway.recordings.table.timing import Timing, find_timing, is_clock
from gateway.recordings.table.tracks import Table
from processors.blocks import Floats, Signal

_RATE_COLUMN = re.compile(r"(?:fs|sampl\w+ ?(?:rate|freq\w*))(?: hz)?")
_GALAXY_STATUSES = (0, 500, -1, -999)
_GALAXY_HZ = 25.0


def open_table(text: Text, lines: Sequence[str], wanted: Wanted) -> Recording:
    return open_grid(_text_grid(text, lines), wanted, text.path.name)


def _text_grid(text: Text, lines: Sequence[str]) -> Grid:
    refusals.refuse_packed_cells(lines)
    kinds_of_line = printed.kinds_of_line(lines)
    if kinds_of_line > 1 or (kinds_of_line and lines[len(lines) // 2].startswith("{")):
        return printed.printed_grid(text, lines)
    try:
        layout, header = _layout_and_header(lines)
    except RecordingError:
        if kinds_of_line:
            return printed.printed_grid(text, lines)
        raise
    first_row = [] if layout.along_rows else layout.split("".join(lines[len(layout.preamble) :][:1]))
    zone = next(filter(None, map(cells.zone_of, first_row)), None)
    refusals.refuse_mixed_rows(lines, layout, header.names)
    if grid := beats.one_beat_a_row(text, lines, layout, header):
        return replace(grid, zone=zone)
    readable = [at for at, style in enumerate(layout.styles) if style != "text"]
    numeric = set(layout.styles) - {"text", "clock"}
    first = next(read_rows(["\n".join(lines) + "\n"], layout, readable, Notes()), None) if numeric else None
    if first is None and kinds_of_line:
        return printed.printed_grid(text, lines)
    if first is None or len(first.values) < 2:
        raise RecordingError("there are no samples in this file")
    head = np.full((len(first.values), len(layout.styles)), np.nan)
    head[:, readable] = first.values
    if layout.along_rows and is_clock(head[:200, 0]):
        raise RecordingError("the times run along a row; save the table with a column for each signal")
    if layout.along_rows:
        refusals.refuse_separate_rows(lines, layout)
    return Grid(header, layout.styles, head, partial(text_rows, text, layout), zone)


def _layout_and_header(lines: Sequence[str]) -> tuple[Layout, Header]:
    if heading := exports.biopac_heading(lines):
        header, above = heading
        layout = find_layout(lines[above:], len(header.names))
        return exports.biopac(replace(layout, preamble=(*lines[:above], *layout.preamble)), header)
    layout = find_layout(lines)
    header = read_header(layout, [] if layout.along_rows else layout.split(lines[len(layout.preamble)]))
    return layout, exports.labchart(layout, header) or header


def open_grid(grid: Grid, wanted: Wanted, file_name: str) -> Recording:
    header, head, labels = grid.header, grid.head, grid.header.names
    if len(labels) == 1 and names.role_of(labels[0]) == "time" and is_clock(head[:, 0]):
        raise RecordingError("this file holds times, but no signal")
    if recording := beats.open_beats(grid, wanted, file_name):
        return recording
    if wanted.column is None:
        refusals.refuse_packet_rows(grid)

    notes = Notes()
    main = columns.named_signal(grid, wanted)
    rate_hz = notes.choose_rate(header.rate_hz or _rate_column(labels, head), wanted.rate_hz)
    if rate_hz and not 1 / MAX_RATE_HZ < rate_hz <= MAX_RATE_HZ:
        raise RecordingError(f"a rate of {rate_hz:g} Hz is not that of a heart sensor")
    free = [
        at for at, style in enumerate(grid.styles) if style != "text" and at not in main and len(labels) > 1
    ]
    is_ecg = wanted.signal == "ecg" or any(names.role_of(labels[at]) == "ecg" for at in main)
    timing = find_timing(head, labels, grid.styles, free, rate_hz, notes, is_ecg)
    source = _main_source(grid, main, timing, wanted, file_name, notes)
    sources = columns.sources(head, header, source, grid.numeric, notes)

    roles = {at: names.role_of(labels[at]) for at in grid.numeric if at not in source.columns}
    status = _status(labels, [at for at in roles if roles[at] == "status"], source.columns[0])
    profile = _watch_profile(grid, status, timing.rate_hz) if source.signal == "ppg" else "generic"
    table = Table(grid.read, timing, status if profile == "galaxy-watch" else None)
    if source.signal == "ecg":
        flags = [at for at in roles if roles[at] == "lead_off" and np.nanmax(head[:, at], initial=0) < 16]
        table = replace(table, lead_off=tuple(flags))
    return Recording([table.track(source) for source in sources], notes, profile, grid.start(timing.column))


def _main_source(
    grid: Grid, named: tuple[int, ...], timing: Timing, wanted: Wanted, file_name: str, notes: Notes
) -> Source:
    """What the user or the column's name says, or else the signal's shape."""
    if len(named) == 3:
        return Source("rgb", named)
    labels = grid.header.names
    kinds: dict[names.Role, Signal] = {"ecg": "ecg", "ppg": "ppg"}
    if named and (signal := wanted.signal or kinds.get(names.role_of(labels[named[0]]))):
        return Source(signal, named)
    places, only = (list(named), named[0]) if named else columns.candidates(grid, timing.column, wanted)
    pieces = (np.where(rows.lead_off[:, None], np.nan, rows.values) for rows in grid.read(places, Notes()))
    stretches = (dict(zip(places, part.T, strict=True)) for part in shape.stretches(pieces, timing.rate_hz))
    rates_hz = dict.fromkeys(places, timing.rate_hz)
    found = shape.Candidates("column", labels, rates_hz, stretches, only, file_name)
    place, signal = shape.choose(found, wanted, notes)
    return Source(signal, (place,))


def _rate_column(labels: Sequence[str], head: Floats) -> float | None:
    """Some programs repeat the rate in every row."""
    rates = (
        float(head[0, at]) for at, label in enumerate(labels) if _RATE_COLUMN.fullmatch(names.fold(label))
    )
    return next((rate_hz for rate_hz in rates if rate_hz > 0), None)


def _status(labels: Sequence[str], found: Sequence[int], main: int) -> int | None:
    """With a status for each color, the one that shares a word with the signal's name."""
    words = set(names.fold(labels[main]).split())
    return max(found, key=lambda at: len(words & set(names.fold(labels[at]).split())), default=None)


def _watch_profile(grid: Grid, status: int | None, rate_hz: float) -> str:
    """Other loggers have a `status` too, which may mean anything."""
    squeezed = {names.fold(name).replace(" ", "") for name in grid.header.names}
    if status is not None and squeezed & {"datareceived", "timestamp"}:
        codes = np.nan_to_num(grid.head[:, status])
        its_codes = np.isin(codes, _GALAXY_STATUSES).all()
        if squeezed & {"datareceived", "greenstatus"} or (
            its_codes and (abs(rate_hz - _GALAXY_HZ) < 1 or np.isin(codes, (500, -999)).any())
        ):
            return "galaxy-watch"
    return "polar-verity" if {"sensortimestampns", "ambient"} <= squeezed else "generic"
