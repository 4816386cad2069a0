"""A connection to one BLE device, through bleak. Import this only when needed: bleak is slow to load."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from typing import NamedTuple, TypeVar

from bleak import BleakClient

from gateway.sensors.links.radio import NOT_PAIRED, demands_pairing, explain, radio
from gateway.sensors.protocols.base import BATTERY_LEVEL, HM10_DATA, NORDIC_NOTIFY
from gateway.sensors.spec import DeviceError

MAX_WAITING = 5000
PROMPT_S = 60.0  # for a person to answer the system's pairing prompt
_SLOW_S = 4.0
_ASK_AGAIN_S = 2.0
_OPTIONAL_S = 10.0
_PAIR_AFTER_HANG_UPS = 2  # some straps refuse no request, and drop an unpaired link instead
_PAIRING = "The sensor demands Bluetooth pairing. Accept the system's prompt if one appears."
_SLOW = "The sensor has not answered yet. If the system asks to pair with it, accept."
_LOST = "The Bluetooth link was lost. Bring the sensor closer, or check its battery."

Say = Callable[[str | None], None]
_T = TypeVar("_T")


class Notification(NamedTuple):
    channel: str
    data: bytes
    arrival_t: float


class _Inbox:
    """Notifications cannot be held back at their source, so one that does not fit ends the connection."""

    def __init__(self) -> None:
        self.has_heard = False
        self._waiting: list[Notification] = []
        self._failure: str | None = None
        self._ready = asyncio.Event()

    def put(self, channel: str, data: bytes) -> None:
        self.has_heard |= channel != BATTERY_LEVEL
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
    """A channel is the UUID of a characteristic. Every failure is a `DeviceError`.

    It pairs when the sensor refuses a request for want of that. `say` gets what the user should know
    meanwhile, and None when that is over.
    """

    def __init__(self, client: BleakClient, name: str, inbox: _Inbox, say: Say) -> None:
        self.name = name
        self.services = {
            service.uuid: {item.uuid: list(item.properties) for item in service.characteristics}
            for service in client.services
        }
        self._properties = {uuid: flags for items in self.services.values() for uuid, flags in items.items()}
        self.channels = set(self._properties)
        self._client = client
        self._inbox = inbox
        self._tell = say
        self._notice: str | None = None

    async def subscribe(self, channel: str) -> None:
        if channel not in self.channels:
            raise DeviceError(
                f"{self.name or 'The device'} does not offer what this driver reads. "
                "'pulsegate scan' suggests a driver for it."
            )
        await self._call("Subscribing", lambda: self._start_notify(channel))

    async def read(self, channel: str) -> bytes:
        return bytes(await self._call("Reading", lambda: self._client.read_gatt_char(channel)))

    async def write(self, channel: str, data: bytes) -> None:
        response = "write" in self._properties.get(channel, ())
        await self._call("Writing", lambda: self._client.write_gatt_char(channel, data, response=response))

    async def follow(self, channel: str) -> bytes:
        """Read and subscribe to what the sensor may lack or refuse. That is worth no pairing and no error."""
        value = b""
        if channel in self.channels:
            with suppress(Exception):
                async with asyncio.timeout(_OPTIONAL_S):
                    value = bytes(await self._client.read_gatt_char(channel))
                    await self._start_notify(channel)
        return value

    async def notifications(self) -> list[Notification]:
        """Waits for at least one."""
        return await self._inbox.take()

    async def pair(self) -> bool:
        """False on macOS, which cannot be asked to, and shows its prompt when a request is refused."""
        self._say(_PAIRING)
        try:
            async with asyncio.timeout(PROMPT_S):
                await self._client.pair()
        except NotImplementedError:
            return False
        except Exception as error:
            raise DeviceError(NOT_PAIRED) from error
        return True

    async def _start_notify(self, channel: str) -> None:
        await self._client.start_notify(channel, lambda _, data: self._inbox.put(channel, bytes(data)))

    async def _call(self, action: str, request: Callable[[], Awaitable[_T]]) -> _T:
        """A system that pairs by itself may hold a request for as long as its prompt is open."""
        give_up_t = time.monotonic() + PROMPT_S
        while True:
            hint = asyncio.get_running_loop().call_later(_SLOW_S, self._say, _SLOW)
            try:
                async with asyncio.timeout(PROMPT_S):
                    result = await request()
            except Exception as error:
                if not self._client.is_connected:
                    raise DeviceError(_LOST) from error
                if not demands_pairing(error) or time.monotonic() >= give_up_t:
                    raise DeviceError(explain(action, error)) from error
            else:
                self._say(None)
                return result
            finally:
                hint.cancel()
            if await self.pair():
                give_up_t = 0.0
            else:
                await asyncio.sleep(_ASK_AGAIN_S)

    def _say(self, notice: str | None) -> None:
        if notice != self._notice:  # so that None takes back only what was said here
            self._notice = notice
            self._tell(notice)


@asynccontextmanager
async def open_peripheral(address: str, say: Say = lambda _: None) -> AsyncIterator[Peripheral]:
    inbox, hang_ups, key = _Inbox(), radio().hang_ups, address.upper()
    async with radio().connection(address, lambda: inbox.fail(_LOST)) as (client, sighting):
        try:
            if not client.is_connected:
                raise DeviceError(_LOST)
            peripheral = Peripheral(client, sighting.name, inbox, say)
            if hang_ups[key] >= _PAIR_AFTER_HANG_UPS:
                del hang_ups[key]
                await peripheral.pair()
            yield peripheral
        finally:
            if inbox.has_heard:
                del hang_ups[key]
            elif not client.is_connected:
                hang_ups[key] += 1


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
