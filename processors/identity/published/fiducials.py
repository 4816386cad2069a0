"""The 35 features of Lim, Min, Lee, Jang and Kim (2014), from the mean beat of lead I.

Choices where the description is silent: the QRS begins and ends where the moving mean, less half its width,
bends; Q and S are the lowest points between those and R; J is the flattest point within 68 ms after S;
heights count from the isoelectric level; ST is read 60 ms after J. The 19 classic features are the 16 that
are named, and the heights of Q, S and J. The turning points are five: the feet and summit of the moving mean,
and the two extremes of its derivative.
"""

from itertools import pairwise

import numpy as np

from processors.blocks import Floats
from processors.identity.heartbeat import Indices
from processors.identity.published import filters, pan_tompkins

RATE_HZ = 250
COUNT = 35

_MIN_RR_S = 0.3


def _samples(ms: float) -> int:
    return round(ms * RATE_HZ / 1000)


def filtered(values: Floats, rate_hz: float) -> Floats:
    return filters.filtered(values, rate_hz, filters.high_pass(0.1, 3), filters.notch(60, 30), to_hz=RATE_HZ)


def features(signal: Floats, peaks: Indices) -> Floats | None:
    """Of the mean of the beats at `peaks`, or None when they are too few."""
    rr_s = pan_tompkins.intervals_s(peaks, RATE_HZ)
    if len(rr_s) < 2 or rr_s.mean() < _MIN_RR_S:
        return None
    r, after = (round(share * rr_s.mean() * RATE_HZ) for share in (0.4, 0.8))
    beats = pan_tompkins.windows(signal, peaks, r, after)
    if len(beats) < 2:
        return None
    beat = beats.mean(axis=0)
    beat -= _isoelectric_level(beat, r)
    beat /= max(beat.max(), 1e-30)
    energy = pan_tompkins.moving_mean(beat, RATE_HZ) / RATE_HZ
    points = _turning_points(energy, r)
    return np.array([*_classic(beat, r, points), *_of_moving_mean(energy, points)])


def _best(values: Floats, start: int, stop: int) -> int:
    """Where `values` is highest from `start` to `stop`, both held inside it."""
    start = min(max(start, 0), len(values) - 1)
    return start + int(np.argmax(values[start : max(start, stop) + 1]))


def _isoelectric_level(beat: Floats, r: int) -> float:
    from scipy.ndimage import uniform_filter1d

    roughness = uniform_filter1d(np.abs(np.gradient(beat)), _samples(20))
    return float(uniform_filter1d(beat, _samples(20))[_best(-roughness, r - _samples(108), r - _samples(24))])


def _turning_points(energy: Floats, r: int) -> list[int]:
    slope = np.gradient(energy)
    bend, reach = np.gradient(slope), _samples(160)
    rise, fall = _best(slope, r - reach, r - 2), _best(-slope, r + 2, r + reach)
    summit = _best(energy, rise + 1, fall - 1)
    return [_best(bend, r - reach, rise - 1), rise, summit, fall, _best(bend, fall + 1, r + reach)]


def _wave(smooth: Floats, start: int, stop: int) -> tuple[float, int, float]:
    """Onset, peak and end of a P or T wave: its steepest tangents, followed to the isoelectric level."""
    peak = _best(smooth, start, stop)
    slope = np.gradient(smooth)
    rise, fall = _best(slope, start, peak), _best(-slope, peak, stop)
    onset = rise - smooth[rise] / max(slope[rise], 1e-6)
    end = fall - smooth[fall] / min(slope[fall], -1e-6)
    return float(np.clip(onset, start, peak)), peak, float(np.clip(end, peak, max(peak, stop)))


def _classic(beat: Floats, r: int, points: list[int]) -> list[float]:
    """Times are in samples."""
    from scipy.ndimage import gaussian_filter1d

    half = _samples(75)
    onset, end = min(points[0] + half, r - _samples(24)), max(points[-1] - half, r + _samples(32))
    q, s = _best(-beat, onset, r), _best(-beat, r, end)
    smooth = gaussian_filter1d(beat, _samples(10))
    j = _best(-np.abs(np.gradient(smooth)), s + _samples(16), s + _samples(68))
    st = min(j + _samples(60), len(beat) - 1)
    p_on, p, p_end = _wave(smooth, max(0, r - _samples(260)), onset - _samples(24))
    t_on, t, t_end = _wave(smooth, j + _samples(20), r + round(0.75 * (len(beat) - r)))
    lengths = [p_end - p_on, end - onset, s - q, t_end - t_on]
    intervals = [onset - p_on, t_end - onset, t_end - j, onset - p_end, t_on - j]
    heights = [smooth[p], beat[r], beat[r] - beat[q], beat[r] - beat[s], smooth[t], smooth[st]]
    return [
        *lengths,
        *intervals,
        *heights,
        (smooth[st] - smooth[j]) / _samples(60),
        beat[q],
        beat[s],
        smooth[j],
    ]


def _of_moving_mean(energy: Floats, points: list[int]) -> list[float]:
    """For the moving mean and for its derivative: four heights, and four slopes between turning points."""
    found: list[float] = []
    for curve, heights in ((energy, points[1:]), (np.gradient(energy), [*points[:2], *points[3:]])):
        found += [*curve[heights], *((curve[b] - curve[a]) / max(1, b - a) for a, b in pairwise(points))]
    return found
