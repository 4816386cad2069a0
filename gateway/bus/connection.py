"""What the bus needs of a broker. It has two ends: `outside.py` on aiomqtt, and `broker/memory.py`."""

from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import AbstractAsyncContextManager
from typing import NoReturn, Protocol

import msgspec

MAX_PACKET_BYTES = 1 << 20

Deliver = Callable[[str, bytes], None]  # called on the event loop with a topic and a payload


class Publish(msgspec.Struct, frozen=True, gc=False):
    topic: str
    payload: bytes
    qos: int = 0
    retain: bool = False
    properties: bytes = b""  # those of MQTT 5 that a broker passes on, still encoded
    lifetime_s: int | None = None


class Connection(Protocol):
    """Its methods raise OSError once the broker is lost."""

    async def send(self, messages: Iterable[Publish]) -> None:
        """Take each message only as it leaves. Return once the broker has confirmed those with QoS 1."""

    def subscribe(self, wanted: Sequence[str], unwanted: Sequence[str] = ()) -> Awaitable[list[str]]:
        """No later message overtakes this change. Awaiting the result gives the filters that were refused."""

    async def until_lost(self) -> NoReturn: ...


class Broker(Protocol):
    @property
    def port(self) -> int: ...

    def connect(
        self, deliver: Deliver, client_id: str, will: Publish
    ) -> AbstractAsyncContextManager[Connection]:
        """Open a clean session, or raise OSError with the cause."""
