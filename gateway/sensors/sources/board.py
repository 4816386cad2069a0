"""A board that streams over a UART, whatever carries it."""

import stat
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from gateway.common.readings import Decoder
from gateway.sensors.ingest import Ingest
from gateway.sensors.links.address import open_link, parse_address
from gateway.sensors.links.serial_port import serial_number_of
from gateway.sensors.protocols.base import SensorProtocol
from gateway.sensors.spec import DeviceConfigError, DeviceError, DeviceSpec

BAUDS = (9600, 57600, 115200, 38400, 19200, 230400)
MAX_BYTES_PER_S = 100_000
FLOODS = f"It floods the link with more than {MAX_BYTES_PER_S // 1000} kB a second."

_BOOT_S = 10.0
_SILENCE_S = 4.0
# The stream is judged in stretches long enough for a banner or a burst of garbage to pass.
_STRETCH_S = 1.5
_STRETCH_BYTES = 64
_UNREADABLE_SHARE = 0.8
_LEAST_TRIES = 3


class Intake:
    """Decodes a stream, and notices when it is a flood or nothing but garbage."""

    def __init__(self, decoder: Decoder, ingest: Ingest) -> None:
        self._protocol = SensorProtocol(decoder)
        self._ingest = ingest
        self._start_t: float | None = None
        self._bytes = self._dropped = 0

    def take(self, data: bytes, arrival_t: float) -> bool | None:
        """At the end of each stretch, says whether it was readable."""
        self._start_t = arrival_t if self._start_t is None else self._start_t
        self._bytes += len(data)
        if self._bytes > MAX_BYTES_PER_S * max(_STRETCH_S, arrival_t - self._start_t):
            raise DeviceError(FLOODS)
        self._ingest.hear(self._protocol, "", data, arrival_t)
        if arrival_t - self._start_t < _STRETCH_S or self._bytes < _STRETCH_BYTES:
            return None
        dropped = self._protocol.decoder.dropped_bytes
        readable = dropped - self._dropped < _UNREADABLE_SHARE * self._bytes or bool(self._protocol.problem)
        self._start_t, self._bytes, self._dropped = arrival_t, 0, dropped
        return readable


@dataclass(frozen=True, slots=True)
class Board:
    decoder: Callable[[], Decoder]
    baud: int  # what its usual sketch uses

    async def stream(self, current: Callable[[], DeviceSpec], ingest: Ingest) -> None:
        """Without a `baud` option it tries the common rates, on the open port so that the board runs on."""
        spec = current()
        bauds = [spec.options["baud"]] if "baud" in spec.options else list(dict.fromkeys((self.baud, *BAUDS)))
        async with open_link(
            parse_address(spec.address), bauds[0], spec.options.get("serial_number")
        ) as link:
            ingest.patience_s = _BOOT_S
            intake, failures = Intake(self.decoder(), ingest), 0
            while failures < max(_LEAST_TRIES, len(bauds) if link.set_baud else 0):
                readable = intake.take(*await link.read())
                if readable:
                    ingest.patience_s, failures, bauds = _SILENCE_S, 0, bauds[:1]
                elif readable is not None:
                    ingest.restart()
                    ingest.patience_s, failures = _BOOT_S + _STRETCH_S * len(BAUDS), failures + 1
                    if link.set_baud and len(bauds) > 1:
                        bauds.append(bauds.pop(0))
                        link.set_baud(bauds[0])
                    intake = Intake(self.decoder(), ingest)
            raise DeviceError(_unreadable(spec, bauds if link.set_baud else []))


def _unreadable(spec: DeviceSpec, bauds: list[int]) -> str:
    if not bauds:
        cause = "The driver is wrong, or the bridge and the board differ in baud rate."
    elif len(bauds) == 1:
        cause = f"The baud rate of {bauds[0]} or the driver is wrong, or a wire is loose."
    else:
        cause = "The driver is wrong, or the baud rate is an unusual one that needs the 'baud' option."
    return f"What it sends is not '{spec.driver}' data. {cause} 'pulsegate pair' finds both by listening."


def check(spec: DeviceSpec) -> DeviceSpec:
    """A port that is missing is accepted, since the sensor may be plugged in later."""
    address = parse_address(spec.address)
    if address.link != "serial":
        return spec
    try:
        mode = Path(address.target).stat().st_mode
    except OSError:
        mode = stat.S_IFCHR
    if not stat.S_ISCHR(mode):
        raise DeviceConfigError(
            f"{spec.address} is not a serial port. To stream a recording, use the driver 'replay'."
        )
    if "serial_number" not in spec.options and (number := serial_number_of(address.target)):
        return replace(spec, options={**spec.options, "serial_number": number})
    return spec
