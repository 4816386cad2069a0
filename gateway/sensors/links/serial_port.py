"""Serial ports and pseudo-terminals. pyserial opens them, and pyserial-asyncio reads them."""

import asyncio
import errno
import os
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Any

import serial
from serial.tools import list_ports
from serial_asyncio_fast import SerialTransport

from gateway.sensors.links.stream import MAX_READ_BYTES, StreamLink
from gateway.sensors.spec import DeviceError

_CLOSE_S = 5
_FACTORY_NUMBER = "0001"  # what every CP2102 adapter says until it is programmed
_TOO_MANY = (
    "The gateway has too many ports and connections open. It reads about 200 serial ports, and one fewer for "
    "every five connections. Pair this sensor with another gateway."
)


class _Reader(asyncio.Protocol):
    """Listens only while `receive` waits. In between, the operating system keeps the bytes."""

    def __init__(self, port: serial.Serial) -> None:
        self._port = port
        # pyserial's select() fails on descriptors from 1,024 on. It is better to hear of that here.
        self._data = port.read(1)
        self._arrived, self._closed = asyncio.Event(), asyncio.Event()
        self._transport = SerialTransport(asyncio.get_running_loop(), self, port)

    def data_received(self, data: bytes) -> None:
        self._data += data
        with suppress(OSError):
            if len(self._data) < MAX_READ_BYTES and self._port.in_waiting:
                return  # the transport takes only 1 kB at a time
        self._transport.pause_reading()
        self._arrived.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self._closed.set()
        self._arrived.set()

    async def receive(self) -> bytes:
        if not self._arrived.is_set() and not self._closed.is_set():
            self._transport.resume_reading()
            await self._arrived.wait()
        self._arrived.clear()
        data, self._data = self._data, b""
        return data

    async def close(self) -> None:
        """Waits until the port is free to be opened again."""
        if not self._transport.is_closing():
            self._transport.abort()
        with suppress(TimeoutError):
            await asyncio.wait_for(self._closed.wait(), _CLOSE_S)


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
        port = serial.Serial(path, baud, timeout=0, write_timeout=0, exclusive=True)
        if hasattr(port, "set_buffer_size"):  # on Windows, where 4 kB would overflow between two reads
            port.set_buffer_size(MAX_READ_BYTES)
        return port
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
    if str(errno.ENOTTY) in re.findall(r"\((\d+),", str(error)):  # pyserial keeps only the text of this one
        return f"{path} is not a serial port. Find the sensor's port with 'pulsegate scan'."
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

    def set_baud(baud: int) -> None:
        try:
            port.baudrate = baud
        except Exception as error:
            raise DeviceError(lost) from error

    try:
        reader = _Reader(port)
    except Exception as error:
        with suppress(OSError):
            port.close()
        raise DeviceError(_TOO_MANY if isinstance(error, ValueError) else lost) from error
    try:
        yield StreamLink(reader.receive, lost, set_baud)
    finally:
        await reader.close()


def _close_unwanted(opening: asyncio.Future[Any]) -> None:
    """A thread cannot be canceled, and the port that it opens would stay locked."""
    if not opening.cancelled() and opening.exception() is None:
        opening.result().close()
