"""The forms of address at which a board with a UART can be reached, and the link that each one opens."""

import re
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from typing import Literal

from gateway.sensors.links.serial_port import open_serial
from gateway.sensors.links.sockets import open_rfcomm, open_tcp
from gateway.sensors.links.stream import ByteLink
from gateway.sensors.spec import DeviceConfigError

_MAC = r"(?:[0-9a-f]{2}:){5}[0-9a-f]{2}"
_UUID = r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}"
_SOCKET = re.compile(r"socket://(?:\[([0-9a-f:.]+)\]|([\w.-]+)):(\d{1,5})/?", re.IGNORECASE)
_RFCOMM = re.compile(rf"rfcomm://({_MAC})(?:/(\d{{1,2}}))?", re.IGNORECASE)
_BLE = re.compile(rf"ble://(.+)|({_MAC}|{_UUID})", re.IGNORECASE)
_PORT = re.compile(r"/.+|COM\d+|\\\\\.\\.+", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Address:
    link: Literal["serial", "socket", "rfcomm", "ble"]
    target: str
    port: int = 0  # TCP port or RFCOMM channel


def ble_target(text: str) -> str:
    """A BLE address is opaque text: a MAC on most systems, a UUID on macOS."""
    return re.sub(r"(?i)^ble://", "", text)


def parse_address(text: str) -> Address:
    if (found := _SOCKET.fullmatch(text)) and 0 < int(found[3]) < 65536:
        return Address("socket", found[1] or found[2], int(found[3]))
    if (found := _RFCOMM.fullmatch(text)) and 0 < int(found[2] or 1) <= 30:
        return Address("rfcomm", found[1].upper(), int(found[2] or 1))
    if found := _BLE.fullmatch(text):
        return Address("ble", found[1] or found[2])
    if _PORT.fullmatch(text):
        return Address("serial", text)
    raise DeviceConfigError(
        f"{text[:80]!r} is not an address. Give a serial port (/dev/ttyACM0, COM3), socket://HOST:PORT, "
        "rfcomm://MAC or ble://ADDRESS. 'pulsegate scan' lists what is nearby."
    )


def open_link(
    address: Address, baud: int, serial_number: str | None = None
) -> AbstractAsyncContextManager[ByteLink]:
    match address.link:
        case "serial":
            return open_serial(address.target, baud, serial_number)
        case "socket":
            return open_tcp(address.target, address.port)
        case "rfcomm":
            return open_rfcomm(address.target, address.port)
        case "ble":
            from gateway.sensors.links.ble import open_uart  # bleak is slow to import

            return open_uart(address.target)
