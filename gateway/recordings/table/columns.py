"""Decides which columns hold which signals, and in what unit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gateway.recordings import names
from gateway.recordings.errors import RecordingError
from gateway.recordings.recording import Notes, Wanted
from gateway.recordings.table.grid import Grid
from gateway.recordings.table.header import Header
from gateway.recordings.table.timing import is_clock, is_counter
from processors.blocks import Floats, Signal

_COLORS = (
    ("r", "red", "mean r", "r mean"),
    ("g", "green", "mean g", "g mean"),
    ("b", "blue", "mean b", "b mean"),
)
_COMPANIONS = ("acc", "resp", "temp", "eda")
_LARGEST_ECG_MV = 50.0  # more than this is the output of an amplifier whose gain is unknown


@dataclass(frozen=True, slots=True)
class Source:
    """Where a signal is in the table."""

    signal: Signal
    columns: tuple[int, ...]
    unit: str = "counts"
    scale: float = 1.0


def named_signal(grid: Grid, wanted: Wanted) -> tuple[int, ...]:
    """The main signal's columns, if the user or their names say which."""
    labels, numeric = grid.header.names, grid.numeric
    if wanted.column is not None:
        column = names.find_column(labels, wanted.column)
        if column not in numeric:
            raise RecordingError(f"column {names.list_columns(labels, [column])} does not hold numbers")
        return (column,)
    folded = {names.fold(labels[at]): at for at in numeric}
    colors = tuple(folded[name] for color in _COLORS for name in color if name in folded)
    if len(colors) == 3 and wanted.signal != "ecg":
        return colors
    for signal in (wanted.signal,) if wanted.signal else ("ecg", "ppg"):
        named = [at for at in numeric if names.role_of(labels[at]) == signal]
        named.sort(key=lambda at: names.may_be_pulse_rate(labels[at]))
        # "ECG sample" may be a counter, and "ECG valid" a flag.
        if usable := [at for at in named if is_lively(grid.head[:, at])]:
            return (usable[0],)
        others = [at for at in numeric if names.role_of(labels[at]) == "unknown"]
        if named and not (
            names.may_be_pulse_rate(labels[named[0]]) and any(is_lively(grid.head[:, at]) for at in others)
        ):
            return (named[0],)
    return ()


def candidates(grid: Grid, clock: int | None, wanted: Wanted) -> tuple[list[int], int | None]:
    """The columns that may hold a signal though no name says so, and the only one meant to, if any."""
    head, roles = grid.head, names.roles_of(grid.header.names)
    others = names.other_signals(grid.header.names) | {
        at for at, role in enumerate(roles) if role in _COMPANIONS
    }
    if len(roles) == 1 and len(names.fold(grid.header.names[0]).split()) > 2:
        others = set()  # a title, not a name
    free = [at for at in grid.numeric if at != clock and at not in others]
    if len(roles) > 1:
        free = [at for at in free if not is_counter(head[:, at]) and not is_clock(head[:, at])]
    unnamed = [at for at in free if roles[at] in ("unknown", "counter") or len(roles) == 1]
    lively = [at for at in unnamed if is_lively(head[:, at])]
    # A name can mislead: sketches call their raw signal "heart_rate".
    misnamed = [
        at for at in free if roles[at] in ("other", "time") and at not in unnamed and is_lively(head[:, at])
    ]
    # Where all are flat so far, the verdict is the same on any of them.
    meant = lively or unnamed[:1] or (misnamed if wanted.signal else [])
    return (lively or unnamed) + misnamed, meant[0] if len(meant) == 1 else None


def is_lively(values: Floats) -> bool:
    steps = np.diff(values[~np.isnan(values)])
    moves = min(np.sum(steps > 0), np.sum(steps < 0)) > 0.02 * len(steps)
    return bool(moves) and len(np.unique(values)) > 8 and not is_counter(values)


def sources(head: Floats, header: Header, main: Source, numeric: Sequence[int], notes: Notes) -> list[Source]:
    """`main` with its unit, then the signals that go with it."""
    found: dict[str, list[int]] = {}
    for at in numeric:
        if at not in main.columns:
            found.setdefault(names.role_of(header.names[at]), []).append(at)
    if main.signal == "ecg":
        resp = [Source("resp", (at,)) for at in found.get("resp", [])[:1]]
        return [_in_millivolts(head, header, main), *resp]
    if main.signal != "ppg":
        return [main]
    chosen = [main]
    bare_axes = [at for at in numeric if names.fold(header.names[at]).split()[:1] in (["x"], ["y"], ["z"])]
    axes = tuple((found.get("acc") or bare_axes)[:3])
    if len(axes) == 3 and (scale := names.g_per_unit(header.names[axes[0]]) or _g_by_gravity(head[:, axes])):
        chosen.append(Source("acc", axes, "g", scale))
    elif axes:
        notes.warnings["acc"] = "the acceleration is left out: it needs three axes, in g, mg or m/s2"
    chosen += [Source("temp", (at,), "degC") for at in found.get("temp", [])[:1]]
    return chosen + [Source("eda", (at,), "uS") for at in found.get("eda", [])[:1]]


def _in_millivolts(head: Floats, header: Header, main: Source) -> Source:
    scale = names.millivolts_per_unit(header.names[main.columns[0]]) or names.millivolts_per_unit(header.unit)
    if scale is None:
        return main
    values = head[:, main.columns[0]]
    values = values[~np.isnan(values)]
    heights = [np.ptp(part) * scale for part in np.array_split(values, 10) if len(part)]
    amplified = bool(heights) and np.median(heights) > _LARGEST_ECG_MV
    return Source("ecg", main.columns, "counts" if amplified else "mV", scale)


def _g_by_gravity(axes: Floats) -> float | None:
    """With no unit given, the usual length of the vector is 1 g."""
    lengths = np.linalg.norm(axes[~np.isnan(axes).any(axis=1)], axis=1)
    usual = float(np.median(lengths)) if len(lengths) else 1.0
    if usual < 4:
        return 1.0
    return 1 / names.STANDARD_GRAVITY if usual < 25 else 1e-3 if 700 < usual < 1500 else None
