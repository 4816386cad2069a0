"""When a simulated heart beats, and how its owner breathes."""

import math

import numpy as np

from gateway.sensors.simulation.seeds import Name, drift, generator_of, key_of
from processors.blocks import Floats

MIN_BPM = 25.0
MAX_BPM = 240.0

# Beats stray from an even grid by a sum of random curves. These are the curves' lengths in beats, and how far
# each moves a beat in mean intervals. With breathing they give an SDNN near 30 ms at 70 bpm.
_SCALES = np.array([1.0, 2.3, 5.1, 13.7, 41.0])
_REACH = np.array([0.014, 0.035, 0.12, 0.24, 0.6])
_SETTLING_BEATS = 20
_BATCH = 32


class Heart:
    """Beat times are a function of the seed and the rate alone, so two hearts with the same of both beat
    together however far apart they were started. After a change of rate that holds again within 20 beats.
    """

    def __init__(self, seed: Name, bpm: float = 70.0, start_t: float = 0.0) -> None:
        rng = generator_of(seed, "heart")
        self._key = key_of(seed, "intervals")
        self._variability = rng.uniform(0.8, 1.25)
        self._sinus_arrhythmia = rng.uniform(0.012, 0.025)
        self._breath_hz = rng.uniform(0.2, 0.3)
        self._phases = rng.uniform(0, 2 * math.pi, 3)
        self._places = rng.uniform(0, 1e4, len(_SCALES)).round() + np.arange(len(_SCALES)) * 1e9
        self._lead = rng.uniform(-0.5, 0.5)
        self._bpm = _checked(bpm)
        self._index = self._nearest(start_t) - 3
        self._queued: list[float] = []
        self._last_t = float(self._times(self._index - 1, 1)[0])
        self._shift_s = 0.0
        self._settling = 0
        self.beats_before(start_t)

    @property
    def bpm(self) -> float:
        return self._bpm

    @bpm.setter
    def bpm(self, bpm: float) -> None:
        if _checked(bpm) == self._bpm:
            return
        # The next beat keeps its time, and those after it slide onto the grid of the new rate.
        due = self._next_t()
        self._bpm = bpm
        self._index = self._nearest(due)
        self._queued = self._times(self._index, _BATCH).tolist()
        self._shift_s = due - self._queued[0]
        self._settling = _SETTLING_BEATS

    def beats_before(self, t: float) -> list[tuple[float, float]]:
        """The R peaks before `t` that have not been given yet, each with the seconds since the one before."""
        beats = []
        while (due := self._next_t()) < t:
            beats.append((due, due - self._last_t))
            self._last_t = due
            self._index += 1
            self._settling = max(0, self._settling - 1)
            del self._queued[0]
        return beats

    def breath(self, t: Floats) -> Floats:
        """How full the lungs are, from -1 to 1, at 12 to 18 breaths a minute."""
        first, second, third = self._phases
        unevenness = 0.8 * np.sin(t / 7.3 + second) + 0.4 * np.sin(t / 2.9 + third)
        return np.asarray(np.sin(2 * math.pi * self._breath_hz * t + first + unevenness), dtype=np.float64)

    def _next_t(self) -> float:
        if not self._queued:
            self._queued = self._times(self._index, _BATCH).tolist()
        return self._queued[0] + self._shift_s * self._settling / _SETTLING_BEATS

    def _nearest(self, t: float) -> int:
        first = round(t * self._bpm / 60) - 3
        return first + int(np.argmin(np.abs(self._times(first, 7) - t)))

    def _times(self, first: int, count: int) -> Floats:
        rr_s = 60 / self._bpm
        index = np.arange(first, first + count, dtype=np.float64)
        stray = (drift(self._key, index[:, None] / _SCALES + self._places) * _REACH).sum(axis=1)
        stray += self._sinus_arrhythmia * self.breath((index + stray) * rr_s)
        # A fast heart varies less, even as a share of its intervals.
        stray *= self._variability * min(1.0, rr_s / 0.85)
        return np.asarray((index + stray + self._lead) * rr_s, dtype=np.float64)


def beat_times(seed: Name, bpm: float, start_t: float, stop_t: float) -> Floats:
    """The R peaks that generators with this seed and rate put between two times."""
    return np.array([t for t, _ in Heart(seed, bpm, start_t).beats_before(stop_t)])


def _checked(bpm: float) -> float:
    if not MIN_BPM <= bpm <= MAX_BPM:
        raise ValueError(f"A simulated heart beats {MIN_BPM:g} to {MAX_BPM:g} times a minute, not {bpm:g}.")
    return bpm
