"""Limits on rates: one token bucket, and one for each token or address."""

from collections import OrderedDict
from ipaddress import IPv6Address, ip_address

from gateway.common.errors import TooSoonError

_BURST_S = 4
_MAX_KEYS = 10_000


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


class RateLimit:
    """A token bucket for each key. The longest unused is forgotten first."""

    def __init__(self, per_s: float, what: str = "requests") -> None:
        self._per_s = per_s
        self._what = what
        self._buckets: OrderedDict[str, TokenBucket] = OrderedDict()

    def spend(self, key: str, now_s: float) -> None:
        self._buckets[key] = bucket = self._buckets.pop(key, None) or TokenBucket(self._per_s, _BURST_S)
        if len(self._buckets) > _MAX_KEYS:
            self._buckets.popitem(last=False)
        if wait_s := bucket.spend(1, now_s):
            raise TooSoonError("rate_limit", f"More than {self._per_s:g} {self._what} a second.", wait_s)

    def refund(self, key: str, now_s: float) -> None:
        if key in self._buckets:
            self._buckets[key].spend(-1, now_s)


def network_of(host: str) -> str:
    """One machine has a whole IPv6 network to choose its address from."""
    try:
        address = ip_address(host)
    except ValueError:
        return host
    if isinstance(address, IPv6Address):
        return str(address.ipv4_mapped or IPv6Address(int(address) >> 64 << 64))
    return host
