"""Finds the column that tells the time, and its unit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gateway.recordings import names
from gateway.recordings.errors import RecordingError
from gateway.recordings.intervals import ms_per_unit
from gateway.recordings.recording import Notes
from gateway.recordings.table import clock
from gateway.recordings.table.cells import DAY_S, Style
from gateway.recordings.table.pace import Pace, measure_pace
from processors.blocks import Floats

_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)
_SLOWEST_HZ = 4.0  # units lie a factor of 1,000 apart, so only one puts the rate between this and 4 kHz
_SLOWEST_ECG_HZ = 11.0  # and for an ECG, 11 kHz
_FASTEST_HZ = 1e5
_RATE_TOLERANCE = 0.02
_UNBELIEVABLE = 20  # timestamps that are off by this factor are in another unit than they seem
_OTHER_CLOCK = 0.15  # a column whose rate is further than this from that of real times is no clock
_LONGEST_PACKET_S, _SLOWEST_UNPACKING_S = 3.0, 0.002
CLOCK_PERIODS_S = (3600.0, DAY_S / 2, DAY_S)
_TIMER_PERIODS = (2.0**16, 2.0**32)


@dataclass(frozen=True, slots=True)
class Timing:
    rate_hz: float
    column: int | None = None
    unit_s: float = 1.0
    periods: tuple[float, ...] = ()  # after which the column starts over, in its own unit
    pace: Pace | None = None  # in seconds
    dated: bool = False  # the column holds Unix times or times of day, so its unit is beyond doubt


def is_counter(values: Floats) -> bool:
    steps = np.diff(values[~np.isnan(values)])
    return len(steps) > 0 and bool(np.mean(steps == 1) > 0.7)


def is_clock(values: Floats) -> bool:
    """Whether a column rises steadily, as no signal does for long."""
    pace = measure_pace(values)
    return pace is not None and bool(
        np.sum(np.diff(values[~np.isnan(values)]) > 0) >= min(5, len(values) - 1)
    )


def find_timing(
    head: Floats,
    labels: Sequence[str],
    styles: Sequence[Style],
    free: Sequence[int],
    rate_hz: float | None,
    notes: Notes,
    is_ecg: bool = False,
) -> Timing:
    """The best clock among the `free` columns. `rate_hz` is what the header or the user says."""
    roles = [names.role_of(label) for label in labels]
    named = [at for at in free if styles[at] == "clock" or roles[at] == "time"]
    unnamed = [
        at for at in free if roles[at] == "unknown" and is_clock(head[:, at]) and not is_counter(head[:, at])
    ]
    timings = {
        at: timing
        for at in (*named, *unnamed)
        if (timing := _timing(at, head[:, at], labels[at], styles[at], rate_hz, is_ecg))
    }
    if dated := [timing.rate_hz for timing in timings.values() if timing.dated]:
        # A packet counter also rises steadily, and only real times show that it is no clock.
        timings = {
            at: timing
            for at, timing in timings.items()
            if names.seconds_per_unit(labels[at])
            or any(abs(timing.rate_hz / dated_hz - 1) < _OTHER_CLOCK for dated_hz in dated)
        }
    for group in (named, unnamed):
        if found := [timings[at] for at in group if at in timings]:
            best = min(found, key=lambda timing: (_roughness(timing), timing.periods == CLOCK_PERIODS_S))
            if rate_hz and not 1 / _UNBELIEVABLE < best.rate_hz / rate_hz < _UNBELIEVABLE:
                notes.warnings["rate"] = (
                    f"the timestamps show {best.rate_hz:.4g} Hz, which cannot be; using {rate_hz:g} Hz"
                )
                return Timing(rate_hz)
            if rate_hz and abs(best.rate_hz / rate_hz - 1) > _RATE_TOLERANCE:
                notes.warnings["rate"] = (
                    f"the rate is given as {rate_hz:g} Hz, but the timestamps show {best.rate_hz:.4g} Hz; "
                    "going by the timestamps"
                )
            return best
    for at in named:
        if measure_pace(head[::-1, at]):
            raise RecordingError(
                f"the times in column {names.list_columns(labels, [at])} run backwards; sort the rows"
            )
    if rate_hz is None:
        why = (
            f"column {names.list_columns(labels, named[:1])} does not tell it"
            if named
            else "there are no timestamps"
        )
        beats = ", or --signal rr if these are beat intervals" if ms_per_unit(head[:, -1]) else ""
        raise RecordingError(
            f"the sampling rate is missing: no header gives it, and {why}. Give it with --rate HZ{beats}"
        )
    for at in free:
        if is_counter(head[:, at]):  # it shows where samples were lost
            top = float(np.nanmax(head[:, at]))
            wraps = np.sum(np.diff(head[:, at]) < 0) > 1 or top < 2**8 < len(head)
            periods = (top - float(np.nanmin(head[:, at])) + 1,) if wraps else _TIMER_PERIODS
            return Timing(rate_hz, at, 1 / rate_hz, periods, Pace(1 / rate_hz, 1 / rate_hz, 0.0))
    return Timing(rate_hz)


def _roughness(timing: Timing) -> float:
    assert timing.pace is not None
    pace = timing.pace
    return round((abs(max(pace.tick, pace.packet) - pace.step) + pace.jitter) / pace.step, 2)


def _timing(
    column: int, stamps: Floats, label: str, style: Style, rate_hz: float | None, is_ecg: bool
) -> Timing | None:
    periods = CLOCK_PERIODS_S if style == "clock" else _TIMER_PERIODS
    stamps = next(clock.unwrap([(stamps, stamps)], periods), (stamps,))[0]
    pace = measure_pace(stamps)
    if pace is None:
        return None
    unit_s = 1.0 if style == "clock" else _unit_s(stamps, pace, label, rate_hz, is_ecg)
    if unit_s is None:
        return None
    long_bursts = min(pace.packet, pace.tick) * unit_s > _LONGEST_PACKET_S
    if long_bursts and np.median(np.diff(stamps)) * unit_s > _SLOWEST_UNPACKING_S:
        pace = measure_pace(stamps, packets=False) or pace  # a sensor that rests between short recordings
    pace = clock.refine(pace.scaled(unit_s), (stamps - stamps[0]) * unit_s)
    dated = style == "clock" or unix_unit_s(stamps) == unit_s
    return Timing(round(1 / pace.step, 9), column, unit_s, periods, pace, dated)


def unix_unit_s(stamps: Floats) -> float | None:
    """The unit in which `stamps` are Unix times of this century, if there is one."""
    known = stamps[~np.isnan(stamps)]
    middle = float(np.median(known)) if len(known) else 0.0
    return next((unit_s for unit_s in _UNITS_S if 1e9 < middle * unit_s < 4e9), None)


def _unit_s(stamps: Floats, pace: Pace, label: str, rate_hz: float | None, is_ecg: bool) -> float | None:
    stated = names.seconds_per_unit(label)
    if stated and _SLOWEST_HZ <= 1 / (pace.step * stated) <= _FASTEST_HZ:
        return stated
    if (unix_s := unix_unit_s(stamps)) and pace.step * unix_s > 1 / _FASTEST_HZ:
        return unix_s
    if is_counter(stamps):
        return None  # sample numbers, or milliseconds at 1 kHz
    if rate_hz:
        for unit_s in (*_UNITS_S, DAY_S):
            if 0.5 < pace.step * unit_s * rate_hz < 2:
                return unit_s
    if stated and pace.step * stated > 1 / _SLOWEST_HZ:
        return stated
    if pace.step < 1 / _FASTEST_HZ:
        return DAY_S  # a spreadsheet's serial dates
    if pace.step > 1 / _SLOWEST_HZ and pace.step < 0.5:
        return 1.0
    slowest_hz = _SLOWEST_ECG_HZ if is_ecg else _SLOWEST_HZ
    return next((unit_s for unit_s in _UNITS_S if pace.step * unit_s <= 1 / slowest_hz), None)
