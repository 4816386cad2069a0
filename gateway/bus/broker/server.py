"""The embedded broker's connections: TLS, tokens, deadlines and limits. `router.py` moves the messages.

It is our own because no broker that pip installs has MQTT 5, access rules and wheels for every platform.
"""

import asyncio
import logging
import math
import socket
import ssl
import time
from collections.abc import AsyncIterator, Collection, Sequence
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager
from functools import partial

from sqlalchemy.orm import Session

from gateway.access.tokens import Caller, Tokens
from gateway.bus.broker import packets, rules
from gateway.bus.broker.memory import InMemory
from gateway.bus.broker.packets import Connect, Property, ProtocolError, Reason, Splitter
from gateway.bus.broker.router import Connection, Router
from gateway.bus.broker.rules import Account
from gateway.bus.broker.send_queue import MAX_BEHIND_BYTES
from gateway.bus.connection import MAX_PACKET_BYTES
from gateway.common import metrics
from gateway.common.errors import GatewayError, TooSoonError, UnavailableError
from gateway.common.ids import new_id
from gateway.common.tasks import TaskSet, repeat, running
from gateway.people.roster import Roster
from gateway.store.database import Database
from gateway.store.tables import Device

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 400  # and as many again that have not yet shown a token
MAX_CONNECTIONS_PER_TOKEN = 200
_CONNECT_S = 10
_MAX_CONNECT_BYTES = 1 << 17
_MAX_CLIENT_ID = 256
_READ_BYTES = 1 << 16
_RECHECK_S = 3
_MAX_LOG_LINES = 100  # a minute
# A client's packets are read no faster than this allows.
_REST_FOR_WORK = 4  # seconds for each second spent on them
_SENSOR_MESSAGES_PER_S, _SENSOR_BYTES_PER_S = 500, 1e6
_MIN_REST_S = 0.01


class _Peer:
    """One socket. A write never waits: a subscriber that falls behind is disconnected."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.reader, self.writer = reader, writer
        self.host = (writer.get_extra_info("peername") or ["an unknown address"])[0]
        self.splitter = Splitter(_MAX_CONNECT_BYTES)
        self.version = packets.V3
        self.client: Connection | None = None
        self.failure: ProtocolError | None = None
        self.task: asyncio.Task[object] | None = None
        self._unsent: list[bytes] = []

    def send(self, data: bytes) -> None:
        if not self._unsent:
            asyncio.get_running_loop().call_soon(self.flush)
        self._unsent.append(data)

    def flush(self) -> None:
        data, self._unsent = b"".join(self._unsent), []
        if not data or self.writer.is_closing():
            return
        if self.writer.transport.get_write_buffer_size() <= MAX_BEHIND_BYTES:
            self.writer.write(data)
        else:
            metrics.DROPS.labels("mqtt_subscriber").inc()
            self.hang_up(ProtocolError("it does not keep up", Reason.QUOTA_EXCEEDED))
            self.writer.transport.abort()

    def hang_up(self, failure: ProtocolError) -> None:
        if self.failure is None and self.task is not None:
            self.failure = failure
            self.task.cancel()

    def close(self) -> None:
        if self.failure is not None and self.client is None:
            self.send(packets.connack(self.version, self.failure.reason))
        elif self.failure is not None and self.version == packets.V5:
            self.send(packets.packet(packets.DISCONNECT, bytes((self.failure.reason, 0))))
        self.flush()
        if self.writer.is_closing():
            return
        if self.writer.transport.get_write_buffer_size():  # a peer that never reads would keep it open
            self.writer.transport.abort()
        else:
            self.writer.close()


class _Broker:
    def __init__(self, tokens: Tokens, database: Database, roster: Roster | None = None) -> None:
        self._tokens, self._database, self._roster = tokens, database, roster
        self.router = Router()
        self._tasks = TaskSet()
        self._arriving: dict[_Peer, None] = {}  # oldest first
        self._admitted: dict[_Peer, Caller] = {}
        self._resting_until_s: dict[str, float] = {}  # by owner
        self._minute, self._log_lines = 0, 0

    def accept(
        self, tls: ssl.SSLContext | None, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        self._tasks.start(f"mqtt-client-{new_id()}", self._serve(_Peer(reader, writer), tls))

    async def stop(self) -> None:
        for peer in self._admitted:
            peer.hang_up(ProtocolError("the gateway is stopping", Reason.SHUTTING_DOWN))
        await self._tasks.stop_all()

    async def expire(self) -> None:
        self.router.expire(now_s := time.monotonic())
        self._resting_until_s = {owner: s for owner, s in self._resting_until_s.items() if s > now_s}

    async def recheck_sensors(self) -> None:
        """A device may be given another address or driver while its app is connected."""
        if sensors := {peer: caller for peer, caller in self._admitted.items() if caller.device}:
            accounts = await self._accounts(set(sensors.values()))
            for peer, caller in sensors.items():
                if peer.client is not None and peer.client.account != accounts[caller]:
                    peer.hang_up(ProtocolError("its device has changed", Reason.NOT_AUTHORIZED))

    async def _serve(self, peer: _Peer, tls: ssl.SSLContext | None) -> None:
        peer.task = asyncio.current_task()
        try:
            with ExitStack() as stack:
                if client := await self._admit(peer, tls, stack):
                    await self._listen(peer, client)
        except ProtocolError as error:
            peer.failure = peer.failure or error
        except OSError as error:
            log.debug("Lost an MQTT client at %s: %r", peer.host, error)
        finally:
            peer.task = None
            if peer.client is not None:
                self.router.leave(peer.client, time.monotonic())
            self._report(peer)
            peer.close()

    async def _admit(self, peer: _Peer, tls: ssl.SSLContext | None, stack: ExitStack) -> Connection | None:
        """None for a peer that left without a word, as a health check does."""
        if len(self._arriving) >= MAX_CONNECTIONS:
            del self._arriving[oldest := next(iter(self._arriving))]
            oldest.hang_up(ProtocolError("too many are connecting at once", Reason.UNAVAILABLE))
        self._arriving[peer] = None
        try:
            async with asyncio.timeout(_CONNECT_S):
                if tls is not None:  # before any other wait, which would let the first bytes pass it by
                    await peer.writer.start_tls(tls)
                if (connect := await _read_connect(peer)) is None:
                    return None
                account = await self._account(peer, connect, stack)
        except TimeoutError:
            raise ProtocolError(f"it was not connected after {_CONNECT_S} s", Reason.UNAVAILABLE) from None
        except ssl.SSLError as error:
            raise ProtocolError(f"TLS failed ({error.reason})") from None
        except UnavailableError as error:
            raise ProtocolError(f"its token cannot be checked: {error}", Reason.UNAVAILABLE) from None
        except TooSoonError:
            raise ProtocolError("too many wrong tokens come from there", Reason.UNAVAILABLE) from None
        except GatewayError:
            cause = "its password is not a token, or the token has expired or been revoked"
            raise ProtocolError(cause, Reason.NOT_AUTHORIZED) from None
        finally:
            self._arriving.pop(peer, None)
        peer.splitter.max_bytes = MAX_PACKET_BYTES
        peer.writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        peer.client = Connection(account, connect, peer.send, peer.hang_up)
        self.router.join(peer.client, time.monotonic())
        return peer.client

    async def _account(self, peer: _Peer, connect: Connect, stack: ExitStack) -> Account:
        if not connect.password:
            raise ProtocolError("it gave no password, which must be a token", Reason.NOT_AUTHORIZED)
        caller = await self._tokens.check(connect.password.decode(errors="replace"), peer.host)
        if (account := (await self._accounts({caller}))[caller]) is None:
            cause = f"token {caller.token_id} has the scope {caller.scope}, which is not for MQTT"
            raise ProtocolError(cause + " with this device" * bool(caller.device), Reason.NOT_AUTHORIZED)
        takes_over = any(
            other.client and (other.client.account, other.client.connect.client_id) == (account, name)
            for other in self._admitted
            if (name := connect.client_id)
        )
        if len(self._admitted) >= MAX_CONNECTIONS and not takes_over:
            raise ProtocolError(f"{MAX_CONNECTIONS} clients are connected already", Reason.QUOTA_EXCEEDED)
        if list(self._admitted.values()).count(caller) >= MAX_CONNECTIONS_PER_TOKEN and not takes_over:
            cause = f"token {caller.token_id} has {MAX_CONNECTIONS_PER_TOKEN} connections already"
            raise ProtocolError(cause, Reason.QUOTA_EXCEEDED)
        self._admitted[peer] = caller
        stack.callback(self._admitted.pop, peer)
        revoked = ProtocolError("its token has been revoked", Reason.NOT_AUTHORIZED)
        stack.enter_context(self._tokens.watching(caller, partial(peer.hang_up, revoked)))
        return account

    async def _accounts(self, callers: Collection[Caller]) -> dict[Caller, Account | None]:
        def read(db: Session) -> dict[Caller, Account | None]:
            return {
                each: rules.account_of(each, db.get(Device, each.device), self._roster) for each in callers
            }

        if any(each.device for each in callers):
            return await self._database.read(read)
        return {each: rules.account_of(each, None, self._roster) for each in callers}

    async def _listen(self, peer: _Peer, client: Connection) -> None:
        silence_s = 1.5 * client.connect.keepalive_s or math.inf
        deadline_s, rest_s = time.monotonic() + silence_s, 0.0
        while True:
            now_s = time.monotonic()
            for first, body in peer.splitter:
                self.router.receive(client, first, body, now_s)
                if client.session is None:
                    return
                rest_s += _rest_s(client.account, len(body), time.monotonic() - now_s)
                if rest_s > _MIN_REST_S:
                    await self._rest(client.account, rest_s)
                    rest_s = 0
                now_s = time.monotonic()
                deadline_s = now_s + silence_s
            peer.flush()
            try:
                async with asyncio.timeout(deadline_s - time.monotonic() if silence_s < math.inf else None):
                    data = await peer.reader.read(_READ_BYTES)
            except TimeoutError:
                raise ProtocolError("it has gone silent", Reason.KEEPALIVE_TIMEOUT) from None
            if not data:
                return
            peer.splitter.feed(data)

    async def _rest(self, account: Account, rest_s: float) -> None:
        """The connections of one token share its allowance."""
        now_s = time.monotonic()
        until_s = max(now_s, self._resting_until_s.get(account.owner, now_s)) + rest_s
        self._resting_until_s[account.owner] = until_s
        await asyncio.sleep(until_s - now_s)

    def _report(self, peer: _Peer) -> None:
        if peer.failure is None or peer.failure.reason == Reason.SHUTTING_DOWN:
            return
        if (minute := int(time.monotonic() // 60)) != self._minute:
            self._minute, self._log_lines = minute, 0
        self._log_lines += 1
        if self._log_lines > _MAX_LOG_LINES:
            if self._log_lines == _MAX_LOG_LINES + 1:
                log.warning("More MQTT clients are refused or disconnected this minute than are logged")
        elif peer.client is None:
            log.warning("Refused an MQTT connection from %s: %s", peer.host, peer.failure)
        else:
            log.warning("Disconnected MQTT client %s at %s: %s", peer.client, peer.host, peer.failure)


async def _read_connect(peer: _Peer) -> Connect | None:
    data = await peer.reader.read(_READ_BYTES)
    if data and data[0] != packets.CONNECT:
        raise ProtocolError("it speaks TLS, and this port does not" if data[0] == 0x16 else "it is not MQTT")
    while data:
        peer.splitter.feed(data)
        for first, body in peer.splitter:
            if first == packets.OVERSIZED:
                raise ProtocolError("its CONNECT is too large")
            peer.version = packets.read_version(body)
            return _acceptable(packets.read_connect(body))
        if not (data := await peer.reader.read(_READ_BYTES)):
            raise ProtocolError("its CONNECT is cut short")
    return None


def _acceptable(connect: Connect) -> Connect:
    if Property.AUTHENTICATION_METHOD in connect.properties:
        raise ProtocolError("it asks for extended authentication", Reason.BAD_AUTHENTICATION_METHOD)
    if len(connect.client_id) > _MAX_CLIENT_ID:
        raise ProtocolError(f"its client id has over {_MAX_CLIENT_ID} characters", Reason.BAD_CLIENT_ID)
    if connect.version == packets.V3 and not (connect.client_id or connect.clean):
        raise ProtocolError("a persistent session needs a client id", Reason.BAD_CLIENT_ID)
    return connect


def _rest_s(account: Account, size: int, work_s: float) -> float:
    """What a sensor sends costs the gateway more than the routing."""
    reading_s = 1 / _SENSOR_MESSAGES_PER_S + size / _SENSOR_BYTES_PER_S if account.is_sensor else 0
    return _REST_FOR_WORK * work_s + reading_s


@asynccontextmanager
async def embedded_broker(
    tokens: Tokens,
    plain: socket.socket,
    others: Sequence[tuple[socket.socket, ssl.SSLContext]],
    database: Database,
    roster: Roster | None = None,
) -> AsyncIterator[InMemory]:
    """Serve on sockets that are already bound. Gives the gateway's own way in.

    Without a `roster`, a token that is for one user cannot connect.
    """
    broker = _Broker(tokens, database, roster)
    async with AsyncExitStack() as stack:
        stack.push_async_callback(broker.stop)
        await stack.enter_async_context(running(repeat(broker.expire, 1), "mqtt-expiry"))
        await stack.enter_async_context(running(repeat(broker.recheck_sensors, _RECHECK_S), "mqtt-sensors"))
        for sock, tls in [(plain, None), *others]:
            stack.callback((await asyncio.start_server(partial(broker.accept, tls), sock=sock)).close)
        yield InMemory(broker.router, plain.getsockname()[1])
