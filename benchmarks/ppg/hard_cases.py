"""Made-up recordings of a watch that is not worn, from other formulas than the networks were trained on."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.signal import butter, sosfilt

from datasets.ppg import Record
from gateway.sensors.simulation.ppg import Placement, PpgGenerator
from processors.blocks import Floats

RATE_HZ = 25.0
_LEVEL = 2e6  # the light is of a size that a worn Galaxy Watch could give, so amplitude is no clue
_SIZE = 4000.0


def _filtered(rng: Generator, t: Floats, low_hz: float, high_hz: float) -> Floats:
    band = butter(2, (low_hz, high_hz), "bandpass", fs=RATE_HZ, output="sos")
    values = sosfilt(band, rng.standard_normal(len(t)))
    return np.asarray(values / values.std())


def _desk(rng: Generator, t: Floats) -> Floats:
    return rng.standard_normal(len(t)) + np.cumsum(rng.normal(0, rng.uniform(0, 0.5), len(t)))


def _flicker(rng: Generator, t: Floats) -> Floats:
    sine = np.sin(2 * np.pi * rng.uniform(0.8, 2.5) * t)
    lamp = (sine, sine + 0.3 * sine**2, np.sign(sine))[rng.integers(3)]
    return np.asarray(lamp + rng.normal(0, rng.uniform(0.01, 0.3), len(t)))


def _bag(rng: Generator, t: Floats) -> Floats:
    shaking = _filtered(rng, t, rng.uniform(0.2, 0.8), rng.uniform(2, 6))
    return shaking * np.exp(rng.uniform(0, 1) * _filtered(rng, t, 0.02, 0.3))


def _pocket(rng: Generator, t: Floats) -> Floats:
    pace = 1 + rng.uniform(0, 0.03) * _filtered(rng, t, 0.02, 0.3)
    steps = 2 * np.pi * np.cumsum(rng.uniform(1.5, 2.1) * pace) / RATE_HZ
    swing = np.sin(steps) + rng.uniform(0, 0.5) * np.sin(2 * steps + rng.uniform(0, 7))
    swing += rng.uniform(0, 1.5) * rng.integers(2) * np.sin(steps / 2 + rng.uniform(0, 7))
    swing *= 1 + rng.uniform(0, 0.25) * _filtered(rng, t, 0.05, 0.5)
    return np.asarray(swing + rng.normal(0, rng.uniform(0.02, 0.3), len(t)))


CASES: dict[Placement, Callable[[Generator, Floats], Floats]] = {
    "desk": _desk,
    "flicker": _flicker,
    "bag": _bag,
    "pocket": _pocket,
}


def made_up(case: Placement, seed: int, duration_s: float = 120.0) -> Record:
    """Light of a worn size. The acceleration of a carried watch follows its light in part."""
    rng, t = np.random.default_rng(seed), np.arange(round(duration_s * RATE_HZ)) / RATE_HZ
    light = CASES[case](rng, t)
    acc = rng.normal((0, 0, 1), 0.004, (len(t), 3))
    if case in ("bag", "pocket"):
        acc += 0.3 * np.outer(np.roll(light, -2), rng.normal(size=3)) + rng.normal(0, 0.08, acc.shape)
    return Record(
        f"{case} {seed}", seed % 2, {"ppg": (RATE_HZ, _LEVEL + _SIZE * light), "acc": (RATE_HZ, acc)}
    )


def simulated(placement: Placement, seed: int, duration_s: float = 120.0, bpm: float = 70.0) -> Record:
    """What the `simulator` driver streams."""
    ppg, acc = PpgGenerator(seed, placement=placement, seed=seed, bpm=bpm).read(round(duration_s * RATE_HZ))
    return Record(f"{placement} {seed}", seed % 2, {"ppg": (RATE_HZ, ppg), "acc": (RATE_HZ, acc)})
