"""Times the upstrokes of overlapping windows, and turns them into `beat` and `hrv` events."""

import math
from typing import NamedTuple

import numpy as np

from processors.blocks import Floats
from processors.events import Event
from processors.hrv import HrvTracker
from processors.ppg.beats import Upstrokes
from processors.ppg.waveform import band_pass, slope_of, standardize
from processors.ppg.windows import Window
from processors.resampling import resample

_SURE, _RULED_OUT = 0.8, 0.25  # chances of an upstroke
_MAX_DOUBT = 0.12
_SETTLED_S = 1.0  # a later beat is left to the next window, which sees more of it
_SAME_BEAT_S = 0.12
_BRIDGED_SAMPLES = 4  # an upstroke this near to a lost sample cannot be timed
_FINE = 4  # points a sample
_SEARCH = np.arange(-2 * _FINE, 2 * _FINE + 1)
_SHAPE = np.arange(-25, 36)  # from 0.25 s before the upstroke
_JOLT = 3.0  # a rise this much steeper than the others is motion
_RELATED = 0.5  # the least correlation of a beat with the others
_ALIKE = 0.965  # noise that bends a beat more than this correlation allows also moves it, which inflates HRV
_CLEAR = 0.8  # uneven beats overlap each other unevenly, so the rhythm is judged from less alike ones too
_LEAST_NORMAL_SHARE = 1 / 3  # of the intervals; `_ALIKE` leaves out many, and the rest are timed well


class _Timed(NamedTuple):
    t: float
    rr_ms: float | None
    likeness: float  # its correlation with the others


class BeatTimer:
    """Gives each beat once, 1 to 3 s after it, or up to 8 s when the signal has just become clean."""

    def __init__(self) -> None:
        self._last_t = -math.inf
        self._held: list[_Timed] = []
        self._hrv = HrvTracker(least_normal_share=_LEAST_NORMAL_SHARE)

    def update(self, window: Window, upstrokes: Upstrokes) -> list[Event]:
        if not upstrokes.is_pulse or upstrokes.doubt > _MAX_DOUBT:
            return []
        found = _new_beats(window, upstrokes, self._last_t)
        settled = sum(timed.t <= window.t - _SETTLED_S for timed in found)
        self._held = found[settled:]
        return self._give(found[:settled])

    def finish(self) -> list[Event]:
        held, self._held = self._held, []
        return [*self._give(held), *self._hrv.finish()]

    def forget(self) -> None:
        self._hrv.forget()

    def _give(self, found: list[_Timed]) -> list[Event]:
        events: list[Event] = []
        for t, rr_ms, likeness in found:
            events += self._hrv.add(t, rr_ms, "normal" if likeness > _ALIKE else "unsure", likeness > _CLEAR)
            self._last_t = t
        return events


def _new_beats(window: Window, upstrokes: Upstrokes, last_t: float) -> list[_Timed]:
    """An interval is given only where no beat can have been missed within it."""
    possible = upstrokes.chances > _RULED_OUT
    places, likeness = _steepest(window.ppg if upstrokes.upright else -window.ppg, upstrokes.places[possible])
    sure = (upstrokes.chances[possible] > _SURE) & (likeness > _RELATED)
    sure &= ~(np.abs(places[:, None] - window.bridged) < _BRIDGED_SAMPLES).any(axis=1)
    lost_before = window.bridged.searchsorted(places)
    offsets_s = (places * window.sample_s).tolist()
    found = []
    for i in np.flatnonzero(sure).tolist():
        t, rr_s = window.ppg_t + offsets_s[i], offsets_s[i] - offsets_s[i - 1]
        if t > last_t + _SAME_BEAT_S:
            follows = i > 0 and sure[i - 1] and abs(t - rr_s - last_t) < _SAME_BEAT_S
            known = follows and lost_before[i] == lost_before[i - 1]
            found.append(_Timed(t, round(1000 * rr_s, 1) if known else None, likeness.item(i)))
            last_t = t
    return found


def _steepest(ppg: Floats, near: np.ndarray) -> tuple[Floats, Floats]:
    """Where the rise is steepest around each of those samples, and how like the median beat it is there."""
    slope = slope_of(resample(band_pass(ppg, 1.0, 4.5), _FINE * len(ppg)))
    around = _FINE * near[:, None] + _FINE // 2 + _SEARCH
    tops = around[:, 0] + slope[around].argmax(axis=1)
    before, top, after = slope[tops - 1], slope[tops], slope[tops + 1]
    exact = tops + ((after - before) / (2 * np.maximum(2 * top - before - after, 1e-300))).clip(-0.5, 0.5)
    shapes = standardize(np.interp(exact[:, None] + _SHAPE, np.arange(len(slope)), slope))
    likeness = shapes @ standardize(np.sort(shapes, axis=0)[len(tops) // 2]) / len(_SHAPE)
    return (exact + 0.5) / _FINE - 0.5, np.where(top < _JOLT * np.sort(top)[len(top) // 2], likeness, 0.0)
