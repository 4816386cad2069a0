"""Drops the lone P waves of heart block."""

from collections import deque
from itertools import pairwise

import numpy as np

from processors.blocks import Floats

_MEMORY_S = 8.0
_SLOW_S = 1.1  # beats that come faster keep the scale right
_LOW = 0.3  # of the height of the beats
_BLUNT = 0.62  # the share of its height that a wave climbs in two samples; a narrow QRS climbs more
_DOUBTFUL = 0.9  # the network's confidence, under which one taller beat is evidence enough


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
