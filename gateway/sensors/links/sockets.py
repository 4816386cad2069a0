"""Boards behind a TCP bridge, or behind a Bluetooth Classic module such as the HC-06."""

import asyncio
import errno
import os
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from gateway.sensors.links.stream import StreamLink
from gateway.sensors.spec import DeviceError

_CONNECT_S = 15.0
_NO_BLUETOOTH = (errno.EAFNOSUPPORT, errno.EPROTONOSUPPORT, errno.ENODEV)


@asynccontextmanager
async def open_tcp(host: str, port: int) -> AsyncIterator[StreamLink]:
    link = StreamLink(f"{host}:{port} closed the connection.")
    try:
        async with asyncio.timeout(_CONNECT_S):
            transport, _ = await asyncio.get_running_loop().create_connection(lambda: link, host, port)
    except (OSError, UnicodeError) as error:
        raise DeviceError(
            f"Cannot reach {host}:{port} ({_cause(error)}). Check that the bridge is on, and its address."
        ) from error
    try:
        yield link
    finally:
        transport.abort()


@asynccontextmanager
async def open_rfcomm(mac: str, channel: int) -> AsyncIterator[StreamLink]:
    link = StreamLink(f"The Bluetooth link to {mac} was lost. Bring the sensor closer, or check its power.")
    try:
        async with asyncio.timeout(_CONNECT_S):
            connected = await _connect_rfcomm(mac, channel)
            transport, _ = await asyncio.get_running_loop().create_connection(lambda: link, sock=connected)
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
    try:
        yield link
    finally:
        transport.abort()


def rfcomm_socket() -> socket.socket:
    try:
        family, protocol = getattr(socket, "AF_BLUETOOTH"), getattr(socket, "BTPROTO_RFCOMM")  # noqa: B009
    except AttributeError:
        raise OSError(errno.EAFNOSUPPORT, "This Python was built without Bluetooth.") from None
    return socket.socket(family, socket.SOCK_STREAM, protocol)


async def _connect_rfcomm(mac: str, channel: int) -> socket.socket:
    unconnected = rfcomm_socket()
    try:
        unconnected.setblocking(False)
        await asyncio.get_running_loop().sock_connect(unconnected, (mac, channel))
    except BaseException:
        unconnected.close()
        raise
    return unconnected


def _cause(error: Exception) -> str:
    if isinstance(error, socket.gaierror | UnicodeError):
        return "unknown host"
    code = getattr(error, "errno", None)
    return os.strerror(code).lower() if code else "no answer"
