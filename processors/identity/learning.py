"""Chooses, from the ECG of a session, a few stretches that are worth keeping as entries of its user.

Trust starts with the login, and spreads only to windows that match a trusted one at the strict level. A
window in which the sensor changed hands holds both hearts and could join them, so it is trusted only after
the next window has matched without its help.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from processors.identity import network, thresholds
from processors.identity.matcher import Features, Refusal, Vector

WINDOW_S = 20.0
MAX_PER_SESSION = 4
MAX_PER_USER = 8  # a further one replaces the oldest

_TIE = 0.55  # the least score against an enrollment, so that entries cannot drift to another heart
_NEW = 0.95  # a window that scores higher against an entry adds nothing
_MAX_NOISE = 0.012
_TRUSTED = 30  # the last ten minutes


def tied_to(enrolled: Sequence[Vector], vector: Vector) -> int | None:
    """Which enrollment is most like `vector`; None if none is enough like it."""
    scores = network.similarity(np.array(enrolled).reshape(-1, len(vector)), vector)
    return int(scores.argmax()) if scores.max(initial=-1) >= _TIE else None


class Learner:
    """Give it each `WINDOW_S` of unbroken contact in turn, after a login that passed the strict level."""

    def __init__(self, entries: Sequence[Vector], login: Vector) -> None:
        self.learned = 0
        self._entries = list(entries)
        self._login = login
        self._trusted: deque[Vector] = deque(maxlen=_TRUSTED)
        self._waiting: Features | None = None

    def confirms_last(self, window: Features | Refusal) -> bool:
        """Whether the window before this one should now be kept."""
        before, self._waiting = self._waiting, None
        if isinstance(window, Refusal) or not self._matches(window.vector):
            return False
        self._waiting = window
        if before is None:
            return False
        self._trusted.append(before.vector)
        is_new = network.similarity(np.array(self._entries), before.vector).max() < _NEW
        if keep := bool(is_new and before.noise <= _MAX_NOISE and self.learned < MAX_PER_SESSION):
            self._entries.append(before.vector)
            self.learned += 1
        return keep

    def _matches(self, vector: Vector) -> bool:
        needed = thresholds.at_level(thresholds.personal(vector[None]), "strict")
        return bool(network.similarity(np.array([self._login, *self._trusted]), vector).max() >= needed)
