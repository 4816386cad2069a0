"""The embedded broker: amqtt behind a gate.

Left to itself, amqtt lets a client displace another before its password is checked, publishes any client's
last will, hands out retained messages despite its access rules, and buffers without limit. So the gate reads
each CONNECT first, and `_RuledBroker` applies the rules wherever a message can leave.
"""

import asyncio
import hmac
import logging
import secrets
import socket
import ssl
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, nullcontext, suppress
from typing import Any

from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker
from amqtt.contexts import Action
from amqtt.mqtt.connack import (
    NOT_AUTHORIZED,
    SERVER_UNAVAILABLE,
    UNACCEPTABLE_PROTOCOL_VERSION,
    ConnackPacket,
)
from amqtt.mqtt.connect import ConnectPacket

from gateway.access.tokens import Tokens
from gateway.bus import rules
from gateway.bus.address import BrokerAddress
from gateway.bus.client import MAX_MESSAGE_BYTES
from gateway.bus.loopback import LoopbackReader
from gateway.common import metrics
from gateway.common.errors import UnauthorizedError, UnavailableError
from gateway.common.ids import new_id
from gateway.common.tasks import TaskSet

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 200
_MAX_FILTERS = 100  # for one subscriber
_MAX_BACKLOG_BYTES = 4 << 20  # a subscriber further behind than this is disconnected
_MAX_OFFLINE_MESSAGES = 1000  # kept for a persistent session; when full, the oldest goes
_SESSION_EXPIRY_S = 3600
_CONNECT_S = 10
_MQTT_3_1_1 = 4
_RULES = {
    Action.PUBLISH: rules.may_publish,
    Action.SUBSCRIBE: rules.may_subscribe,
    Action.RECEIVE: rules.may_receive,
}


class _Reader(StreamReaderAdapter):  # type: ignore[misc]
    """Replays `unread` first, and refuses an oversized packet before it is buffered."""

    unread = b""

    def pass_samples_back(self, writer: "_Writer") -> None:
        self._reader: object = LoopbackReader(self._reader, writer.write)  # type: ignore[arg-type]

    async def read(self, n: int = -1) -> bytes:
        if not 0 <= n <= MAX_MESSAGE_BYTES:
            raise ConnectionResetError("the packet is too large")
        if self.unread:
            data, self.unread = self.unread[:n], self.unread[n:]
            return data
        return bytes(await super().read(n))


class _Writer(StreamWriterAdapter):  # type: ignore[misc]
    """Never waits for a slow subscriber."""

    def write(self, data: bytes) -> None:
        transport = self._writer.transport
        if transport.is_closing():
            return
        if transport.get_write_buffer_size() > _MAX_BACKLOG_BYTES:
            metrics.DROPS.labels("mqtt_subscriber").inc()
            log.warning("Disconnected an MQTT client that does not keep up")
            transport.abort()
        else:
            super().write(data)

    async def drain(self) -> None:
        return

    async def close(self) -> None:
        self._writer.close()


class _RuledBroker(Broker):  # type: ignore[misc]
    """The gate has already checked each session, and has put the kind of account in its user name."""

    async def _authenticate(self, session: Any, _: object) -> bool:
        return True

    async def _topic_filtering(self, session: Any, topic: str, action: Any) -> bool:
        if session.username == "gateway":
            return True
        if action == Action.SUBSCRIBE:
            held = sum(holder is session for holders in self.subscriptions.values() for holder, _ in holders)
            if held >= _MAX_FILTERS:
                return False
        return _RULES[action](session.username, topic)

    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Any
    ) -> None:
        topic_filter, _ = subscription
        if not any(holder is session for holder, _ in self.subscriptions.get(topic_filter, ())):
            return
        for topic, retained in list(self.retained_messages.items()):
            handler = self._get_handler(session)
            if handler and self._matches(topic, topic_filter) and rules.may_receive(session.username, topic):
                await handler.mqtt_publish(topic, retained.data, 0, retain=True)

    async def _retain_broadcast_message(self, broadcast: object, qos: int, target_session: Any) -> None:
        if target_session.retained_messages.qsize() >= _MAX_OFFLINE_MESSAGES:
            metrics.DROPS.labels("mqtt_subscriber").inc()
            target_session.retained_messages.get_nowait()
        await super()._retain_broadcast_message(broadcast, qos, target_session)


class _Gate:
    def __init__(self, broker: _RuledBroker, tokens: Tokens) -> None:
        self.secret = secrets.token_urlsafe()
        self.clients = TaskSet()
        self._broker = broker
        self._tokens = tokens
        self._connections = 0

    def accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.clients.start(f"mqtt-client-{new_id()}", self._serve(reader, writer))

    async def _serve(self, stream: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._connections += 1
        try:
            if self._connections <= 2 * MAX_CONNECTIONS:
                await self._admit(_Reader(stream), writer)
        except Exception as error:  # amqtt raises many kinds on malformed packets
            log.debug("Dropped an MQTT client: %r", error)
        finally:
            self._connections -= 1
            writer.close()

    async def _admit(self, reader: _Reader, writer: asyncio.StreamWriter) -> None:
        async with asyncio.timeout(_CONNECT_S):
            connect = await ConnectPacket.from_stream(reader)
        if connect.proto_level != _MQTT_3_1_1:
            return _refuse(writer, UNACCEPTABLE_PROTOCOL_VERSION)
        password = connect.password or ""
        if hmac.compare_digest(password.encode(), self.secret.encode()):
            account, owner, watch = "gateway", "gateway", None
            reader.pass_samples_back(_Writer(writer))
        elif self._connections > MAX_CONNECTIONS:
            return _refuse(writer, SERVER_UNAVAILABLE)
        else:
            try:
                caller = await self._tokens.check(password)
            except UnauthorizedError:
                return _refuse(writer, NOT_AUTHORIZED)
            except UnavailableError:
                return _refuse(writer, SERVER_UNAVAILABLE)
            account, owner = caller.scope, caller.token_id
            watch = self._tokens.watching(caller, writer.transport.abort)
        if account not in rules.READS:
            return _refuse(writer, NOT_AUTHORIZED)
        if connect.will_flag and not rules.may_publish(account, connect.will_topic):
            connect.will_flag = connect.will_retain_flag = False
            connect.will_qos = 0
        connect.client_id = f"{owner}/{connect.client_id}"
        connect.username_flag, connect.username = True, account
        reader.unread = bytes(connect.to_bytes())
        with watch or nullcontext():
            await self._broker.external_connected(reader, _Writer(writer), "default")
        return None


def _refuse(writer: asyncio.StreamWriter, code: int) -> None:
    writer.write(ConnackPacket.build(0, code).to_bytes())


@asynccontextmanager
async def embedded_broker(
    tokens: Tokens, plain: socket.socket, others: Sequence[tuple[socket.socket, ssl.SSLContext]] = ()
) -> AsyncIterator[BrokerAddress]:
    """Serve on sockets that are already bound. Gives the gateway's own address and credentials."""
    listeners = {"default": {"type": "external"}}
    broker = _RuledBroker(
        {"listeners": listeners, "plugins": {}, "session_expiry_interval": _SESSION_EXPIRY_S}
    )
    await broker.start()
    gate = _Gate(broker, tokens)
    async with AsyncExitStack() as stack:
        stack.push_async_callback(_shut_down, broker)
        stack.push_async_callback(gate.clients.stop_all)
        for sock, tls in [(plain, None), *others]:
            stack.callback((await asyncio.start_server(gate.accept, sock=sock, ssl=tls)).close)
        yield BrokerAddress("127.0.0.1", plain.getsockname()[1], "gateway", gate.secret)


async def _shut_down(broker: _RuledBroker) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(2):
            await broker.shutdown()
