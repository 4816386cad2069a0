"""Decides which columns hold which signals, and in what unit."""

import numpy as np

from gateway.recordings import names, shape
from gateway.recordings.errors import RecordingError
from gateway.recordings.recording import Notes, Wanted
from gateway.recordings.table.grid import Grid
from gateway.recordings.table.layout import Source
from gateway.recordings.table.timing import Timing, is_clock, is_counter
from processors.blocks import Floats, Signal
from processors.signal_kind import signal_kind

_LARGEST_ECG_MV = 50.0  # more than this is the output of an amplifier whose gain is unknown


def is_lively(values: Floats) -> bool:
    steps = np.diff(values[~np.isnan(values)])
    moves = min(np.sum(steps > 0), np.sum(steps < 0)) > 0.02 * len(steps)
    return bool(moves) and len(np.unique(values)) > 4 and not is_counter(values)


def named_signal(grid: Grid, wanted: Wanted) -> tuple[int, ...]:
    """The main signal's columns, if the user or their names say which."""
    labels, numeric = grid.header.names, grid.numeric
    if wanted.column is not None:
        column = names.find_column(labels, wanted.column)
        if column not in numeric:
            raise RecordingError(f"column {names.list_columns(labels, [column])} does not hold numbers")
        return (column,)
    folded = {names.fold(labels[at]): at for at in numeric}
    spellings = ((one[0], one, f"mean {one[0]}", f"{one[0]} mean") for one in ("red", "green", "blue"))
    colors = tuple(folded[name] for color in spellings for name in color if name in folded)
    if len(colors) == 3 and wanted.signal != "ecg":
        return colors
    for signal in (wanted.signal,) if wanted.signal else ("ecg", "ppg"):
        if named := [at for at in numeric if names.role_of(labels[at]) == signal]:
            named.sort(key=lambda at: names.may_be_pulse_rate(labels[at]))
            # "ECG sample" may be a counter, and "ECG valid" a flag.
            return (next((at for at in named if is_lively(grid.head[:, at])), named[0]),)
    return ()


def main_source(grid: Grid, named: tuple[int, ...], timing: Timing, wanted: Wanted, notes: Notes) -> Source:
    """What the user says, or a column's name unless the values contradict it, or else the signal's shape."""
    if len(named) == 3:
        return Source("rgb", named)
    labels, (places, only) = grid.header.names, _candidates(grid, timing, wanted)
    kinds: dict[names.Role, Signal] = {"ecg": "ecg", "ppg": "ppg"}
    signal = named and (wanted.signal or kinds.get(names.role_of(labels[named[0]])))
    if named and wanted.column is None and not is_lively(grid.head[:, named[0]]):
        # A flat "ECG lead" may only number the leads, and a "Pulse" may be a rate.
        others = [grid.head[:, at] for at in places if is_lively(grid.head[:, at])]
        better = any(signal_kind(values, timing.rate_hz).kind == signal for values in others)
        named = () if better or (others and names.may_be_pulse_rate(labels[named[0]])) else named
    if named and signal:
        return Source(signal, named)
    places, only = (list(named), named[0]) if named else (places, only)
    pieces = (np.where(rows.lead_off[:, None], np.nan, rows.values) for rows in grid.read(places, Notes()))
    stretches = (dict(zip(places, part.T, strict=True)) for part in shape.stretches(pieces, timing.rate_hz))
    rates_hz = dict.fromkeys(places, timing.rate_hz)
    found = shape.Candidates("column", labels, rates_hz, stretches, only, grid.file_name)
    place, signal = shape.choose(found, wanted, notes)
    return Source(signal, (place,))


def _candidates(grid: Grid, timing: Timing, wanted: Wanted) -> tuple[list[int], int | None]:
    """The columns that may hold a signal though no name says so, and the only one meant to, if any."""
    head, labels, roles = grid.head, grid.header.names, names.roles_of(grid.header.names)
    others = names.other_signals(labels)
    if len(roles) == 1:  # several words are a title, not a name
        return ([], None) if others and len(names.fold(labels[0]).split()) <= 2 else ([0], 0)
    free = [at for at in grid.numeric if at not in {*timing.columns, *others}]
    free = [at for at in free if roles[at] in ("unknown", "counter", "other", "time")]
    free = [at for at in free if not is_counter(head[:, at]) and not is_clock(head[:, at])]
    unnamed = [at for at in free if roles[at] in ("unknown", "counter")]
    lively = [at for at in unnamed if is_lively(head[:, at])]
    # A name can mislead: sketches call their raw signal "heart_rate".
    misnamed = [at for at in free if at not in unnamed and is_lively(head[:, at])]
    # Where all are flat so far, the verdict is the same on any of them.
    meant = lively or unnamed[:1] or (misnamed if wanted.signal else [])
    return (lively or unnamed) + misnamed, meant[0] if len(meant) == 1 else None


def lead_off_flags(grid: Grid, main: Source, rate_hz: float, wanted: Wanted, notes: Notes) -> dict[int, bool]:
    """Each flag, and whether 0 means off. That is so if the ECG shows only where the flag is set."""
    labels, flags = grid.header.names, {}
    if (given := wanted.table.lead_off) is not None:
        parts = [] if given.lower() == "none" else [one.partition("=") for one in given.split(",")]
        return {names.find_column(labels, name): off == "0" for name, _, off in parts}
    for at in grid.numeric if main.signal == "ecg" else ():
        values, ecg = grid.head[:, at], grid.head[:, main.columns[0]]
        if at not in main.columns and names.role_of(labels[at]) == "lead_off" and not np.any(values >= 16):
            on, off = (signal_kind(ecg[rows], rate_hz).kind == "ecg" for rows in (values > 0, values == 0))
            flags[at] = on and not off and bool(np.mean(values > 0) > 0.25)
            if flags[at] or np.mean(values > 0) > 0.5:
                name, state = names.list_columns(labels, [at]), "on, as the ECG shows" if flags[at] else "off"
                notes.decisions.append(f"a flag in column {name} means {state}; --lead-off overrides that")
    return flags


def sources(grid: Grid, main: Source, wanted: Wanted, notes: Notes) -> tuple[Source, ...]:
    """`main` with its unit, then the signals that go with it."""
    labels = grid.header.names

    def called(role: str) -> list[int]:
        return [at for at in grid.numeric if at not in main.columns and names.role_of(labels[at]) == role]

    if main.signal == "ecg":
        return _in_millivolts(grid, main, wanted), *(Source("resp", (at,)) for at in called("resp")[:1])
    if main.signal != "ppg":
        return (main,)
    chosen = [main]
    bare_axes = [at for at in grid.numeric if names.fold(labels[at]).split()[:1] in (["x"], ["y"], ["z"])]
    axes = tuple((called("acc") or bare_axes)[:3])
    if len(axes) == 3 and (scale := names.g_per_unit(labels[axes[0]]) or _g_by_gravity(grid.head[:, axes])):
        chosen.append(Source("acc", axes, "g", scale))
    elif axes:
        notes.warnings["acc"] = "the acceleration is left out: it needs three axes, in g, mg or m/s2"
    chosen += [Source("temp", (at,), "degC") for at in called("temp")[:1]]
    return *chosen, *(Source("eda", (at,), "uS") for at in called("eda")[:1])


def _in_millivolts(grid: Grid, main: Source, wanted: Wanted) -> Source:
    given = wanted.table.unit
    texts = [given] if given else [grid.header.names[main.columns[0]], grid.header.unit]
    if (scale := next(filter(None, map(names.millivolts_per_unit, texts)), None)) is None:
        if given not in (None, "counts"):
            raise RecordingError(f"the --unit of an ECG is V, mV, uV or counts, not '{given}'")
        return main
    values = grid.head[:, main.columns[0]]
    heights = [np.ptp(part) * scale for part in np.array_split(values[~np.isnan(values)], 10) if len(part)]
    amplified = not given and bool(heights) and np.median(heights) > _LARGEST_ECG_MV
    return Source("ecg", main.columns, "counts" if amplified else "mV", scale)


def _g_by_gravity(axes: Floats) -> float | None:
    """With no unit given, the usual length of the vector is 1 g."""
    lengths = np.linalg.norm(axes[~np.isnan(axes).any(axis=1)], axis=1)
    usual = float(np.median(lengths)) if len(lengths) else 1.0
    if usual < 4:
        return 1.0
    return 1 / names.STANDARD_GRAVITY if usual < 25 else 1e-3 if 700 < usual < 1500 else None
