"""Opens a table as a recording: it becomes a grid of numbers, whose layout is guessed once and then read."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gateway.recordings import names
from gateway.recordings.errors import Part, RecordingError
from gateway.recordings.intervals import ms_per_unit
from gateway.recordings.recording import SLOWEST_PULSE_HZ, Notes, Recording, Wanted
from gateway.recordings.table import beats, cells, columns, packets, printed
from gateway.recordings.table.grid import Grid, grid_of
from gateway.recordings.table.header import syntax_and_header
from gateway.recordings.table.layout import Layout, explain, track
from gateway.recordings.table.rows import text_rows
from gateway.recordings.table.text import Text, head_lines
from gateway.recordings.table.timing import Timing, find_timing, is_clock
from processors.signal_kind import signal_kind


def open_table(text: Text, lines: Sequence[str], wanted: Wanted) -> Recording:
    kinds_of_line = (
        0 if wanted.table.separator or packets.holds_lists(lines) else printed.kinds_of_line(lines)
    )
    grid = None
    if kinds_of_line < 2 and not (kinds_of_line and lines[len(lines) // 2].startswith("{")):
        try:
            grid = _text_grid(text, lines, wanted)
        except RecordingError:
            if not kinds_of_line:
                raise
    return open_grid(grid or printed.printed_grid(text, lines), wanted, text.path.name)


def _text_grid(text: Text, lines: Sequence[str], wanted: Wanted) -> Grid:
    syntax, header = syntax_and_header(packets.unlisted(lines), wanted)
    parts = syntax.parts()
    if kind := packets.one_kind(lines, syntax, header, wanted):
        text = replace(text, keep=partial(packets.is_of_kind, syntax, *kind))
        parts += (Part("Rows", kind[1], "--rows"),)
        syntax, header = syntax_and_header(packets.unlisted(lines := head_lines(text)), wanted)
    first_row = [] if syntax.along_rows else syntax.split(lines[len(syntax.preamble)])
    grid = packets.unpacked(text, lines, syntax, header, wanted)
    grid = grid or grid_of(header, syntax.styles, partial(text_rows, text, syntax))
    if not grid.numeric and len(grid.styles) > 1:
        raise RecordingError("there are no samples in this file")
    if syntax.along_rows:
        packets.refuse_separate_rows(lines, syntax, grid.head[:, 0])
    labels = list(grid.header.names)
    if kind and names.heart_signal(kind[1]) and not any(map(names.heart_signal, labels)):
        free = [at for at in grid.numeric if at > kind[0] and names.role_of(labels[at]) == "unknown"]
        for at in ([at for at in free if columns.is_lively(grid.head[:, at])] or free)[:1]:
            labels[at] = f"{labels[at]} {kind[1]}".strip()  # a tag such as "ECG" names the values
    grid = replace(grid, header=replace(grid.header, names=tuple(labels)))
    return replace(grid, zone=next(filter(None, map(cells.zone_of, first_row)), None), parts=parts)


def open_grid(grid: Grid, wanted: Wanted, file_name: str) -> Recording:
    grid, notes = replace(grid, file_name=file_name), Notes()
    kinds = (part.value for part in grid.parts if part.flag == "--rows" and not wanted.table.rows)
    notes.decisions += [f"the rows of kind {kind} are read; --rows overrides that" for kind in kinds]
    try:
        layout = beats.guess(grid, wanted, notes) or _guess_signals(grid, wanted, notes)
    except RecordingError as error:
        error.layout = explain(grid, None)
        raise
    notes.layout = explain(grid, layout)
    if layout.sources[0].signal == "rr":
        return beats.read(grid, layout, notes)
    tracks = [track(grid.read, layout, source) for source in layout.sources]
    return Recording(tracks, notes, layout.profile, grid.start(layout.timing.columns))


def _guess_signals(grid: Grid, wanted: Wanted, notes: Notes) -> Layout:
    labels = grid.header.names
    if not grid.numeric or (len(labels) == 1 and grid.times and is_clock(grid.head[:, 0])):
        raise RecordingError("this file holds times, but no signal")
    named = columns.named_signal(grid, wanted)
    stated = [re.fullmatch(r"(?:fs|sampl\w+ ?(?:rate|freq\w*))(?: hz)?", names.fold(name)) for name in labels]
    rates_hz = [float(grid.head[0, at]) for at, match in enumerate(stated) if match and grid.head[0, at] > 0]
    if rates_hz and not grid.header.rate_hz:  # some programs repeat the rate in every row
        grid = replace(grid, header=replace(grid.header, rate_hz=rates_hz[0]))
    timing = find_timing(grid, wanted, named if len(labels) > 1 else [0], notes)
    if wanted.column is None:
        packets.refuse_packet_rows(grid)
        _refuse_heart_rates(grid, timing, wanted)
    if timing is None:
        why = f"column {names.list_columns(labels, grid.times[:1])} does not tell it" if grid.times else ""
        hint = ", or --signal rr if these are beat intervals" if ms_per_unit(grid.head[:, -1]) else ""
        raise RecordingError(
            f"the sampling rate is missing: no header gives it, and {why or 'there are no timestamps'}. "
            f"Give it with --rate HZ{', or give --time-unit' if why else ''}{hint}"
        )
    if timing.rate_hz < 4 and not wanted.rate_hz:
        raise RecordingError(
            f"the rows are {1 / timing.rate_hz:.3g} s apart, too far for an ECG or a PPG. If that is wrong, "
            f"give --time-unit or --rate. Choose with --column: {names.list_columns(labels)}"
        )
    _refuse_ticks(grid, timing, named, wanted)
    main = columns.main_source(grid, named, timing, wanted, notes)
    flags = columns.lead_off_flags(grid, main, timing.rate_hz, wanted, notes)
    watch = _watch(grid, main.columns[0], timing.rate_hz) if main.signal == "ppg" else (None, "generic")
    return Layout(timing, columns.sources(grid, main, wanted, notes), flags, *watch)


def _refuse_ticks(grid: Grid, timing: Timing, named: Sequence[int], wanted: Wanted) -> None:
    """A count of packets or of a crystal's ticks passes for a very fast clock, until the ECG is looked at."""
    given = wanted.rate_hz or wanted.table.time_unit or grid.header.rate_hz
    if given or timing.dated or timing.rate_hz < 1900:
        return
    label, stamps = grid.header.names[timing.columns[0]], grid.head[:, timing.columns[0]]
    if names.seconds_per_unit(label) or np.any(stamps % 1 > 0):
        return
    if any(signal_kind(grid.head[:, at], 250).kind == "ecg" for at in named or grid.numeric[:20]):
        raise RecordingError(
            f"column {names.list_columns(grid.header.names, timing.columns)} shows {timing.rate_hz:.0f} Hz, "
            f"but the ECG looks far slower. If that is right, give --rate {timing.rate_hz:.0f}. If it "
            "counts packets or ticks, give the true --rate, or a --time-unit such as 1/32768"
        )


def _refuse_heart_rates(grid: Grid, timing: Timing | None, wanted: Wanted) -> None:
    """Values of a heart rate, in rows too slow for a wave, or under a rate's name and with no wave beside."""
    slow, labels = timing and timing.rate_hz < SLOWEST_PULSE_HZ, grid.header.names
    others = [at for at in grid.numeric if names.role_of(labels[at]) not in ("other", "time")]
    waves = [
        at for at in others if not names.is_heart_rate(labels[at]) and columns.is_lively(grid.head[:, at])
    ]
    for at in sorted(grid.numeric, key=lambda at: not names.is_heart_rate(labels[at])):
        values, named = grid.head[grid.head[:, at] > 0, at], names.is_heart_rate(labels[at])
        if not len(values) or np.mean((values > 25) & (values < 240)) < 0.95 or is_clock(values):
            continue
        # Sketches call their raw signal "heart_rate" too.
        is_wave = waves or wanted.signal or (timing and signal_kind(values, timing.rate_hz).kind)
        if (named and not is_wave) or (slow and (named or (len(waves) < 2 and np.median(values) > 45))):
            raise RecordingError(
                f"this file holds heart rates alone, in column {names.list_columns(labels, [at])}. Analysis "
                "needs an ECG, a PPG or beat intervals; if a column is one, give --column"
            )


def _watch(grid: Grid, main: int, rate_hz: float) -> tuple[int | None, str]:
    """A Galaxy Watch's status column, and the profile. Other loggers' `status` may mean anything."""
    words = [set(names.fold(name).split()) for name in grid.header.names]
    squeezed = {names.fold(name).replace(" ", "") for name in grid.header.names}
    found = [at for at in grid.numeric if at != main and names.role_of(grid.header.names[at]) == "status"]
    if found and squeezed & {"datareceived", "timestamp"}:
        status = max(found, key=lambda at: len(words[at] & words[main]))  # there may be one for each color
        codes = set(np.nan_to_num(grid.head[:, status]))
        its_own = codes <= {0, 500, -1, -999} and (abs(rate_hz - 25) < 1 or codes & {500, -999})
        if its_own or squeezed & {"datareceived", "greenstatus"}:
            return status, "galaxy-watch"
    return None, "polar-verity" if {"sensortimestampns", "ambient"} <= squeezed else "generic"
