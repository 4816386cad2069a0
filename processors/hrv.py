"""Heart rate variability over a rolling window of beat intervals, with ectopic beats left out.

The measures follow NeuroKit2's definitions, so that figures can be compared between the two.
"""

import math
from collections import deque
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from processors.blocks import Floats
from processors.events import Hrv

WINDOW_S = 300.0
EVERY_S = 30.0

_MIN_INTERVALS = 20
_MIN_NORMAL_SHARE = 0.5
_PLAUSIBLE_MS = (250.0, 2500.0)
_ECTOPIC_SHARE = 0.2  # the usual rule: a normal interval lies within 20% of those around it
_PREMATURE_SHARE = 0.13  # a smaller drop is ectopic too when a pause follows and it is unusual for this heart
_NEIGHBOURS = 5
_AROUND = np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
_SPECTRUM_HZ = 4.0
_LF_HZ, _HF_HZ = (0.04, 0.15), (0.15, 0.4)
_MIN_LF_S, _MIN_HF_S = 110.0, 55.0  # about two minutes and one, the customary least for each band
_MAX_ENTROPY_INTERVALS = 600


class HrvTracker:
    """Takes beats one by one, and answers with an `Hrv` event every 30 s."""

    def __init__(self) -> None:
        self._beats: deque[tuple[float, float]] = deque(maxlen=int(WINDOW_S * 1000 / _PLAUSIBLE_MS[0]))
        self._due = math.inf

    def add(self, t: float, rr_ms: float | None) -> list[Hrv]:
        """A beat at `t`, `rr_ms` after the one before; None after a break, or if the interval is in doubt."""
        if self._beats and t < self._beats[-1][0] - EVERY_S:
            self._beats.clear()  # the clock was set back
        while self._beats and self._beats[0][0] < t - WINDOW_S:
            self._beats.popleft()
        if not self._beats:
            self._due = t + EVERY_S
        self._beats.append((t, math.nan if rr_ms is None else rr_ms))
        if t < self._due:
            return []
        self._due = t + EVERY_S
        return self.finish()

    def interrupt(self) -> None:
        """Beats were lost: the next interval is not compared with the last."""
        if self._beats:
            self._beats.append((self._beats[-1][0], math.nan))

    def finish(self) -> list[Hrv]:
        """The measures as of the last beat, if there are enough normal intervals."""
        if len(self._beats) < _MIN_INTERVALS:
            return []
        times, rr_ms = np.fromiter(chain.from_iterable(self._beats), float).reshape(-1, 2).T
        normal = normal_intervals(rr_ms)
        if np.count_nonzero(normal) < max(_MIN_INTERVALS, _MIN_NORMAL_SHARE * len(rr_ms)):
            return []
        event = measure(times, np.where(normal, rr_ms, np.nan))
        return [event] if event else []


def normal_intervals(rr_ms: Floats) -> NDArray[np.bool_]:
    """Which intervals lie between two normal beats. NaN marks an unknown interval."""
    normal = (rr_ms >= _PLAUSIBLE_MS[0]) & (rr_ms <= _PLAUSIBLE_MS[1])
    known = rr_ms[normal]
    if len(known) < 3:
        return normal
    mirrored = np.concatenate((known, known[-2:0:-1]))
    around = mirrored.take(np.arange(len(known))[:, None] + _AROUND, mode="wrap")
    usual = np.sort(around, axis=1)[:, _NEIGHBOURS]
    steps = np.concatenate(([0.0], known[1:] - known[:-1], [0.0]))
    sizes = np.sort(np.abs(steps))
    # Deep breathing swings a young heart by more than 20%, so the limit widens with its ordinary steps.
    ordinary = 2 * (sizes.item(len(sizes) // 2) + sizes.item((len(sizes) - 1) // 2))  # four times the median
    limit = np.minimum(np.maximum(ordinary, _ECTOPIC_SHARE * usual), 1.5 * _ECTOPIC_SHARE * usual)
    sudden = np.minimum(np.maximum(ordinary, _PREMATURE_SHARE * usual), limit)
    premature = (usual - known > limit) | ((-steps[:-1] > sudden) & (steps[1:] > sudden) & (known < usual))
    keep = ~premature & (known - usual <= limit)
    keep[1:] &= ~premature[:-1]  # the pause after an early beat starts at that beat
    normal[normal] = keep
    return normal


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
    curved = spans <= _PLAUSIBLE_MS[1] / 1000  # across a hole, a curve would invent a slow wave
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
