"""Cuts a PPG, or a camera's colors, into the 7 s windows that a model takes."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from processors.blocks import Block, Floats
from processors.camera.chain import check_colors
from processors.camera.metronome import Metronome
from processors.camera.pulse import PulseReader
from processors.camera.scene import is_fingertip
from processors.chain import SignalRefusedError
from processors.resampling import resample

WINDOW_S = 7.0
WINDOW_SAMPLES = 875  # 125 Hz
STEP_S = 8.0

Sensor = Literal["contact", "finger-camera", "face-camera"]

_SLOWEST_HZ = 20.0  # the shape of a beat needs 8 Hz
_FASTEST_HZ = 2000.0
_MOST_CLIPPED = 0.2  # share of the samples that may sit at the highest or the lowest value
_MOST_DWELLING = 0.33  # share near the top, and as many near the bottom; a sine has 0.23


@dataclass(frozen=True, slots=True, eq=False)
class PressureWindow:
    """The 7 s before `t`, unfiltered. `values` is None where the signal is broken, flat or clipped."""

    t: float
    sensor: Sensor = "contact"
    values: Floats | None = None


class WindowCutter:
    """Gives a window every 8 s. The spare second lets a sensor that has just started settle."""

    def __init__(self) -> None:
        self._steps = Metronome(STEP_S)
        self._pieces: list[Floats] = []
        self._signal = ""
        self._rate_hz = 0.0

    def feed(self, block: Block) -> list[PressureWindow]:
        """Follows the first of `ppg` and `rgb` that it is given."""
        if block.signal not in ("ppg", "rgb") or self._signal not in ("", block.signal):
            return []
        if block.signal == "rgb":
            check_colors(block)
        elif not 0 < block.rate_hz <= 1.05 * _FASTEST_HZ:
            raise SignalRefusedError(f"Blood pressure takes up to 2,000 Hz, not {block.rate_hz:g} Hz.")
        if abs(block.rate_hz - self._rate_hz) > 0.05 * block.rate_hz:
            self._pieces = []
        self._signal, self._rate_hz = block.signal, block.rate_hz
        windows = []
        for values, tick in self._steps.cut(block):
            if block.fault or block.lead_off:
                self._pieces = []
            elif len(values):
                self._pieces.append(values)
            if tick is not None:
                windows.append(self._window(tick))
        return windows

    def interrupt(self, resumed: Block) -> None:
        if resumed.signal == self._signal:
            self._pieces = []
            self._steps.interrupt(resumed)

    def finish(self) -> list[PressureWindow]:
        """A last window, if 7 s are left."""
        whole = self._steps.since_tick_s > WINDOW_S - 1e-3
        return [self._window(self._steps.end)] if whole else []

    @property
    def end(self) -> float | None:
        """Where the signal has got to, or None before its first block."""
        return self._steps.end if self._signal else None

    def _window(self, t: float) -> PressureWindow:
        pieces, self._pieces = self._pieces, []
        count = round(WINDOW_S * self._rate_hz)
        if self._rate_hz < 0.95 * _SLOWEST_HZ or sum(map(len, pieces)) < count:
            return PressureWindow(t)
        values = np.concatenate(pieces)[-count:]
        if not (abs(values) < 1e30).all():
            return PressureWindow(t)
        sensor: Sensor = "contact"
        if values.ndim == 2:
            finger = is_fingertip(np.median(values, axis=0))
            reader = PulseReader(self._rate_hz, finger)
            reader.extend(values)
            sensor, values = "finger-camera" if finger else "face-camera", reader.read().wave
        if not len(values) or _is_clipped(values):
            return PressureWindow(t, sensor)
        return PressureWindow(t, sensor, resample(values - values.mean(), WINDOW_SAMPLES))


def _is_clipped(values: Floats) -> bool:
    """Whether the signal dwells at a rail, or switches between two levels that noise has blurred."""
    low, high = np.percentile(values, (5, 95))
    band = 0.12 * (high - low)
    dwelling = min(np.mean(values < low + band), np.mean(values > high - band))
    return bool(
        dwelling > _MOST_DWELLING or np.isin(values, (values.min(), values.max())).mean() > _MOST_CLIPPED
    )
