"""Finds R peaks with a small causal network, and says whether it sees a heart at all, and how much noise.

The network sees only the magnitudes of zero-sum filters, divided by the recent level. So neither polarity,
gain nor offset can change what it finds. Nothing in it is recursive, so nothing can poison it.
"""

import math
from collections import deque
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from processors.blocks import Floats
from processors.ecg.grid import FRAME, HOP, RATE_HZ
from processors.ecg.network import MODELS, Singles, Stack, load_weights
from processors.ecg.shapes import AFTER, BEFORE, Oddness, Shape, Shapes

BEAT_WEIGHTS = "beats.npz"

WINDOW = 30  # samples under each filter
LAG_FRAMES = 6  # the network speaks of a frame once it has seen this many more
SLOPE_LAG = 3
LEVEL_HOPS = 12
MAX_LEVEL_STEP = 3.0

_FRAMES = HOP // FRAME
_KEPT = 3 * HOP
_REFRACTORY = 0.185 * RATE_HZ  # an infant's heart can reach 300 a minute
_SNAP = 3  # samples around the network's estimate in which the very peak is sought


class Peak(NamedTuple):
    t: float
    confidence: float
    shape: Shape
    oddness: Oddness


class Sighting(Struct, gc=False):
    """What one hop added. `heart` and `noise` are probabilities, for the last few seconds."""

    peaks: list[Peak]
    heart: float
    noise: float


class Detector:
    """Takes one unbroken stream, in whole hops. Several at once cost less, and give the very same result."""

    def __init__(self, origin: float, models: Path = MODELS) -> None:
        self._origin = origin
        weights = load_weights(models / BEAT_WEIGHTS)
        self._bank = weights.bank
        self._stack = Stack(weights)
        self._recent: Floats = np.empty(0)
        self._first = 0  # the number of the first of the recent samples
        self._count = 0
        self._slopes: deque[float] = deque(maxlen=LEVEL_HOPS)
        self._level = 0.0
        self._last_peak = -math.inf
        self._upright = 0.0
        self._shapes = Shapes()

    def feed(self, values: Floats) -> list[Sighting]:
        before = self._recent[-_KEPT:] if self._count else np.full(_KEPT, values[0])
        self._recent = np.concatenate((before, values))
        self._first = self._count - _KEPT
        outputs = self._stack.step(self._features(values))
        center = self._count - LAG_FRAMES * FRAME + FRAME // 2
        self._count += len(values)
        logits, offsets, hearts, noises = outputs.reshape(-1, 4).T.tolist()
        last_frames = range(_FRAMES - 1, len(logits), _FRAMES)
        sightings = [Sighting([], _probability(hearts[i]), _probability(noises[i])) for i in last_frames]
        for i, logit in enumerate(logits):
            # A frame that sees the peak still ahead leaves it to the next, which knows more.
            if logit > 0 and -2 < offsets[i] < 0.5:
                sample = center + (i + offsets[i]) * FRAME
                if sample - self._last_peak >= _REFRACTORY and sample >= 0:
                    sightings[i // _FRAMES].peaks.append(self._peak(sample, _probability(logit)))
        return sightings

    def _features(self, values: Floats) -> Singles:
        slopes = np.abs(values - self._recent[_KEPT - SLOPE_LAG : -SLOPE_LAG])
        level: Floats | float
        change: Floats | float
        if len(values) == HOP:  # as in every live stream, where the overhead of arrays would count
            level, change = self._next_level(slopes.item(slopes.argmax()), values.item(0))
        else:
            steepest = slopes.reshape(-1, HOP).max(axis=1).tolist()
            levels, changes = zip(*map(self._next_level, steepest, values[::HOP].tolist()), strict=True)
            level, change = np.array(levels)[:, None, None], np.array(changes)[:, None]
        filtered = self._recent.take(_windows(len(values) // HOP)) @ self._bank
        filtered /= level
        features = np.empty((len(filtered), _FRAMES, self._bank.shape[1] + 2), np.float32)
        features[..., :-2] = np.log1p(np.abs(filtered, filtered), filtered)
        features[..., -2], features[..., -1] = change, 1
        return features

    def _next_level(self, slope: float, value: float) -> tuple[float, float]:
        """The size of the signal of late, and the logarithm of its change in this hop."""
        self._slopes.append(math.sqrt(slope))
        # A mean of roots, so that one jolt does not shrink the beats around it to nothing.
        level = max((sum(self._slopes) / len(self._slopes)) ** 2, 1e-9 * abs(value), 1e-30)
        change = math.log(level / (self._level or level))
        self._level = level
        return level, max(-MAX_LEVEL_STEP, min(change, MAX_LEVEL_STEP))

    def _peak(self, estimate: float, confidence: float) -> Peak:
        sample, rise = self._snap(estimate)
        if rise:
            self._upright += 0.2 * (math.copysign(1, rise) - self._upright)
        self._last_peak = estimate
        time_s = sample / RATE_HZ
        return Peak(self._origin + time_s, confidence, *self._shapes.sort(time_s, self._wave(sample)))

    def _wave(self, sample: float) -> Floats:
        whole, fraction = divmod(sample, 1)
        at = int(whole) - self._first
        near = self._recent[at - BEFORE : at + AFTER + 2]
        return near[:-1] + fraction * (near[1:] - near[:-1])

    def _snap(self, sample: float) -> tuple[float, float]:
        """The nearest summit, between samples, and the rise to it, which is 0 if there is no summit.

        R and S alike in size must not take turns.
        """
        start = round(sample) - _SNAP - 1
        at = start - self._first
        near = self._recent[at : at + 2 * _SNAP + 3].tolist()
        best, sharpest, place = 0.0, 0.0, float(round(sample))
        for i in range(1, len(near) - 1):
            rise, fall = near[i] - near[i - 1], near[i] - near[i + 1]
            if rise * fall > 0:
                usual = 1 + 0.5 * math.copysign(1, rise) * self._upright
                merit = abs(rise + fall) * usual / (2 + abs(i - _SNAP - 1))
                if merit > best:
                    best, sharpest, place = merit, rise, start + i + 0.5 * (rise - fall) / (rise + fall)
        return max(place, 0.0), sharpest


@lru_cache(maxsize=64)
def _windows(hops: int) -> NDArray[np.intp]:
    """For each hop and frame, the places of the samples under the filters."""
    ends = _KEPT + FRAME * np.arange(1, hops * _FRAMES + 1).reshape(hops, _FRAMES, 1)
    return ends + np.arange(-WINDOW, 0)


def _probability(logit: float) -> float:
    return 0.5 + 0.5 * math.tanh(logit / 2)
