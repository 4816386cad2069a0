"""The TCP side: who may connect, and how much they may send."""

import asyncio
import logging
import socket
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from ipaddress import IPv4Network, IPv6Network, ip_address

import msgspec

from gateway.common.errors import GatewayError
from gateway.common.ids import new_id
from gateway.common.tasks import TaskSet
from gateway.roles.api import Service
from mobile_bridge.ecg_sign import replies
from mobile_bridge.ecg_sign.conversation import Conversation
from mobile_bridge.ecg_sign.lines import MAX_LINE_BYTES, Command, LineDecoder, LineTooLongError

log = logging.getLogger(__name__)

Network = IPv4Network | IPv6Network

MAX_CONNECTIONS = 64
IDLE_S = 3600  # the app sends no heartbeat, and does not reconnect by itself
# Of one connection. Beyond them it is read more slowly, and TCP holds the sender back.
MAX_BYTES_PER_S = 50_000
MAX_COMMANDS_PER_S = 50
_READ_BYTES = 4096
_WRITE_S = 10
_LOG_STRANGERS_EVERY_S = 10


class _Server:
    def __init__(self, service: Service, allowed: Sequence[Network]) -> None:
        self.phones = TaskSet()
        self._service = service
        self._allowed = allowed
        self._turn = asyncio.Lock()
        self._connections = 0
        self._next_warning_s = 0.0

    def accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        peer = writer.get_extra_info("peername")
        if peer and any(ip_address(peer[0]) in network for network in self._allowed):
            self.phones.start(f"ecg-sign-{new_id()}", self._serve(reader, writer))
            return
        writer.close()
        if peer and time.monotonic() >= self._next_warning_s:
            self._next_warning_s = time.monotonic() + _LOG_STRANGERS_EVERY_S
            log.warning("Refused an ECG-SIGN connection from %s, which is not in --ecg-sign-allow", peer[0])

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._connections += 1
        try:
            with suppress(OSError):  # a reset, or a phone that has stopped reading
                if farewell := await self._converse(reader, writer):
                    await _send(writer, replies.failed("connect", farewell))
        finally:
            self._connections -= 1
            writer.transport.abort()

    async def _converse(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> GatewayError | None:
        """Gives the reason if it is this side that hangs up."""
        if self._connections > MAX_CONNECTIONS:
            return GatewayError("too_many", f"At most {MAX_CONNECTIONS} phones can connect at once.")
        decoder, conversation = LineDecoder(), Conversation(self._service, self._turn)
        await _send(writer, replies.connected())
        while True:
            data = await _read(reader, conversation.patience_s or IDLE_S)
            if data == b"":
                return None
            if data is None:
                if conversation.patience_s is None:
                    return GatewayError("idle", f"Nothing came for {IDLE_S} s. Connect again.")
                await _send(writer, await conversation.fall_silent())
                continue
            arrival_s = time.monotonic()
            try:
                items = decoder.feed(data)
            except LineTooLongError:
                return GatewayError("line_too_long", f"A line may have at most {MAX_LINE_BYTES} bytes.")
            for item in items:
                await _send(writer, await conversation.hear(item, arrival_s))
                if isinstance(item, Command):
                    await asyncio.sleep(1 / MAX_COMMANDS_PER_S)
            await asyncio.sleep(len(data) / MAX_BYTES_PER_S)


async def _read(reader: asyncio.StreamReader, within_s: float) -> bytes | None:
    """None after that much silence."""
    with suppress(TimeoutError):
        async with asyncio.timeout(within_s):
            return await reader.read(_READ_BYTES)
    return None


async def _send(writer: asyncio.StreamWriter, reply: replies.Reply | None) -> None:
    if reply is not None:
        writer.write(msgspec.json.encode(reply) + b"\n")
        async with asyncio.timeout(_WRITE_S):
            await writer.drain()


@asynccontextmanager
async def serving(
    service: Service, sockets: Sequence[socket.socket], allowed: Sequence[Network]
) -> AsyncIterator[None]:
    """Serve on sockets that are already bound."""
    server = _Server(service, allowed)
    async with AsyncExitStack() as stack:
        stack.push_async_callback(server.phones.stop_all)
        for sock in sockets:
            stack.callback((await asyncio.start_server(server.accept, sock=sock)).close)
        yield
