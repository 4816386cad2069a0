"""What each kind of account may do on the embedded broker."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import msgspec

from gateway.access.tokens import Caller
from gateway.bus import filters, topics
from gateway.bus.live import Envelope
from gateway.people import visibility
from gateway.people.roster import Roster
from gateway.store.tables import Device

_EVENTS = (topics.event("+", "+"), topics.gateway_status("+"), topics.presence("+"))
_CLEARED_S = 10  # a device's retained messages are cleared within this time of its removal


@dataclass(frozen=True, slots=True)
class Account:
    owner: str  # the token's id. Client ids count within one owner, so nobody can displace another's client
    reads: tuple[str, ...] = ()
    writes: tuple[str, ...] = ()
    is_sensor: bool = False  # it sends samples, which are never retained, and never a last will
    shows: Callable[[str, bytes], bool] | None = None  # for a token that does not see everybody

    def may_receive(self, topic: str, payload: bytes = b"") -> bool:
        return _allows(self.reads, topic) and (self.shows is None or self.shows(topic, payload))

    def may_publish(self, topic: str) -> bool:
        return filters.is_short(topic) and _allows(self.writes, topic)

    def may_subscribe(self, topic_filter: str) -> bool:
        """A wide filter such as `#` is granted, and then gets only what the account may receive."""
        return any(filters.overlap(each, topic_filter) for each in self.reads)


def account_of(caller: Caller, device: Device | None, roster: Roster | None = None) -> Account | None:
    """None for a token that may not connect. `device` is the one that a `device` token is for."""
    if visibility.may_see(caller, "heart", visibility.STRANGER):
        if caller.scope == "homeassistant":
            return Account(caller.token_id, (*_EVENTS, "homeassistant/#"), ("homeassistant/status",))
        return Account(caller.token_id, _EVENTS)
    if caller.scope == "read" and roster is not None:
        return Account(caller.token_id, _EVENTS, shows=partial(_shows, roster, caller))
    if caller.scope == "device" and device is not None and device.driver == "mqtt":
        return Account(caller.token_id, writes=(topics.inbox(device.id),), is_sensor=True)
    if caller.scope == "device" and device is not None and device.driver == "polar-recorder":
        sensor = device.address or ""
        if sensor and not {"/", "+", "#"} & set(sensor):
            return Account(caller.token_id, writes=(f"polar_recorder/+/{sensor}",), is_sensor=True)
    return None


def _shows(roster: Roster, caller: Caller, topic: str, payload: bytes) -> bool:
    """A gateway's status is about nobody, and says whether the other messages still hold."""
    subject = topics.subject(topic)
    if topic == topics.gateway_status(subject):
        return True
    if not payload:
        return visibility.may_see(caller, "history", roster.owner(subject, time.time() - _CLEARED_S).user)
    try:
        event = msgspec.json.decode(payload, type=Envelope)
    except msgspec.DecodeError:
        return False
    return roster.shows_event(caller, event.type, event.device or "", event.t, event.user)


@lru_cache(20_000)
def _allows(allowed: tuple[str, ...], topic: str) -> bool:
    return any(filters.overlap(each, topic) for each in allowed)
