"""Sums over seconds, which add up to minutes and longer steps, and the rows that are read from them.

They are whole numbers, so the order of adding never shows in a result.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal, get_args

import msgspec
import numpy as np
from numpy.typing import NDArray

from gateway.history.seconds import Second

MINUTE_S = 60

# A line for each step, with these columns. They are stored, so a change needs a new format in packing.py.
Totals = NDArray[np.int64]
COLUMNS = 21
(
    SAMPLED_S, WORN_S, NOT_WORN_S, GOOD_S, IRREGULAR_S, UNSURE_S,
    BPM_COUNT, BPM_SUM, HRV_COUNT, RMSSD_SUM, SDNN_SUM, BREATHS_COUNT, BREATHS_SUM,
    LF_COUNT, LF_SUM, HF_COUNT, HF_SUM, BEATS, ECTOPIC_BEATS, BPM_MAX, BPM_DEPTH,
) = range(COLUMNS)  # fmt: skip
_SUMS, _PEAKS = slice(0, BPM_MAX), slice(BPM_MAX, None)
SCALE = 100  # measures are counted in hundredths
TOP = 1000 * SCALE  # the lowest rate is kept as its depth below this, so that 0 means "none" everywhere
# The peaks come from good signal alone. This is added to them, so that they outrank those of a minute in
# format 1 that had any poor signal.
GOOD_LIFT = 2 * TOP

# Why a step in which the sensor was worn has no HRV. The first that fits is given.
HrvMissing = Literal["irregular_rhythm", "ectopic_beats", "poor_signal", "unsure_rhythm", "too_few_beats"]
_MANY_ECTOPIC = 0.15  # of the beats; each takes two intervals with it
_MOSTLY_GOOD = 0.7  # of the time


class Row(msgspec.Struct, gc=False):
    """The step from `t` on. `quality` is the share of its sampled seconds in which the signal was good."""

    t: int
    worn_s: int
    not_worn_s: int
    bpm: float | None
    bpm_min: float | None
    bpm_max: float | None
    rmssd_ms: float | None
    sdnn_ms: float | None
    breaths_per_min: float | None
    quality: float | None
    lf_ms2: float | None
    hf_ms2: float | None
    irregular_s: int
    hrv_missing: HrvMissing | None


def empty(steps: int) -> Totals:
    return np.zeros((steps, COLUMNS), np.int64)


def of_seconds(seconds: Sequence[Second]) -> Totals:
    """One line for each second."""
    lines = []
    for second in seconds:
        bpm, breaths = round(SCALE * (second.bpm or 0)), round(SCALE * (second.breaths_per_min or 0))
        rmssd, sdnn = (round(SCALE * ms) for ms in second.hrv_ms or (0, 0))
        wear = 1, second.worn is True, second.worn is False, second.good
        rhythm = second.rhythm == "irregular", second.rhythm == "unsure"
        measures = bpm > 0, bpm, second.hrv_ms is not None, rmssd, sdnn, breaths > 0, breaths
        lf, hf = second.bands_ms2
        bands = lf is not None, round(SCALE * (lf or 0)), hf is not None, round(SCALE * (hf or 0))
        beats = len(second.beats), [beat.kind for beat in second.beats].count("ectopic")
        sure = bpm and second.good and not second.after_poor_signal
        peaks = (GOOD_LIFT + bpm, GOOD_LIFT + TOP - bpm) if sure else (0, 0)
        lines.append((*wear, *rhythm, *measures, *bands, *beats, *peaks))
    return np.array(lines, np.int64).reshape(-1, COLUMNS)


def add(into: Totals, steps: NDArray[np.int64], lines: Totals) -> None:
    """Add each of `lines` to the step of that number. `steps` must be in order."""
    if len(steps):
        starts = np.flatnonzero(np.diff(steps, prepend=steps[0] - 1))
        at = steps[starts]
        into[at, _SUMS] += np.add.reduceat(lines[:, _SUMS], starts)
        into[at, _PEAKS] = np.maximum(into[at, _PEAKS], np.maximum.reduceat(lines[:, _PEAKS], starts))


def side_by_side(one: Totals, other: Totals) -> Totals:
    """The same minutes from two devices of one person: their time counts once, and both sets of measures."""
    both = np.maximum(one, other)
    both[:, BPM_COUNT:BPM_MAX] = one[:, BPM_COUNT:BPM_MAX] + other[:, BPM_COUNT:BPM_MAX]
    both[:, NOT_WORN_S] = np.minimum(both[:, NOT_WORN_S], both[:, SAMPLED_S] - both[:, WORN_S])
    return both


def mean(totals: Totals, total: int, count: int) -> NDArray[np.float64]:
    """Of the measure in the column `total`. NaN where there is none."""
    return totals[:, total] / np.where(totals[:, count], SCALE * totals[:, count], np.nan)


def rows(times: Iterable[int], totals: Totals) -> list[Row]:
    has_peaks = np.where(totals[:, BPM_MAX], SCALE, np.nan)
    measures = (
        mean(totals, BPM_SUM, BPM_COUNT).round(1),
        ((TOP - totals[:, BPM_DEPTH] % GOOD_LIFT) / has_peaks).round(1),
        (totals[:, BPM_MAX] % GOOD_LIFT / has_peaks).round(1),
        mean(totals, RMSSD_SUM, HRV_COUNT).round(1),
        mean(totals, SDNN_SUM, HRV_COUNT).round(1),
        mean(totals, BREATHS_SUM, BREATHS_COUNT).round(1),
        (SCALE * mean(totals, GOOD_S, SAMPLED_S)).round(2),
        mean(totals, LF_SUM, LF_COUNT).round(1),
        mean(totals, HF_SUM, HF_COUNT).round(1),
    )
    columns: list[Any] = [totals[:, WORN_S].tolist(), totals[:, NOT_WORN_S].tolist()]
    columns += [[None if value != value else value for value in each.tolist()] for each in measures]
    missing = why_no_hrv(totals)
    missing[(totals[:, WORN_S] == 0) | (totals[:, HRV_COUNT] > 0)] = None
    return list(map(Row, times, *columns, totals[:, IRREGULAR_S].tolist(), missing.tolist()))


def why_no_hrv(totals: Totals) -> NDArray[Any]:
    """For each step, the `HrvMissing` that would explain a lack of HRV."""
    fits = (
        totals[:, IRREGULAR_S] > 0,
        totals[:, ECTOPIC_BEATS] > _MANY_ECTOPIC * totals[:, BEATS],
        totals[:, GOOD_S] < _MOSTLY_GOOD * totals[:, WORN_S],
        totals[:, UNSURE_S] > 0,
        np.ones(len(totals), bool),
    )
    return np.asarray(np.array(get_args(HrvMissing), object)[np.argmax(fits, axis=0)])


class Minutes:
    """A timeline in memory, for a file."""

    def __init__(self) -> None:
        self._hours: dict[int, Totals] = {}

    def add(self, seconds: Iterable[Second]) -> None:
        for hour, of_hour in by_hour(seconds):
            minutes = np.array([second.t // MINUTE_S % 60 for second in of_hour])
            add(self._hours.setdefault(hour, empty(60)), minutes, of_seconds(of_hour))

    def rows(self, step_s: int = MINUTE_S) -> list[Row]:
        """The steps that had samples. Each starts at a multiple of `step_s`, which is whole minutes."""
        if not self._hours:
            return []
        hours = sorted(self._hours)
        times = (3600 * np.array(hours)[:, None] + MINUTE_S * np.arange(60)).ravel()
        starts, steps = np.unique(times // step_s * step_s, return_inverse=True)
        totals = empty(len(starts))
        add(totals, steps, np.concatenate([self._hours[hour] for hour in hours]))
        sampled = totals[:, SAMPLED_S] > 0
        return rows(starts[sampled].tolist(), totals[sampled])


def by_hour(seconds: Iterable[Second]) -> Iterator[tuple[int, list[Second]]]:
    """In order, with the number of each hour since the epoch. Of two for the same time, the first stays."""
    hours: dict[int, dict[int, Second]] = {}
    for second in seconds:
        hours.setdefault(second.t // 3600, {}).setdefault(second.t, second)
    for hour, of_hour in sorted(hours.items()):
        yield hour, [of_hour[t] for t in sorted(of_hour)]
