"""The machine's one Bluetooth adapter, shared by all devices.

BlueZ answers `InProgress` to a scan or a connection that overlaps another. So they take turns, and each
scan looks for every device that is being waited for.

The system keeps the link of a process that was killed, and a connected sensor does not advertise. So the
system's own links are looked through before any scan, and a sensor among them is taken over as it is.
"""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from weakref import WeakKeyDictionary

from bleak import BleakAdapter, BleakClient, BleakScanner
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData
from bleak.exc import BleakBluetoothNotAvailableError, BleakBluetoothNotAvailableReason, BleakDBusError

from gateway.sensors.links.bluez_agent import PairingAgent
from gateway.sensors.protocols import heart_rate
from gateway.sensors.protocols.base import BATTERY_SERVICE, HM10, NORDIC_UART, full_uuid
from gateway.sensors.protocols.polar import control
from gateway.sensors.spec import DeviceError

FIND_S = 8.0
_CALL_S = 10.0
_CONNECT_S = 20.0
_FRESH_S = 20.0  # BlueZ forgets a device 30 s after it last heard it
_MAX_SIGHTINGS = 1000
_STUCK_AFTER = 3
_DISCONNECT_S = 3.0
# The system lists its links by service. Nearly every device has one of the first two.
_SERVICES = (
    full_uuid("1800"),
    full_uuid("1801"),
    BATTERY_SERVICE,
    heart_rate.SERVICE,
    control.SERVICE,
    NORDIC_UART,
    HM10,
)

_Why = BleakBluetoothNotAvailableReason
_NO_ADAPTER = "This machine has no Bluetooth LE adapter. Plug one in, or let a phone relay the sensor."
_NO_SERVICE = (
    "Bluetooth is not running on this machine. If it has an adapter, install BlueZ and run "
    "'sudo systemctl start bluetooth'."
)
_DENIED = (
    "The gateway may not use Bluetooth. On Linux add its user to the group 'bluetooth'; "
    "elsewhere allow it in the privacy settings. macOS lists only Terminal there, and never a gateway that "
    "`serve --install` started: run that one in Terminal."
)
NOT_PAIRED = (
    "The sensor demands Bluetooth pairing, which did not succeed. Accept the system's prompt, if any. "
    "If it was paired before, remove it in the system's settings or with 'bluetoothctl remove'."
)
_UNAVAILABLE = {
    _Why.POWERED_OFF: "Bluetooth is switched off. Switch it on ('bluetoothctl power on').",
    _Why.DENIED_BY_USER: _DENIED,
    _Why.DENIED_BY_SYSTEM: _DENIED,
    _Why.DENIED_BY_UNKNOWN: _DENIED,
}


@dataclass(frozen=True, slots=True)
class Sighting:
    device: BLEDevice
    name: str
    services: tuple[str, ...]
    rssi_dbm: int | None  # None for one that is connected, and so does not advertise
    t: float


class Radio:
    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._seen: dict[str, Sighting] = {}
        self._wanted: list[str] = []
        self._scanned_s = 0.0
        self._refusals = 0
        self._ours: set[str] = set()
        self._agent = PairingAgent(self._ours.__contains__)
        # How often in a row each sensor has hung up before it sent anything.
        self.hang_ups: Counter[str] = Counter()

    async def survey(self, duration_s: float) -> list[Sighting]:
        """All that advertises nearby. Raises `DeviceError`."""
        async with self._turn:
            start_t = time.monotonic()
            await self._scan(duration_s, lambda: False)
            return [sighting for sighting in self._seen.values() if sighting.t >= start_t]

    async def left_connected(self) -> list[Sighting]:
        """The devices to which the system has a link, and this process has none."""
        devices = {
            key: device for key, device in (await _system_links(_SERVICES)).items() if key not in self._ours
        }
        having = {service: await _system_links([service]) for service in _SERVICES if devices}
        return [
            _linked(device, tuple(service for service in _SERVICES if key in having[service]))
            for key, device in devices.items()
        ]

    @asynccontextmanager
    async def connection(
        self, address: str, on_loss: Callable[[], None]
    ) -> AsyncIterator[tuple[BleakClient, Sighting]]:
        """The address is opaque: a MAC on most systems, a UUID on macOS. Raises `DeviceError`."""
        client, sighting = await self._find_and_connect(address, on_loss)
        try:
            yield client, sighting
        finally:
            try:
                with suppress(Exception):  # the link, or the adapter, may be gone already
                    async with asyncio.timeout(_DISCONNECT_S):
                        await client.disconnect()
            finally:
                self._let_go(address.upper())

    def _let_go(self, key: str) -> None:
        self._ours.discard(key)
        if not self._ours:
            self._agent.close()

    async def _find_and_connect(
        self, address: str, on_loss: Callable[[], None]
    ) -> tuple[BleakClient, Sighting]:
        key, enough_s = address.upper(), self._scanned_s + FIND_S
        self._wanted.append(key)
        try:
            while True:
                async with self._turn:
                    if key in self._ours:
                        raise DeviceError(f"{address} is in use as another device of this gateway.")
                    if device := (await _system_links(_SERVICES)).get(key):
                        return await self._connect(_linked(device), on_loss)
                    if self._is_fresh(key):
                        return await self._connect(self._seen.pop(key), on_loss)
                    if self._scanned_s >= enough_s:
                        raise DeviceError(
                            f"{address} is not in range. Wake it (a strap needs skin contact), bring it "
                            "closer, and disconnect it from phones and other programs."
                        )
                    if not self._any_found():
                        await self._scan(enough_s - self._scanned_s, self._any_found)
        finally:
            self._wanted.remove(key)

    def _is_fresh(self, key: str) -> bool:
        return key in self._seen and time.monotonic() - self._seen[key].t < _FRESH_S

    def _any_found(self) -> bool:
        return any(map(self._is_fresh, self._wanted))

    async def _scan(self, duration_s: float, done: Callable[[], bool]) -> None:
        self._seen = {key: sighting for key, sighting in self._seen.items() if self._is_fresh(key)}
        finished = asyncio.Event()

        def heard(device: BLEDevice, data: AdvertisementData) -> None:
            key, name = device.address.upper(), data.local_name or device.name or ""
            if len(self._seen) < _MAX_SIGHTINGS or key in self._wanted:
                self._seen[key] = Sighting(
                    device, name, tuple(data.service_uuids), data.rssi, time.monotonic()
                )
            if done():
                finished.set()

        async def start() -> BleakScanner:
            async with self._explained("Scanning"), asyncio.timeout(_CALL_S):
                scanner = BleakScanner(heard)
                await scanner.start()
            return scanner

        # A scan that is canceled while it starts would run on, and BlueZ would refuse all later ones.
        starting, start_t = asyncio.create_task(start(), name="start a BLE scan"), time.monotonic()
        try:
            await asyncio.shield(starting)
            with suppress(TimeoutError):
                async with asyncio.timeout(duration_s):
                    await finished.wait()
            self._scanned_s += time.monotonic() - start_t
        finally:
            with suppress(Exception):  # the adapter may be gone, and then so is the scan
                async with asyncio.timeout(_CALL_S):
                    await (await starting).stop()

    async def _connect(self, sighting: Sighting, on_loss: Callable[[], None]) -> tuple[BleakClient, Sighting]:
        self._ours.add(key := sighting.device.address.upper())
        try:
            await self._agent.register()
            async with self._explained("Connecting"), asyncio.timeout(_CONNECT_S + _CALL_S):
                client = BleakClient(sighting.device, lambda _: on_loss(), timeout=_CONNECT_S)
                await client.connect()
        except BaseException:
            self._let_go(key)
            raise
        self._refusals = 0
        return client, sighting

    @asynccontextmanager
    async def _explained(self, action: str) -> AsyncIterator[None]:
        try:
            yield
        except Exception as error:  # each backend of bleak lets the errors of its own platform through
            if not (isinstance(error, BleakDBusError) and error.dbus_error.endswith(".InProgress")):
                raise DeviceError(explain(action, error)) from error
            self._refusals += 1
            raise DeviceError(
                "The Bluetooth adapter is busy with another program."
                if self._refusals < _STUCK_AFTER
                else "The Bluetooth adapter is stuck. Restart it with 'sudo systemctl restart bluetooth'."
            ) from error


async def _system_links(services: Iterable[str]) -> dict[str, BLEDevice]:
    """The connected devices that have any of these services, by address."""
    try:
        async with asyncio.timeout(_CALL_S):
            devices = await (await BleakAdapter.get()).get_connected_devices(list(services))
    except Exception:  # a scan explains what is wrong with the adapter
        return {}
    return {device.address.upper(): device for device in devices}


def _linked(device: BLEDevice, services: tuple[str, ...] = ()) -> Sighting:
    return Sighting(device, device.name or "", services, None, time.monotonic())


def demands_pairing(error: Exception) -> bool:
    """Each system words it differently, and only Windows gives bleak the code."""
    text = str(error).lower()
    return any(word in text for word in ("authentic", "encryption", "not paired", "insufficient authoriz"))


def explain(action: str, error: Exception) -> str:
    text = str(error)
    if isinstance(error, BleakBluetoothNotAvailableError):
        return _UNAVAILABLE.get(error.reason, _NO_ADAPTER)
    if isinstance(error, FileNotFoundError | ConnectionRefusedError) or any(
        name in text for name in ("ServiceUnknown", "NameHasNoOwner", "Error.Spawn", "NoSuchUnit")
    ):
        return _NO_SERVICE
    if isinstance(error, PermissionError) or "AccessDenied" in text:
        return _DENIED
    if demands_pairing(error):
        return NOT_PAIRED
    cause = "no answer" if isinstance(error, TimeoutError) else text or type(error).__name__
    return f"{action} failed ({cause}). Bring the sensor closer, or restart it."


_radios: WeakKeyDictionary[asyncio.AbstractEventLoop, Radio] = WeakKeyDictionary()


def radio() -> Radio:
    return _radios.setdefault(asyncio.get_running_loop(), Radio())
