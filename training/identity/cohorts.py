"""Fit the whitening and make the cohorts: `python -m training.identity.cohorts`. Run it after retraining.

The whitening shrinks the directions in which one person's vectors differ: between days and after exercise,
which are real, and with a strap moved, which is made from 12-lead records.
"""

import argparse
from collections.abc import Sequence
from itertools import combinations, product
from pathlib import Path

import numpy as np

from processors.blocks import Floats
from processors.identity import network
from processors.identity.network import Vector
from processors.identity.template import rate_corrected
from processors.identity.thresholds import COHORTS
from training.identity import real_visits
from training.identity.leads import CACHE, Hearts

_KEPT = 56  # of the numbers in each half of a cohort's vector; the others are near zero
_SHRINKAGE = 1.5  # toward no whitening, as a multiple of the mean variance
_SHARES = (0.67, 0.27, 0.06)  # of the differences between days, after exercise, and with a strap moved
_POLAR_H10 = (1, 0.7), (6, 40.0)
_AD8232_WIDE, _AD8232_NARROW, _BETWEEN = ((2, 0.5), (2, 40.0)), ((2, 7.0), (2, 24.0)), ((2, 2.0), (2, 30.0))

_random = np.random.default_rng(0)


def made_cohorts(hearts: Hearts) -> dict[str, Vector]:
    def between(low: float, high: float) -> Floats:
        return _random.uniform(low, high, (len(hearts.rr_s), 1))

    def strap() -> Floats:
        return hearts.chest(between(2, 4), between(0.4, 1), between(0, 0))

    made = {
        "polar_strap": (strap(), *_POLAR_H10),
        "polar_strap_turned": (hearts.chest(between(2, 4), between(0.5, 1), between(-0.5, 0.5)), *_POLAR_H10),
        "chest": (hearts.chest(between(0, 5), between(0, 0), between(0, 0)), None, None),
        "lead_i": (hearts.limb(between(0, 0)), None, None),
        "lead_ii": (hearts.limb(between(0.9, 1.2)), None, None),
        "limb_wide": (hearts.limb(between(-0.2, 1.1)), *_AD8232_WIDE),
        "limb_between": (hearts.limb(between(-0.2, 1.1)), *_BETWEEN),
        "limb_narrow": (hearts.limb(between(-0.2, 1.1)), *_AD8232_NARROW),
        "strap_between": (strap(), *_BETWEEN),
        "strap_narrow": (strap(), *_AD8232_NARROW),
    }
    read = {name: hearts.recorded(*each) for name, each in made.items()}
    read["limb_smoothed"] = hearts.recorded(
        hearts.limb(between(-0.2, 1.1)), (2, 2.0), (4, 35.0), causal=False
    )
    return {name: network.outputs(beats) for name, beats in read.items()}


def moved_straps(hearts: Hearts) -> Floats:
    """The scatter between two placings of a strap."""
    count = len(hearts.rr_s)
    first = _random.uniform([2, 0.4, -0.5], [4, 1, 0.5], (count, 3))
    second = first + _random.normal(0, [0.5, 0.17, 0.3], (count, 3))
    beats = (
        hearts.recorded(hearts.chest(*np.hsplit(each, 3)), (1, 0.7), (2, 40)) for each in (first, second)
    )
    return _scatter(*map(network.outputs, beats))


def between_sittings(people: Sequence[real_visits.Sittings]) -> Floats:
    """The scatter between the beats of any two sittings. Each person weighs the same."""

    def scatter(person: real_visits.Sittings) -> Floats:
        read = [network.outputs(np.array([rate_corrected(beat) for beat in each])) for each in person]
        pairs = np.array([pair for both in combinations(read, 2) for pair in product(*both)])
        return _scatter(pairs[:, 0], pairs[:, 1])

    return np.asarray(np.mean([scatter(person) for person in people], axis=0))


def whitening(scatters: Sequence[Floats], everyone: Vector) -> Vector:
    """It treats the sum and the difference of the two halves apart, so the halves stay mirror images.

    The numbers of each half are in the order of how much they vary over `everyone`.
    """
    within = np.sum([share * each / each.trace() for share, each in zip(_SHARES, scatters, strict=True)], 0)
    half, parts = np.eye(len(within) // 2), []
    for sign in (1, -1):
        fold = np.vstack([half, sign * half]) / 2**0.5
        variances, axes = np.linalg.eigh(fold.T @ within @ fold * len(within) + _SHRINKAGE * half)
        whiten = fold @ axes / np.sqrt(variances)
        spread = everyone @ whiten
        parts.append(whiten @ np.linalg.eigh(spread.T @ spread)[1][:, ::-1])
    return np.hstack([parts[0] + parts[1], parts[0] - parts[1]], dtype=np.float32)


def _scatter(first: Vector, second: Vector) -> Floats:
    """Of the differences between the rows, both ways up."""
    turned = network.turned(second.T).T
    fits = (first * second).sum(axis=1) >= (first * turned).sum(axis=1)
    differences = first - np.where(fits[:, None], second, turned)
    both = np.vstack([differences, network.turned(differences.T).T])
    return np.asarray(both.T @ both / len(both))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", type=Path, default=CACHE, help="made if missing")
    hearts = Hearts.load(parser.parse_args().cache)
    cohorts = made_cohorts(hearts)
    real = map(between_sittings, (real_visits.on_other_days(), real_visits.after_exercise()))
    fitted = whitening([*real, moved_straps(hearts)], np.vstack(list(cohorts.values()))[::10])
    np.save(network.WHITENING, fitted)
    whitened = {name: each @ network.leading(fitted, _KEPT) for name, each in cohorts.items()}
    small = {
        n: np.round(v / np.abs(v).max(axis=1)[:, None] * 63).astype(np.int8) for n, v in whitened.items()
    }
    np.savez_compressed(COHORTS, allow_pickle=False, **small)
    print(f"{len(cohorts)} cohorts of {len(hearts.rr_s)} hearts")


if __name__ == "__main__":
    main()
