"""What every sensor's protocol has: what to say to it, and how to read what it says back.

A protocol does no I/O. So the same one serves the gateway's own radio and a phone that relays.
"""

import re
from collections.abc import Collection
from typing import NamedTuple

from gateway.common.readings import Battery, Decoder, Reading


class ProtocolError(ValueError):
    """The device sent something that its protocol does not allow. The message says what."""


BATTERY_SERVICE = "0000180f-0000-1000-8000-00805f9b34fb"
BATTERY_LEVEL = "00002a19-0000-1000-8000-00805f9b34fb"
NORDIC_UART = "6e400001-b5a3-f393-e0a9-e50e24dcca9e"
NORDIC_WRITE = "6e400002-b5a3-f393-e0a9-e50e24dcca9e"
NORDIC_NOTIFY = "6e400003-b5a3-f393-e0a9-e50e24dcca9e"
HM10 = "0000ffe0-0000-1000-8000-00805f9b34fb"
HM10_DATA = "0000ffe1-0000-1000-8000-00805f9b34fb"

SILENCE_S = 10.0


class Write(NamedTuple):
    channel: str  # the UUID of a characteristic
    data: bytes


class SensorProtocol:
    """Subscribe to `channels`, then `start`. After each call, send what `take_writes` gives, in order.

    By itself it only listens, to a stream of bytes on any channel but the battery's.
    """

    channels: tuple[str, ...] = ()
    fallback_channels: tuple[str, ...] = ()  # what it makes do with on a sensor that lacks `channels`

    def __init__(self, decoder: Decoder) -> None:
        self.decoder = decoder
        self._writes: list[Write] = []

    @property
    def awaits_reply(self) -> bool:
        return False

    @property
    def problem(self) -> str | None:
        """Why no samples come, if the sensor has said."""
        return getattr(self.decoder, "problem", None)

    @property
    def notice(self) -> str | None:
        """What its user should know although nothing has failed."""
        return None

    @property
    def patience_s(self) -> float:
        """How long the sensor may now go without sending samples."""
        return SILENCE_S

    def adapt(self, offered: Collection[str], name: str = "") -> None:
        """Learn which characteristics the sensor has, before subscribing. It may change `channels`."""

    def start(self) -> None:
        """Ask the sensor to stream."""

    def stop(self) -> None:
        """Ask it to stop, which spares its battery. Go on receiving while `awaits_reply`."""

    def take_writes(self) -> list[Write]:
        writes, self._writes = self._writes, []
        return writes

    def receive(self, channel: str, data: bytes) -> list[Reading]:
        """Raises `DeviceError` when the sensor will not stream."""
        try:
            return [parse_battery(data)] if channel == BATTERY_LEVEL else self._read(channel, data)
        except ProtocolError:
            self.decoder.dropped_bytes += len(data)
            return []

    def _read(self, channel: str, data: bytes) -> list[Reading]:
        return self.decoder.feed(data)


def parse_battery(data: bytes) -> Battery:
    if not data or data[0] > 100:
        raise ProtocolError("A battery level is one byte from 0 to 100.")
    return Battery(data[0])


def full_uuid(channel: str) -> str:
    short = re.fullmatch(r"(?:0x)?([0-9a-f]{4})", channel.lower())
    return f"0000{short[1]}-0000-1000-8000-00805f9b34fb" if short else channel.lower()
