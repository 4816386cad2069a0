"""Notices when another person's ECG takes over during a session.

Doubt builds up over windows that look like someone else, and drains over those that look like the owner.
Noise lowers an owner's score, so less is asked of a noisy window. Some hearts switch between kinds of beat,
so a shape that came and went again is known from then on. The constants were set with
`python -m benchmarks.identity.continuity`.
"""

from collections import deque
from collections.abc import Sequence
from typing import Literal

import numpy as np

from processors.identity import network
from processors.identity.matcher import Features, Refusal, Vector

WINDOW_S = 8.0
EVERY_S = 2.0
UNCONFIRMED_S = 120.0  # without a window that looks like the owner; or poor signal would hide a takeover

_LEAST = 0.785  # asked of a window even for a rare heart, as the electrodes have not moved since the login
_CLEAR = 0.025  # this far below what is asked, a window counts in full
_DOUBT_LIMIT = 10.0  # so a clear takeover takes a window and ten checks: 28 s at most
_MOST_DRAINED = 2.0  # by one window
_SUSPECTED = 5.0  # from this much doubt, a window that cannot be read counts against the wearer
_CLEAN_NOISE, _SCORE_PER_NOISE = 0.008, 3.5
_MAX_NOISE = 0.04  # a noisier window cannot be read
_FOLLOW = 0.5  # how far a window that looks like the owner moves the idea of how they look just now
_SHAPES_KEPT, _NEW_SHAPE, _SHAPE_NOISE = 24, 0.93, 0.02


class Continuity:
    """Call `check` with the last `WINDOW_S` of ECG every `EVERY_S`. `threshold` is the user's default one."""

    def __init__(self, entries: Sequence[Vector], accepted: Vector, threshold: float) -> None:
        self.reason: Literal["other_person", "unconfirmed"] | None = None
        self._entries = [*entries, accepted]
        self._needed = max(threshold, _LEAST)
        self._now = accepted  # follows slow changes, such as those of exercise
        self._shapes: deque[Vector] = deque(maxlen=_SHAPES_KEPT)  # that the owner has shown in this session
        self._strange: deque[Vector] = deque(maxlen=_SHAPES_KEPT)  # since the owner was last beyond doubt
        self._doubt = 0.0
        self._unconfirmed_s = 0.0

    @property
    def recognized(self) -> bool:
        """Whether the last window looked like the owner, and no doubt is left."""
        return self.reason is None and self._doubt == 0 and self._unconfirmed_s == 0

    def check(self, features: Features | Refusal) -> bool:
        """False from the moment that the session must end; `reason` then says why."""
        if self.reason is None:
            self._unconfirmed_s += EVERY_S
            if isinstance(features, Features) and features.noise <= _MAX_NOISE:
                self._weigh(features)
            elif self._doubt >= _SUSPECTED:
                self._doubt += 1
            if self._doubt >= _DOUBT_LIMIT:
                self.reason = "other_person"
            elif self._unconfirmed_s >= UNCONFIRMED_S:
                self.reason = "unconfirmed"
        return self.reason is None

    def _weigh(self, features: Features) -> None:
        score = max(self._best(features.vector), float(network.similarity(self._now, features.vector)))
        even_score = self._needed - _SCORE_PER_NOISE * max(0.0, features.noise - _CLEAN_NOISE)
        against = float(np.clip((even_score - score) / _CLEAR, -_MOST_DRAINED, 1))
        self._doubt = max(0.0, self._doubt + against)
        if against < 0:
            self._unconfirmed_s = 0.0
        elif features.noise < _SHAPE_NOISE:
            self._strange.append(features.vector)
        if score > self._needed:  # or a stranger could ease in under cover of noise
            self._now = network.blend([self._now, min(1, -against) * _FOLLOW * features.vector])
            self._remember(self._now)
        if score > self._needed + _CLEAR:
            while self._strange:
                self._remember(self._strange.popleft())

    def _best(self, vector: Vector) -> float:
        return float(network.similarity(np.array([*self._entries, *self._shapes]), vector).max())

    def _remember(self, vector: Vector) -> None:
        if self._best(vector) < _NEW_SHAPE:
            self._shapes.append(vector)
