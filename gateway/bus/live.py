"""What is happening now, as heard on the bus: the latest word on each device, and ways to hear the next."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import msgspec

from gateway.bus import topics
from gateway.bus.bus import Bus
from gateway.bus.samples import unpack
from gateway.common import metrics
from gateway.common.errors import ConflictError
from gateway.common.tasks import pause
from gateway.people.assignments import NEW_WEARER
from gateway.people.roster import Roster
from processors.blocks import Block
from processors.verdict import SILENCE_S

Message = dict[str, Any]
Listener = Callable[[Message], None]

STATE_TYPES = ("status", "wear", "quality", "heart_rate")
_MAX_TRACKED = 20_000  # of devices, gateways and sessions each, whatever is on the bus
_ROUNDING_S = 0.05  # of an `hrv` event's window
# What a chart starts with: for each type, the seconds and the most events that are kept.
_RECENT = {"beat": (120, 500), "hrv": (1800, 70)}
_HRV_HOLDS_S = 75.0


class Envelope(msgspec.Struct):
    """The fields of a message that the gateway itself acts on. Decoding it checks their types."""

    type: str
    t: float
    device: str | None = None
    gateway: str | None = None
    user: str | None = None
    session: str | None = None
    state: str | None = None
    reason: str | None = None
    hint: str | None = None
    worn: bool | None = None
    battery: int | None = None
    present: bool = False
    duration_s: float | None = None
    expires_at: float = 0
    roles: list[str] = []


def read_message(payload: bytes) -> Message:
    """Raises ValueError for anything but an event."""
    message = msgspec.json.decode(payload, type=Message)
    msgspec.convert(message, Envelope)
    return message


class LiveState:
    def __init__(self, bus: Bus, roster: Roster, *, has_sensors: bool) -> None:
        self._bus = bus
        self._roster = roster
        self._has_sensors = has_sensors
        self._latest: dict[str, dict[str, Message]] = {}
        self._recent: dict[str, dict[str, deque[tuple[float, bytes]]]] = {}
        self._variability: dict[str, Message] = {}
        self._gateways: dict[str, Message] = {}
        self._sessions: dict[str, Message] = {}
        self._listeners: dict[str | None, list[Listener]] = {}

    @contextmanager
    def following(self) -> Iterator[None]:
        with ExitStack() as stack:
            stack.enter_context(self._bus.subscription(topics.event("+", "+"), self._device_said))
            stack.enter_context(self._bus.subscription(topics.gateway_status("+"), self._gateway_said))
            stack.enter_context(self._bus.subscription(topics.presence("+"), self._presence_said))
            stack.enter_context(self._bus.on_connect(lambda: self._bus.note("hello")))
            yield

    @contextmanager
    def listening(self, device: str | None, listener: Listener) -> Iterator[None]:
        """Hear the events of one device; or with None every event, and presence too."""
        self._listeners.setdefault(device, []).append(listener)
        try:
            yield
        finally:
            self._listeners[device].remove(listener)
            if not self._listeners[device]:
                del self._listeners[device]

    def devices(self) -> list[str]:
        return sorted(self._latest)

    def current(self, device: str) -> dict[str, Message]:
        """The latest event of each of `STATE_TYPES`, without those that have outlived their evidence.

        What was measured on an earlier wearer is left out too.
        """
        latest, now = self._latest.get(device, {}), time.time()
        status = latest.get("status")
        if status is None:
            return {}
        gateway = self._gateways.get(status.get("gateway") or "", {})
        if status.get("expires_at", 0) < now or gateway.get("state") == "offline":
            status = {**status, "state": "offline", "reason": "Its gateway is offline.", "rate": None}
        worn_since = self._roster.wearer(device, now).since
        had_since = min(worn_since, self._roster.owner(device, now).since)  # a login keeps the verdict
        state = {
            kind: event
            for kind, event in latest.items()
            if kind == "status" or event["t"] >= (worn_since if kind == "heart_rate" else had_since)
        }
        state["status"] = status
        if "wear" in state and (status.get("state") == "offline" or state["wear"].get("expires_at", 0) < now):
            state["wear"] = {**state["wear"], "worn": None}
        if status.get("state") != "streaming":
            state.pop("quality", None)
        if status.get("state") != "streaming" or state.get("heart_rate", status)["t"] < now - SILENCE_S:
            state.pop("heart_rate", None)
        return state

    def recent(self, device: str) -> list[Message]:
        """The present wearer's `beat` and `hrv` events of the last minutes, the oldest first."""
        now, of_device = time.time(), self._recent.get(device, {})
        kept = [each for kind in of_device for each in of_device[kind] if now - each[0] <= _RECENT[kind][0]]
        events = (read_message(payload) for _, payload in sorted(kept))
        return [event for event in events if self._is_of_wearer(event, now)]

    def variability(self, device: str) -> Message:
        """The device's latest `hrv` event, if it is fresh and the same wearer has had it on ever since."""
        event, now = self._variability.get(device), time.time()
        return event if event and now - event["t"] < _HRV_HOLDS_S and self._is_of_wearer(event, now) else {}

    def _is_of_wearer(self, event: Message, now: float) -> bool:
        """Whether all the time that the event looks back on is its device's present wearer's."""
        since = self._roster.wearer(event["device"], now).since
        return bool(event["t"] - event.get("window_s", 0) >= since - _ROUNDING_S)

    def sensor_gateways(self) -> list[str]:
        """The gateways that are online and read sensors."""
        return self.gateways_with("devices")

    def gateways_with(self, role: str) -> list[str]:
        return sorted(
            name
            for name, status in self._gateways.items()
            if status.get("state") == "online" and role in status.get("roles", ())
        )

    def default_gateway(self) -> str:
        if self._has_sensors:
            return self._bus.gateway
        online = self.sensor_gateways()
        if len(online) != 1:
            choices = f"one of {', '.join(online)}" if online else "none with the devices role is online"
            raise ConflictError("which_gateway", f"Say which `gateway` the sensor is attached to: {choices}.")
        return online[0]

    def in_session(self, user: str | None, device: str) -> bool:
        """Whether `device` is what keeps one of `user`'s sessions alive."""
        now = time.time()
        return any(
            presence.get("user") == user and presence.get("device") == device and presence["expires_at"] > now
            for presence in self._sessions.values()
        )

    def _device_said(self, topic: str, payload: bytes) -> None:
        device = topics.subject(topic)
        if not payload:
            self._latest.pop(device, None)
            self._recent.pop(device, None)
            self._variability.pop(device, None)
            return
        event = read_message(payload)
        if event.get("device") != device or topic != topics.event(device, event["type"]):
            raise ValueError("the event does not match its topic")
        if event.get("reason") == NEW_WEARER:  # after the clock was set back, times alone do not show it
            self._recent.pop(device, None)
            self._latest.get(device, {}).pop("heart_rate", None)
        if event["type"] in STATE_TYPES and (device in self._latest or len(self._latest) < _MAX_TRACKED):
            self._latest.setdefault(device, {})[event["type"]] = event
        elif event["type"] in _RECENT and device in self._latest:
            of_device = self._recent.setdefault(device, {})
            if event["type"] not in of_device:
                of_device[event["type"]] = deque(maxlen=_RECENT[event["type"]][1])
            of_device[event["type"]].append((event["t"], payload))
        if event["type"] == "hrv" and device in self._latest:
            self._variability[device] = event
        elif event["type"] == "wear" and not event.get("worn"):
            self._variability.pop(device, None)
        if event.get("result") == "session_ended":
            self._sessions.pop(event.get("session") or "", None)
        self._tell(event, device, None)

    def _gateway_said(self, topic: str, payload: bytes) -> None:
        self._gateways.pop(topics.subject(topic), None)
        if payload and len(self._gateways) < _MAX_TRACKED:
            self._gateways[topics.subject(topic)] = read_message(payload)

    def _presence_said(self, _: str, payload: bytes) -> None:
        presence, now = read_message(payload), time.time()
        session = presence.get("session") or ""
        self._sessions = {
            key: other
            for key, other in self._sessions.items()
            if key != session and other["expires_at"] > now
        }
        if presence.get("present") and "expires_at" in presence and len(self._sessions) < _MAX_TRACKED:
            self._sessions[session] = presence
        self._tell(presence, None)

    def _tell(self, message: Message, *keys: str | None) -> None:
        for listener in [each for key in keys for each in self._listeners.get(key, ())]:
            listener(message)


_QUEUE_LENGTH = 2000  # when full, the oldest goes, which the reader sees as a break in the signal


class DeviceInbox(ExitStack):
    def __init__(self, bus: Bus, live: LiveState) -> None:
        super().__init__()
        self._bus = bus
        self._live = live
        self._items: deque[Block | Message] = deque(maxlen=_QUEUE_LENGTH)
        self._arrived = asyncio.Event()

    def add(self, device: str) -> None:
        self.enter_context(self._live.listening(device, self._put))
        self.enter_context(
            self._bus.subscription(topics.samples(device), lambda _, data: self._put(unpack(data)))
        )

    async def take(self, timeout_s: float) -> list[Block | Message]:
        """Everything since the last call, in order; nothing if `timeout_s` passes first."""
        await pause(timeout_s, self._arrived)
        items = list(self._items)
        self._items.clear()
        return items

    def _put(self, item: Block | Message) -> None:
        if len(self._items) == _QUEUE_LENGTH:
            metrics.DROPS.labels("capture").inc()
        self._items.append(item)
        self._arrived.set()
