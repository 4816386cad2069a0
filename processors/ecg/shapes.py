"""Compares each beat with the usual ones of this heart, to tell those that started in the ventricles."""

import math
from dataclasses import dataclass
from functools import cache
from operator import mul
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from processors.blocks import Floats

VENTRICULAR_WEIGHTS = "ventricular.npy"
BEFORE, AFTER = 12, 24  # samples around the R peak; the detector has seen no further when it finds a beat

Shape = Literal["usual", "other", "new"]

_ALIKE = 0.9  # correlation
_FOLLOWS = 0.1
_FADES = 0.985  # for each beat, so that another shape takes over only after some forty in a row
_EARLY = -0.1  # the logarithm of an interval over the recent ones
_EARLY_WEIGHT = 0.2  # so that in bigeminy the beats that come on time are the usual ones
_MAX_FAMILIES = 4
_LONGEST_S = 2.5

_LINE = np.vander(np.arange(BEFORE + AFTER + 1.0), 2)
_LEVELLED = np.eye(len(_LINE)) - _LINE @ np.linalg.pinv(_LINE)  # takes out the wander of the baseline


class Oddness(NamedTuple):
    """How a beat differs from the usual ones. Each field is a logarithm."""

    unlike: float
    usually_unlike: float  # which is high in noise
    other_size: float
    broader: float
    interval_over_recent: float
    interval_over_last: float

    def ventricular_chance(self, models: Path) -> float:
        bias, *weights = _weights(models)
        return 0.5 + 0.5 * math.tanh((bias + sum(map(mul, weights, self))) / 2)


@cache
def _weights(models: Path) -> list[float]:
    weights: list[float] = np.load(models / VENTRICULAR_WEIGHTS).tolist()
    return weights


@dataclass(slots=True)
class _Family:
    """Beats of one shape. `size` and `sharpness` are logarithms."""

    shape: Floats
    size: float
    sharpness: float
    weight: float = 0.0


class Shapes:
    """Sorts beats into a few families. The usual one is that seen most of late, and on time."""

    def __init__(self) -> None:
        self._families: list[_Family] = []
        self._unlike = 0.02
        self._last_t = -math.inf
        self._last_s = self._recent_s = 0.0

    def sort(self, t: float, wave: Floats) -> tuple[Shape, Oddness]:
        wave = _LEVELLED.dot(wave)
        height = math.sqrt(wave.dot(wave)) or 1.0
        wave /= height
        size, sharpness = math.log(height), math.log(max(1 - wave[1:].dot(wave[:-1]), 1e-6)) / 2
        families = self._families
        usual = families[0] if families else _Family(wave, size, sharpness)
        unlike = 1 - float(usual.shape.dot(wave))
        oddness = Oddness(
            math.log(unlike + 0.005),
            math.log(self._unlike + 0.005),
            min(abs(size - usual.size), 1.0),
            min(max(usual.sharpness - sharpness, -0.1), 0.7),
            *self._timing(t),
        )
        if families and unlike < 1 - _ALIKE:
            match: _Family | None = usual
            self._unlike += _FOLLOWS * (unlike - self._unlike)
        else:
            match = next((family for family in families[1:] if family.shape.dot(wave) > _ALIKE), None)
        new = match is None
        if match:
            shape = match.shape + _FOLLOWS * wave
            match.shape = shape / math.sqrt(shape.dot(shape))
            match.size += _FOLLOWS * (size - match.size)
            match.sharpness += _FOLLOWS * (sharpness - match.sharpness)
        else:
            match = _Family(wave, size, sharpness)
            families[_MAX_FAMILIES - 1 :] = [match]
        for family in families:
            family.weight *= _FADES
        match.weight += _EARLY_WEIGHT if oddness.interval_over_recent < _EARLY else 1.0
        if match is not usual:
            families.sort(key=lambda family: -family.weight)
        return "new" if new else "usual" if match is families[0] else "other", oddness

    def _timing(self, t: float) -> tuple[float, float]:
        rr_s, self._last_t = t - self._last_t, t
        if not 0 < rr_s < _LONGEST_S:
            return 0.0, 0.0
        recent_s, last_s = self._recent_s or rr_s, self._last_s or rr_s
        self._recent_s, self._last_s = recent_s + 2 * _FOLLOWS * (rr_s - recent_s), rr_s
        return min(max(math.log(rr_s / recent_s), -0.4), 0.1), min(max(math.log(rr_s / last_s), -0.4), 0.1)
