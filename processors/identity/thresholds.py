"""The score that a match needs. It is set for each user, since a common heart has more look-alikes.

A user's entries are tried against cohorts of public hearts, one for each kind of lead and device. The cohort
that comes closest sets the threshold. `python -m benchmarks.identity.accuracy` measures the result.
"""

import math
from functools import cache
from pathlib import Path
from typing import Literal

import numpy as np

from processors.identity import network
from processors.identity.network import Vector

Level = Literal["default", "strict"]
Distinctiveness = Literal["distinct", "usual", "common"]

COHORTS = Path(__file__).with_name("cohorts.npz")

FLOOR = 0.78  # for a device that no cohort resembles, where a heart only seems rare
_FLOOR_PER_DOUBLING = 0.023  # of a user's entries, since a stranger gets a try at each
# The mean score of this many hearts, of about 3,800, is reached by under 0.1% of them. The people of one
# place and device are more alike than a cohort is, so up to 1% of those reach it.
_CLOSEST = 5
_STRICT = 0.68  # the share of the distance from a perfect score that `strict` leaves
_TAIL_EXPONENT = 5.0  # the share of strangers who reach a score falls as (1 - score) to this power
_DISTINCT, _COMMON = 0.72, 0.83


def personal(vectors: Vector) -> float:
    """The threshold at the default level for a user who is matched by the best of these rows."""
    return max(FLOOR + _FLOOR_PER_DOUBLING * math.log2(len(vectors)), _closest(vectors))


def at_level(threshold: float, level: Level, users: int = 1) -> float:
    """A default `threshold` at `level`, where each stranger is tried against `users` people."""
    tries = max(1.0, users / 2)  # a stranger who resembles one user tends to resemble a second
    return float(1 - (1 - threshold) * (_STRICT if level == "strict" else 1) * tries ** (-1 / _TAIL_EXPONENT))


def distinctiveness(vector: Vector) -> Distinctiveness:
    """How few public hearts are like this one. The owner of a common heart is refused more often."""
    closest = _closest(vector[None])
    return "distinct" if closest < _DISTINCT else "usual" if closest < _COMMON else "common"


def _closest(vectors: Vector) -> float:
    """How well the hearts of the closest cohort match. Only the leading numbers of theirs are stored."""
    columns = network.leading(vectors, _cohorts()[0].shape[1] // 2).T
    scores = (network.similarity(cohort, columns).max(axis=1) for cohort in _cohorts())
    return float(max(np.partition(each, -_CLOSEST)[-_CLOSEST:].mean() for each in scores))


@cache
def _cohorts() -> list[Vector]:
    with np.load(COHORTS) as stored:
        cohorts = [stored[name].astype(np.float32) for name in stored.files]
    return [each / np.linalg.norm(each, axis=1, keepdims=True) for each in cohorts]
