"""From raw ECG to a vector, and from a vector to a verdict."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from processors.blocks import Floats
from processors.identity import network
from processors.identity.heartbeat import Refusal, find_heartbeat
from processors.identity.network import MODEL, Vector
from processors.identity.replay import fingerprint
from processors.identity.thresholds import Level, threshold

__all__ = ["LOOKS_S", "MODEL", "Decision", "Features", "Gallery", "Level", "Refusal", "Vector", "extract"]

LOOKS_S = (6.0, 9.0, 12.0, 16.0, 20.0)

_EARLY_ACCEPT = 0.02  # above the threshold: the price of looking several times
_EARLY_REJECT = 0.2  # below it: too far for more signal to help
_LEAD = 0.02  # that an identified user needs over the next best
_PER_DOUBLING = 0.005  # of a user's entries, since a stranger gets a try at each


@dataclass(frozen=True, slots=True, eq=False)
class Features:
    vector: Vector
    seconds: float
    fingerprint: bytes  # for `replay.is_replay`
    noise: float = 0.0  # standard error of the mean beat, as a share of its QRS height


@dataclass(frozen=True, slots=True)
class Decision:
    verdict: Literal["accept", "reject", "unsure"]
    user: str | None  # who was accepted, or whom a verification asked about
    score: float  # from -1 to 1


def extract(values: Floats, rate_hz: float) -> Features | Refusal:
    """What is needed to enroll or judge 6 to 20 s of raw ECG, in any unit and either way up."""
    found = find_heartbeat(values, rate_hz)
    if isinstance(found, Refusal):
        return found
    signal, beat = found
    return Features(network.embed(beat), len(values) / rate_hz, fingerprint(signal, beat.beats_s), beat.error)


class Gallery:
    """The enrolled users. One may have several entries: another day, after exercise, another device."""

    def __init__(self, entries: Sequence[tuple[str, Vector]]) -> None:
        by_user: dict[str, list[Vector]] = {}
        for user, vector in entries:
            by_user.setdefault(user, []).append(vector)
        self.users = list(by_user)
        self._index = {user: index for index, user in enumerate(by_user)}
        # The blend of a user's entries stands for the days in between.
        groups = [[*own, network.blend(own)] if len(own) > 1 else own for own in by_user.values()]
        self._vectors = np.array([vector for group in groups for vector in group], np.float32)
        self._starts = np.cumsum([0, *map(len, groups)])[:-1]
        self._handicaps = _PER_DOUBLING * np.log2([len(own) for own in by_user.values()])

    def scores(self, vector: Vector) -> Floats:
        """How much `vector` is like each of `users`."""
        if not self.users:
            return np.zeros(0)
        best = np.maximum.reduceat(network.similarity(self._vectors, vector), self._starts)
        return np.asarray(best - self._handicaps, np.float64)

    def judge(self, features: Features, user: str | None, level: Level, final: bool) -> Decision:
        """Verify `user`, or identify among all when it is None. Only a look that is not `final` is unsure."""
        if not self.users or (user is not None and user not in self._index):
            return Decision("reject", user, -1.0)
        scores = self.scores(features.vector)
        best = int(scores.argmax()) if user is None else self._index[user]
        score = float(scores[best])
        margin = score - threshold(level, len(scores) if user is None else 1)
        ahead = user is not None or np.count_nonzero(scores > score - _LEAD) == 1
        if ahead and margin >= (0 if final else _EARLY_ACCEPT):
            return Decision("accept", self.users[best], score)
        return Decision("reject" if final or margin < -_EARLY_REJECT else "unsure", user, score)
