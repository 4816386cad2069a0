"""A Bangle.js 2 over its JavaScript console: the script that we upload, and the lines that it prints."""

import re
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gateway.common.readings import Battery, Reading, Samples
from gateway.sensors.protocols.base import NORDIC_NOTIFY, NORDIC_WRITE, ProtocolError, SensorProtocol, Write

# The wheel holds the script at the same place as the repository does.
SCRIPT = Path(__file__).parents[3] / "firmware" / "bangle" / "pulsegate.js"
PPG_RATE_HZ = 25.0
ACC_RATE_HZ = 12.5

_CLEAR_INPUT, _NO_ECHO = b"\x03", b"\x10"
STOP = _CLEAR_INPUT + _NO_ECHO + b"if(global.pulsegate)pulsegate.stop();\n"

_MAX_LINE_BYTES = 512
_LINE = re.compile(rb"\$(PG1,([a-z]+),(\d{1,15})((?:,-?\d{1,10})+))\*(\d{1,5})\r?\Z")


def upload_bytes() -> bytes:
    """What to write to the console to start the stream: the script as one line, without its comments."""
    lines = (line.strip() for line in SCRIPT.read_text(encoding="ascii").splitlines())
    code = "".join(line for line in lines if not line.startswith("//"))
    return _CLEAR_INPUT + _NO_ECHO + code.encode("ascii") + b"\n"


@dataclass(frozen=True, slots=True)
class Line:
    """`kind` is `ppg` (counts), `acc` (x, y, z in mg) or `bat` (percent). `index` counts its samples."""

    kind: str
    index: int
    values: tuple[int, ...]

    @classmethod
    def parse(cls, text: bytes) -> "Line":
        """Reads the end of a line of the console, where a prompt may stand before it."""
        found = _LINE.search(text.removesuffix(b"\n"))
        if not found or int(found[5]) != _check(found[1]):
            raise ProtocolError("Not an intact line of the watch script.")
        return cls(found[2].decode(), int(found[3]), tuple(map(int, found[4].split(b",")[1:])))

    def to_bytes(self) -> bytes:
        body = ",".join(map(str, ("PG1", self.kind, self.index, *self.values))).encode()
        return b"$%b*%d\r\n" % (body, _check(body))


def _check(body: bytes) -> int:
    return zlib.crc32(body) & 0xFFFF


class BangleDecoder:
    """A `Decoder`. The watch stamps no sample and its rates are approximate, so there is no `device_t`.

    If the console reports an exception and no samples follow, `problem` holds it.
    """

    def __init__(self) -> None:
        self.dropped_bytes = 0
        self.problem: str | None = None
        self._unfinished = b""
        self._due: dict[str, int] = {}

    def feed(self, data: bytes) -> list[Reading]:
        *lines, rest = (self._unfinished + data).split(b"\n")
        readings = [reading for line in lines if (reading := self._read(self._tail(line)))]
        self._unfinished = self._tail(rest)
        return readings

    def _tail(self, text: bytes) -> bytes:
        self.dropped_bytes += max(0, len(text) - _MAX_LINE_BYTES)
        return text[-_MAX_LINE_BYTES:]

    def _read(self, text: bytes) -> Reading | None:
        try:
            line = Line.parse(text)
        except ProtocolError:
            if error := re.search(rb"Uncaught [ -~]{1,120}", text):
                self.problem = f"The watch reports: {error[0].decode()}"
        else:
            if reading := self._reading(line):
                return reading
        self.dropped_bytes += len(text) + 1
        return None

    def _reading(self, line: Line) -> Reading | None:
        values = np.array(line.values, np.float64)
        if line.kind == "ppg":
            self.problem = None
            return Samples("ppg", values, "counts", PPG_RATE_HZ, lost=self._lost(line, len(values)))
        if line.kind == "acc" and len(values) % 3 == 0:
            acc_g = values.reshape(-1, 3) / 1000
            return Samples("acc", acc_g, "g", ACC_RATE_HZ, lost=self._lost(line, len(acc_g)))
        if line.kind == "bat" and 0 <= line.values[0] <= 100:
            return Battery(line.values[0])
        return None

    def _lost(self, line: Line, count: int) -> int:
        due = self._due.get(line.kind, line.index)
        self._due[line.kind] = line.index + count
        return max(0, line.index - due)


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
