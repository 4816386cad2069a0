"""What the shape of a peak says: whether it is a beat at all, and one of the usual kind."""

import math
from collections import deque
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from processors.blocks import Floats

_MEMORY_S = 8.0
_SLOW_S = 1.1  # beats that come faster keep the scale right
_LOW = 0.3  # of the height of the beats
_BLUNT = 0.62  # the share of its height that a wave climbs in two samples; a narrow QRS climbs more
_DOUBTFUL = 0.9  # the network's confidence, under which one taller beat is evidence enough

Shape = Literal["usual", "other", "new"]

_ALIKE = 0.9  # correlation
_FOLLOWS = 0.1
_FADES = 0.97  # for each beat, so that another shape takes over only after some twenty in a row
_MAX_KINDS = 4


class LonePWaves:
    """Tells the lone P waves of heart block from beats.

    The network scales the signal by its last 2.4 s, so between slow beats a tall P wave can pass for one.
    Such a wave is blunt, and far lower than the slow beats before it.
    """

    def __init__(self) -> None:
        self._beats: deque[tuple[float, float]] = deque(maxlen=24)  # the time and height of each

    def is_one(self, t: float, wave: Floats, confidence: float) -> bool:
        """Give it every peak in turn, with the samples around it."""
        height = wave.item(wave.argmax()) - wave.item(wave.argmin())
        taller = [at for at, tall in self._beats if height < _LOW * tall and t - at < _MEMORY_S]
        if (
            len(taller) >= (1 if confidence < _DOUBTFUL else 2)
            and all(after - before > _SLOW_S for before, after in pairwise(taller))
            and np.abs(wave[5:-3] - wave[3:-5]).max() < _BLUNT * height
        ):
            return True
        self._beats.append((t, height))
        return False


@dataclass(slots=True)
class _Kind:
    shape: Floats
    weight: float


class Shapes:
    """Tells beats of the usual shape from the others, which HRV leaves out even when they come on time.

    It sorts them into a few kinds. The usual one is that seen most of late.
    """

    def __init__(self) -> None:
        self._kinds: list[_Kind] = []

    def sort(self, qrs: Floats) -> Shape:
        qrs = _unit(qrs - qrs.sum() / len(qrs))
        match = next((kind for kind in self._kinds if kind.shape.dot(qrs) > _ALIKE), None)
        new = match is None
        if match:
            match.shape = _unit(match.shape + _FOLLOWS * qrs)
        else:
            match = _Kind(qrs, 0.0)
            self._kinds[_MAX_KINDS - 1 :] = [match]
        for kind in self._kinds:
            kind.weight = _FADES * kind.weight + (kind is match)
        self._kinds.sort(key=lambda kind: -kind.weight)
        return "new" if new else "usual" if match is self._kinds[0] else "other"


def _unit(values: Floats) -> Floats:
    return values / (math.sqrt(values.dot(values)) or 1.0)
