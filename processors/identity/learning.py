"""Chooses which ECG is worth keeping as further entries of a user: from a session, or after a near miss.

In a session, trust starts with the login, and spreads only to windows that match a trusted one at the strict
level. A window in which the sensor changed hands holds both hearts and could join them, so it is trusted only
after the next window has matched without its help.

A near miss is a rejected login that somebody has confirmed as the user's. It is trusted less: such entries
are fewer, and each goes once it stops matching. `python -m benchmarks.identity.visits` measures that rule.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from processors.identity import network, thresholds
from processors.identity.matcher import Features, Refusal, Vector

WINDOW_S = 20.0
MAX_PER_SESSION = 4
MAX_PER_USER = 8  # a further one replaces the oldest

MAX_CONFIRMED = 4  # near misses of each user, beside those
MAX_MISSES = 20  # accepted logins in a row that a confirmed entry may fail to match

_TIE = 0.55  # the least score against an enrollment, so that entries cannot drift to another heart
_NEW = 0.95  # a window that scores higher against an entry adds nothing
_MAX_NOISE = 0.012
_TRUSTED = 30  # the last ten minutes
_MISS_NOISE, _MISS_S = 0.02, 5.5  # the most noise and the least length of a near miss

FAR_MISS = Refusal("far_miss", "This heartbeat is too unlike the enrolled one to learn from. Enroll again.")
NOISY_MISS = Refusal("noisy", "The signal was too noisy to learn from. Keep still, and measure again.")


def tied_to(enrolled: Sequence[Vector], vector: Vector) -> int | None:
    """Which enrollment is most like `vector`; None if none is enough like it."""
    scores = network.similarity(np.array(enrolled).reshape(-1, len(vector)), vector)
    return int(scores.argmax()) if scores.max(initial=-1) >= _TIE else None


def near_miss(enrolled: Sequence[Vector], rejected: Features) -> int | Refusal:
    """The enrollment that a confirmed login is tied to as a new entry, or why it must not become one.

    `enrolled` holds no learned entries, or one near miss could lead to the next. The caller must also rule
    out a replay, and a heart that could be taken for another user's.
    """
    if rejected.noise > _MISS_NOISE or rejected.seconds < _MISS_S:
        return NOISY_MISS
    tie = tied_to(enrolled, rejected.vector)
    return FAR_MISS if tie is None else tie


def misses_after(misses: int, entry: Vector, login: Vector) -> int:
    """A confirmed entry's count of logins in a row that it did not match, after one more accepted login."""
    return 0 if network.similarity(entry, login) >= thresholds.personal(entry[None]) else misses + 1


def still_kept(misses: Sequence[int]) -> list[int]:
    """Which confirmed entries stay, given the count of each, oldest first. The longest unmatched go first."""
    matching = [at for at, count in enumerate(misses) if count < MAX_MISSES]
    return sorted(sorted(matching, key=lambda at: (misses[at], -at))[:MAX_CONFIRMED])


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
