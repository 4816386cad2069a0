"""The gateway's own connection to its embedded broker, which needs no socket and no codec."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Iterable, Sequence
from contextlib import asynccontextmanager
from typing import NoReturn, Self

from gateway.bus.broker.router import Router
from gateway.bus.connection import Deliver, Publish

_TURN_S = 0.001  # of handling messages, before other tasks get their turn


class InMemory:
    """Both a `Broker` and its one `Connection`. It hears every message, and the bus ignores the unwanted."""

    def __init__(self, router: Router, port: int) -> None:
        self.port = port  # where other programs connect
        self._router = router
        self._sending = asyncio.Lock()

    def __str__(self) -> str:
        return f"mqtt://127.0.0.1:{self.port}"

    @asynccontextmanager
    async def connect(self, deliver: Deliver, client_id: str, will: Publish) -> AsyncIterator[Self]:
        """The last will is never needed, since the broker ends with the gateway."""
        self._router.tell_gateway = deliver
        try:
            yield self
        finally:
            self._router.tell_gateway = lambda *_: None

    async def send(self, messages: Iterable[Publish]) -> None:
        async with self._sending:
            turn_s = time.monotonic()
            for message in messages:
                self._router.publish(message, now_s := time.monotonic())
                if now_s > turn_s + _TURN_S:
                    await asyncio.sleep(0)
                    turn_s = time.monotonic()

    def subscribe(self, wanted: Sequence[str], unwanted: Sequence[str] = ()) -> Awaitable[list[str]]:
        for message, _ in self._router.retained(wanted):
            self._router.tell_gateway(message.topic, message.payload)
        refused: asyncio.Future[list[str]] = asyncio.Future()
        refused.set_result([])
        return refused

    async def until_lost(self) -> NoReturn:
        while True:
            await asyncio.Event().wait()
