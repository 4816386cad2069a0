"""Serial ports and pseudo-terminals. pyserial opens them, and the event loop waits for their bytes."""

import asyncio
import errno
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import serial
from serial.tools import list_ports

from gateway.sensors.links.stream import MAX_READ_BYTES, StreamLink
from gateway.sensors.spec import DeviceError

_FULL_READ_BYTES = 256  # a terminal hands out no less than this at a time, so a shorter read has emptied it
_POLL_S = 0.004
_FACTORY_NUMBER = "0001"  # what every CP2102 adapter says until it is programmed


async def _receive(descriptor: int) -> bytes:
    """A port that is readable but gives nothing has been unplugged."""
    if data := _drain(descriptor):
        return data
    loop, readable = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(descriptor, readable.set)
    try:
        await readable.wait()
    finally:
        loop.remove_reader(descriptor)
    return _drain(descriptor)


def _drain(descriptor: int) -> bytes:
    """pyserial's own read uses select(), which fails on descriptors from 1024 on: about 200 open ports."""
    data = b""
    try:
        while len(data) < MAX_READ_BYTES:
            data += (more := os.read(descriptor, MAX_READ_BYTES))
            if len(more) < _FULL_READ_BYTES:
                break
    except OSError as error:
        if not data and not isinstance(error, BlockingIOError):
            raise
    return data


async def _poll(port: serial.Serial) -> bytes:
    """On Windows the event loop cannot wait for a port."""
    while not (data := port.read(MAX_READ_BYTES)):  # noqa: ASYNC110
        await asyncio.sleep(_POLL_S)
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

    def set_baud(baud: int) -> None:
        try:
            port.baudrate = baud
        except Exception as error:
            raise DeviceError(lost) from error

    receive = partial(_receive, port.fileno()) if os.name == "posix" else partial(_poll, port)
    try:
        yield StreamLink(receive, lost, set_baud)
    finally:
        with suppress(OSError):
            port.close()


def _close_unwanted(opening: asyncio.Future[Any]) -> None:
    """A thread cannot be canceled, and the port that it opens would stay locked."""
    if not opening.cancelled() and opening.exception() is None:
        opening.result().close()
