"""A copy of all that crosses a device's link, for `pulsegate record --raw`.

The API asks for it on the bus, and must ask again every few seconds. The process that has the link answers
with one JSON entry a message. Both topics are for the gateway's own account alone.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Literal, Protocol

import msgspec

from gateway.bus.client import Bus

ASK_TOPIC = "pulsegate/control/raw"
ASK_EVERY_S = 2.0
_LEASE_S = 4 * ASK_EVERY_S


def entries_topic(device: str) -> str:
    return f"{ASK_TOPIC}/{device}"


class Ask(msgspec.Struct, frozen=True):
    device: str
    first: bool  # the dialog with the sensor is to begin again, so that the copy has all of it


class Tap:
    """Does nothing until it is opened. Times are monotonic."""

    def __init__(self) -> None:
        self._send: Callable[[bytes], None] = lambda _: None
        self._until_t = float("-inf")
        self._seq = 0

    def open(self, send: Callable[[bytes], None], until_t: float) -> None:
        self._send, self._until_t = send, until_t

    def data(self, way: Literal["in", "out"], channel: str, data: bytes, t: float | None = None) -> None:
        if time.monotonic() < self._until_t:
            self.note(way, t, channel=channel, hex=data.hex())

    def note(self, kind: str, t: float | None = None, **fields: object) -> None:
        if (now_t := time.monotonic()) < self._until_t:
            self._seq += 1
            entry = {"seq": self._seq, "t": now_t if t is None else t, "type": kind, **fields}
            self._send(msgspec.json.encode(entry))


class Tapped(Protocol):
    @property
    def tap(self) -> Tap: ...

    def begin_again(self) -> None: ...


@contextmanager
def serving_taps(bus: Bus, find: Callable[[str], Tapped | None]) -> Iterator[None]:
    """`find` gives whatever holds that device's link, if this process has it."""

    def heard(_: str, payload: bytes) -> None:
        ask = msgspec.json.decode(payload, type=Ask)
        if (holder := find(ask.device)) is not None:
            topic = entries_topic(ask.device)
            holder.tap.open(lambda entry: bus.publish_samples(topic, entry), time.monotonic() + _LEASE_S)
            if ask.first:
                holder.begin_again()

    with bus.subscription(ASK_TOPIC, heard):
        yield
