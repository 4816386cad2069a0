"""The score that a match needs. It is set for each user, since a common heart has more look-alikes.

A user's entries are tried against cohorts of public hearts, one for each kind of lead and device. The cohort
that comes closest sets the threshold, and the gateway's own users can raise it.
`python -m benchmarks.identity.accuracy` measures the result.
"""

from functools import cache
from pathlib import Path
from typing import Literal

import numpy as np

from processors.blocks import Floats
from processors.identity import network
from processors.identity.network import Vector

Level = Literal["default", "strict"]
Distinctiveness = Literal["distinct", "usual", "common"]

COHORTS = Path(__file__).with_name("cohorts.npz")

FLOOR = 0.74  # for a device that no cohort resembles, where a heart only seems rare
_OVERLAP_EXPONENT = 12  # two entries share about their score to this power of the strangers that they admit
# The mean score of this many hearts, of about 3,800, is reached by under 0.1% of them. The people of one
# place and device are more alike than a cohort is, so up to 1% of those reach it.
_CLOSEST = 5
# The share of its distance from a perfect score that a cohort's threshold leaves. The cohorts are made from
# patients, and the young hearts that wear a real strap are more alike than theirs.
_ROOM, _ROOM_ON_A_STRAP = 1.1, 0.82
_STRICT = 0.65  # the share of the distance from a perfect score that `strict` leaves
_TAIL_EXPONENT = 5.0  # the share of strangers who reach a score falls as (1 - score) to this power
_STRANGERS_IN = 0.01
_NEIGHBOR_EXPONENT = 14.0  # as `_TAIL_EXPONENT`, for the probes of one look-alike
_SAME_HEART = 0.5  # a neighbor who would leave less than this share of a user's room is probably that user
_DISTINCT, _COMMON = 0.72, 0.85


def personal(vectors: Vector) -> float:
    """The threshold at the default level for a user who is matched by the best of these rows."""
    shared = network.similarity(vectors, vectors.T).clip(0, 1) ** _OVERLAP_EXPONENT
    tries = float(np.sum(shared.diagonal() / shared.sum(axis=1)))  # a stranger gets one at each unlike entry
    return max(float(1 - (1 - FLOOR) * tries ** (-1 / _TAIL_EXPONENT)), _closest(vectors))


def among(threshold: float, neighbors: Floats) -> float:
    """A default `threshold`, raised until it keeps out 99% of people like the gateway's other users.

    `neighbors` are their scores against this user. The fewer they are, the further it stays above them.
    """
    rank = 1 + int(_STRANGERS_IN * len(neighbors))
    share = min(1.0, _STRANGERS_IN * (len(neighbors) + 1) / rank)
    room = np.sort(1 - neighbors) * share ** (1 / _NEIGHBOR_EXPONENT)
    room = room[room >= _SAME_HEART * (1 - threshold)]
    return max(threshold, 1 - float(room[rank - 1])) if len(room) >= rank else threshold


def at_level(threshold: float, level: Level, users: int = 1) -> float:
    """A default `threshold` at `level`, where each stranger is tried against `users` people."""
    tries = max(1.0, users / 2)  # a stranger who resembles one user tends to resemble a second
    return float(1 - (1 - threshold) * (_STRICT if level == "strict" else 1) * tries ** (-1 / _TAIL_EXPONENT))


def distinctiveness(vector: Vector) -> Distinctiveness:
    """How few public hearts are like this one. The owner of a common heart is refused more often."""
    closest = _closest(vector[None])
    return "distinct" if closest < _DISTINCT else "usual" if closest < _COMMON else "common"


def _closest(vectors: Vector) -> float:
    """The highest threshold that a cohort asks for. Only the leading numbers of its vectors are stored."""

    def asked(name: str, cohort: Vector) -> float:
        scores = network.similarity(cohort, network.leading(vectors, cohort.shape[1] // 2).T).max(axis=1)
        closest = float(np.partition(scores, -_CLOSEST)[-_CLOSEST:].mean())
        return 1 - (1 - closest) * (_ROOM_ON_A_STRAP if name.startswith("polar_strap") else _ROOM)

    return max(asked(*each) for each in _cohorts().items())


@cache
def _cohorts() -> dict[str, Vector]:
    with np.load(COHORTS) as stored:
        return {name: network.unit(stored[name].astype(np.float32)) for name in stored.files}
