"""Made-up pulses of any heart: slow, fast, fibrillating or with early beats, and of any shape."""

import numpy as np
from numpy.random import Generator
from scipy import fft

from processors.blocks import Floats
from processors.ppg.waveform import RATE_HZ
from training.ppg.synthetic import COUNT, T, chance, spread, uniform, unit

SHAPE_HZ = 100.0
SHAPE_T = np.arange(256) / SHAPE_HZ  # a shape is one beat of a heart at about 70 bpm

_BEATS = np.arange(96)
_LEAD_S = 3.0  # beats before the window still reach into it
_POINTS = 2048


def rhythms(rng: Generator, n: int) -> tuple[Floats, Floats, Floats]:
    """The times of the beats, their heights, and the usual interval."""
    size = (n, len(_BEATS))
    kind = rng.choice(4, (n, 1), p=[0.44, 0.19, 0.33, 0.04])
    fibrillation, ectopy, block = kind == 1, kind == 2, kind == 3
    bpm = np.where(kind == 0, spread(rng, n, 25, 245), spread(rng, n, 45, np.where(fibrillation, 165, 130)))
    # A slow heart with its second wave is commoner than a fast one whose every other pulse is weak.
    usual = 60 / np.where((kind == 0) * chance(rng, n, 0.2), uniform(rng, n, 28, 55), bpm)
    breath = np.sin(2 * np.pi * (_BEATS * uniform(rng, n, 0.1, 0.35) * usual + uniform(rng, n, 0, 1)))
    variation = spread(rng, n, 0.003, 0.1) * np.minimum(usual, 1)
    rr = 1 + variation * (breath * uniform(rng, n, 0, 1.4) + rng.normal(0, 0.6, size))
    uneven = np.where(chance(rng, n, 0.5), rng.standard_normal(size), rng.uniform(-1.7, 1.7, size))
    rr *= np.exp(fibrillation * uniform(rng, n, 0.1, 0.32) * uneven)

    every = rng.choice([2, 2, 2, 2, 3, 4], (n, 1))
    patterned = (rng.integers(4, size=(n, 1)) + _BEATS) % every == 0
    patterned &= rng.integers(5, 20, (n, 1)) + 90 * chance(rng, n, 0.7) > _BEATS
    early = ectopy & np.where(chance(rng, n, 0.65), patterned, rng.random(size) < uniform(rng, n, 0.05, 0.4))
    coupling = np.maximum(uniform(rng, n, 0.5, 0.85), 0.38 / usual) + rng.normal(0, 0.015, size)
    pause = np.where(chance(rng, n, 0.7), 2 - coupling, uniform(rng, n, 1, 1.3))
    rr *= np.where(early, coupling, np.where(np.roll(early, 1, axis=1), pause, 1))
    rr *= np.where(block & (rng.random(size) < 0.2), uniform(rng, n, 1.7, 3), 1)
    rr = np.maximum(rr * usual, np.minimum(0.9 * usual, 0.29))

    # A heart that had less time to fill ejects less.
    heights = (rr / usual).clip(0, 1.4) ** (uniform(rng, n, 0, 1.3) * chance(rng, n, 0.8))
    heights *= np.where(early & (chance(rng, n, 0.6) > 0), uniform(rng, n, 0.45, 1), 1)
    heights *= 1 - chance(rng, n, 0.06) * uniform(rng, n, 0.1, 0.45) * (_BEATS % 2) * ~ectopy  # alternans
    heights *= 1 + uniform(rng, n, 0, 0.2) * breath + spread(rng, n, 0.005, 0.1) * rng.standard_normal(size)
    # An early beat of the ventricles may hardly open the valve.
    weak = early & (chance(rng, n, 0.45) > 0)
    heights = np.where(weak, uniform(rng, n, 0.14, 0.4) * rng.lognormal(0, 0.1, size), heights.clip(0.2))
    times = np.cumsum(rr, axis=1) - _LEAD_S - uniform(rng, n, 0, 1) * usual
    return times, heights, usual


def drawn_shapes(rng: Generator, n: int) -> Floats:
    """A direct wave, up to two reflected ones, and the run-off through the arteries."""

    def hump(at: Floats, rise: Floats, fall: Floats) -> Floats:
        return np.asarray(np.exp(-0.5 * np.square((SHAPE_T - at) / np.where(at > SHAPE_T, rise, fall))))

    rise = uniform(rng, n, 0.035, 0.1)
    top, width = 3 * rise, uniform(rng, n, 0.055, 0.13)
    shape = hump(top, rise, rise * np.where(chance(rng, n, 0.5), 1, uniform(rng, n, 1, 2.2)))
    echo = uniform(rng, n, 0.1, np.where(chance(rng, n, 0.35), 0.95, 0.55)) * chance(rng, n, 0.93)
    lasting = np.where(chance(rng, n, 0.55), width, uniform(rng, n, 0.1, 0.3))
    shape += echo * hump(top + uniform(rng, n, 0.19, 0.37), width, lasting)
    shape += (
        chance(rng, n, 0.25) * uniform(rng, n, 0.2, 0.9) * hump(top + uniform(rng, n, 0.09, 0.16), rise, rise)
    )
    run_off = np.exp(-np.maximum(SHAPE_T - top, 0) / uniform(rng, n, 0.2, 0.6)) * hump(top, rise, rise + 9)
    return np.asarray(shape + chance(rng, n, 0.45) * spread(rng, n, 0.2, 3) * run_off)


def pulses(rng: Generator, shapes: Floats) -> tuple[Floats, Floats]:
    """An upright pulse of each shape, and the count of beats at each sample, whole at each upstroke."""
    n = len(shapes)
    times, heights, usual = rhythms(rng, n)
    # A fast heart ejects for less time.
    power = np.where(usual < 0.5, uniform(rng, n, 0.6, 1), uniform(rng, n, 0, 0.8))
    stretch = (usual / 0.85) ** power * uniform(rng, n, 0.88, 1.1)
    shapes = np.array(
        [np.interp(SHAPE_T / by, SHAPE_T, row) for row, by in zip(shapes, stretch, strict=True)]
    )
    slopes = np.gradient(shapes, axis=1)
    first_rise = np.cumsum(shapes > 0.7 * shapes.max(axis=1, keepdims=True), axis=1) < 3
    upstrokes = times + (slopes * first_rise).argmax(axis=1, keepdims=True) / SHAPE_HZ

    # Beats differ in width as well as in height.
    widening = -SHAPE_T * slopes * SHAPE_HZ
    wider = spread(rng, n, 0.003, 0.05) * rng.standard_normal(times.shape)
    wider += chance(rng, n, 0.4) * 0.25 * np.log((np.diff(times, append=0) / usual).clip(0.6, 1.6))
    spectrum = fft.rfft(_impulses(times + _LEAD_S, heights)) * fft.rfft(shapes, _POINTS)
    spectrum += fft.rfft(_impulses(times + _LEAD_S, heights * wider)) * fft.rfft(widening, _POINTS)
    wave = fft.irfft(spectrum, round(_POINTS * RATE_HZ / SHAPE_HZ))[:, round(_LEAD_S * RATE_HZ) :][:, :COUNT]
    return unit(wave), np.array([np.interp(T, row, _BEATS) for row in upstrokes])


def _impulses(times: Floats, sizes: Floats) -> Floats:
    places = (times * SHAPE_HZ).clip(0, _POINTS - 2)
    sizes = sizes * (times > 0) * (places < _POINTS - len(SHAPE_T))
    rows, below, train = np.arange(len(times))[:, None], places.astype(int), np.zeros((len(times), _POINTS))
    train[rows, below] = sizes * (1 - places % 1)
    train[rows, below + 1] = sizes * (places % 1)
    return train
