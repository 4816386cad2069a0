"""Sensors that other packages add, through the entry point group `pulsegate.drivers`.

`SerialDriver` and `BleDriver` are public, as `pulsegate.SerialDriver` and `pulsegate.BleDriver`.
"""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from importlib.metadata import entry_points
from typing import get_args
from uuid import UUID

from gateway.common.ids import ID_PATTERN
from gateway.common.readings import Decoder
from gateway.sensors.protocols.base import SensorProtocol, Write, full_uuid
from processors.blocks import Signal
from processors.profiles import parse_profile

GROUP = "pulsegate.drivers"


@dataclass(frozen=True, slots=True, kw_only=True)
class SerialDriver:
    """A board that streams over a UART. `decoder` is called once for each connection."""

    summary: str
    signals: tuple[Signal, ...]
    decoder: Callable[[], Decoder]
    baud: int = 9600
    profile: str = "generic"


@dataclass(frozen=True, slots=True, kw_only=True)
class BleDriver:
    """A Bluetooth LE sensor. The decoder gets each notification of the characteristic `notify`, whole.

    `start` and `stop` are characteristics with the bytes to write to them. `name` is a regular expression for
    the start of the advertised name, by which `pulsegate scan` knows the sensor.
    """

    summary: str
    signals: tuple[Signal, ...]
    decoder: Callable[[], Decoder]
    notify: str
    start: Sequence[tuple[str, bytes]] = ()
    stop: Sequence[tuple[str, bytes]] = ()
    name: str | None = None
    profile: str = "generic"


class PluginProtocol(SensorProtocol):
    def __init__(self, driver: BleDriver) -> None:
        super().__init__(driver.decoder())
        self.channels = (full_uuid(driver.notify),)
        self._start, self._stop = (
            [Write(full_uuid(channel), bytes(data)) for channel, data in writes]
            for writes in (driver.start, driver.stop)
        )

    def start(self) -> None:
        self._writes += self._start

    def stop(self) -> None:
        self._writes += self._stop


def load_plugins(taken: Collection[str]) -> tuple[dict[str, SerialDriver | BleDriver], dict[str, str]]:
    """The drivers that loaded, and a sentence on each that did not. Both are keyed by the driver's name."""
    loaded: dict[str, SerialDriver | BleDriver] = {}
    failed: dict[str, str] = {}
    for entry in entry_points(group=GROUP):
        try:
            if entry.name in taken or entry.name in loaded:
                raise ValueError("another driver has that name")
            if not re.fullmatch(ID_PATTERN, entry.name):
                raise ValueError("a driver's name has only lower-case letters, digits, '-' and '_'")
            loaded[entry.name] = _checked(entry.load())
        except (Exception, SystemExit) as error:  # other people's code can fail in any way
            package = entry.dist.name if entry.dist else entry.module
            cause = f"{type(error).__name__}: {error}"
            failed[entry.name] = f"The driver '{entry.name}' of the package {package} was skipped ({cause})."
    return loaded, failed


def _checked(driver: object) -> SerialDriver | BleDriver:
    if not isinstance(driver, SerialDriver | BleDriver):
        raise TypeError("it is neither a pulsegate.SerialDriver nor a pulsegate.BleDriver")
    if not driver.signals or not set(driver.signals) <= set(get_args(Signal)):
        raise ValueError(f"`signals` is a tuple with some of {', '.join(get_args(Signal))}")
    parse_profile(driver.profile)
    if isinstance(driver, BleDriver):
        re.compile(driver.name or "")
        for channel in (driver.notify, *(channel for channel, _ in (*driver.start, *driver.stop))):
            UUID(full_uuid(channel))
    decoder = driver.decoder()
    if not (hasattr(decoder, "feed") and hasattr(decoder, "dropped_bytes")):
        raise TypeError("a decoder needs `feed(data)` and `dropped_bytes`")
    return driver
