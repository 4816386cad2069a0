"""What is plugged in or nearby, each with a guess at its driver. Nothing is opened or connected."""

import asyncio
import re
from dataclasses import dataclass
from typing import Literal

from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from gateway.sensors.drivers import DRIVERS
from gateway.sensors.protocols import heart_rate
from gateway.sensors.protocols.base import HM10, NORDIC_UART
from gateway.sensors.spec import DeviceError

SCAN_S = 4.0
_WAIT_FOR_RADIO_S = 20.0

# A board can run any sketch. The commonest is the guess, and `listen` finds out.
_ANY_BOARD = "ad8232"
_BY_SERVICE = ((heart_rate.SERVICE, "ble-heart-rate"), (NORDIC_UART, _ANY_BOARD), (HM10, _ANY_BOARD))


@dataclass(frozen=True, slots=True)
class Candidate:
    link: Literal["serial", "ble"]
    address: str
    name: str  # as the device gives it, so any text
    driver: str
    serial_number: str | None = None
    rssi_dbm: int | None = None


@dataclass(frozen=True, slots=True)
class Discovery:
    candidates: list[Candidate]
    notices: list[str]


async def discover(scan_s: float = SCAN_S) -> Discovery:
    """Serial ports first, then BLE sensors from the nearest on. Without Bluetooth there is one notice."""
    ports = await asyncio.to_thread(serial_candidates)
    try:
        return Discovery(ports + await ble_candidates(scan_s), [])
    except DeviceError as error:
        return Discovery(ports, [str(error)])


def serial_candidates() -> list[Candidate]:
    ports = sorted(filter(_may_be_a_sensor, list_ports.comports()), key=lambda p: (p.vid is None, p.device))
    return [
        Candidate("serial", port.device, _name_of(port), _guess_port(port), port.serial_number)
        for port in ports
    ]


async def ble_candidates(scan_s: float) -> list[Candidate]:
    """Leaves out what is no sensor. Raises `DeviceError` without Bluetooth."""
    from gateway.sensors.links.radio import radio  # bleak is slow to import

    try:
        async with asyncio.timeout(scan_s + _WAIT_FOR_RADIO_S):
            sightings = await radio().survey(scan_s) + await radio().left_connected()
    except TimeoutError:
        raise DeviceError(
            "The Bluetooth adapter is busy connecting to sensors. Scan again shortly."
        ) from None
    return [
        Candidate("ble", _ble_address(seen.device.address, driver), seen.name, driver, rssi_dbm=seen.rssi_dbm)
        for seen in sorted(sightings, key=lambda seen: -(seen.rssi_dbm or 0))
        if (driver := guess_ble(seen.name, seen.services))
    ]


def guess_ble(name: str, services: tuple[str, ...] = ()) -> str | None:
    by_name = (key for key, driver in DRIVERS.items() if driver.ble_name and re.match(driver.ble_name, name))
    by_service = (driver for service, driver in _BY_SERVICE if service in services)
    return next(by_name, None) or next(by_service, None)


def _ble_address(address: str, driver: str) -> str:
    """A board has several kinds of link, so its address names the one."""
    return f"ble://{address}" if driver == _ANY_BOARD else address


def _may_be_a_sensor(port: ListPortInfo) -> bool:
    """PCs list legacy ports that lead nowhere, and macOS two of its own."""
    return not re.fullmatch(r"/dev/ttyS\d+|/dev/cu\.(Bluetooth-Incoming-Port|debug-console)", port.device)


def _name_of(port: ListPortInfo) -> str:
    return port.product or port.manufacturer or (port.description if port.description != "n/a" else port.name)


def _guess_port(port: ListPortInfo) -> str:
    words = f"{port.manufacturer} {port.product} {port.description}".lower()
    return "ads1292r" if "protocentral" in words or "ads1292" in words else _ANY_BOARD
