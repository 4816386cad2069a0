"""What the raw samples say about the electrodes: a stuck amplifier, and why no heart is seen."""

from collections import deque
from statistics import median

import numpy as np

from processors.blocks import Floats
from processors.ecg.hum import tone_share
from processors.events import QualityState

STUCK_HOPS = 7  # 1.4 s: longer than a clean line between two beats at 35 a minute

_KEPT_HOPS = 6
_RANGE_HOPS = 25
_RAILS = {255, 1023, 4095, 16383, 32767, -32768, 65535, 2**23 - 1, -(2**23), 2**24 - 1}
_FLAT_MV = 0.03
_FLAT_COUNTS = 4
_PINNED_SHARE = 0.5
_HUM_SHARE = 0.8
_PAUSE_HOPS = 5
_NOISE_RATIO = 3.0
_FEW = 40  # samples, too few to judge


class Contact:
    def __init__(self) -> None:
        self.unit = ""
        self._hops: deque[Floats] = deque(maxlen=_KEPT_HOPS)
        self._ranges: deque[tuple[float, float]] = deque(maxlen=_RANGE_HOPS)
        self._range = (np.nan, np.nan)
        self._stuck_hops = 0
        self._baseline: tuple[tuple[float, float], ...] = ()

    def step(self, raw: Floats) -> bool:
        """Take the samples of one hop. True once they have long been constant, or gone from rail to rail."""
        if len(raw):
            self._hops.append(raw)
            low, high = extremes = raw.item(raw.argmin()), raw.item(raw.argmax())
            if low == high or (extremes == self._range and _pinned(raw)):
                self._stuck_hops += 1
            else:
                self._stuck_hops = 0
                self._ranges.append(extremes)
            self._range = extremes
        return self._stuck_hops >= STUCK_HOPS

    def note_beat(self) -> None:
        """A heart was just seen, so the quieter of the latest hops show its baseline."""
        self._baseline = tuple(self._ranges)

    def is_pause(self) -> bool:
        """Whether the signal goes on as it did between the last beats: at that level, with that much noise.

        An electrode that comes off changes one or the other. A heart that pauses changes neither.
        """
        if self._stuck_hops or len(self._baseline) < _PAUSE_HOPS:
            return False
        sizes = sorted(high - low for low, high in self._baseline)
        noise, beat = sizes[len(sizes) // 8], sizes[-2]
        lows, highs = zip(*self._baseline, strict=True)
        latest = list(self._ranges)[-_PAUSE_HOPS:]
        size = median(high - low for low, high in latest)
        level = median((low + high) / 2 for low, high in latest)
        calm = noise / _NOISE_RATIO < size < max(noise * _NOISE_RATIO, beat / 4) and size < beat / 2
        return calm and min(lows) <= level <= max(highs)

    def is_flat(self) -> bool:
        """Whether the latest samples hardly move. In an unknown unit, only whole counts can say so."""
        raw = self._latest()
        return bool(np.ptp(raw) <= (_FLAT_MV if self.unit == "mV" else _FLAT_COUNTS * np.all(raw % 1 == 0)))

    def fault(self) -> QualityState | None:
        """What is wrong with the latest samples, given that they show no heart; None for plain noise."""
        raw = self._latest()
        if self.is_flat():
            return (
                "saturated" if self._is_rail(float(raw.min())) or self._is_rail(float(raw.max())) else "flat"
            )
        if _pinned(raw) and len(raw) > _FEW:
            return "saturated"
        return "mains_hum" if len(raw) > _FEW and tone_share(raw) > _HUM_SHARE else None

    def _latest(self) -> Floats:
        return np.concatenate(self._hops) if self._hops else np.zeros(1)

    def _is_rail(self, value: float) -> bool:
        """The end of a converter's range, or a value that the moving signal before it never passed."""
        if value in _RAILS:
            return True
        if not self._stuck_hops or len(self._ranges) < 5 or value == 0:
            return False
        lows, highs = zip(*self._ranges, strict=True)
        return max(highs) - min(lows) > _FLAT_COUNTS * (value % 1 == 0) and not min(lows) < value < max(highs)


def _pinned(raw: Floats) -> bool:
    return int(np.count_nonzero((raw == raw.min()) | (raw == raw.max()))) > _PINNED_SHARE * len(raw)
