"""One MQTT 3.1.1 connection to any broker, which moves many messages for each system call.

paho and aiomqtt spend a write on each message out, and several reads on each message in, which would be most
of what a device costs. They document no way around that.
"""

import asyncio
import socket
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from contextlib import asynccontextmanager
from typing import NoReturn, cast

from gateway.bus.address import BrokerAddress
from gateway.bus.broker import packets
from gateway.bus.broker.packets import ProtocolError, Publish, Splitter
from gateway.common import metrics
from gateway.common.ids import new_id
from gateway.common.tasks import pause, running

Deliver = Callable[[str, bytes], None]  # called with a topic and a payload

_KEEPALIVE_S = 15
_ANSWER_S = 10
_LINGER_S = 1
_READ_BYTES = 1 << 16
_TURN_S = 0.001  # of reading, before other tasks get theirs
_REFUSALS = {
    1: "The broker does not speak MQTT 3.1.1",
    2: "The broker refuses the client id",
    3: "The broker is unavailable",
    4: "Bad user name or password",
    5: "Not authorized",
}


class BrokerError(ConnectionError):
    """The broker refuses, is silent, or has gone."""


class Connection:
    """Its methods raise OSError once the broker is lost."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, deliver: Deliver) -> None:
        self._reader, self._writer, self._deliver = reader, writer, deliver
        self._splitter = Splitter()
        self._awaited: dict[int, asyncio.Future[bytes | None]] = {}  # answers by packet id; None if lost
        self._packet_id = 0
        self._problem = "The broker closed the connection"
        self._lost = asyncio.Event()
        self._said_goodbye = False

    async def until_lost(self) -> NoReturn:
        await self._lost.wait()
        raise BrokerError(self._problem)

    async def send_all(self, messages: Iterable[Publish]) -> None:
        """Publish with QoS 0. Waits only while the broker is not taking them."""
        self._write(b"".join(map(packets.publish, messages)))
        if not self._writer.is_closing() and self._writer.transport.get_write_buffer_size():
            async with _deadline("The broker takes no more messages"):
                await self._writer.drain()

    async def publish(self, topic: str, payload: bytes) -> None:
        """Publish with QoS 1, and return once the broker has it."""
        packet_id = self._new_packet_id()
        self._ask({packet_id: packets.publish(Publish(topic, payload, 1), packet_id=packet_id)})
        await self._answers([packet_id])

    def subscribe(
        self, wanted: Sequence[str], unwanted: Sequence[str] = ()
    ) -> Callable[[], Awaitable[list[str]]]:
        """Both go now and in one write, so that no message falls between them, and none overtakes them.

        What it gives waits for the answer, which is the filters that were refused.
        """
        requests = {}
        for kind, topic_filters in ((packets.UNSUBSCRIBE, unwanted), (packets.SUBSCRIBE, wanted)):
            if topic_filters:
                packet_id = self._new_packet_id()
                requests[packet_id] = packets.filters(kind, packet_id, topic_filters)
        self._ask(requests)

        async def refused() -> list[str]:
            codes = b"".join(await self._answers(list(requests)))
            return [each for each, code in zip(wanted, codes, strict=False) if code >= 0x80]

        return refused

    async def log_in(self, connect: bytes) -> None:
        self._write(connect)
        while (answer := next(iter(self._splitter), None)) is None:
            await self._read()
        first, body = answer
        if first != packets.CONNACK or len(body) < 2:
            raise BrokerError("What answers there is not an MQTT broker")
        if body[1]:
            raise BrokerError(_REFUSALS.get(body[1], f"The broker refuses with code {body[1]}"))

    async def listen(self) -> None:
        """Runs until the connection is lost."""
        try:
            while True:
                until_s = time.monotonic() + _TURN_S
                for first, body in self._splitter:
                    self._handle(first, body)
                    if time.monotonic() > until_s:
                        await asyncio.sleep(0)
                        until_s = time.monotonic() + _TURN_S
                await self._read()
        except (OSError, ProtocolError) as error:
            self._problem = str(error)
            self.close()

    async def keep_alive(self) -> None:
        """A broker that is there then always has something to say."""
        while not (self._writer.is_closing() or self._said_goodbye):
            self._write(packets.packet(packets.PINGREQ))
            await asyncio.sleep(_KEEPALIVE_S / 3)

    def say_goodbye(self) -> None:
        """Without this, the broker publishes the last will."""
        self._write(packets.packet(packets.DISCONNECT))
        self._said_goodbye = True

    async def linger(self) -> None:
        """Closing first could reset the connection before the broker has read the goodbye."""
        if self._said_goodbye:
            await pause(_LINGER_S, self._lost)

    def close(self) -> None:
        self._lost.set()
        self._writer.transport.abort()
        for answer in self._awaited.values():
            if not answer.done():
                answer.set_result(None)

    def _handle(self, first: int, body: bytes) -> None:
        if first == packets.OVERSIZED:
            metrics.MALFORMED.inc()
        elif first & 0xF0 == packets.PUBLISH:
            try:
                message, packet_id = packets.read_publish(first, body, packets.V3)
            except ProtocolError:
                metrics.MALFORMED.inc()
                return
            if message.qos == 1:  # some brokers ignore the QoS of a subscription
                self._write(packets.acknowledgement(packets.PUBACK, packet_id))
            self._deliver(message.topic, message.payload)
        elif first in (packets.PUBACK, packets.SUBACK, packets.UNSUBACK):
            answer = self._awaited.get(int.from_bytes(body[:2]))
            if answer is not None and not answer.done():
                answer.set_result(body[2:])

    async def _read(self) -> None:
        try:
            async with asyncio.timeout(1.5 * _KEEPALIVE_S):
                data = await self._reader.read(_READ_BYTES)
        except TimeoutError:
            raise BrokerError("The broker has gone silent") from None
        if not data:
            raise BrokerError("The broker closed the connection")
        self._splitter.feed(data)

    def _write(self, data: bytes) -> None:
        if self._writer.is_closing():
            raise BrokerError(self._problem)
        self._writer.write(data)

    def _ask(self, requests: dict[int, bytes]) -> None:
        self._write(b"".join(requests.values()))
        self._awaited |= {packet_id: asyncio.get_running_loop().create_future() for packet_id in requests}

    async def _answers(self, packet_ids: list[int]) -> list[bytes]:
        try:
            async with _deadline("The broker does not answer"):
                bodies = [await self._awaited[packet_id] for packet_id in packet_ids]
        finally:
            for packet_id in packet_ids:
                del self._awaited[packet_id]
        if None in bodies:
            raise BrokerError(self._problem)
        return cast("list[bytes]", bodies)

    def _new_packet_id(self) -> int:
        while True:
            self._packet_id = self._packet_id % 0xFFFF + 1
            if self._packet_id not in self._awaited:
                return self._packet_id


@asynccontextmanager
async def _deadline(problem: str) -> AsyncIterator[None]:
    try:
        async with asyncio.timeout(_ANSWER_S):
            yield
    except TimeoutError:
        raise BrokerError(problem) from None


@asynccontextmanager
async def connected(
    address: BrokerAddress,
    deliver: Deliver = lambda *_: None,
    client_id: str | None = None,
    will: Publish | None = None,
) -> AsyncIterator[Connection]:
    """A clean session. Raises OSError if it cannot be had."""
    name = client_id or f"pulsegate-{new_id()[:12]}"
    async with _deadline("The broker does not answer"):
        reader, writer = await asyncio.open_connection(address.host, address.port, ssl=address.tls_context())
    connection = Connection(reader, writer, deliver)
    try:
        writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        async with _deadline("The broker does not answer"):
            await connection.log_in(
                packets.connect(name, _KEEPALIVE_S, address.username, address.password, will)
            )
        async with running(connection.listen(), "bus-read"), running(connection.keep_alive(), "bus-ping"):
            try:
                yield connection
            finally:
                await connection.linger()
    except ProtocolError as error:
        raise BrokerError(f"What answers there is not an MQTT broker: {error}") from None
    finally:
        connection.close()
