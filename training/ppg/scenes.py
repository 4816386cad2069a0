"""Mixes real and made-up signals into what a sensor might see, on a wrist and off it.

The same motion is added to pulses as is shown without one, so that only the pulse tells them apart.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from processors.blocks import Floats
from processors.ppg.waveform import RATE_HZ
from training.ppg import hearts, synthetic
from training.ppg.real import Banks
from training.ppg.synthetic import COUNT, chance, noise, spread, through_a_sensor, uniform, unit

HIGH_PASSED = 0.25  # the share of the beat network's examples that come through a strong high-pass


class Wrists(NamedTuple):
    ppg: Floats
    acc: Floats
    phase: Floats  # the count of beats at each sample


def wrists(
    rng: Generator, banks: Banks, n: int, moving_share: float, worst_motion: float, effort: bool = False
) -> Wrists:
    """Known pulses under motion of up to `worst_motion` times their size.

    With `effort`, the faster hearts tend to go with the harder motion, as in a run.
    """
    counts = rng.multinomial(n, [0.16, 0.17, 0.14, 0.06, 0.14, 0.33])
    drawn = [bank.draw(rng, count, 0.62, 1.4) for bank, count in zip(banks.clean, counts, strict=False)]
    drawn += [banks.clean[rng.integers(2)].draw(rng, counts[4], 1.3, 1.95), synthetic.pulses(rng, counts[5])]
    order = rng.permutation(n)
    pulse, phase = (np.concatenate(parts)[order] for parts in zip(*drawn, strict=True))
    light, acc = motion(rng, banks, n)
    if effort:
        by_rate = np.argsort(np.log(phase[:, -1] - phase[:, 0]) + rng.normal(0, 0.5, n))
        order = by_rate[acc.std(axis=(1, 2)).argsort().argsort()]
        pulse, phase = pulse[order], phase[order]
    moving = chance(rng, n, moving_share)
    fading = moving * chance(rng, n, 0.3) * uniform(rng, n, 0, 0.5)  # as the watch shifts on the skin
    pulse = unit(pulse * np.exp(fading * synthetic.wander(rng, n, 0.1, 0.8)))
    ppg = pulse + moving * spread(rng, n, 0.25, worst_motion) * light
    ppg += spread(rng, n, 0.01, 0.6) * chance(rng, n, 0.8) * noise(rng, n)
    acc *= np.maximum(moving, chance(rng, n, 0.2))[..., None]
    return Wrists(through_a_sensor(rng, ppg), acc + still(rng, n), phase)


def high_passed_wrists(rng: Generator, banks: Banks, n: int) -> Wrists:
    """Known pulses, mostly at rest, from a sensor with a strong high-pass."""
    ppg, acc, phase = wrists(rng, banks, n, moving_share=0.2, worst_motion=1.5)
    return Wrists(synthetic.high_passed(rng, ppg), acc, phase)


def any_hearts(rng: Generator, banks: Banks, n: int) -> tuple[Floats, Floats]:
    """Upright pulses of any rhythm, mostly at rest, and a count of beats that is whole at each upstroke."""
    cut, played = round(0.154 * n), round(0.27 * n)
    real_shapes = banks.shapes[rng.integers(len(banks.shapes), size=cut)]
    drawn = [hearts.pulses(rng, np.concatenate([hearts.drawn_shapes(rng, n - cut - played), real_shapes]))]
    counts = rng.multinomial(played, [0.33, 0.3, 0.27, 0.1])
    drawn += [
        bank.draw(rng, count, 0.55, 1.9) for bank, count in zip(banks.timed, counts, strict=True) if count
    ]
    pulse, phase = (np.concatenate(parts) for parts in zip(*drawn, strict=True))
    pulse += chance(rng, n, 0.3) * spread(rng, n, 0.1, 2) * rng.permutation(motion(rng, banks, n)[0])
    pulse += spread(rng, n, 0.01, 0.4) * chance(rng, n, 0.7) * noise(rng, n)
    pulse += spread(rng, n, 0.05, 2) * chance(rng, n, 0.6) * synthetic.wander(rng, n, 0.08, 0.35)
    low = 1j * np.fft.rfftfreq(2 * COUNT, 1 / RATE_HZ) / spread(rng, n, 3.5, 9)
    pulse = synthetic.filtered(pulse, np.where(chance(rng, n, 0.25), 1 / np.abs(1 + 1.4 * low + low**2), 1))
    return synthetic.high_passed(rng, pulse, HIGH_PASSED), phase


def still(rng: Generator, n: int) -> Floats:
    """The noise of an accelerometer."""
    return spread(rng, n, 0.002, 0.02)[..., None] * rng.standard_normal((n, 3, COUNT), dtype=np.float32)


def worn(rng: Generator, banks: Banks, n: int) -> Floats:
    share = n // 10
    real = [
        banks.galaxy.draw(rng, share, 0.7, 1.5)[0],
        banks.galaxy_moving.draw(rng, share, 0.8, 1.25)[0],
        banks.e4_worn.draw(rng, 2 * share, 0.72, 1.45)[0],
    ]
    mixed = wrists(rng, banks, n - 4 * share, moving_share=0.5, worst_motion=2.5).ppg
    return np.concatenate([_lightly_changed(rng, np.concatenate(real)), mixed])


def lying(rng: Generator, banks: Banks, n: int) -> Floats:
    """At rest in the dark, in daylight or under a lamp."""
    share = n // 7
    real = [bank.draw(rng, share, 0.65, 1.4)[0] for bank in (banks.covered, banks.open or banks.covered)]
    rest = n - 2 * share
    light = chance(rng, rest, 0.65) * synthetic.flicker(rng, rest)
    light += spread(rng, rest, 0.004, 1.0) * np.where(
        chance(rng, rest, 0.5), noise(rng, rest), rng.standard_normal((rest, COUNT))
    )
    light += chance(rng, rest, 0.4) * spread(rng, rest, 0.1, 5) * synthetic.wander(rng, rest, 0.03, 0.3)
    return np.concatenate([_lightly_changed(rng, np.concatenate(real)), through_a_sensor(rng, light)])


def carried(rng: Generator, banks: Banks, n: int) -> tuple[Floats, Floats]:
    """The light and the acceleration in a bag or a pocket."""
    light, acc = motion(rng, banks, n)
    light += spread(rng, n, 0.003, 0.6) * np.where(
        chance(rng, n, 0.7), noise(rng, n), rng.standard_normal((n, COUNT))
    )
    return through_a_sensor(rng, light), acc + still(rng, n)


def motion(rng: Generator, banks: Banks, n: int) -> tuple[Floats, Floats]:
    walking = 3 * n // 5
    light, acc = synthetic.fumbling(rng, n)
    light = np.where(chance(rng, n, 0.2), banks.motion.draw(rng, n, 0.5, 1.9)[0], light)
    for bank, rows in ((banks.galaxy_moving, light[::7]), (banks.e4_worn, light[1::7])):
        rows[:] = synthetic.noise_like(rng, bank.draw(rng, len(rows), 0.7, 1.4)[0])
    steps, steps_acc = synthetic.gait(rng, walking)
    light[:walking] = steps + spread(rng, walking, 0.03, 0.8) * chance(rng, walking, 0.7) * light[:walking]
    acc[:walking] = steps_acc
    return unit(light), acc


def _lightly_changed(rng: Generator, rows: Floats) -> Floats:
    hiss = spread(rng, len(rows), 0.005, 0.2) * chance(rng, len(rows), 0.3) * rng.standard_normal(rows.shape)
    return through_a_sensor(rng, rows + hiss)
