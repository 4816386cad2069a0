"""Boards behind a TCP bridge, or behind a Bluetooth Classic module such as the HC-06."""

import asyncio
import errno
import os
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import partial

from gateway.sensors.links.stream import MAX_READ_BYTES, StreamLink
from gateway.sensors.spec import DeviceError

_CONNECT_S = 15.0
_NO_BLUETOOTH = (errno.EAFNOSUPPORT, errno.EPROTONOSUPPORT, errno.ENODEV)


@asynccontextmanager
async def open_tcp(host: str, port: int) -> AsyncIterator[StreamLink]:
    try:
        async with asyncio.timeout(_CONNECT_S):
            connected = await _connect_tcp(host, port)
    except (OSError, UnicodeError) as error:
        raise DeviceError(
            f"Cannot reach {host}:{port} ({_cause(error)}). Check that the bridge is on, and its address."
        ) from error
    with connected:
        yield _link(connected, f"{host}:{port} closed the connection.")


@asynccontextmanager
async def open_rfcomm(mac: str, channel: int) -> AsyncIterator[StreamLink]:
    try:
        async with asyncio.timeout(_CONNECT_S):
            connected = await _connect(rfcomm_socket(), (mac, channel))
    except OSError as error:
        if error.errno in _NO_BLUETOOTH:
            raise DeviceError(
                "The gateway cannot open Bluetooth Classic links on this machine. Pair the module in the "
                "system's settings, and use the serial port that appears."
            ) from error
        raise DeviceError(
            f"Cannot reach {mac} ({_cause(error)}). Switch it on, and pair it once with "
            f"'bluetoothctl pair {mac}' (the PIN of an HC-06 is 1234)."
        ) from error
    lost = f"The Bluetooth link to {mac} was lost. Bring the sensor closer, or check its power."
    with connected:
        yield _link(connected, lost)


def _link(connected: socket.socket, lost_reason: str) -> StreamLink:
    return StreamLink(partial(asyncio.get_running_loop().sock_recv, connected, MAX_READ_BYTES), lost_reason)


def rfcomm_socket() -> socket.socket:
    try:
        family, protocol = getattr(socket, "AF_BLUETOOTH"), getattr(socket, "BTPROTO_RFCOMM")  # noqa: B009
    except AttributeError:
        raise OSError(errno.EAFNOSUPPORT, "This Python was built without Bluetooth.") from None
    return socket.socket(family, socket.SOCK_STREAM, protocol)


async def _connect_tcp(host: str, port: int) -> socket.socket:
    """Tries each address of the host in turn."""
    *earlier, last = await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_STREAM)
    for family, *_, address in earlier:
        with suppress(OSError):
            return await _connect(socket.socket(family), address)
    return await _connect(socket.socket(last[0]), last[-1])


async def _connect(unconnected: socket.socket, address: tuple[object, ...]) -> socket.socket:
    try:
        unconnected.setblocking(False)
        await asyncio.get_running_loop().sock_connect(unconnected, address)
    except BaseException:
        unconnected.close()
        raise
    return unconnected


def _cause(error: Exception) -> str:
    if isinstance(error, socket.gaierror | UnicodeError):
        return "unknown host"
    code = getattr(error, "errno", None)
    return os.strerror(code).lower() if code else "no answer"
