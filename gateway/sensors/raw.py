"""A copy of all that crosses a device's link, for `pulsegate record --raw`.

The API asks for it on the bus, and must ask again every few seconds. The process that has the link answers
with one JSON entry a message. Both topics are for the gateway's own account alone.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Literal

import msgspec

from gateway.bus.bus import Bus

ASK_TOPIC = "pulsegate/control/raw"
ASK_EVERY_S = 2.0
_LEASE_S = 4 * ASK_EVERY_S


def entries_topic(device: str) -> str:
    return f"{ASK_TOPIC}/{device}"


class Ask(msgspec.Struct, frozen=True):
    device: str
    first: bool  # the dialog with the sensor is to begin again, so that the copy has all of it


class RawCopy:
    """Does nothing until it is opened. Times are monotonic."""

    def __init__(self) -> None:
        self._send: Callable[[bytes], None] = lambda _: None
        self._until_t = float("-inf")
        self._seq = 0

    @property
    def is_open(self) -> bool:
        return time.monotonic() < self._until_t

    def open(self, send: Callable[[bytes], None], until_t: float) -> None:
        self._send, self._until_t = send, until_t

    def data(self, way: Literal["in", "out"], channel: str, data: bytes, t: float | None = None) -> None:
        if self.is_open:
            self.note(way, t, channel=channel, hex=data.hex())

    def note(self, kind: str, t: float | None = None, **fields: object) -> None:
        if self.is_open:
            self._seq += 1
            entry = {"seq": self._seq, "t": time.monotonic() if t is None else t, "type": kind, **fields}
            self._send(msgspec.json.encode(entry))


CopiedLink = tuple[RawCopy, Callable[[], None]]  # with what makes its dialog begin again


@contextmanager
def serving_raw_copies(bus: Bus, find: Callable[[str], CopiedLink | None]) -> Iterator[None]:
    """`find` gives that device's link, if this process has it."""

    def heard(_: str, payload: bytes) -> None:
        ask = msgspec.json.decode(payload, type=Ask)
        if link := find(ask.device):
            raw_copy, begin_again = link
            topic, was_open = entries_topic(ask.device), raw_copy.is_open
            raw_copy.open(lambda entry: bus.publish_samples(topic, entry), time.monotonic() + _LEASE_S)
            if ask.first or not was_open:
                begin_again()

    with bus.subscription(ASK_TOPIC, heard):
        yield
