"""What stands between this machine and its sensors, for `pulsegate doctor`."""

import asyncio
import os
from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

from gateway.sensors.discovery import ble_candidates, serial_candidates
from gateway.sensors.drivers import FAILED_PLUGINS
from gateway.sensors.links.serial_port import open_port
from gateway.sensors.sources.board import BAUDS
from gateway.sensors.spec import DeviceError

_SCAN_S = 0.1


@dataclass(frozen=True, slots=True)
class Finding:
    """A `notice` matters only to those who want that kind of sensor. `message` includes the remedy."""

    subject: str
    level: Literal["ok", "notice", "problem"]
    message: str


def check_port(path: str) -> Finding:
    """Opens the port for a moment, which restarts an Arduino. May block."""
    try:
        open_port(path, BAUDS[0]).close()
    except DeviceError as error:
        return Finding(path, "problem", str(error))
    return Finding(path, "ok", "The port is free, and this user may open it.")


def check_ports(in_use: Collection[str] = ()) -> list[Finding]:
    """Checks every port but those `in_use` by the gateway itself. May block."""
    paths = [candidate.address for candidate in serial_candidates()]
    if not paths and not in_use:
        return [Finding("serial", "notice", "There is no serial port. Is the cable one that only charges?")]
    ours = {os.path.realpath(path) for path in in_use}
    return [check_port(path) for path in paths if os.path.realpath(path) not in ours]


async def check_bluetooth() -> Finding:
    try:
        await ble_candidates(_SCAN_S)
    except DeviceError as error:
        return Finding("bluetooth", "notice", str(error))
    return Finding("bluetooth", "ok", "The adapter is on, and can scan.")


async def check_machine(in_use: Collection[str] = ()) -> list[Finding]:
    plugins = [Finding(name, "problem", why) for name, why in FAILED_PLUGINS.items()]
    return [*plugins, *await asyncio.to_thread(check_ports, in_use), await check_bluetooth()]
