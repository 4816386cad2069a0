"""A connection to a broker outside this process, through aiomqtt."""

import asyncio
import logging
import math
import socket
from collections.abc import AsyncIterator, Awaitable, Coroutine, Iterable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from itertools import islice
from logging.handlers import BufferingHandler
from typing import Any, NoReturn

import aiomqtt

from gateway.bus.address import BrokerAddress, Version
from gateway.bus.connection import MAX_PACKET_BYTES, Deliver, Publish
from gateway.common import metrics

_KEEPALIVE_S = 10  # a silent broker is noticed after twice this
_ANSWER_S = 10
_FAREWELL_S = 1
_MESSAGES_AT_ONCE = 50  # aiomqtt's work on each message grows with the number that are under way
_FILTERS_AT_ONCE = 8  # AWS IoT is said to take no more in one packet
_VERSIONS = {"3.1.1": aiomqtt.ProtocolVersion.V311, "5": aiomqtt.ProtocolVersion.V5}
_TIMED_OUT = "Operation timed out"  # aiomqtt's words, also for a broker that hangs up before it answers
_SILENT = "The broker has gone silent"
_CLOSED = "The broker closed the connection"
_UNSUPPORTED_VERSION = 0x84
_CAUSES = {
    _UNSUPPORTED_VERSION: "The broker does not speak this version of MQTT",
    0x8D: _SILENT,
    0x9A: "The broker refuses retained messages, which the gateway needs for each device's state",
    0x9B: "The broker refuses QoS 1, which the gateway needs for auth events",
}
_NO_ANSWER = (
    "The broker does not answer, or hangs up. In MQTT 3.1.1 that is also how a broker refuses QoS 1 or "
    "retained messages, and the gateway needs both"
)


class _WrongVersionError(ConnectionError):
    """The broker refuses in a way that the other version of MQTT may get past."""


class _Connection:
    def __init__(self, client: aiomqtt.Client) -> None:
        self._client = client
        self._filters: set[str] = set()
        self._sending = asyncio.Lock()
        self._lost = asyncio.create_task(self._why_lost(), name="bus-lost")

    async def send(self, messages: Iterable[Publish]) -> None:
        sent, rest = None, iter(messages)
        async with self._sending:
            while group := list(islice(rest, _MESSAGES_AT_ONCE)):
                sent = self._start(
                    self._client.publish(each.topic, each.payload, each.qos, each.retain, timeout=math.inf)
                    for each in group
                )
                if not group[-1].qos:
                    await sent
        if sent:
            await sent  # a confirmation may wait behind a backlog, and must hold up no other message

    def subscribe(self, wanted: Sequence[str], unwanted: Sequence[str] = ()) -> Awaitable[list[str]]:
        self._filters = self._filters.union(wanted).difference(unwanted)
        requests = [*map(self._subscribe, _groups(wanted)), *map(self._unsubscribe, _groups(unwanted))]
        return self._start(requests)

    async def until_lost(self) -> NoReturn:
        raise ConnectionError(await asyncio.shield(self._lost))

    async def close(self) -> None:
        """Unread messages would reset the socket, and the broker would then publish the last will."""
        self._client.timeout = _FAREWELL_S  # for the goodbye, which a frozen broker may have no room for
        try:
            with suppress(OSError):
                await asyncio.wait_for(self.subscribe([], list(self._filters)), _FAREWELL_S)
        finally:
            self._lost.cancel()

    async def _subscribe(self, topic_filters: list[str]) -> list[str]:
        codes: Sequence[Any] = await self._client.subscribe(
            [(each, 0) for each in topic_filters], timeout=math.inf
        )
        return [each for each, code in zip(topic_filters, codes, strict=False) if code.is_failure]

    async def _unsubscribe(self, topic_filters: list[str]) -> None:
        await self._client.unsubscribe(topic_filters, timeout=math.inf)

    def _start(self, requests: Iterable[Coroutine[Any, Any, list[str] | None]]) -> asyncio.Task[list[str]]:
        """Tasks start in order, so these go out before any later ones. One deadline serves them all."""
        answers: asyncio.Future[Any] = asyncio.gather(*requests)

        async def refused() -> list[str]:
            await asyncio.wait([answers, self._lost], timeout=_ANSWER_S, return_when=asyncio.FIRST_COMPLETED)
            if not answers.done() or answers.exception():
                cause = _CLOSED if answers.done() else _SILENT
                raise ConnectionError(self._lost.result() if self._has_ended() else cause)
            return [each for answer in answers.result() for each in answer or ()]

        def tidy(done: asyncio.Future[Any]) -> None:
            answers.cancel()
            if not done.cancelled():
                done.exception()  # `until_lost` reports a loss, so asyncio need not log it

        task = asyncio.create_task(refused(), name="bus-answers")
        task.add_done_callback(tidy)
        answers.add_done_callback(tidy)
        return task

    def _has_ended(self) -> bool:
        return self._lost.done() and not self._lost.cancelled()

    async def _why_lost(self) -> str:
        try:
            await anext(self._client.messages)  # the inbox keeps none, so this ends only with the connection
        except aiomqtt.MqttError as error:
            if (cause := _cause(error.__cause__)) not in (None, "Unspecified error"):
                return cause
        return _CLOSED


def _groups(topic_filters: Sequence[str]) -> list[list[str]]:
    starts = range(0, len(topic_filters), _FILTERS_AT_ONCE)
    return [list(topic_filters[at : at + _FILTERS_AT_ONCE]) for at in starts]


def _cause(error: BaseException | None) -> str | None:
    code = getattr(error, "rc", None)
    return _CAUSES.get(getattr(code, "value", 0), str(code)) if code else None


async def _log_in(
    stack: AsyncExitStack,
    address: BrokerAddress,
    version: Version,
    deliver: Deliver,
    name: str,
    will: Publish,
) -> aiomqtt.Client:
    class Inbox(asyncio.Queue[aiomqtt.Message]):
        """Hands each message on at once, so a backlog waits at the broker and not in our memory."""

        def put_nowait(self, item: aiomqtt.Message) -> None:
            if len(item.payload) > MAX_PACKET_BYTES:
                metrics.MALFORMED.inc()
            else:
                deliver(item.topic.value, item.payload)

    # Only the library's log names some causes, such as a client certificate that the broker has refused.
    complaints = BufferingHandler(10)
    logger = logging.Logger("mqtt", logging.ERROR)
    logger.addHandler(complaints)
    client = aiomqtt.Client(
        address.host,
        address.port,
        username=address.username,
        password=address.password,
        identifier=name,
        protocol=_VERSIONS[version],
        will=aiomqtt.Will(will.topic, will.payload, will.qos, will.retain),
        transport="tcp" if address.websocket_path is None else "websockets",
        websocket_path=address.websocket_path,
        tls_context=await asyncio.to_thread(address.tls_context),
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        keepalive=_KEEPALIVE_S,
        timeout=_ANSWER_S,
        queue_type=Inbox,
        logger=logger,
    )
    try:
        return await stack.enter_async_context(client)
    except aiomqtt.MqttError as error:
        cause = _cause(error) or (complaints.buffer[-1].getMessage() if complaints.buffer else str(error))
        if cause in (_TIMED_OUT, _CAUSES[_UNSUPPORTED_VERSION]) or "reset by peer" in cause:
            raise _WrongVersionError(_NO_ANSWER if cause == _TIMED_OUT else cause) from None
        raise ConnectionError(cause) from None


@asynccontextmanager
async def connected(
    address: BrokerAddress, deliver: Deliver, client_id: str, will: Publish
) -> AsyncIterator[_Connection]:
    """MQTT 5 is tried first, since only there does a broker say what it refuses."""
    try:
        async with AsyncExitStack() as stack:
            try:
                client = await _log_in(stack, address, address.version or "5", deliver, client_id, will)
            except _WrongVersionError:
                if address.version:
                    raise
                client = await _log_in(stack, address, "3.1.1", deliver, client_id, will)
            connection = _Connection(client)
            stack.push_async_callback(connection.close)
            yield connection
    except aiomqtt.MqttError:  # not even the goodbye could be sent
        raise ConnectionError(_SILENT) from None
