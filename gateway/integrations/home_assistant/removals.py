"""Removes devices from Home Assistant, which hears only what is published while it is connected."""

from collections.abc import Container
from dataclasses import dataclass

from gateway.bus.bus import Bus
from gateway.bus.live import Message
from gateway.integrations.home_assistant.discovery import Subject

_MOST = 1000  # that are remembered; the oldest goes
_WILL_WITHIN_S = 120  # a broker notices that a client has gone after one and a half keep-alives
_DISCOVERING_S = 5


@dataclass(slots=True)
class _Removal:
    config: Message
    removed_s: float
    missed: bool  # Home Assistant may not have heard it
    due_s: float | None = None  # when it is said for the last time


class Removals:
    """Each removal is said again when Home Assistant next comes. The times are monotonic seconds.

    After a restart it ignores the removal of a device that it has not discovered since. So if it may have
    missed one, it first gets that device's discovery again, without the name.
    """

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._waiting: dict[Subject, _Removal] = {}
        self._is_there = False

    def remove(self, subject: Subject, config: Message, now_s: float) -> None:
        self._bus.retain(subject.config_topic, b"")
        nameless = {**config, "device": {**config["device"], "name": "Removed"}}
        self._waiting[subject] = _Removal(nameless, now_s, missed=not self._is_there)
        if len(self._waiting) > _MOST:
            del self._waiting[next(iter(self._waiting))]

    def reconnected(self) -> None:
        """Home Assistant may have come or gone unheard."""
        self._is_there = False

    def home_assistant_left(self, now_s: float) -> None:
        self._is_there = False
        for removal in self._waiting.values():
            removal.missed |= now_s - removal.removed_s < _WILL_WITHIN_S
            removal.due_s = None

    def home_assistant_came(self, now_s: float) -> None:
        self._is_there = True
        for subject, removal in self._waiting.items():
            removal.due_s = now_s + _DISCOVERING_S if removal.missed else now_s
            if removal.missed:
                self._bus.publish(subject.config_topic, removal.config)

    def repeat(self, wanted: Container[Subject], now_s: float) -> None:
        for subject, removal in list(self._waiting.items()):
            if subject in wanted:
                del self._waiting[subject]
            elif removal.due_s is not None and removal.due_s <= now_s:
                self._bus.retain(subject.config_topic, b"")
                del self._waiting[subject]
