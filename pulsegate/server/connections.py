"""What uvicorn leaves open: deadlines for a client that stalls, and a limit on what parsing may cost."""

import asyncio
import time
from contextlib import suppress
from typing import Any, ClassVar, cast

from starlette.types import ASGIApp, Message, Receive, Scope, Send
from uvicorn.protocols.http.h11_impl import H11Protocol
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

from api.bodies import MAX_BODY_BYTES
from gateway.access.rate_limit import TokenBucket
from gateway.common import metrics

HEADERS_S = 10
SEND_S = 30
MAX_WAITING = 1000  # connections with no request; a further one closes the oldest

# Bytes cut into tiny chunks or frames cost a thousand times more to parse than whole ones.
_READ_BYTES = 4096
_PARSE_SHARE = 0.1  # of a core, for one connection, after a first second's worth
_MAX_CHARGE_S = 0.02  # for one read, so that a garbage collection is not held against a client


class _Metered(asyncio.BufferedProtocol):
    """Reads a little at a time, so that others get their turn, and drops a client that costs too much."""

    transport: asyncio.Transport

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._incoming = memoryview(bytearray(_READ_BYTES))
        self.renew_allowance()

    def renew_allowance(self) -> None:
        self._allowance = TokenBucket(_PARSE_SHARE, 1)

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._incoming

    def buffer_updated(self, nbytes: int) -> None:
        started_s = time.thread_time()
        cast(asyncio.Protocol, self).data_received(bytes(self._incoming[:nbytes]))
        if self._allowance.spend(min(_MAX_CHARGE_S, time.thread_time() - started_s), time.monotonic()):
            metrics.DROPS.labels("connection").inc()
            self.transport.abort()


class WebSocketConnection(_Metered, WebSocketsSansIOProtocol):  # type: ignore[misc]
    """uvicorn's pings find one that has gone quiet."""

    def shutdown(self) -> None:
        """uvicorn would say goodbye twice to one whose TLS is still closing, and raise."""
        if self.transport.is_closing():
            with suppress(AttributeError):  # as a closed TLS transport raises
                self.transport.abort()
        else:
            super().shutdown()


class HttpConnection(_Metered, H11Protocol):  # type: ignore[misc]
    """Whenever no request of its own is being served, it has `HEADERS_S` to bring one."""

    _waiting: ClassVar[dict["HttpConnection", asyncio.TimerHandle]] = {}

    def __init__(self, *, app_state: dict[str, Any], **others: Any) -> None:
        super().__init__(app_state={**app_state, "connection": self}, **others)
        self._serving = 0  # a request may begin before the last one's task has ended

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._wait()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_waiting()
        super().connection_lost(exc)

    def begin_request(self) -> None:
        self._serving += 1
        self._stop_waiting()

    def end_request(self) -> None:
        self._serving -= 1
        self.renew_allowance()
        if not self._serving and (not self.transport.is_closing() or self._unsent()):
            self._wait()

    def _wait(self, *, closing: bool = False) -> None:
        loop = asyncio.get_running_loop()
        self._waiting[self] = (
            loop.call_later(SEND_S, self.drop)
            if closing
            else loop.call_later(HEADERS_S, self._time_is_up, self._unsent())
        )
        if len(self._waiting) > MAX_WAITING:
            next(iter(self._waiting)).drop()

    def _time_is_up(self, unsent_before: int) -> None:
        self._stop_waiting()
        if 0 < self._unsent() < unsent_before:  # it is still reading a long answer
            self._wait()
        elif self.scheme == "https":  # TLS hides how much is still on its way
            if not self.transport.is_closing():
                self.transport.close()
            self._wait(closing=True)
        else:
            self.drop()

    def _unsent(self) -> int:
        with suppress(AttributeError):
            return self.transport.get_write_buffer_size()
        return 0

    def _stop_waiting(self) -> None:
        if timer := self._waiting.pop(self, None):
            timer.cancel()

    def drop(self) -> None:
        self._stop_waiting()
        with suppress(AttributeError):  # as a closed TLS transport raises
            self.transport.abort()


def with_deadlines(app: ASGIApp) -> ASGIApp:
    """Tells each `HttpConnection` when it is being served, and gives its answers a deadline."""

    async def serve(scope: Scope, receive: Receive, send: Send) -> None:
        connection: HttpConnection = scope["state"].pop("connection")

        async def send_in_time(message: Message) -> None:
            timer = asyncio.get_running_loop().call_later(SEND_S, connection.drop)
            try:
                await send(message)
            finally:
                timer.cancel()

        taken_bytes = 0

        async def take() -> Message:
            """A file for import is as large as many requests, and may cost as much to parse."""
            nonlocal taken_bytes
            message = await receive()
            taken_bytes += len(message.get("body", b""))
            if taken_bytes > MAX_BODY_BYTES:
                taken_bytes = 0
                connection.renew_allowance()
            return message

        connection.begin_request()
        try:
            await app(scope, take, send_in_time if scope["type"] == "http" else send)
        finally:
            connection.end_request()

    return serve
