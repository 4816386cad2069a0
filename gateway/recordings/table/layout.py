"""What a table was found to hold. All guessing ends in a `Layout`, and all reading goes by it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

import numpy as np

from gateway.camera.grid import RATE_HZ as GRID_HZ
from gateway.recordings import names
from gateway.recordings.errors import Part
from gateway.recordings.recording import Notes, Span, Track
from gateway.recordings.table import clock
from gateway.recordings.table.grid import Grid, ReadRows
from gateway.recordings.table.timing import Timing
from gateway.recordings.video import frame_spans
from processors.blocks import Floats, Signal


@dataclass(frozen=True, slots=True)
class Source:
    """Where a signal is in the table. Beat times are a source of `rr` whose column is also the clock."""

    signal: Signal
    columns: tuple[int, ...]
    unit: str = "counts"
    scale: float = 1.0


@dataclass(frozen=True, slots=True)
class Layout:
    timing: Timing
    sources: tuple[Source, ...] = ()  # the main signal comes first
    lead_off: Mapping[int, bool] = field(default_factory=dict)  # flags, each with whether 0 means off
    status: int | None = None  # the column that marks bad samples or doubtful beats
    profile: str = "generic"


def explain(grid: Grid, layout: Layout | None) -> list[Part]:
    """Each part with the flag that changes it. A table that was refused has no `layout`."""
    labels, parts = grid.header.names, list(grid.parts)
    roles: dict[int | None, tuple[str, str]] = {}
    if layout:
        main, timing = layout.sources[0], layout.timing
        roles = dict.fromkeys(timing.columns, ("the clock", "--time-column"))
        roles |= {at: (one.signal, "--column") for one in layout.sources for at in one.columns}
        roles |= {layout.status: ("marks what is bad", "")}
        for at, zero in layout.lead_off.items():
            roles[at] = f"lead-off where it is {'0' if zero else 'not 0'}", "--lead-off"
    for at, style in enumerate(grid.styles):
        unused = "not used" if layout else "text" if style == "text" else "numbers"
        parts.append(Part(f"Column {names.list_columns(labels, [at])}", *roles.get(at, (unused, ""))))
    if layout:
        steps = " and ".join(f"{timing.unit_s * weight:g} s" for weight in timing.weights)
        parts.append(Part("Clock", f"in units of {steps}" if timing.columns else "none", "--time-unit"))
        if main.signal != "rr":
            parts.append(Part("Rate", f"{timing.rate_hz:g} Hz", "--rate"))
        beats = "beat times" if main.columns == timing.columns else "beat intervals"
        parts.append(Part("Kind", beats if main.signal == "rr" else main.signal.upper(), "--signal"))
        parts.append(Part("Unit", f"{main.scale:g} {main.unit}".removeprefix("1 "), "--unit"))
    return parts


def track(rows: ReadRows, layout: Layout, source: Source, start_s: float = 0.0) -> Track:
    rate_hz = GRID_HZ if source.signal == "rgb" else layout.timing.rate_hz
    return Track(source.signal, source.unit, rate_hz, partial(_read, rows, layout, source, start_s))


def _read(rows: ReadRows, layout: Layout, source: Source, start_s: float, notes: Notes) -> Iterator[Span]:
    timing = layout.timing
    unwrapped = clock.unwrap(_pieces(rows, layout, source, notes), timing.periods)
    pieces = ((stamps * timing.unit_s, values) for stamps, values in unwrapped)
    if source.signal == "rgb":
        yield from frame_spans((times, values[:, :-1]) for times, values in pieces)
        return
    evenly = (Span(float(times[0]), timing.rate_hz, values) for times, values in pieces)
    for span in clock.follow(pieces, timing.pace, notes) if timing.pace else evenly:
        off = span.values[:, -1] > 0
        values = span.values[:, 0] if len(source.columns) == 1 else span.values[:, :-1]
        for start, stop in pairwise([0, *(np.flatnonzero(np.diff(off)) + 1).tolist(), len(off)]):
            t = start_s + span.t + start / span.rate_hz
            after = "" if start else span.after
            yield Span(t, span.rate_hz, values[start:stop] * source.scale, bool(off[start]), after=after)


def _pieces(read: ReadRows, layout: Layout, source: Source, notes: Notes) -> Iterator[tuple[Floats, Floats]]:
    """Timestamps, and the source's columns with one more for lead-off."""
    timing, done = layout.timing, 0
    status = [] if layout.status is None or source.signal != "ppg" else [layout.status]
    used = list(dict.fromkeys((*source.columns, *layout.lead_off, *status, *timing.columns)))
    for rows in read(used, notes):
        column = dict(zip(used, rows.values.T, strict=True))
        values, off = rows.values[:, : len(source.columns)].copy(), rows.lead_off
        for at, zero in layout.lead_off.items():
            off = off | (column[at] == 0 if zero else column[at] > 0)
        for at in status:  # a Galaxy Watch says 0 for a good sample, and 500 if it has no status to give
            values[~np.isin(np.nan_to_num(column[at]), (0, 500))] = np.nan
        values[off] = np.nan_to_num(values[off])
        parts = [column[at] * weight for at, weight in zip(timing.columns, timing.weights, strict=False)]
        stamps = np.sum(parts, axis=0) if parts else (done + np.arange(len(off))) / timing.rate_hz
        done += len(off)
        yield stamps, np.column_stack([values, off])
