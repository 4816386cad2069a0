"""Made-up pulses, motion and light. Each function gives `n` rows of 12 s at 25 Hz, most of unit power."""

import numpy as np
from numpy.random import Generator
from scipy import fft
from scipy.ndimage import uniform_filter1d

from processors.blocks import Floats
from processors.ppg.waveform import RATE_HZ, band_pass, standardize

COUNT = 300
T = np.arange(COUNT) / RATE_HZ
_HZ = np.arange(COUNT) * RATE_HZ / (2 * COUNT) + 0.02


def uniform(rng: Generator, n: int, low: float, high: float | Floats) -> Floats:
    return rng.uniform(low, high, (n, 1))


def spread(rng: Generator, n: int, low: float, high: float | Floats) -> Floats:
    """Even on a log scale."""
    return np.exp(uniform(rng, n, np.log(low), np.log(high)))


def chance(rng: Generator, n: int, share: float) -> Floats:
    return (rng.random((n, 1)) < share).astype(float)


def unit(rows: Floats) -> Floats:
    """Scaled to unit power in the band of a pulse."""
    return np.asarray(rows / (band_pass(rows, 0.6, 6.0).std(axis=-1, keepdims=True) + 1e-12))


def _shaped(rng: Generator, gain: Floats) -> Floats:
    return standardize(fft.idct(rng.standard_normal(gain.shape, dtype=np.float32) * gain, norm="ortho"))


def wander(rng: Generator, n: int, low_hz: float, high_hz: float) -> Floats:
    """A smooth curve, whose fastest part lies between those frequencies."""
    return _shaped(rng, 1 / (1 + np.square(np.square(_HZ / spread(rng, n, low_hz, high_hz)))))


def noise(rng: Generator, n: int) -> Floats:
    """White to brown, and often confined to a band."""
    gain = _HZ ** -(uniform(rng, n, -0.3, 1.6) * chance(rng, n, 0.7))
    gain /= 1 + chance(rng, n, 0.6) * (_HZ / spread(rng, n, 0.8, 9)) ** uniform(rng, n, 2, 8)
    gain /= 1 + chance(rng, n, 0.4) * np.square(np.square(spread(rng, n, 0.3, 2.5) / _HZ))
    return unit(_shaped(rng, gain))


def noise_like(rng: Generator, rows: Floats) -> Floats:
    """Noise with the broad spectrum and the bursts of real signals, but without their rhythm."""
    wave = band_pass(rows, 0.3, 12.0)
    tilt = _HZ**1.5
    power = uniform_filter1d(np.square(fft.dct(wave) * tilt), 31, axis=1)
    bursts = np.sqrt(uniform_filter1d(np.square(wave), 40, axis=1).clip(0))
    return unit(_shaped(rng, np.sqrt(power.clip(0)) / np.maximum(tilt, 0.5)) * bursts)


def pulses(rng: Generator, n: int) -> tuple[Floats, Floats]:
    """Pulses made of a direct and a reflected wave, and the count of beats at each sample."""
    hz = np.where(chance(rng, n, 0.6), uniform(rng, n, 0.62, 2.0), uniform(rng, n, 1.5, 3.4))
    beats = np.arange(56)
    breath = np.sin(2 * np.pi * (beats * uniform(rng, n, 0.1, 0.4) / hz + uniform(rng, n, 0, 1)))
    variation = spread(rng, n, 0.012, 0.09) / np.maximum(hz, 1) ** 1.3
    jitter = rng.standard_normal(breath.shape)
    rr = 1 + variation * (breath * uniform(rng, n, 0, 1.4) + jitter * uniform(rng, n, 0.3, 1))
    rr += chance(rng, n, 0.06) * (hz < 2) * 0.15 * jitter.clip(-2, 2)  # fibrillation
    rr *= np.exp(beats * rng.normal(0, 0.004, (n, 1)) / hz) / hz
    starts = np.cumsum(rr, axis=1) - (2 + uniform(rng, n, 0, 1)) / hz
    phase = np.array([np.interp(T, row, beats) for row in starts])
    gains = (
        1 + uniform(rng, n, 0, 0.2) * breath + uniform(rng, n, 0, 0.08) * rng.standard_normal(breath.shape)
    )
    cycle = np.where(chance(rng, n, 0.5), 1 / hz, hz**-0.6)
    rise, echo_at = uniform(rng, n, 0.04, 0.1), uniform(rng, n, 0.2, 0.38)
    fall, echo, echo_fall = (
        rise * uniform(rng, n, 1, 2.4),
        uniform(rng, n, 0.15, 0.65),
        uniform(rng, n, 0.07, 0.35),
    )
    wave = np.zeros((n, COUNT))
    for back in (-1, 0, 1):
        beat = (phase.astype(int) - back).clip(0, len(beats) - 1)
        since = (T - np.take_along_axis(starts, beat, 1)) / cycle - 0.25
        direct = np.exp(-0.5 * np.square(since / np.where(since < 0, rise, fall)))
        later = np.exp(-0.5 * np.square((since - echo_at) / np.where(since < echo_at, 0.09, echo_fall)))
        wave += np.take_along_axis(gains, beat, 1) * (direct + echo * later)
    return unit(wave + uniform(rng, n, 0, 0.25) * wander(rng, n, 0.1, 0.4)), phase


def gait(rng: Generator, n: int) -> tuple[Floats, Floats]:
    """What steps and a swinging arm or leg do to the light, and their acceleration in g.

    Some rows are arm exercises, such as boxing: their pace and their force change from stroke to stroke.
    """
    exercise = chance(rng, n, 0.22)
    stride_hz = uniform(rng, n, 0.65, 1.6)
    pace = 1 + spread(rng, n, 0.002, 0.05) * chance(rng, n, 0.85) * wander(rng, n, 0.08, 1.0)
    pace += exercise * uniform(rng, n, 0.04, 0.3) * wander(rng, n, 0.2, 1.0)
    force = standardize(np.exp(exercise * uniform(rng, n, 0.1, 0.7) * wander(rng, n, 0.2, 1.2)))
    turn = np.exp(2j * np.pi * (np.cumsum(stride_hz * pace, axis=1) / RATE_HZ)).astype(np.complex64)
    orders = np.arange(1, 7)
    harmonics = np.cumprod(np.repeat(turn[:, None], len(orders), axis=1), axis=1)
    # Rows: the light, three axes, and a change of the light's shape over time.
    sizes = np.array([1, 1, 0.3, 0.3, 0.08, 0.1]) * np.exp(rng.normal(0, 0.7, (n, 5, 6)))
    sizes[:, :, 2:] *= spread(rng, n, 0.1, 1.3)[..., None]
    steps_only = chance(rng, n, 0.25)[..., None] * (orders % 2)
    sizes *= (1 - 0.97 * steps_only) * (orders * stride_hz < 11)[:, None]
    sizes[:, 0] *= np.where(chance(rng, n, 0.3), orders <= rng.integers(2, 5, (n, 1)), 1)
    rows = ((sizes * np.exp(2j * np.pi * rng.random(sizes.shape))).astype(np.complex64) @ harmonics).real
    light = standardize(rows[:, 0])
    light += spread(rng, n, 0.03, 0.5) * chance(rng, n, 0.6) * rows[:, 4] * wander(rng, n, 0.1, 1.0)
    bent = np.where(chance(rng, n, 0.5), np.abs(light + uniform(rng, n, -1, 1)), np.tanh(1.5 * light))
    light = np.where(chance(rng, n, 0.15), bent, light)
    light *= np.exp(spread(rng, n, 0.03, 0.5) * chance(rng, n, 0.8) * wander(rng, n, 0.08, 0.8))
    acc = rows[:, 1:4] / rows[:, 1:4].std(axis=(1, 2), keepdims=True)
    acc *= (1 + 0.1 * wander(rng, n, 0.1, 1.0))[:, None]
    acc += spread(rng, n, 0.03, 0.4)[..., None] * noise(rng, 3 * n).reshape(n, 3, COUNT)
    light = force * (unit(light) + exercise * spread(rng, n, 0.3, 2) * noise(rng, n))
    return unit(light), acc * (force * spread(rng, n, 0.08, 0.6) * stride_hz**2)[:, None]


def fumbling(rng: Generator, n: int) -> tuple[Floats, Floats]:
    """Uneven motion in bursts, with jolts and shifts of level, and its acceleration in g."""
    bursts = np.exp(uniform(rng, n, 0, 1.3) * wander(rng, n, 0.1, 0.8))
    axes = noise(rng, 3 * n).reshape(n, 3, COUNT)
    light = axes[:, 0] * uniform(rng, n, 0, 1.2) + noise(rng, n)
    light = np.where(chance(rng, n, 0.15), np.abs(light), light) * bursts
    jolts = rng.standard_normal((n, COUNT)) * (rng.random((n, COUNT)) < spread(rng, n, 0.004, 0.08))
    decay = 1 / (1 + 1j * fft.rfftfreq(COUNT, 1 / RATE_HZ) / spread(rng, n, 0.05, 3))
    jolts = fft.irfft(fft.rfft(jolts) * decay ** rng.integers(1, 3, (n, 1)))
    light = unit(light) + chance(rng, n, 0.35) * spread(rng, n, 0.3, 6) * unit(jolts)
    return unit(light), axes * (standardize(bursts) * spread(rng, n, 0.01, 0.4))[:, None]


def flicker(rng: Generator, n: int) -> Floats:
    """A lamp or a screen, aliased to any frequency: round, rectified or square, steady or drifting."""
    hz = np.where(chance(rng, n, 0.7), uniform(rng, n, 0.5, 3.2), uniform(rng, n, 0.1, 12))
    pace = 1 + spread(rng, n, 0.001, 0.03) * chance(rng, n, 0.4) * wander(rng, n, 0.02, 0.2)
    cycles = np.cumsum(hz * pace, axis=1) / RATE_HZ + uniform(rng, n, 0, 1)
    sine = np.sin(2 * np.pi * cycles)
    shapes = [
        sine,
        sine + spread(rng, n, 0.05, 0.6) * np.sin(2 * np.pi * (2 * cycles + uniform(rng, n, 0, 1))),
        sine + spread(rng, n, 0.1, 1) * np.sin(2 * np.pi * uniform(rng, n, 0.3, 8) * T),
        np.abs(np.sin(np.pi * cycles)),
        np.tanh(spread(rng, n, 2, 50) * (sine + uniform(rng, n, -0.8, 0.8) * chance(rng, n, 0.6))),
        _mains(rng, n),
    ]
    light = np.choose(rng.choice(len(shapes), (n, 1), p=[0.3, 0.13, 0.1, 0.07, 0.14, 0.26]), shapes)
    return unit(light * (1 + spread(rng, n, 0.02, 0.4) * chance(rng, n, 0.5) * wander(rng, n, 0.05, 0.5)))


def _mains(rng: Generator, n: int) -> Floats:
    """Several lamps at once, whose harmonics alias to faster than any pulse and beat against each other."""
    hz = uniform(rng, n, 3.4, 7)
    light = spread(rng, n, 0.05, 0.7) * noise(rng, n)
    for multiple in (1, 2, uniform(rng, n, 0.8, 2.5)):
        swell = 1 + spread(rng, n, 0.05, 0.8) * wander(rng, n, 0.1, 1.5)
        light += (
            spread(rng, n, 0.3, 1.5) * swell * np.sin(2 * np.pi * (multiple * hz * T + uniform(rng, n, 0, 1)))
        )
    return light


def through_a_sensor(rng: Generator, rows: Floats) -> Floats:
    """Either polarity, and often the filters that a device applies before we see its signal."""
    n = len(rows)
    s = 1j * fft.rfftfreq(2 * COUNT, 1 / RATE_HZ)
    high, low = s / spread(rng, n, 0.2, 1.2), s / spread(rng, n, 2.5, 9)
    gain = np.where(chance(rng, n, 0.25), high / (1 + high), 1)
    gain /= np.where(chance(rng, n, 0.35), 1 + 1.4 * low + low**2, 1)
    gain *= np.where(chance(rng, n, 0.1), s.imag < uniform(rng, n, 4, 8), 1)
    return filtered(rows, gain) * (2 * chance(rng, n, 0.5) - 1)


def high_passed(rng: Generator, rows: Floats, share: float = 1.0) -> Floats:
    """Gives that share of the rows as a sensor with a strong high-pass does, most of them with noise.

    The noise comes before the sensor's filter or after it, and may be nearly as large as the signal.
    """
    chosen = rng.random(len(rows)) < share
    n = int(chosen.sum())
    s = 1j * fft.rfftfreq(2 * COUNT, 1 / RATE_HZ)
    high, low = s / uniform(rng, n, 0.4, 2.1), s / uniform(rng, n, 4, 12)
    gain = np.where(chance(rng, n, 0.25), high / (1 + high), high**2 / (1 + 1.4 * high + high**2))
    gain /= np.where(chance(rng, n, 0.5), 1 + 1.4 * low + low**2, 1)
    gain = np.where(chance(rng, n, 0.5), gain, np.abs(gain) ** rng.choice([1, 2, 2], (n, 1)))
    hiss = unit(_shaped(rng, np.abs(gain[:, :COUNT]) * _HZ ** -uniform(rng, n, -0.3, 0.8)))
    hiss = np.where(chance(rng, n, 0.65), hiss, noise(rng, n))
    rows = rows.copy()
    rows[chosen] = unit(filtered(rows[chosen], gain)) + chance(rng, n, 0.8) * uniform(rng, n, 0, 0.85) * hiss
    return rows


def filtered(rows: Floats, gain: Floats) -> Floats:
    """Each row through its own filter, whose complex gain is given for twice the row's length."""
    mirrored = np.concatenate([rows, rows[:, ::-1]], axis=1)
    return np.asarray(fft.irfft(fft.rfft(mirrored) * gain)[:, :COUNT])
