"""What other devices, rooms and moments do to a stretch of ECG."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.signal import resample_poly

from datasets.folder import data_folder
from processors.blocks import Floats
from processors.ecg.offline import find_beats
from processors.identity.cleaning import clean
from pulsegate.evaluation.segment import Segment

Damage = Callable[[Segment], Segment]

_random = np.random.default_rng(0)


def qrs_height(segment: Segment) -> float:
    """The median height of its 2 s parts."""
    signal = clean(segment.values, segment.rate_hz)
    return float(np.median([np.ptp(part) for part in np.array_split(signal, round(segment.seconds / 2))]))


def _resample(segment: Segment, rate_hz: int) -> Floats:
    return np.asarray(resample_poly(segment.values, rate_hz, round(segment.rate_hz), padtype="line"))


def untouched(segment: Segment) -> Segment:
    return segment


def inverted(segment: Segment) -> Segment:
    return Segment(512 - 340 * segment.values, segment.rate_hz)


def resampled(rate_hz: int) -> Damage:
    return lambda segment: Segment(_resample(segment, rate_hz), rate_hz)


def wrong_rate(factor: float) -> Damage:
    return lambda segment: Segment(segment.values, segment.rate_hz * factor)


def hum(mains_hz: float, rate_hz: int) -> Damage:
    """As tall as the QRS, and added after resampling, so that a low rate folds it."""

    def damage(segment: Segment) -> Segment:
        values = resampled(rate_hz)(segment).values
        wave = np.sin(2 * np.pi * mains_hz * np.arange(len(values)) / rate_hz)
        return Segment(values + qrs_height(segment) / 2 * wave, rate_hz)

    return damage


def jolts(segment: Segment) -> Segment:
    """Two bumps of 0.3 s, three times as tall as the QRS."""
    times_s = np.arange(len(segment.values)) / segment.rate_hz
    bumps = np.exp(-(((times_s[:, None] - _random.uniform(0, segment.seconds, 2)) / 0.07) ** 2))
    return Segment(segment.values + 3 * qrs_height(segment) * (bumps @ [1, -1]), segment.rate_hz)


@cache
def _noise(kind: str, rate_hz: int) -> Floats:
    with np.load(data_folder("nstdb") / "noise.npz") as noises:
        values = _resample(Segment(noises[kind][:, 0].astype(np.float64), 360), rate_hz)
    seconds = values[: len(values) // rate_hz * rate_hz].reshape(-1, rate_hz)
    return np.asarray(values / np.sqrt(seconds.var(axis=1).mean()))


def noisy(kind: str, snr_db: float) -> Damage:
    """Real `em` (electrode motion) or `ma` (muscle) noise. Signal power is the QRS height squared over 8."""

    def damage(segment: Segment) -> Segment:
        noise = _noise(kind, round(segment.rate_hz))
        noise = np.resize(np.roll(noise, _random.integers(len(noise))), len(segment.values))
        return Segment(
            segment.values + noise * qrs_height(segment) / 8**0.5 / 10 ** (snr_db / 20), segment.rate_hz
        )

    return damage


def faster(factor: float) -> Damage:
    """A heart rate changed by warping time: the QRS stays, and QT follows Bazett's square root."""

    def damage(segment: Segment) -> Segment:
        beats_s = find_beats(segment.values, segment.rate_hz)
        if len(beats_s) < 3:
            return segment
        rr_s = np.diff(beats_s)[:, None]
        parts = np.hstack(
            [0 * rr_s + 0.05, 0.5 * rr_s - 0.05, 0.25 * rr_s, 0.25 * rr_s - 0.05, 0 * rr_s + 0.05]
        )
        parts = np.maximum(parts, 0.005)
        warped = parts / factor ** np.array([0, 0.5, 0, 0.2, 0])
        warped[:, 2] = np.maximum(0.005, rr_s[:, 0] / factor - warped.sum(axis=1) + warped[:, 2])
        old_s, new_s = (np.cumsum([0, beats_s[0], *each.ravel()]) for each in (parts, warped))
        places = np.interp(np.arange(0, new_s[-1], 1 / segment.rate_hz), new_s, old_s) * segment.rate_hz
        return Segment(np.interp(places, np.arange(len(segment.values)), segment.values), segment.rate_hz)

    return damage
