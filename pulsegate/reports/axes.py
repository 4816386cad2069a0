"""The axes of a chart: their range, ticks and labels."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from processors.blocks import Floats

_TIME_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200)


def _plain(value: float) -> str:
    return f"{value + 0.0:.8g}"


@dataclass(frozen=True, slots=True)
class Axis:
    """Round ticks are chosen unless `ticks` are given. A `log` axis needs `low` above 0."""

    label: str
    low: float
    high: float
    log: bool = False
    ticks: Sequence[float] | None = None
    text: Callable[[float], str] = _plain

    @classmethod
    def around(cls, label: str, values: ArrayLike, least_span: float = 0.0) -> "Axis":
        """An axis that holds the finite `values`, with a margin."""
        known = np.asarray(values, dtype=np.float64)
        known = known[np.isfinite(known)]
        low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 1.0)
        half = 0.55 * (max(high - low, least_span, 1e-9 * abs(high)) if high > low or least_span else 2.0)
        half = max(half, 1e-9 * abs(high))
        return cls(label, (low + high) / 2 - half, (low + high) / 2 + half)

    @classmethod
    def of_time(
        cls, low_s: float, high_s: float, text: Callable[[float], str], zero_s: float = 0.0
    ) -> "Axis":
        """Ticks fall on the round times of a clock that shows `zero_s` at 0."""
        high_s = max(high_s, low_s + 1)
        least = (high_s - low_s) / 12
        step = next((step for step in _TIME_STEPS_S if step >= least), math.ceil(least / 86_400) * 86_400)
        ticks = range(math.ceil((low_s + zero_s) / step) * step, int(high_s + zero_s) + 1, step)
        return cls("", low_s, high_s, ticks=[tick - zero_s for tick in ticks], text=text)

    def share(self, values: ArrayLike) -> Floats:
        """Where `values` lie from 0 to 1; those outside are put on the edge."""
        inside = np.clip(np.asarray(values, dtype=np.float64), self.low, self.high)
        if self.log:
            return np.asarray(np.log(inside / self.low) / math.log(self.high / self.low))
        return np.asarray((inside - self.low) / (self.high - self.low))

    def tick_values(self, most: int) -> Sequence[float]:
        if self.ticks is not None:
            return self.ticks
        if self.log:
            powers = range(
                math.ceil(math.log10(self.low) - 1e-9), math.floor(math.log10(self.high) + 1e-9) + 1
            )
            return [10.0**power for power in powers]
        least = (self.high - self.low) / most
        size = 10.0 ** math.floor(math.log10(least))
        step = next(size * factor for factor in (1, 2, 5, 10) if size * factor >= least * 0.999)
        first, last = math.ceil(self.low / step - 1e-9), math.floor(self.high / step + 1e-9)
        return [step * index for index in range(first, last + 1)]
