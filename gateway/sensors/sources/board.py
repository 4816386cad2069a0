"""A board that streams over a UART, whatever carries it."""

import stat
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from gateway.common.readings import Decoder
from gateway.sensors.ingest import Ingest
from gateway.sensors.links.address import open_link, parse_address
from gateway.sensors.links.serial_port import serial_number_of
from gateway.sensors.links.stream import ByteLink
from gateway.sensors.protocols.base import SensorProtocol
from gateway.sensors.protocols.text import example_line
from gateway.sensors.spec import DeviceConfigError, DeviceError, DeviceSpec

BAUDS = (9600, 57600, 115200, 38400, 19200, 230400)
MAX_BYTES_PER_S = 100_000
FLOODS = f"It floods the link with more than {MAX_BYTES_PER_S // 1000} kB a second."

_BOOT_S = 10.0
_SILENCE_S = 4.0
# The stream is judged in trials long enough for a banner or a burst of garbage to pass.
_TRIAL_S = 1.5
_TRIAL_BYTES = 64
_UNREADABLE_SHARE = 0.8
_LEAST_TRIES = 3
_KEPT_BYTES = 1000


class Uart:
    """An open link. It notices a flood, and tries the next of `bauds` after a trial that gave garbage."""

    def __init__(self, link: ByteLink, spec: DeviceSpec, bauds: list[int], ingest: Ingest) -> None:
        self.spec = spec
        self.trial_bytes = 0
        self._link = link
        self._bauds = bauds if link.set_baud else []
        self._ingest = ingest
        self._failures = 0
        self._start_t: float | None = None
        self._trial_s = 0.0
        if self._bauds:
            ingest.raw_copy.note("baud", baud=bauds[0])

    async def read(self) -> tuple[bytes, float]:
        data, arrival_t = await self._link.read()
        self._start_t = arrival_t if self._start_t is None else self._start_t
        self._trial_s = arrival_t - self._start_t
        self.trial_bytes += len(data)
        if self.trial_bytes > MAX_BYTES_PER_S * max(_TRIAL_S, self._trial_s):
            raise DeviceError(FLOODS)
        return data, arrival_t

    @property
    def trial_is_over(self) -> bool:
        return self._trial_s >= _TRIAL_S and self.trial_bytes >= _TRIAL_BYTES

    def judge(self, readable: bool) -> bool:
        """Ends the trial, and gives `readable` back. Raises `DeviceError` when no baud rate is left."""
        self._start_t, self._trial_s, self.trial_bytes = None, 0.0, 0
        if readable:
            self._failures, self._bauds = 0, self._bauds[:1]
            return True
        self._failures += 1
        if self._failures >= max(_LEAST_TRIES, len(self._bauds)):
            raise DeviceError(_unreadable(self.spec, self._bauds))
        self._ingest.restart()
        self._ingest.patience_s = _BOOT_S + _TRIAL_S * len(BAUDS)
        if self._link.set_baud and len(self._bauds) > 1:
            self._bauds.append(self._bauds.pop(0))
            self._link.set_baud(self._bauds[0])
            self._ingest.raw_copy.note("baud", baud=self._bauds[0])
        return False


@asynccontextmanager
async def connected(spec: DeviceSpec, usual_baud: int, ingest: Ingest) -> AsyncIterator[Uart]:
    """Without a `baud` option the common rates are tried, on the open port so that the board runs on."""
    bauds = [spec.options["baud"]] if "baud" in spec.options else list(dict.fromkeys((usual_baud, *BAUDS)))
    async with open_link(parse_address(spec.address), bauds[0], spec.options.get("serial_number")) as link:
        ingest.patience_s = _BOOT_S
        yield Uart(link, spec, bauds, ingest)


async def decode(uart: Uart, decoder: Callable[[], Decoder], ingest: Ingest) -> None:
    """Runs until the link fails. While lines come that give no samples, one of them is the problem."""
    protocol, dropped, unused = SensorProtocol(decoder()), 0, b""
    while True:
        data, arrival_t = await uart.read()
        deliveries = ingest.deliveries
        ingest.hear(protocol, "", data, arrival_t)
        unused = (unused + data)[-_KEPT_BYTES:] if ingest.deliveries == deliveries else b""
        example = unused and example_line(unused)
        if example and not ingest.problem:
            ingest.problem = _unusable(uart.spec, example)
        if not uart.trial_is_over:
            continue
        garbage = protocol.decoder.dropped_bytes - dropped >= _UNREADABLE_SHARE * uart.trial_bytes
        if not uart.judge(not garbage or bool(ingest.problem)):
            protocol, unused = SensorProtocol(decoder()), b""
        elif not example:
            ingest.patience_s = _SILENCE_S
        dropped = protocol.decoder.dropped_bytes


@dataclass(frozen=True, slots=True)
class Board:
    decoder: Callable[[], Decoder]
    baud: int  # what its usual sketch uses

    async def stream(self, current: Callable[[], DeviceSpec], ingest: Ingest) -> None:
        async with connected(current(), self.baud, ingest) as uart:
            await decode(uart, self.decoder, ingest)


def _unusable(spec: DeviceSpec, example: str) -> str:
    column = spec.options.get("column")
    fault = f"have no column {column!r}" if column else f"the driver '{spec.driver}' cannot read"
    return (
        f"It prints lines such as {example}, which {fault}. "
        "Remove the device, and let 'pulsegate pair' find the format."
    )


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
