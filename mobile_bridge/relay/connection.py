"""One phone's WebSocket: who may open it, and the device's status from its start to its end."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress

from fastapi import WebSocket

from gateway.access.tokens import Caller
from gateway.bus import topics
from gateway.bus.live import Message
from gateway.common.errors import (
    ConflictError,
    ForbiddenError,
    GatewayError,
    InvalidError,
    NotFoundError,
    UnavailableError,
)
from gateway.common.tasks import pause
from gateway.people import visibility
from gateway.roles.api import Service
from gateway.sensors.drivers import relayed_format
from gateway.sensors.ingest import STATUS_EVERY_S, Publisher
from gateway.sensors.pairing import clear_retained, find_device, is_phone_of, spec_of
from gateway.sensors.raw import serving_raw_copies
from gateway.sensors.relay import Relay
from gateway.sensors.spec import DeviceConfigError, DeviceStatus
from gateway.store.tables import Device
from mobile_bridge.relay import messages
from mobile_bridge.relay.conversation import Conversation

_TICK_S = 1
_RECHECK_S = 5
_SEND_S = 10
_POLICY_VIOLATION = 1008


class Relays:
    """At most one connection a device. The newest wins, since a phone that roams leaves a dead one behind."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._holders: dict[str, Connection] = {}

    @asynccontextmanager
    async def admit(
        self, socket: WebSocket, caller: Caller, device_id: str, decoder: str | None
    ) -> AsyncIterator["Connection"]:
        """Raises `GatewayError` before the socket is accepted. The connection's `run` comes after."""
        service = self._service
        device = await service.database.read(find_device, device_id)
        _check_allowed(caller, device)
        try:
            decoder = relayed_format(decoder or device.options.get("decoder", ""))
        except DeviceConfigError as error:
            raise InvalidError("bad_decoder", str(error)) from error
        if service.bus.problem is not None:
            raise service.bus.unavailable()
        if decoder != device.options.get("decoder"):  # the processors take their profile from it
            device = await service.pairing.change(device_id, {}, {"decoder": decoder})
        connection = Connection(service, socket, caller, device, self._holders)
        try:
            yield connection
        finally:
            with suppress(UnavailableError):
                await connection.clear_if_removed()


class Connection:
    def __init__(
        self,
        service: Service,
        socket: WebSocket,
        caller: Caller,
        device: Device,
        holders: dict[str, "Connection"],
    ) -> None:
        self._service = service
        self._socket = socket
        self._caller = caller
        self._device = device
        self._holders = holders
        self._publisher = Publisher(service.bus, device.id)
        self._started_at = time.time()
        self._farewell = "The phone has disconnected."

    async def run(self) -> None:
        """Until the phone leaves, or is told why it must."""
        try:
            with self._holding():
                await self._converse()
        except GatewayError as error:
            with suppress(TimeoutError):
                async with asyncio.timeout(1):
                    await self._send(messages.Error(error.reason, str(error)))
                    await self._socket.close(_POLICY_VIOLATION, error.reason)

    async def clear_if_removed(self) -> None:
        """Our last status must not stay retained for a device that has gone meanwhile."""
        try:
            await self._service.database.read(find_device, self._device.id)
        except NotFoundError:
            clear_retained(self._service.bus, self._device.id)

    @contextmanager
    def _holding(self) -> Iterator[None]:
        name = self._device.id
        if self._service.live.current(name).get("status", {}).get("state") == "streaming":
            # The verdicts on the last connection's sensor must not pass to this one's.
            self._publisher.status(DeviceStatus("offline", "A new connection has taken over."))
        self._holders[name] = self
        try:
            with self._service.live.listening(name, self._notice_takeover):
                yield
        except GatewayError as error:
            self._farewell = str(error)
            raise
        finally:
            if self._holders.get(name) is self:
                del self._holders[name]
                self._publisher.release(self._farewell)

    def _notice_takeover(self, event: Message) -> None:
        """The newer connection may be at another copy of the API."""
        name, bus = self._device.id, self._service.bus
        elsewhere = event["type"] == "status" and event.get("gateway") != bus.gateway
        is_newer = event.get("state") == "connecting" and event["t"] > self._started_at
        if elsewhere and is_newer and self._holders.get(name) is self:
            del self._holders[name]
            bus.disown(topics.event(name, "status"))

    def _check_holder(self) -> None:
        if self._holders.get(self._device.id) is not self:
            raise ConflictError("replaced", "Another connection relays this device now.")

    async def _converse(self) -> None:
        relay = Relay(spec_of(self._device), self._publisher)
        conversation = Conversation(relay, time.monotonic())
        await self._send(conversation.greeting())
        # Not a TaskGroup, which would wrap the error that the phone is to be told.
        tasks = [
            asyncio.create_task(job, name=f"relay-{self._device.id}")
            for job in (
                self._listen(conversation),
                self._keep_time(conversation),
                self._follow_pairing(),
                self._serve_raw_copy(relay, conversation),
            )
        ]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
        done.pop().result()

    async def _listen(self, conversation: Conversation) -> None:
        while (received := await self._socket.receive())["type"] != "websocket.disconnect":
            self._check_holder()
            for reply in conversation.hear(received.get("text"), time.monotonic()):
                await self._send(reply)

    async def _keep_time(self, conversation: Conversation) -> None:
        refreshed_t = time.monotonic()
        while True:
            await asyncio.sleep(_TICK_S)
            self._check_holder()
            conversation.tick(now_t := time.monotonic())
            if now_t - refreshed_t >= STATUS_EVERY_S:
                refreshed_t = now_t
                self._publisher.refresh()

    async def _serve_raw_copy(self, relay: Relay, conversation: Conversation) -> None:
        again = asyncio.Event()
        link = relay.raw_copy, again.set
        with serving_raw_copies(self._service.bus, lambda name: link if name == self._device.id else None):
            while await again.wait():
                again.clear()
                for write in conversation.begin_again():
                    await self._send(write)

    async def _follow_pairing(self) -> None:
        with self._service.bus.waking("devices") as wake:
            while True:
                await pause(_RECHECK_S, wake)
                with suppress(UnavailableError):  # streaming goes on while the database is away
                    device = await self._service.database.read(find_device, self._device.id)
                    _check_allowed(self._caller, device)

    async def _send(self, message: messages.ToPhone) -> None:
        try:
            async with asyncio.timeout(_SEND_S):
                await self._socket.send_text(messages.as_text(message))
        except TimeoutError:
            raise ConflictError("too_slow", "The phone does not read what it is sent.") from None


def _check_allowed(caller: Caller, device: Device) -> None:
    if not visibility.may_see(caller, "ecg", device.user, present=is_phone_of(device, caller.user)):
        raise ForbiddenError("other_user", f"'{device.id}' is not the phone of '{caller.user}'.")
    if device.driver != "phone":
        raise ConflictError("wrong_driver", f"'{device.id}' is a {device.driver} device, and not a phone.")
