"""A Bangle.js 2 over its JavaScript console: the script that we upload, and the lines that it prints."""

import math
import re
import zlib
from collections import deque
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import numpy as np

from gateway.common.readings import Battery, Reading, Samples
from gateway.sensors.protocols.base import NORDIC_NOTIFY, NORDIC_WRITE, ProtocolError, SensorProtocol, Write
from processors.blocks import Floats, Signal

# The wheel holds the script at the same place as the repository does.
SCRIPT = Path(__file__).parents[3] / "firmware" / "bangle" / "pulsegate.js"
PPG_RATE_HZ = 25.0
ACC_RATE_HZ = 12.5

_CLEAR_INPUT, _NO_ECHO = b"\x03", b"\x10"
STOP = _CLEAR_INPUT + _NO_ECHO + b"if(global.pulsegate)pulsegate.stop();\n"

_MAX_LINE_BYTES = 512
_LINE = re.compile(rb"\$(PG2,([a-z]+),(-?\d{1,15})((?:,-?\d{1,15})+))\*(\d{1,5})\r?\Z")
_COLUMNS = {"ppg": 2, "acc": 4, "bat": 2, "old": 2}

_MAX_BRIDGED_S = 0.25  # a longer hole could hide the whole upstroke of a pulse, and is a gap
_SET_BACK_S = 0.5
_USUAL_OF_STEPS = 25
_NO_SCRIPT = (
    "The watch does not run the gateway's script. In its Bluetooth settings switch Programmable on, "
    "and go back to its clock."
)
_OLD_FIRMWARE = (
    "The watch's firmware is older than 2v19, and stops the sensor when it thinks that it is not worn. "
    "Update the firmware."
)


def upload_bytes() -> bytes:
    """What to write to the console to start the stream: the script as one line, without its comments."""
    lines = (line.strip() for line in SCRIPT.read_text(encoding="ascii").splitlines())
    code = "".join(line for line in lines if not line.startswith("//"))
    return _CLEAR_INPUT + _NO_ECHO + code.encode("ascii") + b"\n"


@dataclass(frozen=True, slots=True)
class Line:
    """Each row of `table` is a time in seconds on the watch's clock, and then that sample's values."""

    kind: str
    table: Floats

    @classmethod
    def parse(cls, text: bytes) -> "Line":
        """Reads the end of a line of the console, where a prompt may stand before it."""
        found = _LINE.search(text)
        if not found or int(found[5]) != zlib.crc32(found[1]) & 0xFFFF:
            raise ProtocolError("Not an intact line of the watch script.")
        kind, numbers = found[2].decode(), [int(number) for number in found[4].split(b",")[1:]]
        if kind not in _COLUMNS or len(numbers) % _COLUMNS[kind]:
            raise ProtocolError("Not a known line of the watch script.")
        table = np.array(numbers, np.float64).reshape(-1, _COLUMNS[kind])
        table[:, 0] = (table[:, 0] + int(found[3])) / 1000
        return cls(kind, table)


class _Grid:
    """Makes evenly spaced samples of events that were stamped late, or never came.

    The firmware hands over its newest sample once JavaScript is free, so a stamp is up to a period late.
    """

    def __init__(self, signal: Signal, unit: str, rate_hz: float) -> None:
        self._signal, self._unit, self._rate_hz = signal, unit, rate_hz
        self._steps_s: deque[float] = deque([1 / rate_hz], maxlen=_USUAL_OF_STEPS)
        self._newest: Floats | None = None  # it waits for the next event, which shows how late it was
        self._last: Floats | None = None
        self._due = 0  # the index of the next sample, counted from the time 0

    def add(self, table: Floats) -> list[Reading]:
        stretches: list[list[Floats]] = [[] if self._last is None else [self._last]]
        for row in table:
            event, self._newest = self._newest, row
            if event is None:
                continue
            if (step_s := row[0] - event[0]) >= 0:
                self._steps_s.append(step_s)
                period_s = min(median(self._steps_s), 1 / self._rate_hz)
                event[0] = min(event[0], row[0] - period_s)
            since_s = 0.0 if self._last is None else event[0] - self._last[0]
            if not -_SET_BACK_S < since_s <= _MAX_BRIDGED_S + 1 / self._rate_hz:
                stretches.append([])
            elif self._last is not None and since_s <= 0:
                continue
            stretches[-1].append(event)
            self._last = event
        return [run for rows in stretches if len(rows) > 1 and (run := self._resampled(np.array(rows)))]

    def _resampled(self, table: Floats) -> Samples | None:
        first, end = (math.floor(table[row, 0] * self._rate_hz) + 1 for row in (0, -1))
        if first == end:
            return None
        lost, self._due = max(0, first - self._due) if self._due else 0, end
        times = np.arange(first, end) / self._rate_hz
        columns = np.column_stack([np.interp(times, table[:, 0], column) for column in table.T[1:]])
        values = columns / 1000 if self._signal == "acc" else columns[:, 0]
        return Samples(
            self._signal, values, self._unit, self._rate_hz, times[0], lost, device_rate_hz=self._rate_hz
        )


class BangleDecoder:
    """A `Decoder`. Samples come out at exactly the nominal rates of the watch's clock.

    `problem` says so until the script has sent a line, or holds an exception that no samples have followed.
    """

    def __init__(self) -> None:
        self.dropped_bytes = 0
        self.problem: str | None = _NO_SCRIPT
        self._standing_problem: str | None = None
        self._unfinished = b""
        self._grids = {"ppg": _Grid("ppg", "counts", PPG_RATE_HZ), "acc": _Grid("acc", "g", ACC_RATE_HZ)}

    def feed(self, data: bytes) -> list[Reading]:
        *lines, rest = (self._unfinished + data).split(b"\n")
        readings = [reading for line in lines for reading in self._read(self._tail(line))]
        self._unfinished = self._tail(rest)
        return readings

    def _tail(self, text: bytes) -> bytes:
        self.dropped_bytes += max(0, len(text) - _MAX_LINE_BYTES)
        return text[-_MAX_LINE_BYTES:]

    def _read(self, text: bytes) -> list[Reading]:
        try:
            line = Line.parse(text)
        except ProtocolError:
            if error := re.search(rb"Uncaught [ -~]{1,120}", text):
                self.problem = f"The watch reports: {error[0].decode()}"
            self.dropped_bytes += len(text) + 1
            return []
        if self.problem == _NO_SCRIPT:
            self.problem = None
        if line.kind == "bat":
            return [Battery(int(line.table[0, 1]))] if 0 <= line.table[0, 1] <= 100 else []
        if line.kind == "old":
            self.problem = self._standing_problem = _OLD_FIRMWARE
            return []
        if line.kind == "ppg":
            self.problem = self._standing_problem
        return self._grids[line.kind].add(line.table)


# What fits every BLE link. A console reads a stream, so it does not care where the cuts fall.
_PACKET_BYTES = 20


class BangleProtocol(SensorProtocol):
    channels = (NORDIC_NOTIFY,)

    def __init__(self) -> None:
        super().__init__(BangleDecoder())

    def start(self) -> None:
        self._type(upload_bytes())

    def stop(self) -> None:
        self._type(STOP)

    def _type(self, text: bytes) -> None:
        starts = range(0, len(text), _PACKET_BYTES)
        self._writes += [Write(NORDIC_WRITE, text[at : at + _PACKET_BYTES]) for at in starts]
