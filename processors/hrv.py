"""Heart rate variability over a rolling window of beat intervals, from those between two normal beats.

The measures follow NeuroKit2's definitions, so that figures can be compared between the two.
"""

import math
from collections import deque
from itertools import chain
from pathlib import Path
from statistics import fmean

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from processors import irregularity
from processors.beat_timing import PLAUSIBLE_MS, Timing
from processors.blocks import Floats
from processors.ecg.network import MODELS
from processors.events import Beat, BeatKind, Event, Hrv, RhythmState

WINDOW_S = 300.0
EVERY_S = 30.0
HANDOVER_S = 6.0  # a break in the beats of an ECG or a strap, after which the wearer may be someone else

_MIN_INTERVALS = 20
_MIN_CLEAR_SHARE = 0.4
_REGULAR, _IRREGULAR = 0.2, 0.5  # chances that the rhythm is irregular
_SPELL = 0.8  # that chance for one stretch, which would inflate the whole window's HRV
_SPECTRUM_HZ = 4.0
_LF_HZ, _HF_HZ = (0.04, 0.15), (0.15, 0.4)
_MIN_LF_S, _MIN_HF_S = 110.0, 55.0  # about two minutes and one, the customary least for each band
_MAX_ENTROPY_INTERVALS = 600


class HrvTracker:
    """Gives each beat its kind, and adds an `Hrv` event every 30 s. `models` is for cross-validation.

    A window needs `least_normal_share` of its intervals to be normal, unless it is irregular.
    """

    def __init__(self, models: Path = MODELS, least_normal_share: float = 0.5) -> None:
        self._models, self._least_normal_share = models, least_normal_share
        # Each beat's time, and its interval twice: if it lies between normal beats, and between clear ones.
        self._beats: deque[tuple[float, float, float]] = deque(maxlen=int(WINDOW_S * 1000 / PLAUSIBLE_MS[0]))
        self._due = math.inf
        self.forget()

    def forget(self) -> None:
        """Start afresh: the beats so far may be another person's."""
        self._beats.clear()
        self._timing = Timing()
        self._last_kind: BeatKind = "normal"
        self._last_clear = True
        self._steady = False

    def add(
        self, t: float, rr_ms: float | None, looks: BeatKind = "normal", clear: bool = True
    ) -> list[Event]:
        """A beat at `t`, `rr_ms` after the one before, or None after a break.

        `looks` is its kind by its shape. The rhythm is judged from the beats whose times are `clear`.
        """
        if self._beats and not -EVERY_S <= t - self._beats[-1][0] <= WINDOW_S:
            self.forget()  # the clock was set back, or nothing of the window is left
        if not self._beats:
            self._due = t + EVERY_S
        while self._beats and self._beats[0][0] < t - WINDOW_S:
            self._beats.popleft()
        kind, normal_ms, clear_ms = looks, math.nan, math.nan
        if rr_ms is not None:
            timed = self._timing.kind(rr_ms, self._last_kind == "ectopic", self._steady)
            if looks == "normal" or (timed == "ectopic" and clear):
                kind = timed
            if kind == self._last_kind == "normal":
                normal_ms = rr_ms
            if clear and self._last_clear and PLAUSIBLE_MS[0] <= rr_ms <= PLAUSIBLE_MS[1]:
                clear_ms = rr_ms
        self._beats.append((t, normal_ms, clear_ms))
        self._last_kind, self._last_clear = kind, clear
        if t < self._due:
            return [Beat(t, rr_ms, kind)]
        self._due = t + EVERY_S
        return [Beat(t, rr_ms, kind), *self.finish()]

    def finish(self) -> list[Hrv]:
        """The measures as of the last beat, if enough intervals are normal, or the rhythm says why not."""
        if len(self._beats) < _MIN_INTERVALS:
            return []
        times, normal_ms, clear_ms = np.fromiter(chain.from_iterable(self._beats), float).reshape(-1, 3).T
        chances = irregularity.chances(clear_ms, self._models)
        self._steady = bool(chances) and chances[-1] < _REGULAR
        rhythm = _rhythm(chances, int(np.count_nonzero(np.isfinite(clear_ms))), len(times))
        normal = int(np.count_nonzero(np.isfinite(normal_ms)))
        if rhythm != "irregular" and normal < max(_MIN_INTERVALS, self._least_normal_share * len(times)):
            return []
        if (event := measure(times, normal_ms)) is None:
            return []
        intervals = max(normal, len(times) - 1)
        return [structs.replace(event, rhythm=rhythm, excluded=round(1 - normal / intervals, 3))]


def _rhythm(chances: list[float], clear: int, beats: int) -> RhythmState:
    """A window that is irregular only in part is `unsure`, and so is one that noise may have made so."""
    chance = fmean(chances) if chances else math.nan
    if chance > _IRREGULAR and clear >= max(_MIN_INTERVALS, _MIN_CLEAR_SHARE * beats):
        return "irregular"
    return "regular" if chance < _REGULAR and max(chances) < _SPELL else "unsure"


def normal_intervals(rr_ms: Floats) -> NDArray[np.bool_]:
    """Which of these intervals lie between two normal beats, by their timing alone."""
    timing = Timing()
    kinds: list[BeatKind] = ["normal"]
    for each in rr_ms.tolist():
        kinds.append(timing.kind(each, kinds[-1] == "ectopic", steady=False))
    normal = np.array(kinds) == "normal"
    between: NDArray[np.bool_] = normal[1:] & normal[:-1]
    return between


def measure(times: Floats, rr_ms: Floats) -> Hrv | None:
    """The measures of the intervals that end at `times`. No difference is taken across a NaN."""
    known = np.isfinite(rr_ms)
    paired = known[1:] & known[:-1]
    if np.count_nonzero(paired) < 2:
        return None
    intervals, before, after = rr_ms[known], rr_ms[:-1][paired], rr_ms[1:][paired]
    steps, sdnn_ms = np.abs(after - before), _deviation(intervals)
    lf_ms2, hf_ms2 = _band_powers(times[known], intervals)
    return Hrv(
        t=float(times[-1]),
        window_s=round(float(times[-1] - times[0]), 1),
        intervals=len(intervals),
        mean_rr_ms=_rounded(intervals.sum() / len(intervals)),
        sdnn_ms=_rounded(sdnn_ms),
        rmssd_ms=_rounded(math.sqrt(steps.dot(steps) / len(steps))),
        pnn50=_rounded(100 * np.count_nonzero(steps > 50) / (len(steps) + 1)),
        pnn20=_rounded(100 * np.count_nonzero(steps > 20) / (len(steps) + 1)),
        lf_ms2=lf_ms2,
        hf_ms2=hf_ms2,
        sd1_ms=_rounded(_deviation(after - before) / math.sqrt(2)),
        sd2_ms=_rounded(_deviation(after + before) / math.sqrt(2)),
        sample_entropy=_sample_entropy(intervals[-_MAX_ENTROPY_INTERVALS:]),
    )


def _deviation(values: Floats) -> float:
    """`values.std(ddof=1)`, with less overhead on a short array."""
    centered = values - values.sum() / len(values)
    return math.sqrt(centered.dot(centered) / (len(values) - 1))


def spectrum(times: Floats, rr_ms: Floats) -> tuple[Floats, Floats]:
    """Frequencies in Hz and power density in ms²/Hz of the intervals that end at `times` (Welch's method)."""
    times = times - times[0]
    even = _interpolate(np.arange(0, times[-1], 1 / _SPECTRUM_HZ), times, rr_ms)
    length = max(2, len(even) // 2)
    window = np.hanning(length + 1)[:-1]
    even -= even.sum() / len(even)
    segments = np.array([even[at : at + length] for at in range(0, len(even) - length + 1, length // 2)])
    power = (np.abs(np.fft.rfft(segments * window, 2 * length)) ** 2).sum(axis=0) / len(segments)
    density: Floats = power * (2 / (_SPECTRUM_HZ * window.dot(window)))
    return np.linspace(0, _SPECTRUM_HZ / 2, len(density), dtype=np.float64), density


def _interpolate(grid: Floats, times: Floats, values: Floats) -> Floats:
    """A cubic spline, since straight lines between beats lose a third of the HF power."""
    spans = np.maximum(times[1:] - times[:-1], 1e-3)
    chords = (values[1:] - values[:-1]) / spans
    slopes = np.concatenate((chords[:1], chords))
    earlier = spans[1:] / (2 * (spans[:-1] + spans[1:]))  # the weight of the slope before
    later = 0.5 - earlier
    pull, before, after = 3 * (earlier * chords[:-1] + later * chords[1:]), slopes[:-2], slopes[2:]
    for _ in range(12):  # the spline's equations, by an iteration that halves its error each time
        slopes[1:-1] = pull - earlier * before - later * after
    curved = spans <= PLAUSIBLE_MS[1] / 1000  # across a hole, a curve would invent a slow wave
    pieces = (
        times[:-1],
        values[:-1],
        spans,
        chords,
        curved * (slopes[:-1] - chords),
        curved * (slopes[1:] - chords),
    )
    t, value, span, chord, first, last = np.array(pieces).take(times[1:-1].searchsorted(grid, "right"), 1)
    share = (grid - t) / span
    curve: Floats = value + span * share * (chord + (1 - share) * ((1 - share) * first - share * last))
    return curve


def _band_powers(times: Floats, rr_ms: Floats) -> tuple[float | None, float | None]:
    span_s = times[-1] - times[0]
    if span_s < _MIN_HF_S or rr_ms.sum() / 1000 < 0.7 * span_s:
        return None, None
    hz, density = spectrum(times, rr_ms)
    lf, hf = (
        _rounded(float(np.trapezoid(density[band], hz[band])))
        for band in ((hz >= low) & (hz < high) for low, high in (_LF_HZ, _HF_HZ))
    )
    return lf if span_s >= _MIN_LF_S else None, hf


def _sample_entropy(rr_ms: Floats) -> float | None:
    """Runs of two intervals against runs of three, alike within a fifth of the standard deviation."""
    values = rr_ms.astype(np.float32)
    alike = np.abs(values[:, None] - values) <= np.float32(0.2 * _deviation(rr_ms))
    twos = alike[:-2, :-2] & alike[1:-1, 1:-1]
    pairs, triples = (np.count_nonzero(runs) - len(twos) for runs in (twos, twos & alike[2:, 2:]))
    return round(math.log(pairs / triples), 3) if triples else None


def _rounded(value: float | np.floating) -> float:
    return round(float(value), 2)
