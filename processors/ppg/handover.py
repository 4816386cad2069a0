"""Tells whether a watch is on the person whose ECG is being read.

One heart drives both: each R peak is followed by a pulse after a nearly fixed delay, so the two series of
intervals rise and fall together. Two hearts at the same mean rate do neither.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from processors.blocks import Floats
from processors.ppg.waveform import RATE_HZ, band_pass, level, peaks, without_jumps
from processors.resampling import resample

MIN_OVERLAP_S = 15.0
MAX_OVERLAP_S = 60.0  # of a longer overlap only the end is used

_DELAYS_S = np.arange(-1.5, 2.0, 0.04)  # the pulse's travel time, plus the error between the two clocks
_FINE = 8  # points a sample when timing a pulse
_MIN_INTERVALS = 12
_PAIRED_S = 0.08
_MIN_PAIRED_SHARE = 0.75
_TIMING_FLOOR_S = 0.002
_SWING_S = 4.0  # slow swings give about one independent value in this time
_MISS_COST = 0.7
_MATCH = 14.0
_HASTE_COST = 0.6  # for each second short of `_VERDICT_S`: two hearts keep step by chance for a while
_CLEAR_PULSE = 0.96
_VERDICT_S = 25.0


@dataclass(frozen=True, slots=True)
class Match:
    """`score` grows with the evidence for one heart; a match takes 14."""

    verdict: Literal["match", "no_match", "unsure"]
    score: float
    reason: str


def same_heart(beat_times: Floats, ppg: Floats, ppg_t: float, ppg_rate_hz: float) -> Match:
    """Compares R peaks with a PPG whose first sample is at `ppg_t`, on clocks up to 1.5 s apart.

    NaN marks a lost sample. While the verdict is `unsure`, ask again with more of both.
    """
    beats = np.unique(beat_times[np.isfinite(beat_times)]) - ppg_t
    beats = beats[(beats >= 0) & (beats < len(ppg) / ppg_rate_hz)]
    beats = beats[beats >= beats[-1] - MAX_OVERLAP_S] if len(beats) else beats
    if len(beats) <= _MIN_INTERVALS or beats[-1] - beats[0] < MIN_OVERLAP_S - 2:
        return Match("unsure", 0.0, "too_short")
    first = max(0, round((beats[0] + _DELAYS_S[0]) * ppg_rate_hz))
    ppg, beats = (
        ppg[first : round((beats[-1] + _DELAYS_S[-1] + 1) * ppg_rate_hz)],
        beats - first / ppg_rate_hz,
    )
    good = np.flatnonzero(np.isfinite(ppg))
    if len(good) < 0.8 * len(ppg) or np.ptp(ppg[good]) == 0:
        return Match("unsure", 0.0, "poor_signal")
    duration_s = len(ppg) / ppg_rate_hz
    even = resample(
        without_jumps(np.interp(np.arange(len(ppg)), good, ppg[good])), round(duration_s * RATE_HZ)
    )
    slope = resample(level(np.gradient(band_pass(even, 0.7, 6.0))), _FINE * len(even))
    step_s = duration_s / len(slope)
    upstrokes = [_upstrokes(sign * slope, step_s, float(np.median(np.diff(beats)))) for sign in (1, -1)]
    score, paired = max(_compare(beats, pulses, duration_s) for pulses in upstrokes)
    short_s = max(0.0, _VERDICT_S - float(beats[-1] - beats[0]))
    score = max(0.0, score - _HASTE_COST * short_s)
    if score >= _MATCH:
        return Match("match", round(score, 1), "same_intervals")
    if paired >= _MIN_PAIRED_SHARE:
        return Match("unsure", round(score, 1), "too_little_variation")
    if _repeatability(slope, step_s) < _CLEAR_PULSE:
        return Match("unsure", round(score, 1), "poor_signal")
    if short_s:
        return Match("unsure", round(score, 1), "too_short")
    return Match("no_match", round(score, 1), "other_intervals")


def _upstrokes(slope: Floats, step_s: float, rr_s: float) -> Floats:
    return np.asarray(peaks(slope, height=0.5, distance=0.6 * rr_s / step_s) * step_s)


def _compare(beats: Floats, pulses: Floats, duration_s: float) -> tuple[float, float]:
    """At the best delay: the evidence, and the share of beats that have a pulse at that delay."""
    if len(pulses) <= _MIN_INTERVALS:
        return 0.0, 0.0
    due = beats + _DELAYS_S[:, None]
    errors = pulses[((pulses[1:] + pulses[:-1]) / 2).searchsorted(due)] - due
    inside = (due > 0.2) & (due < duration_s - 0.2)
    paired = inside & (np.abs(errors) < _PAIRED_S)
    shares = paired.sum(axis=1) / np.maximum(inside.sum(axis=1), _MIN_INTERVALS)
    scores = (
        _evidence(beats, np.where(paired[i], errors[i], np.nan)) - _MISS_COST * np.sum(inside[i] & ~paired[i])
        for i in np.flatnonzero(shares >= _MIN_PAIRED_SHARE)
    )
    return float(max([0.0, *scores])), float(shares.max())


def _evidence(beats: Floats, errors: Floats) -> float:
    """The log of how much better the ECG foretells the pulses than a metronome does.

    It is summed over two scales: from beat to beat, and the slow swings of the rate. NaN marks no pulse.
    """
    found = np.isfinite(errors)
    both = found[1:] & found[:-1]
    if both.sum() < _MIN_INTERVALS:
        return 0.0
    pulses = beats + errors
    intervals = np.diff(pulses)[both] - np.median(np.diff(pulses)[both])
    limit = 4 * np.median(np.abs(intervals)) + 0.03  # so that one pause is not proof
    fast = _gain(intervals.clip(-limit, limit), np.diff(errors)[both]) * both.sum() / 2
    count = np.arange(len(beats))[found]
    swings = pulses[found] - np.polyval(np.polyfit(count, pulses[found], 1), count)
    slow = _gain(swings, errors[found]) * np.ptp(beats[found]) / _SWING_S / 2
    return float(max(fast, -_MATCH / 2) + slow)


def _gain(without: Floats, given_ecg: Floats) -> float:
    return float(np.log((without.var() + _TIMING_FLOOR_S**2) / (given_ecg.var() + _TIMING_FLOOR_S**2)))


def _repeatability(slope: Floats, step_s: float) -> float:
    """How like their mean the pulses are: the median correlation, for the better polarity."""
    best = 0.0
    for signed in (slope, -slope):
        reach = round(0.25 / step_s)
        tops = peaks(signed[reach:-reach], height=1.0, distance=0.33 / step_s)
        if len(tops) >= _MIN_INTERVALS:
            shapes = signed[tops[:, None] + np.arange(0, 2 * reach, _FINE // 2)]
            best = max(best, float(np.median(np.corrcoef(shapes.mean(axis=0), shapes)[0, 1:])))
    return best
