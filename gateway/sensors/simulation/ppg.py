"""Light and acceleration as a watch reports them, on a wrist and off it."""

import math
from functools import lru_cache
from typing import Literal, NamedTuple, get_args

import numpy as np

from gateway.sensors.simulation.generator import BeatGenerator, hump
from gateway.sensors.simulation.seeds import Name, drift, generator_of, key_of
from processors.blocks import Floats

# `flicker` is a desk under a lamp whose flicker the sensor aliases down to the rate of a pulse.
Placement = Literal["worn", "desk", "flicker", "bag", "pocket"]
PLACEMENTS: tuple[Placement, ...] = get_args(Placement)

_OFFSETS_S = np.arange(0, 500) / 200
_LEVEL = 2_000_000.0  # counts; the scale of a Galaxy Watch
_LIGHT_NOISE = 40.0
_ACC_NOISE_G = 0.003
_AXES = np.array([0.0, 1e11, 2e11])  # far enough apart for unrelated curves
_WRIST_GRAVITY = np.array([0.36, -0.48, 0.8])


class Wrist(NamedTuple):
    ppg: Floats  # counts, rising with each pulse
    acc: Floats  # g, three columns


class PpgGenerator(BeatGenerator):
    """A watch whose `placement` may be set between reads.

    While worn, each pulse peaks 0.3 to 0.45 s after the R peak of an `EcgGenerator` with the same `seed` and
    `bpm`, whenever either was started.
    """

    def __init__(
        self,
        person: Name,
        *,
        placement: Placement = "worn",
        rate_hz: float = 25.0,
        bpm: float = 70.0,
        seed: Name | None = None,
        start_t: float = 0.0,
    ) -> None:
        super().__init__(person, rate_hz, bpm, seed, start_t)
        self.placement = placement
        self._noise = generator_of(self.seed, "ppg noise")
        self._beat_noise = generator_of(self.seed, "ppg beats")
        self._key = key_of(self.seed, "motion")
        surroundings = generator_of(self.seed, "surroundings")
        self._flicker_hz = surroundings.uniform(0.9, 1.9)
        self._step_hz = surroundings.uniform(1.6, 2.0)

    @property
    def placement(self) -> Placement:
        return self._placement

    @placement.setter
    def placement(self, placement: Placement) -> None:
        if placement not in PLACEMENTS:
            raise ValueError(f"A simulated watch is one of {', '.join(PLACEMENTS)}, not {placement!r}.")
        self._placement = placement

    def read(self, count: int) -> Wrist:
        t, pulses = self._advance(count)
        match self._placement:
            case "worn":
                light, acc = self._worn(t, pulses)
            case "desk" | "flicker":
                light, acc = self._lying(t)
            case "bag":
                light, acc = self._shaken(t)
            case "pocket":
                light, acc = self._walked(t)
        noise = self._noise.standard_normal((count, 4))
        return Wrist(_LEVEL + light + _LIGHT_NOISE * noise[:, 0], acc + _ACC_NOISE_G * noise[:, 1:])

    def _worn(self, t: Floats, pulses: Floats) -> Wrist:
        breath = self._heart.breath(t)
        light = pulses * (1 - 0.08 * breath) + 900 * breath + 2500 * drift(self._key, t / 9)
        return Wrist(light, _WRIST_GRAVITY + 0.03 * self._sway(t / 4) + 0.008 * self._sway(t * 2.3))

    def _lying(self, t: Floats) -> Wrist:
        light = 60 * drift(self._key, t / 20) - 0.6 * _LEVEL
        if self._placement == "flicker":
            light += 3000 * np.sin(2 * math.pi * self._flicker_hz * t)
        return Wrist(light, np.tile([0.0, 0.0, 1.0], (len(t), 1)))

    def _shaken(self, t: Floats) -> Wrist:
        jolts = 0.6 * self._sway(t * 3.1) + 0.35 * self._sway(t * 7.7)
        glimpses = drift(self._key, t * 1.3 - 1e11) ** 3
        light = 160_000 * jolts[:, 0] + 90_000 * np.abs(jolts[:, 1]) + 300_000 * glimpses
        return Wrist(light, _WRIST_GRAVITY + 0.4 * self._sway(t / 2) + jolts)

    def _walked(self, t: Floats) -> Wrist:
        phase = 2 * math.pi * self._step_hz * t + 1.5 * drift(self._key, t / 3 - 1e11)
        steps = np.column_stack([0.25 * np.sin(phase / 2), 0.2 * np.sin(2 * phase + 1), 0.45 * np.sin(phase)])
        jolts = steps + 0.12 * self._sway(t * 5.3)
        light = 220_000 * (jolts[:, 2] + 0.6 * jolts[:, 0]) * (1 + 0.4 * drift(self._key, t * 0.9))
        return Wrist(light, _WRIST_GRAVITY + jolts)

    def _sway(self, position: Floats) -> Floats:
        return drift(self._key, position[:, None] + _AXES)

    def _wave(self, rr_s: float) -> tuple[Floats, Floats]:
        arrival_s, shape = _pulse(str(self.person))
        cycle_s = 60 / self.bpm
        # A longer pause fills the heart more, and a fast heart ejects for less time.
        gain = (rr_s / cycle_s) ** 0.7 * self._beat_noise.normal(1, 0.03)
        return arrival_s + _OFFSETS_S * min(0.85, cycle_s**0.5 * 0.92), gain * shape


@lru_cache(maxsize=256)
def _pulse(person: str) -> tuple[float, Floats]:
    """The time from R peak to pulse, and the pulse: a steep rise, a reflected wave and a slow run-off."""
    draw = generator_of(person, "pulse shape").uniform
    peak_s = draw(0.16, 0.2)
    direct = hump(_OFFSETS_S, peak_s, peak_s / 3.2, draw(0.1, 0.13))
    reflected = draw(0.3, 0.55) * hump(_OFFSETS_S, peak_s + draw(0.26, 0.33), 0.1, draw(0.22, 0.3))
    shape = direct + reflected
    return draw(0.18, 0.24), draw(6000, 14000) * (shape - shape[0] * np.exp(-_OFFSETS_S / 0.03))
