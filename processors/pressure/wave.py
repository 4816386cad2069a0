"""Decides whether a window holds a good pulse, and makes a model's input of it."""

from dataclasses import dataclass

import numpy as np

from processors.blocks import Floats
from processors.camera.beats import find_beats
from processors.ppg.waveform import RATE_HZ, band_pass, standardize
from processors.pressure.windows import WINDOW_S, WINDOW_SAMPLES
from processors.resampling import resample

BEAT_POINTS = 24

_GOOD_BEATS = 0.78  # a `Beats.score`; noise stays under it
_MOST_SIGMAS = 5.0  # a jolt this large would set the scale of the whole window


@dataclass(frozen=True, slots=True, eq=False)
class Wave:
    values: Floats  # 875 samples: band-passed 0.5-8 Hz, systole upward, mean 0 and deviation 1
    bpm: float
    beat: Floats  # the mean beat from one upstroke to the next, likewise scaled


def prepare(window: Floats) -> Wave | None:
    """Takes 7 s at any rate. Training uses this too, so that the model is served what it has learned from."""
    coarse = resample(window, round(WINDOW_S * RATE_HZ))
    size = np.ptp(coarse)
    beats = find_beats(coarse / size) if size > 0 else None
    if beats is None or beats.score < _GOOD_BEATS:
        return None
    values = standardize(resample(band_pass(coarse / size, 0.5, 8.0), WINDOW_SAMPLES))
    if abs(values).max() > _MOST_SIGMAS:
        return None
    values = values if beats.upright else -values
    starts, lengths = beats.onsets_s[:-1, None], np.diff(beats.onsets_s)[:, None]
    times = starts + lengths * np.arange(BEAT_POINTS) / BEAT_POINTS
    beat = np.median(np.interp(times * WINDOW_SAMPLES / WINDOW_S, np.arange(WINDOW_SAMPLES), values), axis=0)
    return Wave(values, beats.bpm, standardize(beat - beat.mean()))
