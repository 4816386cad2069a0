"""What each kind of account may do on the embedded broker."""

from dataclasses import dataclass
from functools import lru_cache

from gateway.access.tokens import Caller
from gateway.bus import filters, topics
from gateway.store.tables import Device

_EVENTS = (topics.event("+", "+"), topics.gateway_status("+"), topics.presence("+"))


@dataclass(frozen=True, slots=True)
class Account:
    owner: str  # the token's id. Client ids count within one owner, so nobody can displace another's client
    reads: tuple[str, ...] = ()
    writes: tuple[str, ...] = ()
    is_sensor: bool = False  # it sends samples, which are never retained, and never a last will

    def may_receive(self, topic: str) -> bool:
        return self is GATEWAY or _allows(self.reads, topic)

    def may_publish(self, topic: str) -> bool:
        return self is GATEWAY or (filters.is_short(topic) and _allows(self.writes, topic))

    def may_subscribe(self, topic_filter: str) -> bool:
        """A wide filter such as `#` is granted, and then gets only what the account may receive."""
        return any(filters.overlap(each, topic_filter) for each in self.reads)


GATEWAY = Account("gateway", ("#",), ("#",))


def account_of(caller: Caller, device: Device | None) -> Account | None:
    """None for a token that may not connect. `device` is the one that a `device` token is for."""
    if caller.scope in ("admin", "read") and caller.user is None:
        return Account(caller.token_id, _EVENTS)
    if caller.scope == "homeassistant":
        return Account(caller.token_id, (*_EVENTS, "homeassistant/#"), ("homeassistant/status",))
    if caller.scope == "device" and device is not None and device.driver == "polar-recorder":
        sensor = device.address or ""
        if sensor and not {"/", "+", "#"} & set(sensor):
            return Account(caller.token_id, writes=(f"polar_recorder/+/{sensor}",), is_sensor=True)
    return None


@lru_cache(20_000)
def _allows(allowed: tuple[str, ...], topic: str) -> bool:
    return any(filters.overlap(each, topic) for each in allowed)
