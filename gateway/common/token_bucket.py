"""The one way in which a rate is limited."""


class TokenBucket:
    """Allows `per_s` on average, and `burst_s` seconds' worth at once. Time is passed in."""

    def __init__(self, per_s: float, burst_s: float) -> None:
        self._per_s = per_s
        self._full = self._left = per_s * burst_s
        self._then_s: float | None = None

    def spend(self, cost: float, now_s: float) -> float:
        """0 if `cost` was allowed. Otherwise nothing is spent, and it gives the seconds to wait."""
        earned = 0.0 if self._then_s is None else max(0.0, now_s - self._then_s) * self._per_s
        self._left, self._then_s = min(self._full, self._left + earned), now_s
        if self._left < cost:
            return (cost - self._left) / self._per_s
        self._left -= cost
        return 0.0
