"""From raw ECG to a vector, and from a vector to a verdict."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from processors.blocks import Floats
from processors.identity import network, thresholds
from processors.identity.heartbeat import Refusal, find_heartbeat
from processors.identity.network import MODEL, Vector
from processors.identity.replay import fingerprint
from processors.identity.thresholds import Level

__all__ = ["LOOKS_S", "MODEL", "Decision", "Features", "Gallery", "Level", "Refusal", "Vector", "extract"]

LOOKS_S = (6.0, 9.0, 12.0, 16.0, 20.0)
ENROLL_S = 20.0
ENROLL_LOOKS_S = (ENROLL_S, 30.0, 40.0)  # each is at the last `ENROLL_S`

UNSTEADY = Refusal(
    "unsteady",
    "The heartbeat kept changing or was too noisy to enroll. Sit down, rest your arms, moisten the "
    "electrodes or tighten the strap, and enroll again.",
)

_EARLY_ACCEPT = 0.12  # of the way from the threshold to a perfect score: the price of looking several times
_EARLY_REJECT = 0.55  # a lower score is too far off for more signal to help
_LEAD = 0.02  # that an identified user needs over the next best
# What an enrollment needs: the score between its halves, and its noise. The last look settles for less.
_HALVES_AGREE, _ENROLL_NOISE = {False: 0.92, True: 0.87}, {False: 0.011, True: 0.015}
_FAST_BPM = 100
_NOISY = 0.015


@dataclass(frozen=True, slots=True, eq=False)
class Features:
    vector: Vector
    seconds: float
    fingerprint: bytes  # for `replay.is_replay`
    noise: float = 0.0  # standard error of the mean beat, as a share of its QRS height
    bpm: float = 0.0


@dataclass(frozen=True, slots=True)
class Decision:
    verdict: Literal["accept", "reject", "unsure"]
    user: str | None  # who was accepted, or whom a verification asked about
    score: float  # from -1 to 1
    threshold: float | None = None  # that the score had to reach
    ambiguous: bool = False  # it did, but several users fit equally well


def extract(values: Floats, rate_hz: float) -> Features | Refusal:
    """What is needed to enroll or judge 6 to 20 s of raw ECG, in any unit and either way up."""
    found = find_heartbeat(values, rate_hz)
    if isinstance(found, Refusal):
        return found
    signal, beat = found
    seconds = len(values) / rate_hz
    return Features(
        network.embed(beat), seconds, fingerprint(signal, beat.beats_s), beat.error, 60 / beat.rr_s
    )


def extract_enrollment(values: Floats, rate_hz: float, final: bool) -> Features | Refusal:
    """As `extract`, but it refuses a recording by which its owner would seldom be recognized."""
    whole = extract(values, rate_hz)
    if isinstance(whole, Refusal):
        return whole
    first, second = (extract(half, rate_hz) for half in np.array_split(values, 2))
    if isinstance(first, Refusal) or isinstance(second, Refusal) or whole.noise > _ENROLL_NOISE[final]:
        return UNSTEADY
    return whole if network.similarity(first.vector, second.vector) >= _HALVES_AGREE[final] else UNSTEADY


def advice(features: Features) -> str:
    """What an owner who was refused should do. It rests on the probe alone, and gives nothing away."""
    if features.bpm > _FAST_BPM:
        return "Your heart is beating fast. Sit down, rest for a minute or two, and measure again."
    if features.noise > _NOISY:
        return "The signal was noisy. Keep still, moisten the electrodes or tighten the strap, and try again."
    return (
        "Sit still, put the electrodes where they were when you enrolled, and measure again. "
        "If you are refused often, ask an admin to add an enrollment."
    )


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
        self._bounds = np.cumsum([0, *map(len, groups)])
        self._thresholds: dict[str, float] = {}

    def scores(self, vector: Vector) -> Floats:
        """How much `vector` is like each of `users`."""
        if not self.users:
            return np.zeros(0)
        best = np.maximum.reduceat(network.similarity(self._vectors, vector), self._bounds[:-1])
        return np.asarray(best, np.float64)

    def threshold(self, user: str, level: Level = "default", identifying: bool = False) -> float:
        """The score that is accepted as `user`, set over all of their entries."""
        if user not in self._thresholds:
            start, stop = self._bounds[self._index[user] :][:2]
            self._thresholds[user] = thresholds.personal(self._vectors[start:stop])
        return thresholds.at_level(self._thresholds[user], level, len(self.users) if identifying else 1)

    def judge(self, features: Features, user: str | None, level: Level, final: bool) -> Decision:
        """Verify `user`, or identify among all when it is None. Only a look that is not `final` is unsure."""
        if not self.users or (user is not None and user not in self._index):
            return Decision("reject", user, -1.0)
        scores = self.scores(features.vector)
        best = int(scores.argmax()) if user is None else self._index[user]
        score, threshold = float(scores[best]), self.threshold(self.users[best], level, user is None)
        enough = score >= (threshold if final else threshold + _EARLY_ACCEPT * (1 - threshold))
        ahead = user is not None or np.count_nonzero(scores > score - _LEAD) == 1
        if enough and ahead:
            return Decision("accept", self.users[best], score, threshold)
        return Decision(
            "reject" if final or score < _EARLY_REJECT else "unsure", user, score, threshold, enough
        )

    def same_heart(self, vector: Vector, but: str) -> list[str]:
        """The users, other than `but`, as whom `vector` could be identified."""
        scores = self.scores(vector)
        least = thresholds.at_level(thresholds.FLOOR, "default", len(self.users))
        near = ((self.users[index], scores[index]) for index in np.flatnonzero(scores >= least))
        return [
            user for user, score in near if user != but and score >= self.threshold(user, "default", True)
        ]
