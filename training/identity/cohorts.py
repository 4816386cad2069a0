"""Fit the whitening and make the cohorts: `python -m training.identity.cohorts`. Run it after retraining.

The whitening shrinks the directions in which one person's vectors differ: with the electrodes moved, which is
made from 12-lead records, and after exercise, which is real.
"""

import argparse
from collections.abc import Sequence
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np

from datasets import identity_trials as sets
from processors.blocks import Floats
from processors.identity import network
from processors.identity.heartbeat import Refusal, find_heartbeat
from processors.identity.network import Vector
from processors.identity.template import rate_corrected
from processors.identity.thresholds import COHORTS
from pulsegate.evaluation.segment import Segment
from training.identity.leads import CACHE, Hearts

_KEPT = 56  # of the numbers in each half of a cohort's vector; the others are near zero
_SHRINKAGE = 1.5  # toward no whitening, as a multiple of the mean variance
_EXERCISE_SHARE = 0.27
_POLAR_H10 = (1, 0.7), (6, 40.0)
_AD8232_WIDE, _AD8232_NARROW, _BETWEEN = ((2, 0.5), (2, 40.0)), ((2, 7.0), (2, 24.0)), ((2, 2.0), (2, 30.0))

_random = np.random.default_rng(0)

Sittings = tuple[Vector, Vector]  # of one person: a row at rest, and rows after exercise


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


def exercised() -> list[Sittings]:
    def read(segments: Sequence[Segment]) -> Vector:
        found = (find_heartbeat(each.values, each.rate_hz) for each in segments)
        return network.outputs(np.array([rate_corrected(e[1]) for e in found if not isinstance(e, Refusal)]))

    return [(read(person.enrollments), read(person.probes)) for person in sets.unam()]


def whitening(moved: Floats, people: Sequence[Sittings], everyone: Vector) -> Vector:
    """It treats the sum and the difference of the two halves apart, so the halves stay mirror images.

    The numbers of each half are in the order of how much they vary over `everyone`.
    """
    effort = np.mean([_scatter(*person) for person in people], axis=0)
    within = (1 - _EXERCISE_SHARE) * moved / moved.trace() + _EXERCISE_SHARE * effort / effort.trace()
    half, parts = np.eye(len(within) // 2), []
    for sign in (1, -1):
        fold = np.vstack([half, sign * half]) / 2**0.5
        variances, axes = np.linalg.eigh(fold.T @ within @ fold * len(within) + _SHRINKAGE * half)
        whiten = fold @ axes / np.sqrt(variances)
        spread = everyone @ whiten
        parts.append(whiten @ np.linalg.eigh(spread.T @ spread)[1][:, ::-1])
    return np.hstack([parts[0] + parts[1], parts[0] - parts[1]], dtype=np.float32)


def cross_validate(moved: Floats, people: Sequence[Sittings], everyone: Vector, tested: int = 12) -> float:
    """Owners refused after exercise at 1% of strangers. No pair is scored by a whitening that saw either."""
    owners: list[Vector] = []
    strangers: list[Vector] = []
    for pair in combinations_with_replacement(range(tested), 2):
        fitted = whitening(moved, [each for at, each in enumerate(people) if at not in pair], everyone)
        for enrolled, probing in {pair, pair[::-1]}:
            rest, after = (network.unit(each @ fitted) for each in (people[enrolled][0], people[probing][1]))
            (owners if enrolled == probing else strangers).append(network.similarity(after, rest[0]))
    return float(np.mean(np.concatenate(owners) <= np.quantile(np.concatenate(strangers), 0.99)))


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
    cohorts, moved, people = made_cohorts(hearts), moved_straps(hearts), exercised()
    everyone = np.vstack(list(cohorts.values()))[::10]
    fitted = whitening(moved, people, everyone)
    np.save(network.WHITENING, fitted)
    whitened = {name: each @ network.leading(fitted, _KEPT) for name, each in cohorts.items()}
    small = {
        n: np.round(v / np.abs(v).max(axis=1)[:, None] * 63).astype(np.int8) for n, v in whitened.items()
    }
    np.savez_compressed(COHORTS, allow_pickle=False, **small)
    print(f"{len(cohorts)} cohorts of {len(hearts.rr_s)} hearts")
    print(f"After exercise, by cross-validation: {cross_validate(moved, people, everyone):.1%} refused")


if __name__ == "__main__":
    main()
