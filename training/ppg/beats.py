"""Examples for the beat network, and its loss.

A target row holds: whether there is a pulse, whether it is upright, and for each sample whether an upstroke
is within one sample of it. NaN marks what is not known, or not asked.
"""

import numpy as np
import torch
from numpy.random import Generator

from processors.ppg.features import Features, beat_features
from training.ppg import real, scenes
from training.ppg.synthetic import COUNT, chance, high_passed

_TIMED = 260  # pulses with known beats
_RESTLESS, _CALM, _RUNNING = 56, 16, 12  # real wrists, whose beats are not known
_LYING, _CARRIED = 64, 104


def examples(rng: Generator, banks: real.Banks) -> tuple[tuple[Features], Features]:
    pulse, phase = scenes.any_hearts(rng, banks, _TIMED)
    worn = [
        banks.restless.draw(rng, _RESTLESS, 0.75, 1.35)[0],
        banks.e4_worn.draw(rng, _CALM, 0.75, 1.35)[0],
        -banks.galaxy_moving.draw(rng, _RUNNING, 0.8, 1.25)[0],
    ]
    off = np.concatenate([scenes.lying(rng, banks, _LYING), scenes.carried(rng, banks, _CARRIED)[0]])
    ppg = np.concatenate([pulse, *worn, high_passed(rng, off, scenes.HIGH_PASSED)])
    upright = chance(rng, len(ppg), 0.8)
    target = np.full((len(ppg), 2 + COUNT), np.nan, np.float32)
    target[:, 0] = np.arange(len(ppg)) < len(ppg) - len(off)
    target[: len(pulse), 1] = upright[: len(pulse), 0]
    distance = np.abs(phase - phase.round()) / np.maximum(np.gradient(phase, axis=1), 1e-6)
    target[: len(pulse), 2:] = np.where(upright[: len(pulse)], (2 - distance).clip(0, 1), np.nan)
    count = rng.choice([COUNT, 200, 150], p=[0.25, 0.7, 0.05])
    return (beat_features(((2 * upright - 1) * ppg)[:, :count]),), target[:, : 2 + count]


def loss(scores: torch.Tensor, target: torch.Tensor) -> torch.Tensor:
    each = torch.nn.functional.binary_cross_entropy_with_logits(scores, target.nan_to_num(), reduction="none")
    each = each * target.isfinite()
    return each[:, 0].mean() + 0.4 * each[:, 1].mean() + 6 * each[:, 2:].mean()
