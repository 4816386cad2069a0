"""Finds the columns that tell the time, and their unit, and checks them against a stated rate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gateway.recordings import names
from gateway.recordings.errors import RecordingError
from gateway.recordings.recording import MAX_RATE_HZ, Notes, Wanted
from gateway.recordings.table import clock
from gateway.recordings.table.cells import DAY_S
from gateway.recordings.table.grid import UNITS_S, Grid, unix_unit_s
from gateway.recordings.table.pace import Pace, measure_pace
from processors.blocks import Floats

_RATE_TOLERANCE = 0.02
CLOCK_PERIODS_S = (3600.0, DAY_S / 2, DAY_S)
_TIMER_PERIODS = (2.0**16, 2.0**32)


@dataclass(frozen=True, slots=True)
class Timing:
    """A row's time in seconds is the weighted sum of its `columns`, times `unit_s`."""

    rate_hz: float
    columns: tuple[int, ...] = ()
    weights: tuple[float, ...] = (1.0,)
    unit_s: float = 1.0
    periods: tuple[float, ...] = ()  # after which that sum starts over
    pace: Pace | None = None  # in seconds
    dated: bool = False  # these are Unix times or times of day, so their unit is beyond doubt


def is_counter(values: Floats) -> bool:
    steps = np.diff(values[~np.isnan(values)])
    return len(steps) > 0 and bool(np.mean(steps == 1) > 0.7)


def is_clock(values: Floats) -> bool:
    """Whether a column rises steadily, as no signal does for long."""
    rises = np.sum(np.diff(values[~np.isnan(values)]) > 0)
    return bool(rises >= min(5, len(values) - 1)) and measure_pace(values) is not None


def clock_columns(grid: Grid, wanted: Wanted, taken: Sequence[int]) -> list[int]:
    """The columns that the user gave as the clock, or else all that may be one."""
    labels, given = grid.header.names, wanted.table.time_column
    if given is None:
        return [at for at, style in enumerate(grid.styles) if style != "text" and at not in taken]
    parts = [] if given.lower() == "none" else [given] if given in labels else given.split(",")
    return [names.find_column(labels, part.strip()) for part in parts]


def find_timing(grid: Grid, wanted: Wanted, signals: Sequence[int], notes: Notes) -> Timing | None:
    """None if nothing tells the rate. One file's `--rate` wins over timestamps, and they over the header."""
    rate_hz = notes.choose_rate(grid.header.rate_hz, wanted.rate_hz)
    if rate_hz and not 1 / MAX_RATE_HZ < rate_hz <= MAX_RATE_HZ:
        raise RecordingError(f"a rate of {rate_hz:g} Hz is not that of a heart sensor")
    free = clock_columns(grid, wanted, signals)
    timing = _best_clock(grid, wanted, free, rate_hz)
    if not rate_hz:
        return timing
    if timing and timing.pace:
        ratio, flags, at = timing.rate_hz / rate_hz, wanted.table, timing.columns[0]
        forced = wanted.rate_hz and (not wanted.shared_rate or flags.time_column)
        if forced and (abs(ratio - 1) <= _RATE_TOLERANCE or flags.time_column):
            pace = timing.pace.scaled(ratio)
            return replace(timing, rate_hz=rate_hz, unit_s=timing.unit_s * ratio, pace=pace)
        if abs(ratio - 1) <= _RATE_TOLERANCE:
            return timing
        # Whole numbers without a unit may count anything, so they must come much nearer to be believed.
        label = grid.header.names[at]
        meant = wanted.rate_hz and (at in grid.times or not label)
        is_time = meant or timing.dated or names.seconds_per_unit(label) or np.any(grid.head[:, at] % 1 > 0)
        believed = max(ratio, 1 / ratio) < (20 if is_time else 2) or flags.time_column or flags.time_unit
        shown = f"the rate is given as {rate_hz:g} Hz, but the timestamps show {timing.rate_hz:.4g} Hz"
        if believed and not forced:
            notes.warnings["rate"] = f"{shown}; going by the timestamps, unless you give --time-column none"
            return timing
        notes.warnings["rate"] = f"{shown}; using {rate_hz:g} Hz"
    for at in (at for at in free if is_counter(grid.head[:, at])):
        if counted := _counted(grid.head[:, at], at, rate_hz):
            return counted
        name = names.list_columns(grid.header.names, [at])
        notes.warnings["counter"] = f"column {name} often skips; if it numbers the samples, many are lost"
    return Timing(rate_hz)


def _counted(numbers: Floats, column: int, rate_hz: float) -> Timing | None:
    """Sample numbers show lost and misplaced rows. A column that skips all the time counts something else."""
    size = float(np.nanmax(numbers) - np.nanmin(numbers)) + 1
    periods = (size,) if np.nanmin(np.diff(numbers)) < -size / 2 else _TIMER_PERIODS
    if np.mean(np.diff(np.sort(clock.unwrapped(numbers, periods))) != 1) > 0.02:
        return None
    return Timing(rate_hz, (column,), (1.0,), 1 / rate_hz, periods, Pace(1 / rate_hz, 1 / rate_hz, 0.0))


def _best_clock(grid: Grid, wanted: Wanted, free: list[int], rate_hz: float | None) -> Timing | None:
    labels, given = grid.header.names, wanted.table.time_column
    split = tuple(free) if given else _split_clock(grid, free)
    named = [(at,) for at in free if at in grid.times and at not in split] + ([split] if split else [])
    unknown = [at for at in free if at not in split and names.role_of(labels[at]) == "unknown"]
    unnamed = [(at,) for at in unknown if is_clock(grid.head[:, at]) and (at,) not in named]
    found = [timing for one in named + unnamed if (timing := _timing(grid, one, wanted, rate_hz))]
    # A packet counter also rises steadily, and only real times show that it is no clock.
    if dated_hz := [one.rate_hz for one in found if one.dated]:
        agreeing = [one for one in found if any(abs(one.rate_hz / rate - 1) < 0.15 for rate in dated_hz)]
        found = [one for one in found if one in agreeing or names.seconds_per_unit(labels[one.columns[0]])]
    for at, *_ in () if found else named:
        if measure_pace(grid.head[::-1, at]):
            name = names.list_columns(labels, [at])
            raise RecordingError(f"the times in column {name} run backwards; sort the rows")
    if given and free and not found and not (rate_hz and is_counter(grid.head[:, free[0]])):
        raise RecordingError(f"--time-column {given} does not tell the time; give its --time-unit, or --rate")
    return min(found, key=lambda one: (one.columns not in named, *_roughness(one)), default=None)


def _roughness(timing: Timing) -> tuple[float, bool]:
    pace = timing.pace or Pace(1.0, 1.0, 0.0)
    off = abs(max(pace.tick, pace.packet) - pace.step) + pace.jitter
    return round(off / pace.step, 2), timing.periods != _TIMER_PERIODS


def _base(values: Floats) -> float:
    """Where a part of a time would start over: 60 for seconds, 1,000 for milliseconds, and so on."""
    return next((base for base in (60, 1e3, 1e6, 1e9) if not np.any((values < 0) | (values >= base))), 0)


def _split_clock(grid: Grid, free: Sequence[int]) -> tuple[int, ...]:
    """Neighbors such as hour, minute, second and millisecond: each moves on as the next starts over."""

    def carries(at: int) -> tuple[bool, bool]:
        """Whether the column before `at` agrees with that, and whether it was seen to happen."""
        if at - 1 not in free or np.any(grid.head[:, at - 1] % 1 > 0) or not _base(grid.head[:, at]):
            return False, False
        moves, turns = np.abs(np.diff(grid.head[:, at - 1])) > 0, np.diff(grid.head[:, at]) < 0
        return np.sum(moves != turns) <= 0.1 * np.sum(moves), bool(turns.any())

    for last in reversed(free):
        (agrees, seen), values = carries(last), grid.head[:, last]
        spans = seen and np.nanmax(values) > _base(values) / 2 and not is_counter(values)
        if agrees and (spans or all(map(names.seconds_per_unit, grid.header.names[last - 1 : last + 1]))):
            first, hours = last - 1, last - (2 if _base(values) == 60 else 3)
            while first > hours and carries(first)[0] and _base(grid.head[:, first]) == 60:
                first -= 1
            return tuple(range(first, last + 1))
    return ()


def _timing(grid: Grid, columns: tuple[int, ...], wanted: Wanted, rate_hz: float | None) -> Timing | None:
    weights: tuple[float, ...] = (1.0,)
    dated = len(columns) > 1 or grid.styles[columns[0]] == "clock"
    periods: tuple[float, ...] = CLOCK_PERIODS_S if dated else _TIMER_PERIODS
    if len(columns) > 1:
        base = _base(grid.head[:, columns[-1]])
        units_s = (DAY_S, 3600.0, 60.0, 1.0, *([wanted.table.unit_s or 1 / base] if base > 60 else []))
        weights, periods = (0.0,) * (len(columns) - len(units_s)) + units_s[-len(columns) :], (60, *periods)
    stamps = clock.unwrapped(grid.head[:, columns] @ weights, periods)
    stamps = stamps[clock.order(stamps)]
    if (pace := measure_pace(stamps)) is None:
        return None
    unit_s = 1.0 if dated else wanted.table.unit_s or _unit_s(grid, columns[0], stamps, pace.step, rate_hz)
    if unit_s is None:
        return None
    # No packet lasts over 3 s, or takes over 2 ms a row to unpack. This sensor rests between recordings.
    if min(pace.packet, pace.tick) * unit_s > 3 and np.median(np.diff(stamps)) * unit_s > 0.002:
        pace = measure_pace(stamps, packets=False) or pace
    pace = clock.refine(pace.scaled(unit_s), (stamps - stamps[0]) * unit_s)
    dated = dated or unix_unit_s(stamps) == unit_s
    return Timing(round(1 / pace.step, 9) or 1e-9, columns, weights, unit_s, periods, pace, dated)


def _unit_s(grid: Grid, column: int, stamps: Floats, step: float, rate_hz: float | None) -> float | None:
    """Units lie a factor of 1,000 apart, so only one gives a rate from about 10 Hz to 10 kHz."""
    stated = names.seconds_per_unit(grid.header.names[column])
    if stated and 4 <= 1 / (step * stated) <= MAX_RATE_HZ:
        return stated
    if (unix_s := unix_unit_s(stamps)) and step * unix_s > 1 / MAX_RATE_HZ:
        return unix_s
    if is_counter(stamps):
        return None  # sample numbers, or milliseconds at 1 kHz
    fitting = [unit_s for unit_s in (*UNITS_S, DAY_S) if 0.5 < step * unit_s * (rate_hz or 0) < 2]
    if fitting or (stated and step * stated > 1 / 4):
        return fitting[0] if fitting else stated
    if step < 1 / MAX_RATE_HZ:
        return DAY_S  # a spreadsheet's serial dates
    is_ecg = "ecg" in map(names.role_of, grid.header.names)
    unit_s = next((one for one in UNITS_S if step * one <= (1 / 11 if is_ecg else 1 / 9.5)), None)
    # A table that would be over within a second, at more than 1 kHz, is a slow log in the next larger unit.
    too_brief = unit_s and not is_ecg and step * unit_s < min(1e-3, 1 / len(stamps))
    return unit_s * 1000 if unit_s and too_brief and unit_s < 1 else unit_s
