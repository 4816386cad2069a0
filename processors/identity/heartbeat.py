"""From raw ECG to its mean beat, or to the reason why there is none.

The beats are lined up, and those that are alike are averaged. Only the height depends on gain, and nothing on
polarity. Beats are centered on the middle of the QRS energy, which stays put where an R peak would jump
between an R and an S of similar size.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from processors.blocks import Floats
from processors.ecg import offline
from processors.ecg.verdicts import HINTS
from processors.identity.cleaning import RATE_HZ, bridged, clean

Indices = NDArray[np.intp]

TIMES_S = np.arange(-100, 150) / 250  # of the samples of a mean beat, from the middle of its QRS
MIN_BEATS = 3

_BEAT = np.arange(round(-0.42 * RATE_HZ), round(0.62 * RATE_HZ))
_QRS = np.arange(round(-0.07 * RATE_HZ), round(0.07 * RATE_HZ) + 1)
_SNAP = round(0.07 * RATE_HZ)
_SLIDE = round(0.04 * RATE_HZ)
_EDGE_S = 0.08
_ALIKE = 0.75  # correlation of a QRS with the typical one
_MIN_SECONDS = 2.9  # `evaluate` tries probes of 3 s; a capture takes 6
_RATES_HZ = (50.0, 2000.0)
_MIN_KNOWN_SHARE = 0.6
_MIN_USED_SHARE = 0.4
_MAX_ERROR = 0.1


@dataclass(frozen=True, slots=True)
class Refusal:
    reason: str  # one word that a program can act on
    hint: str  # what the person can do about it


TOO_SHORT = Refusal("too_short", "Record for at least 6 seconds without a break.")
BAD_RATE = Refusal("bad_rate", "Use a sensor that takes 50 to 2,000 samples a second.")
GAPS = Refusal("gaps", "Too many samples are missing. Check the sensor's connection.")
NOISY = Refusal("noisy", "No steady heartbeat was found. Rest your arms, keep still and try again.")
FLAT = Refusal("flat", str(HINTS["flat"]))
SATURATED = Refusal("saturated", str(HINTS["saturated"]))


@dataclass(frozen=True, slots=True, eq=False)
class MeanBeat:
    shape: Floats  # at TIMES_S, with a QRS of height 1
    rr_s: float
    beats_s: Floats  # every beat, averaged or not, to a fraction of a millisecond
    used: int  # how many were averaged
    likeness: float  # their median QRS correlation with the typical beat
    error: float  # standard error of `shape`
    height: float = 1.0  # of the QRS, in the unit of the samples


def find_heartbeat(values: Floats, rate_hz: float) -> tuple[Floats, MeanBeat] | Refusal:
    """The cleaned signal and its mean beat.

    Averaging gets a usable beat out of more noise than a live display tolerates, so a stretch is judged by
    its mean beat. The verdict of the ECG chain explains a failure.
    """
    if refusal := unusable(values, rate_hz):
        return refusal
    values = bridged(np.asarray(values, np.float64))
    events = offline.run(values, rate_hz)
    signal = clean(values, rate_hz)
    beat = average(signal, offline.beat_times(events))
    if beat is not None and beat.error <= _MAX_ERROR and beat.used >= _MIN_USED_SHARE * len(beat.beats_s):
        return signal, beat
    quality = offline.verdict(events, len(values) / rate_hz)
    if quality.state in ("good", "settling") or quality.hint is None:
        return NOISY
    return Refusal(quality.state, quality.hint)


def unusable(values: Floats, rate_hz: float) -> Refusal | None:
    """What rules a stretch out before any beat is looked for."""
    if not _RATES_HZ[0] <= rate_hz <= _RATES_HZ[1]:
        return BAD_RATE
    if len(values) < _MIN_SECONDS * rate_hz:
        return TOO_SHORT
    known = values[np.isfinite(values)]
    if len(known) < _MIN_KNOWN_SHARE * len(values):
        return GAPS
    return FLAT if known.min() == known.max() else None


def average(signal: Floats, beats_s: Floats) -> MeanBeat | None:
    """The mean beat of a cleaned `signal`, or None when too few of its beats are alike."""
    from scipy.ndimage import gaussian_filter1d

    inside = (beats_s > _EDGE_S) & (beats_s < len(signal) / RATE_HZ - _EDGE_S)
    if inside.sum() < MIN_BEATS:
        return None
    slope = np.gradient(signal)
    energy = gaussian_filter1d(slope**2, 0.025 * RATE_HZ)
    marks = np.round(beats_s[inside] * RATE_HZ).astype(np.intp)
    marks = np.unique(marks + _cut(energy, marks, np.arange(-_SNAP, _SNAP + 1)).argmax(axis=1) - _SNAP)
    if len(marks) < MIN_BEATS:
        return None
    exact, likeness = _align(signal, marks)
    marks = np.round(exact).astype(np.intp)
    heights = np.ptp(_cut(signal, marks, _QRS), axis=1)
    alike = likeness > _ALIKE
    if alike.sum() < MIN_BEATS:
        return None
    rr_s = float(np.median(np.diff(exact))) / RATE_HZ
    shape, error = _robust_mean(signal, marks[alike], heights[alike], rr_s)
    times_s = _BEAT / RATE_HZ
    middle_s = _middle_s(shape, times_s)
    height = np.ptp(shape[_QRS - _BEAT[0]])
    return MeanBeat(
        shape=np.interp(TIMES_S + middle_s, times_s, shape) / height,
        rr_s=rr_s,
        beats_s=exact / RATE_HZ + middle_s,
        used=int(alike.sum()),
        likeness=float(np.median(likeness[alike])),
        error=float(error / height),
        height=float(height * np.median(heights[alike])),
    )


def _cut(signal: Floats, marks: Indices, offsets: Indices) -> Floats:
    return signal.take(marks[:, None] + offsets, mode="clip")


def _unit(rows: Floats) -> Floats:
    centered = rows - rows.mean(axis=-1, keepdims=True)
    return np.asarray(centered / (np.linalg.norm(centered, axis=-1, keepdims=True) + 1e-30))


def _align(signal: Floats, marks: Indices) -> tuple[Floats, Floats]:
    """Where each QRS fits the typical one best, in fractional samples, and the correlation there."""
    wide = _cut(signal, marks, np.arange(_QRS[0] - _SLIDE, _QRS[-1] + _SLIDE + 1))
    slid = _unit(sliding_window_view(wide, len(_QRS), axis=1))
    own = slid[:, _SLIDE]
    votes = (np.clip((slid @ own.T).max(axis=1), 0, 1) ** 6).sum(axis=0)
    # Where ectopic beats are as many as normal ones, the normal ones are the sharper.
    typical = own[np.argmax(votes * np.linalg.norm(np.diff(own), axis=1))]
    rows = np.arange(len(marks))
    fit = slid @ typical
    chosen = slid[rows, fit.argmax(axis=1)]
    fit = slid @ _unit(np.median(chosen[chosen @ typical > _ALIKE] if typical.any() else chosen, axis=0))
    best = np.clip(fit.argmax(axis=1), 1, 2 * _SLIDE - 1)
    left, top, right = (fit[rows, best + step] for step in (-1, 0, 1))
    fraction = np.clip((right - left) / (2 * np.maximum(2 * top - left - right, 1e-12)), -0.5, 0.5)
    return marks + best - _SLIDE + fraction, top


def _robust_mean(signal: Floats, marks: Indices, heights: Floats, rr_s: float) -> tuple[Floats, float]:
    """Each part of each beat counts by how near it lies to the median beat, so a twitch spoils nothing."""
    from scipy.ndimage import uniform_filter1d

    beats = _cut(signal, marks, _BEAT) / heights[:, None]
    at = marks[:, None] + _BEAT
    core = (-0.3 * min(rr_s, 0.8) * RATE_HZ < _BEAT) & (0.55 * min(rr_s, 0.8) * RATE_HZ > _BEAT)
    beats -= beats[:, core].mean(axis=1, keepdims=True)
    residual = beats - np.median(beats, axis=0)
    ramp = np.clip(_BEAT, _BEAT[core][0], _BEAT[core][-1]) - _BEAT[core].mean()
    tilt = residual[:, core] @ ramp[core] / (ramp[core] @ ramp[core])
    beats -= (tilt - np.median(tilt))[:, None] * ramp
    distance = uniform_filter1d((beats - np.median(beats, axis=0)) ** 2, round(0.16 * RATE_HZ))
    weights = 1 / (np.abs(distance) + 2 * np.median(distance[:, core]) + 1e-8)
    weights *= np.where((at >= 0) & (at < len(signal)), 1, 1e-4)
    weights /= weights.sum(axis=0)
    shape = (weights * beats).sum(axis=0)
    variance = (weights * (beats - shape) ** 2).sum(axis=0)[core].mean()
    return shape, float(np.sqrt(variance / (len(marks) - 1)))


def _middle_s(shape: Floats, times_s: Floats) -> float:
    energy = np.gradient(shape) ** 2
    middle_s = 0.0
    for _ in range(3):
        weights = energy * np.exp(-(((times_s - middle_s) / 0.07) ** 4))
        middle_s = float(weights @ times_s / weights.sum())
    return middle_s
