"""From raw ECG to a vector, and from a vector to a verdict."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from processors.blocks import Floats
from processors.identity import fusion, network, thresholds
from processors.identity.fusion import Sensor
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
_EARLY_REJECT = 0.5  # a lower score is too far off for more signal to help
_LEAD = 0.02  # that an identified user needs over the next best
# What an enrollment needs: the score between its halves, and its noise. The last look settles for less.
_HALVES_AGREE, _ENROLL_NOISE = {False: 0.9, True: 0.84}, {False: 0.011, True: 0.015}
_FAST_BPM = 100
_NOISY = 0.015
_RAIL = 0.002  # of a signal's range: samples this near its top or bottom may have been clipped


@dataclass(frozen=True, slots=True, eq=False)
class Features:
    vector: Vector
    seconds: float
    fingerprint: bytes  # for `replay.is_replay`
    noise: float = 0.0  # standard error of the mean beat, as a share of its QRS height
    bpm: float = math.nan
    height: float = math.nan  # of the QRS, in the unit of the samples; NaN where the sensor clips it
    sensor: Sensor | None = None
    confirmed: bool = False  # an entry that was rejected as a login, until somebody confirmed it

    def following(self, first: "Features | None") -> "Features":
        """As a later look. It keeps the first look's height and gain, so a sender has one try at those."""
        return self if first is None else replace(self, height=first.height, sensor=first.sensor)


@dataclass(frozen=True, slots=True)
class Decision:
    verdict: Literal["accept", "reject", "unsure"]
    user: str | None  # who was accepted, or whom a verification asked about
    score: float  # from -1 to 1
    threshold: float | None = None  # that the score had to reach
    ambiguous: bool = False  # it did, but several users fit equally well


def extract(values: Floats, rate_hz: float, sensor: Sensor | None = None) -> Features | Refusal:
    """What is needed to enroll or judge 6 to 20 s of raw ECG, in any unit and either way up."""
    found = find_heartbeat(values, rate_hz)
    if isinstance(found, Refusal):
        return found
    signal, beat = found
    return Features(
        vector=network.embed(beat),
        seconds=len(values) / rate_hz,
        fingerprint=fingerprint(signal, beat.beats_s),
        noise=beat.error,
        bpm=60 / beat.rr_s,
        height=math.nan if _is_clipped(values, beats=len(beat.beats_s)) else beat.height,
        sensor=sensor,
    )


def _is_clipped(values: Floats, beats: int) -> bool:
    """A rail gives everybody the same height. It shows as more samples at an extreme than beats."""
    known = np.asarray(values[np.isfinite(values)], np.float64)
    near = _RAIL * np.ptp(known)
    return bool(max(np.sum(known >= known.max() - near), np.sum(known <= known.min() + near)) > beats)


def extract_enrollment(
    values: Floats, rate_hz: float, final: bool, sensor: Sensor | None = None
) -> Features | Refusal:
    """As `extract`, but it refuses a recording by which its owner would seldom be recognized."""
    whole = extract(values, rate_hz, sensor)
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
        "If you are refused often, add an enrollment."
    )


def _blends(entries: Sequence[Features]) -> list[Features]:
    """One row for the days in between a user's entries, if there are several.

    Confirmed ones are left out: they lie far off, and the mean of unlike beats fits more strangers.
    """
    entries = [each for each in entries if not each.confirmed]
    if len(entries) < 2:
        return []
    sensors = {each.sensor for each in entries}
    blend = Features(
        vector=network.blend([each.vector for each in entries]),
        seconds=0.0,
        fingerprint=b"",
        bpm=sum(each.bpm for each in entries) / len(entries),
        height=sum(each.height for each in entries) / len(entries),
        sensor=sensors.pop() if len(sensors) == 1 else None,
    )
    return [blend]


class Gallery:
    """The enrolled users. One may have several entries: another day, after exercise, another device.

    An entry that is a bare vector is judged by its score alone.
    """

    def __init__(self, entries: Sequence[tuple[str, Features | Vector]]) -> None:
        by_user: dict[str, list[Features]] = {}
        for user, entry in entries:
            by_user.setdefault(user, []).append(
                entry if isinstance(entry, Features) else Features(entry, 0.0, b"")
            )
        self.users = list(by_user)
        self._index = {user: index for index, user in enumerate(by_user)}
        groups = [[*own, *_blends(own)] for own in by_user.values()]
        rows = [entry for group in groups for entry in group]
        self._bounds = np.cumsum([0, *map(len, groups)])
        self._vectors = np.array([row.vector for row in rows], np.float32)
        self._bpm, self._heights = np.array([row.bpm for row in rows]), np.array([row.height for row in rows])
        self._kinds = np.array([row.sensor.kind if row.sensor else "" for row in rows], str)
        self._gains = np.array([(row.sensor and row.sensor.gain) or "" for row in rows], str)
        self._thresholds: dict[str, thresholds.Threshold] = {}

    def scores(self, vector: Vector) -> Floats:
        """How much `vector` is like each of `users`."""
        if not self.users:
            return np.zeros(0)
        best = np.maximum.reduceat(network.similarity(self._vectors, vector), self._bounds[:-1])
        return np.asarray(best, np.float64)

    def threshold(self, user: str, level: Level = "default", identifying: bool = False) -> float:
        """The score that is accepted as `user`, over all of their entries, before height and rate count."""
        own, crowd = self._threshold_of(user), len(self.users) if identifying else 1
        return max(thresholds.at_level(own.personal, level, crowd), thresholds.at_level(own.local, level))

    def needed(self, probes: Sequence[Features], level: Level) -> Floats:
        """The score that `judge` asks of each probe (a row) to verify it as each of `users` (a column)."""
        starts, sizes = self._bounds[:-1], np.diff(self._bounds)

        def credits(probe: Features) -> Floats:
            scores = network.similarity(self._vectors, probe.vector)
            is_best = scores == np.repeat(np.maximum.reduceat(scores, starts), sizes)
            return np.minimum.reduceat(np.where(is_best, self._credits(probe, slice(None)), np.inf), starts)

        own = np.array([self.threshold(user, level) for user in self.users])
        least = [self._least(user, level) for user in self.users]
        return np.maximum(fusion.needed(own, np.array([credits(probe) for probe in probes])), least)

    def judge(self, features: Features, user: str | None, level: Level, final: bool) -> Decision:
        """Verify `user`, or identify among all when it is None. Only a look that is not `final` is unsure."""
        if not self.users or (user is not None and user not in self._index):
            return Decision("reject", user, -1.0)
        name, ahead = user, True
        if name is None:
            scores = self.scores(features.vector)
            name, ahead = self.users[scores.argmax()], np.count_nonzero(scores > scores.max() - _LEAD) == 1
        rows = self._rows_of(name)
        own = network.similarity(self._vectors[rows], features.vector)
        score, credit = float(own.max()), self._credits(features, rows)[own.argmax()]
        fused = float(fusion.needed(self.threshold(name, level, user is None), credit))
        threshold = max(fused, self._least(name, level))
        enough = score >= (threshold if final else threshold + _EARLY_ACCEPT * (1 - threshold))
        if enough and ahead:
            return Decision("accept", name, score, threshold)
        return Decision(
            "reject" if final or score < _EARLY_REJECT else "unsure", user, score, threshold, enough
        )

    def same_heart(self, vector: Vector, but: str) -> list[str]:
        """The users, other than `but`, for whom `vector` could be taken."""
        scores, at_crowd = self.scores(vector), partial(thresholds.at_level, users=len(self.users))
        near = np.flatnonzero(scores >= at_crowd(thresholds.FLOOR, "default"))
        return [
            user
            for user, score in ((self.users[index], scores[index]) for index in near)
            if user != but and score >= at_crowd(self._threshold_of(user).personal, "default")
        ]

    def _threshold_of(self, user: str) -> thresholds.Threshold:
        if user not in self._thresholds:
            own = self._rows_of(user)
            self._thresholds[user] = thresholds.among(self._vectors[own], self._neighbors(own))
        return self._thresholds[user]

    def _least(self, user: str, level: Level) -> float:
        return thresholds.at_level(self._threshold_of(user).least, level)

    def _rows_of(self, user: str) -> slice:
        return slice(*self._bounds[self._index[user] :][:2])

    def _credits(self, features: Features, rows: slice) -> Floats:
        gain = features.sensor and features.sensor.gain
        heights = np.where(self._gains[rows] == gain, self._heights[rows], np.nan) if gain else np.nan
        return fusion.credit(np.log(features.height / heights), np.log(features.bpm / self._bpm[rows]))

    def _neighbors(self, own: slice) -> Floats:
        """How well each other user on the same kind of sensor matches the rows `own`, height included."""
        alike = np.isin(self._kinds, [kind for kind in self._kinds[own] if kind])
        alike[own] = False
        if not alike.any():
            return np.zeros(0)
        comparable = (self._gains[alike, None] == self._gains[own]) & (self._gains[own] != "")
        change = np.where(comparable, np.log(self._heights[alike, None] / self._heights[own]), np.nan)
        scores = network.similarity(self._vectors[alike], self._vectors[own].T).astype(np.float64)
        fused = np.full(len(alike), -np.inf)
        fused[alike] = fusion.needed(scores, -fusion.credit(change, np.zeros(1))).max(axis=1)
        best = np.maximum.reduceat(fused, self._bounds[:-1])
        return np.asarray(best[np.isfinite(best)])
