"""A connection to one BLE device, through bleak. Import this only when needed: bleak is slow to load."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import NamedTuple

from bleak import BleakClient

from gateway.sensors.links.radio import explain, radio
from gateway.sensors.protocols.base import HM10_DATA, NORDIC_NOTIFY
from gateway.sensors.spec import DeviceError

MAX_WAITING = 5000
_CALL_S = 10.0
_DISCONNECT_S = 3.0
_LOST = "The Bluetooth link was lost. Bring the sensor closer, or check its battery."


class Notification(NamedTuple):
    channel: str
    data: bytes
    arrival_t: float


class _Inbox:
    """Notifications cannot be held back at their source, so one that does not fit ends the connection."""

    def __init__(self) -> None:
        self._waiting: list[Notification] = []
        self._failure: str | None = None
        self._ready = asyncio.Event()

    def put(self, channel: str, data: bytes) -> None:
        if len(self._waiting) >= MAX_WAITING:
            self.fail("It sends faster than the gateway can read.")
        else:
            self._waiting.append(Notification(channel, data, time.monotonic()))
            self._ready.set()

    def fail(self, reason: str) -> None:
        self._failure = reason
        self._ready.set()

    async def take(self) -> list[Notification]:
        await self._ready.wait()
        if self._failure:
            raise DeviceError(self._failure)
        self._ready.clear()
        waiting, self._waiting = self._waiting, []
        return waiting


class Peripheral:
    """A channel is the UUID of a characteristic. Every failure is a `DeviceError`."""

    def __init__(self, client: BleakClient, name: str, inbox: _Inbox) -> None:
        self.name = name
        self.channels = {item.uuid for item in client.services.characteristics.values()}
        self._client = client
        self._inbox = inbox

    async def subscribe(self, channel: str) -> None:
        if channel not in self.channels:
            raise DeviceError(
                f"{self.name or 'The device'} does not offer what this driver reads. "
                "'pulsegate scan' suggests a driver for it."
            )
        async with self._call("Subscribing"):
            await self._client.start_notify(channel, lambda _, data: self._inbox.put(channel, bytes(data)))

    async def read(self, channel: str) -> bytes:
        async with self._call("Reading"):
            return bytes(await self._client.read_gatt_char(channel))

    async def write(self, channel: str, data: bytes) -> None:
        async with self._call("Writing"):
            found = self._client.services.get_characteristic(channel)
            await self._client.write_gatt_char(
                channel, data, response=bool(found and "write" in found.properties)
            )

    async def notifications(self) -> list[Notification]:
        """Waits for at least one."""
        return await self._inbox.take()

    @asynccontextmanager
    async def _call(self, action: str) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(_CALL_S):
                yield
        except Exception as error:
            raise DeviceError(explain(action, error) if self._client.is_connected else _LOST) from error


@asynccontextmanager
async def open_peripheral(address: str) -> AsyncIterator[Peripheral]:
    inbox = _Inbox()
    client, sighting = await radio().connect(address, lambda: inbox.fail(_LOST))
    try:
        yield Peripheral(client, sighting.name, inbox)
    finally:
        with suppress(Exception):  # the link, or the adapter, may be gone already
            async with asyncio.timeout(_DISCONNECT_S):
                await client.disconnect()


class UartLink:
    """A `ByteLink` over Nordic UART or an HM-10. The module's own settings fix its baud rate."""

    def __init__(self, peripheral: Peripheral) -> None:
        self.set_baud: Callable[[int], None] | None = None
        self._peripheral = peripheral

    async def subscribe(self) -> None:
        await self._peripheral.subscribe(
            HM10_DATA if HM10_DATA in self._peripheral.channels else NORDIC_NOTIFY
        )

    async def read(self) -> tuple[bytes, float]:
        notifications = await self._peripheral.notifications()
        return b"".join(item.data for item in notifications), notifications[-1].arrival_t


@asynccontextmanager
async def open_uart(address: str) -> AsyncIterator[UartLink]:
    async with open_peripheral(address) as peripheral:
        link = UartLink(peripheral)
        await link.subscribe()
        yield link
