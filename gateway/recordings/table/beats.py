"""Recognizes and reads a table whose rows are beats, not samples."""

import re

import numpy as np

from gateway.recordings import intervals, names
from gateway.recordings.errors import RecordingError
from gateway.recordings.recording import Notes, Recording, Wanted, seconds_in
from gateway.recordings.table import clock
from gateway.recordings.table.columns import is_lively
from gateway.recordings.table.grid import UNITS_S, Grid, unix_unit_s
from gateway.recordings.table.layout import Layout, Source
from gateway.recordings.table.timing import CLOCK_PERIODS_S, Timing, clock_columns, is_clock, is_counter
from processors.blocks import Floats

_FILE_NAME = re.compile(r"(?<![a-z])(?:rri?|ibi|ppi|hrv)(?![a-z])")


def guess(grid: Grid, wanted: Wanted, notes: Notes) -> Layout | None:
    """None unless the table holds beats, and no signal that would come first."""
    labels, asked = grid.header.names, wanted.signal == "rr"
    places = grid.numeric if wanted.column is None else [names.find_column(labels, wanted.column)]
    named = [at for at in places if names.is_intervals(labels[at])]
    if labels == ("",) and not wanted.rate_hz and _FILE_NAME.search(names.fold(grid.file_name)):
        named = places
    waves = [at for at in places if at not in named and names.role_of(labels[at]) in ("ecg", "ppg")]
    lively = any(is_lively(grid.head[:, at]) and not names.may_be_pulse_rate(labels[at]) for at in waves)
    if not asked and (wanted.signal or lively):
        return None
    # "rrsMs" comes before "rrs", and both before "mean RR".
    named.sort(key=lambda at: (names.is_hrv_measure(labels[at]), not names.seconds_per_unit(labels[at])))
    for at in (*named, *(at for at in places if at not in named and (asked or at not in waves))):
        values, unit = grid.head[:, at], wanted.table.unit
        scale = 1000 * seconds_in(unit) if unit and (asked or at in named) else intervals.ms_per_unit(values)
        if scale is None or is_clock(values):
            continue
        timing, pace = _clock_of(grid, at, values * scale / 1000, wanted)
        if wanted.column is None and (asked or at in named) and not 0.85 < pace < 1.15:
            _refuse_results(grid, named=names.is_hrv_measure(labels[at]), least=1)
        if not asked and not _rows_are_beats(grid, at, at in named, pace, wanted):
            continue
        if not asked and at not in named:
            notes.decisions.append(
                "the values look like beat intervals, and are read so; --signal overrides that"
            )
        if wanted.rate_hz:
            notes.warnings["rate"] = "--rate is not used: the file holds beat intervals"
        stamps_s = _seconds(grid.head[:, timing.columns], timing)
        if unit or ("1024" in labels[at] and scale == 1):
            scale = 1000 * seconds_in(unit or "1/1024")
        elif stamps_s is not None and intervals.in_1024ths(values * scale, stamps_s):
            scale /= 1.024
            notes.warnings["unit"] = (
                "by their timestamps, the intervals are in 1/1024 s; --unit overrides that"
            )
        doubt = (at for at in grid.numeric if re.search("blocker|art[ie]fact", names.fold(labels[at])))
        return Layout(timing, (Source("rr", (at,), "ms", scale),), status=next(doubt, None))
    if layout := _beat_times(
        grid, places if wanted.column else clock_columns(grid, wanted, ()), wanted, notes
    ):
        return layout
    if wanted.column is None:
        _refuse_results(grid, named=False, least=2)
    if asked:
        raise RecordingError(f"no column holds beat intervals or beat times: {names.list_columns(labels)}")
    return None


def _refuse_results(grid: Grid, *, named: bool, least: int) -> None:
    """A logger may print a running RMSSD beside each beat, but that changes little from row to row."""
    measures = grid.head[:, [at for at in grid.numeric if names.is_hrv_measure(grid.header.names[at])]]
    jumpy = [np.median(np.abs(np.diff(one))) > 0.5 * np.std(one) for one in np.nan_to_num(measures.T)]
    if named or sum(jumpy) >= least:
        raise RecordingError(
            "this is a table of HRV results, with a row for each person or period, and not for each beat. "
            "If a column does hold beat intervals, give --column and --signal rr"
        )


def _rows_are_beats(grid: Grid, place: int, named: bool, pace: float, wanted: Wanted) -> bool:
    values = grid.head[:, place]
    if 0.85 < pace < 5:
        return named or intervals.looks_like_intervals(values)
    if named:
        # A sketch prints its last interval beside every sample, and resampled intervals come at even times.
        steps = [np.diff(grid.head[:, at]) for at in grid.times if not is_counter(grid.head[:, at])]
        even = any(np.mean(np.abs(one - np.median(one)) < 0.002 * np.median(one)) > 0.9 for one in steps)
        changes = int(np.count_nonzero(np.diff(values[values > 0]))) / len(values)
        return not even and not 0 < pace < min(0.4, 0.7 * changes) and changes > 0.25
    others = [at for at, style in enumerate(grid.styles) if at != place and style != "text"]
    if grid.header.rate_hz or not all(is_counter(grid.head[:, at]) for at in others):
        return False
    long_enough = wanted.rate_hz and len(values) > 8 * wanted.rate_hz  # for a signal at that rate
    return not long_enough and intervals.looks_like_intervals(values)


def _clock_of(grid: Grid, place: int, rr_s: Floats, wanted: Wanted) -> tuple[Timing, float]:
    """The column that best keeps time with the intervals, and the seconds it shows for each of theirs."""
    given = (rr_s > 0.01) & (rr_s < 86_400)
    elapsed_s, found = np.cumsum(rr_s[given]), [(Timing(1.0), 0.0)]
    for at in clock_columns(grid, wanted, [place]) if given.sum() > 3 else ():
        stamps, known_s = grid.head[given, at], _known_unit_s(grid, at, wanted)
        keeps_time = known_s or (is_clock(stamps) and not is_counter(stamps))
        for stride in (1, min(30, len(stamps) // 2)) if keeps_time else ():
            ratios = (stamps[stride:] - stamps[:-stride]) / (elapsed_s[stride:] - elapsed_s[:-stride])
            for unit_s in (known_s,) if known_s else UNITS_S:
                pace = float(np.median(np.nan_to_num(ratios))) * unit_s
                if 0 < pace < 5 if known_s else (0.2 if at in grid.times else 0.85) < pace < 1.15:
                    found.append((_timing(grid, at, unit_s), pace))
    return max(found, key=lambda one: min(one[1], 0.85))


def _known_unit_s(grid: Grid, at: int, wanted: Wanted) -> float | None:
    return 1.0 if grid.styles[at] == "clock" else wanted.table.unit_s or unix_unit_s(grid.head[:, at])


def _timing(grid: Grid, at: int, unit_s: float) -> Timing:
    return Timing(1.0, (at,), (1.0,), unit_s, CLOCK_PERIODS_S if grid.styles[at] == "clock" else ())


def _seconds(table: Floats, timing: Timing) -> Floats | None:
    return clock.unwrapped(table[:, -1], timing.periods) * timing.unit_s if timing.columns else None


def _beat_times(grid: Grid, places: list[int], wanted: Wanted, notes: Notes) -> Layout | None:
    """A column that rises by the interval of a heartbeat, and by its name or for lack of others is meant."""
    labels, head, rate_hz = grid.header.names, grid.head, wanted.rate_hz or grid.header.rate_hz
    varied = [at for at in places if not is_counter(head[:, at]) and len(np.unique(head[:, at])) > 2]
    rising = [at for at in varied if np.mean(np.diff(head[:, at]) > 0) > 0.95]
    for at in sorted(rising, key=lambda at: grid.styles[at] != "clock" and not np.any(head[:, at] % 1 > 0)):
        steps, name = np.diff(head[:, at]), names.list_columns(labels, [at])
        unit_s = _known_unit_s(grid, at, wanted) or names.seconds_per_unit(labels[at])
        if not unit_s and np.any(steps % 1 > 0):
            unit_s = (intervals.ms_per_unit(steps) or 1.0) / 1000
        unit_s = unit_s or (rate_hz and 1 / rate_hz)
        rr_ms = steps * (1000 * unit_s if unit_s else 800 / np.nanmedian(steps))
        varies = 0.005 < np.nanmedian(np.abs(np.diff(rr_ms, append=0))) / np.nanmedian(rr_ms) < 0.3
        meant = wanted.signal == "rr" or names.is_beats(labels[at]) or (varied == rising and varies)
        if meant and intervals.ms_per_unit(rr_ms) == 1:
            if not unit_s:
                raise RecordingError(
                    f"column {name} holds the positions of beats, as sample numbers or as milliseconds. "
                    "Give --rate HZ for the first, or --time-unit ms for the second"
                )
            notes.decisions.append(f"column {name} is read as the times of beats")
            return Layout(_timing(grid, at, unit_s), (Source("rr", (at,), "ms", 1000 * unit_s),))
    return None


def read(grid: Grid, layout: Layout, notes: Notes) -> Recording:
    (source,), timing = layout.sources, layout.timing
    flags = [] if layout.status is None else [layout.status]
    # Where nearly every row has an interval, a row without one is a beat that was lost.
    dense = np.mean(grid.head[:, source.columns[0]] > 0) > 0.9
    pieces, count = [], 0
    for rows in grid.read([*source.columns, *flags, *timing.columns], notes):
        pieces.append(rows.values[dense | (rows.values[:, 0] > 0)])
        if (count := count + len(pieces[-1])) > intervals.MOST_BEATS:
            break
    table = np.concatenate(pieces)
    stamps_s, start = _seconds(table, timing), grid.start(timing.columns)
    if stamps_s is not None and source.columns == timing.columns:
        return intervals.interval_recording(np.round(np.diff(stamps_s) * 1000, 3), notes, start=start)
    lost = np.isnan(table[:, 0])
    doubtful = lost | (table[:, 1] > 0) if flags else lost
    table[lost, 0] = np.nanmedian(table[:, 0])
    return intervals.interval_recording(table[:, 0] * source.scale, notes, stamps_s, doubtful, start)
