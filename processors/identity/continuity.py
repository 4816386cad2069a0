"""Notices when another person's ECG takes over during a session.

Doubt builds up over windows that look like someone else, and drains over those that look like the owner.
Noise lowers an owner's score, so less is asked of a noisy window. The constants were set with
`python -m benchmarks.identity.continuity`.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from processors.identity import network
from processors.identity.matcher import Features, Refusal, Vector

WINDOW_S = 8.0
EVERY_S = 2.0
UNCONFIRMED_S = 120.0  # without a window that looks like the owner; or poor signal would hide a takeover

_EVEN_SCORE = 0.8  # speaks neither for the owner nor against
_CLEAR = 0.08  # this far from it, a window counts in full
_DOUBT_LIMIT = 8.0  # so a clear takeover takes a window and eight checks: 24 s at most
_CLEAN_NOISE, _SCORE_PER_NOISE = 0.008, 7.0
_MAX_NOISE = 0.04  # a noisier window says nothing either way
_FOLLOW = 0.25  # how far a window that looks like the owner moves the idea of how they look just now


class Continuity:
    """Call `check` with the last `WINDOW_S` of ECG every `EVERY_S`."""

    def __init__(self, enrolled: Sequence[Vector], accepted: Vector, threshold: float) -> None:
        self.reason: Literal["other_person", "unconfirmed"] | None = None
        # The last row follows slow changes, such as those of exercise.
        self._known = np.array([*enrolled, accepted, accepted], np.float32)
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
            if self._doubt >= _DOUBT_LIMIT:
                self.reason = "other_person"
            elif self._unconfirmed_s >= UNCONFIRMED_S:
                self.reason = "unconfirmed"
        return self.reason is None

    def _weigh(self, features: Features) -> None:
        score = float(network.similarity(self._known, features.vector).max())
        even_score = _EVEN_SCORE - _SCORE_PER_NOISE * max(0.0, features.noise - _CLEAN_NOISE)
        against = float(np.clip((even_score - score) / _CLEAR, -1, 1))
        self._doubt = max(0.0, self._doubt + against)
        if against < 0:
            self._unconfirmed_s = 0.0
        if score > _EVEN_SCORE:  # or a stranger could ease in under cover of noise
            self._known[-1] = network.blend([self._known[-1], -against * _FOLLOW * features.vector])
