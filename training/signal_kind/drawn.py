"""Made-up signals, for what the real sets have too little of. Each function fills the times `t`."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from processors.blocks import Floats


def between(rng: Generator, low: float, high: float) -> float:
    """Evenly on a logarithmic scale."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def noise(
    rng: Generator, t: Floats, slope: float | None = None, band_hz: tuple[float, float] | None = None
) -> Floats:
    """Power falls as frequency to the `slope`. `band_hz` is a centre and a width."""
    hz = np.fft.rfftfreq(2 * len(t), t[1])
    gain = np.maximum(hz, 0.1) ** (-(rng.uniform(0, 3) if slope is None else slope) / 2)
    if band_hz:
        gain /= 1 + ((hz - band_hz[0]) / band_hz[1]) ** 2
    values = np.fft.irfft(gain * (rng.normal(size=len(hz)) + 1j * rng.normal(size=len(hz))))[: len(t)]
    return np.asarray((values - values.mean()) / values.std())


def _cycles(rng: Generator, t: Floats, hz: float, wobble: float) -> Floats:
    return np.asarray(rng.random() + np.cumsum(hz * (1 + wobble * noise(rng, t, 2))) * t[1])


def pulse(rng: Generator, t: Floats) -> Floats:
    """A quick rise, a slow fall and a second wave, as a sensor with or without a high-pass gives them."""
    interval_s = 60 / between(rng, 32, 200)
    scatter = 0.2 if rng.random() < 0.2 else 0.03
    steps_s = interval_s * np.clip(1 + scatter * rng.normal(size=int(10 / interval_s) + 3), 0.55, 1.8)
    scale = min(interval_s, 1.1) ** 0.6
    since = np.maximum(t - (np.cumsum(steps_s) - 3)[:, None], 0) / scale
    rise_s, shape = rng.uniform(0.11, 0.22), rng.uniform(1.5, 4)
    first = (since / rise_s * np.exp(1 - since / rise_s)) ** shape
    second = rng.uniform(0, 0.7) * np.exp(-(((since - rise_s - rng.uniform(0.18, 0.35)) / 0.11) ** 2))
    tail = rng.uniform(0, 0.8) * (1 - np.exp(-((since / rise_s) ** 2))) * np.exp(-since / 0.45)
    values = ((steps_s / interval_s)[:, None] * (first + second + tail)).sum(axis=0)
    return np.asarray(values)


def _eeg(rng: Generator, t: Floats) -> Floats:
    values = noise(rng, t, rng.uniform(0.7, 2.2))
    for centre_hz in rng.choice([1.5, 3, 6, 9, 10, 11, 13, 20], 2):
        values += between(rng, 0.1, 3) * noise(rng, t, 0, (centre_hz, between(rng, 0.3, 2)))
    for blink_t in rng.uniform(0, t[-1], rng.integers(4)):
        values += rng.uniform(2, 12) * np.exp(-(((t - blink_t) / rng.uniform(0.06, 0.15)) ** 2))
    return values


def _trigger(rng: Generator, t: Floats) -> Floats:
    cycles = _cycles(rng, t, between(rng, 0.3, 4), rng.choice([0, 0.03, 0.3]))
    heights = rng.integers(1, rng.choice([2, 9]), 100)[cycles.astype(int) % 100]
    values = (cycles % 1 < between(rng, 0.01, 0.6)) * heights
    return np.asarray(values + between(rng, 0.001, 0.08) * noise(rng, t, 0))


def _generator(rng: Generator, t: Floats) -> Floats:
    """A sine, a sawtooth or a triangle. Aliased hum is a sine of any frequency."""
    phase = _cycles(rng, t, between(rng, 0.2, 30 if rng.random() < 0.5 else 3), 0) % 1
    shapes = np.sin(2 * np.pi * phase), np.sin(2 * np.pi * phase), phase, np.abs(phase - 0.5)
    return np.asarray(shapes[rng.integers(4)])


def _breathing(rng: Generator, t: Floats) -> Floats:
    angle = 2 * np.pi * _cycles(rng, t, between(rng, 0.1, 0.6), 0.1)
    return np.asarray(np.sin(angle) + rng.uniform(0, 0.35) * np.sin(2 * angle + rng.uniform(0, 7)))


def _gait(rng: Generator, t: Floats) -> Floats:
    """An arm that swings once a stride, and the shock of each step."""
    angle = 2 * np.pi * _cycles(rng, t, rng.uniform(0.75, 1.6), 0.02)
    sizes = rng.uniform(0, 1, 8) * np.array([1, 2, 1, 1, 1, 1, 1, 1]) / np.arange(1, 9) ** rng.uniform(0.7, 2)
    values = sum(size * np.sin(k * angle + rng.uniform(0, 7)) for k, size in enumerate(sizes, 1))
    shocks = np.exp(-(angle % np.pi) * 3) * noise(rng, t, 0, (rng.uniform(6, 20), 5))
    rough = between(rng, 0.05, 0.3) * noise(rng, t, 1)
    return np.asarray(values / np.std(values) + between(rng, 0.05, 1) * shocks + rough)


def _heart_sounds(rng: Generator, t: Floats) -> Floats:
    """Two bursts of ringing in each beat, as a stethoscope or an accelerometer on the chest gives them."""
    interval_s = 60 / between(rng, 45, 140)
    since_s = _cycles(rng, t, 1 / interval_s, 0.03) % 1 * interval_s
    values = between(rng, 0.02, 0.25) * noise(rng, t, 0, (between(rng, 2, 30), between(rng, 3, 30)))
    ring_hz = between(rng, 12, 70)
    for start_s, size in ((0.1, 1.0), (0.1 + 0.33 * interval_s**0.5, between(rng, 0.3, 1.5))):
        width_s = max(rng.uniform(0.015, 0.05), 0.6 / ring_hz)
        ring = np.sin(2 * np.pi * ring_hz * rng.uniform(0.9, 1.5) * since_s + rng.uniform(0, 7))
        values += size * ring * np.exp(-(((since_s - start_s) / width_s) ** 2))
    return np.asarray(values)


def high_passed(values: Floats, t: Floats, corner_hz: float) -> Floats:
    hz = np.fft.rfftfreq(2 * len(t), t[1])
    spectrum = np.fft.rfft(np.concatenate([values, values[::-1]]))
    return np.fft.irfft(spectrum * 1j * hz / (corner_hz + 1j * hz))[: len(t)]


def _bursts(rng: Generator, t: Floats) -> Floats:
    """Muscle, or a loose wire."""
    return np.asarray(noise(rng, t, rng.uniform(0, 1)) * np.exp(rng.uniform(0.5, 2) * noise(rng, t, 2.5)))


def _glitches(rng: Generator, t: Floats) -> Floats:
    spikes = (rng.random(len(t)) < between(rng, 0.3, 3) * t[1]) * rng.normal(size=len(t))
    return np.asarray(
        (np.cumsum(spikes) if rng.random() < 0.5 else spikes) + between(rng, 0.003, 0.1) * noise(rng, t)
    )


def _filtered_noise(rng: Generator, t: Floats) -> Floats:
    return noise(rng, t, 0, (between(rng, 0.3, 10), between(rng, 0.7, 4)))


NO_HEART: tuple[Callable[[Generator, Floats], Floats], ...] = (
    noise, _filtered_noise, _eeg, _eeg, _trigger, _generator, _breathing, _gait, _gait, _bursts, _glitches,
    _heart_sounds,
)  # fmt: skip
