"""Serial ports and pseudo-terminals, through pyserial-asyncio."""

import asyncio
import errno
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Any

import serial
from serial.tools import list_ports
from serial_asyncio import SerialTransport

from gateway.sensors.links.stream import StreamLink
from gateway.sensors.spec import DeviceError

_MAX_READ = 65536
_FACTORY_NUMBER = "0001"  # what every CP2102 adapter says until it is programmed


class _Transport(SerialTransport):  # type: ignore[misc]
    """Takes all that is waiting in one go, and survives a port that vanishes while it is being closed."""

    def _read_ready(self) -> None:
        try:
            data = _drain(self._serial.fileno()) if os.name == "posix" else self._serial.read(_MAX_READ)
        except OSError as error:
            self._close(exc=error)
        else:
            if data:
                self._protocol.data_received(data)

    def _fatal_error(self, exc: Exception, message: str = "") -> None:
        self._abort(exc)

    def _call_connection_lost(self, exc: Exception | None) -> None:
        with suppress(OSError):
            self._serial.close()
        self._protocol.connection_lost(exc)


def _drain(descriptor: int) -> bytes:
    """pyserial's own read uses select(), which fails on descriptors from 1024 on: about 200 open ports."""
    data = b""
    try:
        while len(data) < _MAX_READ and (more := os.read(descriptor, _MAX_READ)):
            data += more
    except BlockingIOError:
        return data
    except OSError:
        if not data:
            raise
    if not data:
        raise OSError(errno.EIO, "The port is readable but gives nothing, as it does once unplugged.")
    return data


def serial_number_of(path: str) -> str | None:
    """The serial number of the USB device behind a port, if it has one that tells it from others."""
    numbers = {port.device: port.serial_number for port in list_ports.comports()}
    number = numbers.get(path) or numbers.get(os.path.realpath(path))
    return number if number != _FACTORY_NUMBER and list(numbers.values()).count(number) == 1 else None


def find_port(path: str, serial_number: str | None) -> str:
    """The port's name today. Another device may have taken the name that it had when it was paired."""
    if serial_number is None:
        return path
    names = sorted(port.device for port in list_ports.comports() if port.serial_number == serial_number)
    if not names:
        raise DeviceError(f"The USB device with serial number {serial_number} is not plugged in.")
    return path if path in names or os.path.realpath(path) in names else names[0]


def open_port(path: str, baud: int) -> serial.Serial:
    """Opens and locks a port, or raises `DeviceError` with the cause and the remedy. May block."""
    try:
        return serial.Serial(path, baud, timeout=0, write_timeout=0, exclusive=True)
    except Exception as error:  # pyserial lets termios.error and ValueError through, beside its own
        raise DeviceError(explain(path, error)) from error


def explain(path: str, error: Exception) -> str:
    code = getattr(error, "errno", None)
    # On Windows pyserial gives only the text of the error, and a port in use is "access denied".
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO) or "FileNotFoundError" in str(error):
        return f"There is no port {path}. Plug the sensor in, or find its port with 'pulsegate scan'."
    if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in str(error):
        return (
            f"The port {path} is busy. Close the program that has it open, such as a serial monitor, "
            "ModemManager or another gateway, or remove the device that is already paired on it."
        )
    if code in (errno.EACCES, errno.EPERM):
        return (
            f"This user may not open {path}. "
            f"Run 'sudo usermod -aG {_group_of(path)} $USER', then log in again."
        )
    if code == errno.EMFILE:
        return "The gateway has too many files open. Raise its limit ('ulimit -n'); each port takes five."
    return f"{path} does not open as a serial port: {error}"


def _group_of(path: str) -> str:
    with suppress(OSError, KeyError, NotImplementedError):
        if (group := Path(path).group()) != "root":
            return group
    return "dialout"


@asynccontextmanager
async def open_serial(path: str, baud: int, serial_number: str | None = None) -> AsyncIterator[StreamLink]:
    loop = asyncio.get_running_loop()
    opening = loop.run_in_executor(None, lambda: open_port(find_port(path, serial_number), baud))
    try:
        port = await asyncio.shield(opening)
    except asyncio.CancelledError:
        opening.add_done_callback(_close_unwanted)
        raise
    lost = f"The port {port.name} has gone. Plug the sensor in again."
    link = StreamLink(lost)

    def set_baud(baud: int) -> None:
        try:
            port.baudrate = baud
        except Exception as error:
            raise DeviceError(lost) from error

    link.set_baud = set_baud
    try:
        transport = _Transport(loop, link, port)
    except Exception as error:
        port.close()
        raise DeviceError(lost) from error
    try:
        yield link
    finally:
        transport.close()
        await link.closed.wait()


def _close_unwanted(opening: asyncio.Future[Any]) -> None:
    """A thread cannot be canceled, and the port that it opens would stay locked."""
    if not opening.cancelled() and opening.exception() is None:
        opening.result().close()
