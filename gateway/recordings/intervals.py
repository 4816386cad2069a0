"""Beat intervals as a recording, and how to tell a bare list of them from a sampled signal."""

from collections.abc import Iterator
from datetime import datetime
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from gateway.recordings.errors import RecordingError
from gateway.recordings.recording import UNEVEN, Notes, Recording, Span, Track
from processors.blocks import Floats
from processors.signal_kind import signal_kind

MOST_BEATS = 5_000_000  # over a month
_PLAUSIBLE_MS = (250.0, 2500.0)
_LONGEST_MS = 86_400_000.0
_LEAST_BEATS = 10
_NOISE_SHOWS = 300  # this many beats drift or swing with the breath, as an open input does not
_UNEVEN_STEP = 0.08  # of an interval; the median step in afdb's fibrillation is 0.09 or more
_CATCH_UP_BEATS = 30  # an armband hands its intervals over in batches of several seconds
_LOSS_S, _EXACT_LOSS_S = 2.0, 0.25
_SWELL_SPANS = (3, 4, 6, 8, 12, 16)  # values; a mean of so many hides the breath, but not a sampled wave
_USUAL_RATES_HZ = (25.0, 60.0, 125.0, 250.0, 500.0)


def ms_per_unit(values: Floats) -> float | None:
    """1 for milliseconds and 1,000 for seconds, if most `values` can be intervals in that unit."""
    given = values[values > 0]
    for scale in (1.0, 1000.0):
        if len(given) and np.mean(_plausible(given * scale)) > 0.7:
            return scale
    return None


def _plausible(rr_ms: Floats) -> NDArray[np.bool_]:
    return (rr_ms >= _PLAUSIBLE_MS[0]) & (rr_ms <= _PLAUSIBLE_MS[1])


def looks_like_intervals(values: Floats) -> bool:
    """A converter's counts lie in the same range, but are smooth, noise, or repeat a wave or a hum."""
    scale = ms_per_unit(values)
    if scale is None or np.mean(_plausible(values * scale)) < 0.9:
        return False
    rr_ms = values[_plausible(values * scale)][:10_000] * scale
    steps = np.diff(rr_ms)
    if len(rr_ms) < _LEAST_BEATS or not 0.002 < np.median(np.abs(steps)) / np.median(rr_ms) < 0.3:
        return False
    smooth = _likeness(steps, 1, 2) > 0.75 or any(_swells(rr_ms, span) for span in _SWELL_SPANS)
    humming = (
        _likeness(np.clip(steps, *np.percentile(steps, [5, 95])), 100, 141) > 0.4
    )  # breathing drifts sooner
    usual = np.clip(rr_ms, *np.percentile(rr_ms, [25, 75]))
    white = len(rr_ms) >= _NOISE_SHOWS and _likeness(usual, 1, 11) < 4 / np.sqrt(len(rr_ms))
    # At one of these rates real signals score 0.95 or more, and real intervals by chance up to 0.8.
    is_signal = (signal_kind(rr_ms, rate_hz).score > 0.87 for rate_hz in _USUAL_RATES_HZ)
    return not (smooth or humming or (white and not _is_uneven_heart(rr_ms)) or any(is_signal))


def _is_uneven_heart(rr_ms: Floats) -> bool:
    """An irregular rhythm is as patternless as noise. But its values have a tail on the long side."""
    skew = np.mean(((rr_ms - rr_ms.mean()) / rr_ms.std()) ** 3)
    large_steps = np.median(np.abs(np.diff(rr_ms))) > _UNEVEN_STEP * np.median(rr_ms)
    return bool(large_steps and skew > 2.5 * np.sqrt(6 / len(rr_ms)))  # standard errors of noise's skew


def _swells(values: Floats, span: int) -> bool:
    """Whether the means of `span` values keep their direction, as those of a wave under noise do."""
    if len(values) < 12 * span:
        return False
    means = np.convolve(values, np.ones(span) / span, "valid")
    return _likeness(means[span:] - means[:-span], span, span + 1) > 0.4


def _likeness(values: Floats, least_lag: int, lags_below: int) -> float:
    """The highest autocorrelation at these lags."""
    values = values - values.mean()
    lags = range(least_lag, min(lags_below, len(values) // 2))
    return max((float(values[lag:] @ values[:-lag]) for lag in lags), default=0.0) / float(
        values @ values + 1e-9
    )


def interval_recording(
    rr_ms: Floats,
    notes: Notes,
    stamps_s: Floats | None = None,
    doubtful: NDArray[np.bool_] | None = None,
    start: datetime | None = None,
    loss_s: float = _LOSS_S,
) -> Recording:
    """Each beat follows the last by its interval. `stamps_s`, however rough, show where some were lost."""
    if len(rr_ms) > MOST_BEATS:
        raise RecordingError(f"there are more intervals than the limit of {MOST_BEATS:,}; split the file")
    given = (rr_ms > 0) & (rr_ms < _LONGEST_MS)
    if not given.any():
        raise RecordingError("there are no beat intervals in this file")
    if stamps_s is not None:
        if repeats := np.sum(given & ~(kept := _once(rr_ms, stamps_s))):
            notes.warnings["twice"] = f"left out {repeats:,} intervals that were logged more than once"
        given &= kept
        pace, doubt = _pace(rr_ms[given], stamps_s[given])
        if pace < 1 - max(0.01, 4 * doubt):
            notes.warnings["sum"] = (
                f"the intervals add up to {np.sum(rr_ms[given]) / 1000:.0f} s, which is more than their "
                "timestamps allow. Some may be extra, or in another unit, which --unit gives"
            )
    times = np.cumsum(rr_ms[given]) / 1000
    lost_s = np.zeros(len(times)) if stamps_s is None else _lost_s(stamps_s[given] - times, loss_s)
    values = rr_ms if doubtful is None else np.where(doubtful, np.nan, rr_ms)
    read = partial(_read, times + np.cumsum(lost_s), values[given], lost_s > 0)
    return Recording([Track("rr", UNEVEN["rr"], 1.0, read)], notes, start=start)


def in_1024ths(rr_ms: Floats, stamps_s: Floats) -> bool:
    """Whether the intervals outrun their timestamps by just the 2.4% of Bluetooth's own unit."""
    kept = _once(rr_ms, stamps_s)
    pace, doubt = _pace(rr_ms[kept], stamps_s[kept])
    return 4 * doubt < 1 - pace and abs(pace * 1.024 - 1) < 0.004 + 2 * doubt


def _once(rr_ms: Floats, stamps_s: Floats) -> NDArray[np.bool_]:
    """Which intervals to keep. Repeats are left out only if that is needed, and enough, to fit the clock."""
    # A message that was logged twice has the same intervals at nearly the same time.
    messages = np.cumsum(np.diff(stamps_s, prepend=np.nan) > 0.1)
    rows, places, copy = np.lexsort((rr_ms, messages)), np.arange(len(rr_ms)), np.zeros(len(rr_ms), int)
    new = (np.diff(rr_ms[rows], prepend=np.nan) != 0) | (np.diff(messages[rows], prepend=-1) != 0)
    copy[rows] = places - np.maximum.accumulate(places * new)
    choices: list[NDArray[np.bool_]] = [copy % times == 0 for times in (1, 2, 3)]
    choices.append(np.diff(rr_ms, prepend=np.nan) != 0)
    paces = (_pace(rr_ms[kept], stamps_s[kept]) for kept in choices)
    return choices[next((at for at, (pace, doubt) in enumerate(paces) if pace > 0.965 - 4 * doubt), 0)]


def _pace(rr_ms: Floats, stamps_s: Floats) -> tuple[float, float]:
    """The clock's seconds for each second of intervals, not counting lost beats, and the standard error."""
    given = (rr_ms > 0) & (rr_ms < _LONGEST_MS) & ~np.isnan(stamps_s)
    if given.sum() < _LEAST_BEATS:
        return 1.0, 0.0
    times = np.cumsum(rr_ms[given]) / 1000
    late_s = stamps_s[given] - stamps_s[given][0] - times
    slope, covariance = np.polyfit(times, late_s - np.cumsum(_lost_s(late_s, _LOSS_S)), 1, cov=True)
    return 1 + float(slope[0]), float(np.sqrt(covariance[0, 0]))


def _lost_s(lateness_s: Floats, least_s: float) -> Floats:
    """The time that is missing before each beat: by how much the stamps stay later from there on."""
    lost_s = np.zeros(len(lateness_s))
    known = np.flatnonzero(~np.isnan(lateness_s))
    if len(known) < 2:
        return lost_s
    late_s = lateness_s[known]
    exact = np.median(np.abs(np.diff(late_s))) < 0.004
    padded = np.concatenate([late_s, np.full(_CATCH_UP_BEATS - 1, np.inf)])
    floors = sliding_window_view(padded, _CATCH_UP_BEATS).min(axis=1)
    level = floors[0]
    for at, floor in zip(known.tolist(), floors.tolist(), strict=True):
        if floor - level > (_EXACT_LOSS_S if exact else least_s):
            lost_s[at], level = min(floor - level, 366 * 86_400), floor
        level = min(level, floor)
    return lost_s


def _read(times: Floats, rr_ms: Floats, after_loss: NDArray[np.bool_], notes: Notes) -> Iterator[Span]:
    for at in range(len(times)):
        notes.progress = at / len(times)
        yield Span(times.item(at), 1.0, rr_ms[at : at + 1], after="blocks_lost" if after_loss[at] else "")
