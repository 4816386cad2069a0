"""The score that a match needs. It is set for each user, since a common heart has more look-alikes.

A user's entries are tried against cohorts of public hearts, one for each kind of lead and device. The cohort
that comes closest sets the threshold, and the gateway's own users can raise it. Where those are few, it is
raised as a precaution. `python -m benchmarks.identity.accuracy` measures the result.
"""

from functools import cache
from pathlib import Path
from typing import Literal, NamedTuple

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
_TAIL_EXPONENT = 5.5  # the share of strangers who reach a score falls as (1 - score) to this power
_CROWD_FLOOR = 0.79  # of identification, where a look-alike need not know whom they resemble
_ENOUGH_NEIGHBORS = 50  # with fewer, a closer look-alike than any of them is likely
_FEW_NEIGHBORS = 5  # the two precautions below fade until a user has this many
_ROOM_ALONE = 0.9  # the share of a threshold's distance from 1 that is left to a user with no neighbors
_LEAST_ALONE, _LEAST_AMONG_MANY = 0.735, 0.65  # no lower score is accepted, whatever else speaks for it
_NEIGHBOR_EXPONENT = 6.5  # as `_TAIL_EXPONENT`, for how far the threshold then stays above the closest
_SAME_HEART = 0.6  # a neighbor within this share of a threshold's distance from 1 is probably the user
_DISTINCT, _COMMON = 0.72, 0.85


class Threshold(NamedTuple):
    """What one user's matches need at the default level."""

    personal: float  # from their entries and the cohorts alone
    local: float  # on this gateway
    least: float  # that the height and the heart rate can bring it down to


def personal(vectors: Vector) -> float:
    """The threshold at the default level for a user who is matched by the best of these rows."""
    return max(_for_each_entry(FLOOR, vectors), _closest(vectors))


def among(vectors: Vector, neighbors: Floats) -> Threshold:
    """For the user with these rows, given the scores of the gateway's other users on that kind of sensor.

    Only those neighbors can show how alike the sensor makes people's beats and heights. So the fewer they
    are, the more room is kept for a look-alike who is not among them. The threshold is also raised above
    their scores, at most halfway to 1, leaving out the closest one in a hundred.
    """
    own = personal(vectors)
    distances = np.sort(1 - neighbors)
    distances = distances[distances >= _SAME_HEART * (1 - own)]
    seen = min(1.0, len(distances) / _FEW_NEIGHBORS)
    local = _between(1 - (1 - own) * _ROOM_ALONE, own, seen)
    if len(distances):
        margin = min(1.0, (len(distances) + 1) / _ENOUGH_NEIGHBORS) ** (1 / _NEIGHBOR_EXPONENT)
        local = float(np.clip(1 - margin * distances[len(distances) // 100], local, (1 + own) / 2))
    least = _between(_LEAST_ALONE, _LEAST_AMONG_MANY, seen)
    return Threshold(own, local, _for_each_entry(least, vectors))


def at_level(threshold: float, level: Level, users: int = 1) -> float:
    """A default `threshold` at `level`, where each stranger is tried against `users` people."""
    tries = max(1.0, users / 2)  # a stranger who resembles one user tends to resemble a second
    distance = (1 - threshold) * (_STRICT if level == "strict" else 1)
    if users > 1:
        distance = min(distance, 1 - _CROWD_FLOOR)
    return float(1 - distance * tries ** (-1 / _TAIL_EXPONENT))


def distinctiveness(vector: Vector) -> Distinctiveness:
    """How few public hearts are like this one. The owner of a common heart is refused more often."""
    closest = _closest(vector[None])
    return "distinct" if closest < _DISTINCT else "usual" if closest < _COMMON else "common"


def _between(first: float, last: float, share: float) -> float:
    """The score `share` of the way from `first` to `last`, in the evidence that it stands for."""
    return float(1 - (1 - first) ** (1 - share) * (1 - last) ** share)


def _for_each_entry(threshold: float, vectors: Vector) -> float:
    """A `threshold` for one entry, raised because a stranger gets a try at each unlike row."""
    shared = network.similarity(vectors, vectors.T).clip(0, 1) ** _OVERLAP_EXPONENT
    tries = np.sum(shared.diagonal() / shared.sum(axis=1), dtype=float)
    return float(1 - (1 - threshold) * tries ** (-1 / _TAIL_EXPONENT))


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
