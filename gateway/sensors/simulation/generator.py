"""What the ECG and the PPG generator have in common: a clock, a heart, and a wave laid down for each beat."""

import secrets
from abc import ABC, abstractmethod

import numpy as np

from gateway.sensors.simulation.heart import Heart
from gateway.sensors.simulation.seeds import Name
from processors.blocks import Floats

MIN_RATE_HZ = 10.0
MAX_RATE_HZ = 10_000.0

_EARLIEST_S = 0.4  # no wave begins longer before its R peak
_LATEST_S = 2.5  # or ends longer after it


class BeatGenerator(ABC):
    """Sample `i` belongs to `start_t + i / rate_hz`, and does not depend on how many are read at a time.

    `person` fixes the shape of the beats. `seed` fixes their times, the breathing and the noise; without one
    each generator has its own. `person` and `bpm` may be set between reads.
    """

    def __init__(self, person: Name, rate_hz: float, bpm: float, seed: Name | None, start_t: float) -> None:
        if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
            raise ValueError(
                f"A simulated sensor runs at {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz, not {rate_hz:g}."
            )
        self.person = person
        self.rate_hz = rate_hz
        self.seed = secrets.randbits(63) if seed is None else seed
        self._heart = Heart(self.seed, bpm, start_t - _LATEST_S)
        self._start_t = start_t
        self._count = 0
        self._waves: list[tuple[Floats, Floats]] = []

    @property
    def t(self) -> float:
        """The time of the next sample."""
        return self._start_t + self._count / self.rate_hz

    @property
    def bpm(self) -> float:
        return self._heart.bpm

    @bpm.setter
    def bpm(self, bpm: float) -> None:
        self._heart.bpm = bpm

    @abstractmethod
    def _wave(self, rr_s: float) -> tuple[Floats, Floats]:
        """One beat that comes `rr_s` after the last: seconds from its R peak, and the values there."""

    def _advance(self, count: int) -> tuple[Floats, Floats]:
        """The times of the next samples, and the sum of the beats' waves at those times."""
        t = self._start_t + np.arange(self._count, self._count + count, dtype=np.float64) / self.rate_hz
        self._count += count
        total = np.zeros(count)
        for peak_t, rr_s in self._heart.beats_before(self.t + _EARLIEST_S) if count else []:
            offsets, values = self._wave(rr_s)
            self._waves.append((peak_t + offsets, values))
        for times, values in self._waves:
            first, stop = t.searchsorted((times[0], times[-1]))
            total[first:stop] += np.interp(t[first:stop], times, values)
        self._waves = [wave for wave in self._waves if wave[0][-1] >= self.t]
        return t, total


def hump(t: Floats, peak_t: float, rise_s: float, fall_s: float) -> Floats:
    """A bell of height 1 whose sides have their own standard deviations."""
    return np.asarray(np.exp(-0.5 * ((t - peak_t) / np.where(t < peak_t, rise_s, fall_s)) ** 2), np.float64)
