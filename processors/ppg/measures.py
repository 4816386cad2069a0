"""Everything that is measured of a window on its own. Many windows at once cost far less for each."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from processors.blocks import Floats
from processors.ppg.beats import Upstrokes, find_upstrokes
from processors.ppg.networks import Folds, rate_scores, wear_scores
from processors.ppg.vote import swings
from processors.ppg.waveform import RATE_HZ, band_pass, power_spectrum
from processors.ppg.windows import RECENT_S, Window
from processors.resampling import filter_by_gain

SWINGING_G = 0.2  # with more acceleration than this, what looks like beats may be steps

_BATCH = 32  # windows; more no longer fit a processor's cache
_RECENT = round(RECENT_S * RATE_HZ)
_RHYTHM_PRIOR = 1.27  # log odds of a pulse among the examples that the rate network learned from
_LYING_SHARE = 0.3
_HISS_SHARE = 0.4
_LOWS, _FLOOR = slice(0, 30), slice(40, 240)  # the bins under 0.75 Hz, and those from 1 to 6 Hz
_OF_WHOLE, _OF_FLOOR = 0.003, 0.3  # behind a strong high-pass, the lows have less power than these shares
_HIGH_PASS_HZ, _LOWEST_HZ = 1.5, 0.8
_BEATS_AS_SHAPE = (1.5, -1.1)  # the slope and offset from the beat network's log odds to the wear network's


@dataclass(frozen=True, slots=True, eq=False)
class Measures:
    swing: float  # of the median 2.4 s
    quiet_swing: float  # of the quietest
    hiss: bool  # much of it is faster than a body moves, so it comes from the sensor or a lamp
    shape: float  # the wear network's log odds of a wrist
    lying: bool  # if it is no wrist, it may well be a sensor at rest
    rhythm: float  # the rate network's log odds of a pulse
    rates: Floats  # its scores for the last 8 s
    upstrokes: Upstrokes


def measure(windows: Sequence[Window], folds: Folds) -> list[Measures | None]:
    """None for a window with too little signal."""
    alike: defaultdict[tuple[int, bool], list[int]] = defaultdict(list)
    for i, window in enumerate(windows):
        if len(window.ppg):
            alike[len(window.ppg), window.acc is None].append(i)
    found: dict[int, Measures] = {}
    for group in alike.values():
        for start in range(0, len(group), _BATCH):
            batch = group[start : start + _BATCH]
            found.update(zip(batch, _look([windows[i] for i in batch], folds), strict=True))
    return [found.get(i) for i in range(len(windows))]


def _look(windows: list[Window], folds: Folds) -> list[Measures]:
    ppg = np.array([window.ppg for window in windows])
    acc = None if windows[0].acc is None else np.array([window.acc for window in windows])
    # The rate network knows 8 s, so it gets both ends of a chunk.
    ends = [slice(None)] if ppg.shape[1] < 1.1 * _RECENT else [slice(_RECENT), slice(-_RECENT, None)]
    rates = np.array(
        [rate_scores(ppg[:, end], None if acc is None else acc[..., end], folds) for end in ends]
    )
    # The scores are logs of chances that add up to one.
    rhythm = np.mean(np.log(np.exp(rates[..., :-1]).sum(axis=-1) + 1e-300) - rates[..., -1], axis=0)
    worn, lying, carried = wear_scores(ppg, folds).T
    off = np.logaddexp(lying, carried)
    shape, upstrokes = worn - off, find_upstrokes(ppg, folds)
    # A strong high-pass leaves a shape that the wear network takes for steps. Unless the beats are plain as
    # they are, they are sought again with the lows restored, and they stand in for the shape.
    for i in np.flatnonzero(_is_high_passed(ppg)):
        if not upstrokes[i].is_plain and max(windows[i].motion_g, default=0.0) < SWINGING_G:
            [upstrokes[i]] = find_upstrokes(_with_lows(ppg[i : i + 1]), folds)
            shape[i] = np.polyval(_BEATS_AS_SHAPE, upstrokes[i].log_odds)
    sizes = np.sort(swings(ppg))
    middle = (sizes[:, sizes.shape[1] // 2] + sizes[:, (sizes.shape[1] - 1) // 2]) / 2
    fast, whole = (band_pass(ppg, low_hz, RATE_HZ) for low_hz in (5.0, 0.5))
    hiss = np.vecdot(fast, fast) > _HISS_SHARE**2 * np.vecdot(whole, whole)
    numbers = (
        middle,
        sizes[:, 0],
        hiss,
        shape,
        np.exp(lying - off) > _LYING_SHARE,
        rhythm - _RHYTHM_PRIOR,
    )
    rows = zip(*(column.tolist() for column in numbers), rates[-1], upstrokes, strict=True)
    return [Measures(*row) for row in rows]


def _is_high_passed(ppg: Floats) -> NDArray[np.bool_]:
    """Steps and lamps have nothing slow in them either, but only a filter also takes away the slow noise."""
    power = power_spectrum(band_pass(ppg, 0.3, 8.0), 1.0)
    thin = power[:, _LOWS].sum(axis=1) < _OF_WHOLE * power.sum(axis=1)
    return np.asarray(thin & (power[:, _LOWS].mean(axis=1) < _OF_FLOOR * np.median(power[:, _FLOOR], axis=1)))


def _with_lows(ppg: Floats) -> Floats:
    """Undoes a typical high-pass."""
    hz = np.arange(ppg.shape[1]) * RATE_HZ / (2 * ppg.shape[1])
    return filter_by_gain(ppg, 1 + (_HIGH_PASS_HZ / np.maximum(hz, _LOWEST_HZ)) ** 4)
