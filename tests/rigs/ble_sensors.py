"""Software sensors for the fake BlueZ, or for a stand-in phone.

They import nothing of the gateway, so that they cannot share its mistakes. Replies are captured bytes, and
frames are built as the vendors' sources read them. By default each sends a ramp, so that losses show.
"""

import re
import struct
import time
from typing import ClassVar

from datasets.bangle import BANGLE_PERIOD_S, bangle_line


def _standard(short):
    return f"0000{short}-0000-1000-8000-00805f9b34fb"


HEART_RATE, MEASUREMENT = _standard("180d"), _standard("2a37")
HM10, HM10_DATA = _standard("ffe0"), _standard("ffe1")
NORDIC_UART, NORDIC_WRITE, NORDIC_NOTIFY = (f"6e40000{n}-b5a3-f393-e0a9-e50e24dcca9e" for n in (1, 2, 3))
PMD, PMD_CONTROL, PMD_DATA = (f"fb005c8{n}-02e7-f387-1cad-8acd2d8df0c8" for n in (0, 1, 2))

_BATTERY = {_standard("180f"): {_standard("2a19"): ["read"]}}
_HEART_RATE = {HEART_RATE: {MEASUREMENT: ["notify"]}}
_NORDIC = {NORDIC_UART: {NORDIC_WRITE: ["write", "write-without-response"], NORDIC_NOTIFY: ["notify"]}}


class Sensor:
    """Something that advertises, and is no heart sensor. Keywords set any attribute."""

    name = "Television"
    advertised = ()
    services: ClassVar = {}
    in_range = True
    silent = False
    lose = 0  # how many of the next packets never arrive
    # What it does on a link that is not paired: None, "refuses" requests, or "hangs up" on them.
    unpaired = None
    paired = False

    def __init__(self, number=1, *, clock=time.monotonic, **attributes):
        self.address = f"00:00:5E:00:53:{number:02X}"
        self.rssi = -40 - number
        self.connected = False
        self.connections = 0
        self.subscribed = set()
        self.running = {}
        self._clock = clock
        self._replies = []
        for name, value in attributes.items():
            assert hasattr(self, name), name
            setattr(self, name, value)

    def read(self, uuid):
        return bytes([87])

    def write(self, uuid, data):
        pass

    def notifications(self):
        replies, self._replies = self._replies, []
        packets = list(self._packets())
        lost = min(self.lose, len(packets))
        self.lose -= lost
        return replies + ([] if self.silent else packets[lost:])

    def _packets(self):
        return []

    def _due(self, stream, rate_hz, size):
        """The ranges of samples that have been taken since the last call, `size` at a time."""
        start_t, sent = self.running.setdefault(stream, (self._clock(), 0))
        taken = max(0, int((self._clock() - start_t) * rate_hz)) // size * size
        self.running[stream] = start_t, taken
        return [range(first, first + size) for first in range(sent, taken, size)]


class Strap(Sensor):
    name = "HRM-Dual"
    advertised = (HEART_RATE,)
    services: ClassVar = {**_HEART_RATE, **_BATTERY}
    contact = True

    def _packets(self):
        for _ in self._due("beats", 2, 1):  # 120 bpm, and one interval of 512/1024 s
            yield MEASUREMENT, bytes.fromhex("16 78 00 02" if self.contact else "14 78 00 02")


class OldPolarH10(Strap):
    """Firmware before 3.0 has no service for raw signals."""

    name = "Polar H10 0A1B2C3D"


ECG, PPG, ACC = 0, 1, 2


class PolarH10(Sensor):
    """A stream outlives its link. A real one sends its first frame 25 to 32 s after the start."""

    name = "Polar H10 0A1B2C3D"
    advertised = (HEART_RATE,)
    services: ClassVar = {
        PMD: {PMD_CONTROL: ["read", "write", "indicate"], PMD_DATA: ["notify"]},
        **_HEART_RATE,
        **_BATTERY,
    }
    features = "0f 05 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00"
    # A public capture of an H10 on Linux.
    dialog: ClassVar = {
        "01 00": "f0 01 00 00 00 00 01 82 00 01 01 0e 00",
        "02 00 00 01 82 00 01 01 0e 00": "f0 02 00 00 00 00",
        "01 02": "f0 01 02 00 00 00 04 19 00 32 00 64 00 c8 00 01 01 10 00 02 03 02 00 04 00 08 00",
        "02 02 00 01 19 00 01 01 10 00 02 01 08 00": "f0 02 02 00 00 01",
    }
    streams: ClassVar = {ECG: (130.0, 73), ACC: (25.0, 36)}  # the true rate, and the samples in a frame
    first_frame_s = 0.0
    refusal = 0  # the status with which it refuses to start
    microvolts = staticmethod(lambda index: index)

    def read(self, uuid):
        return bytes.fromhex(self.features) if uuid == PMD_CONTROL else super().read(uuid)

    def write(self, uuid, data):
        assert not self._replies, "A request came before the last had been answered."
        assert {PMD_CONTROL, PMD_DATA} <= self.subscribed
        op, stream = data[:2]
        if stream not in self.streams:
            status = 3
        elif op != 1 and (op == 2) == (stream in self.running):
            status = 6
        elif op == 3:
            status = 0
            del self.running[stream]
        elif data.hex(" ") not in self.dialog:
            status = 5
        elif not (status := self.refusal if op == 2 else 0):
            if op == 2:
                self.running[stream] = self._clock() + self.first_frame_s, 0
            self._replies.append((uuid, bytes.fromhex(self.dialog[data.hex(" ")])))
            return
        self._replies.append((uuid, bytes([0xF0, op, stream, status, 0])))

    def _packets(self):
        for stream, (start_t, _) in list(self.running.items()):
            rate_hz, size = self.streams[stream]
            for indices in self._due(stream, rate_hz, size):
                # Its clock starts from 2019, and the stamp is that of the last sample.
                stamp_ns = 599_616_000 * 10**9 + round((start_t + indices[-1] / rate_hz) * 1e9)
                yield PMD_DATA, struct.pack("<BQ", stream, stamp_ns) + self._samples(stream, indices)

    def _samples(self, stream, indices):
        """The frame's type, and its samples."""
        if stream == ECG:
            return b"\x00" + b"".join(_int24(self.microvolts(index)) for index in indices)
        return b"\x01" + struct.pack("<3h", 0, 0, 1000) * len(indices)


class PolarVerity(PolarH10):
    """The reply to the start of acceleration is captured. The others follow Polar's SDK."""

    name = "Polar Sense 0A1B2C3D"
    features = "0f 6e 02 00 00 00 00 00 00 00 00 00 00 00 00 00 00"
    dialog: ClassVar = {
        "01 01": "f0 01 01 00 00 00 01 37 00 01 01 16 00 04 01 04",
        "02 01 00 01 37 00 01 01 16 00 04 01 04": "f0 02 01 00 00",
        "01 02": "f0 01 02 00 00 00 01 34 00 01 01 10 00 02 01 08 00 04 01 03",
        "02 02 00 01 34 00 01 01 10 00 02 01 08 00 04 01 03": "f0 02 02 00 00 05 01 40 da 7f 39",
    }
    streams: ClassVar = {PPG: (55.0, 42), ACC: (52.0, 60)}

    def _samples(self, stream, indices):
        """A reference sample, and one block of deltas of 8 bits."""
        if stream == PPG:
            reference, delta = _int24(indices[0] + 9) * 3 + _int24(9), bytes([1, 1, 1, 0])
        else:
            reference, delta = struct.pack("<3h", 0, 0, 4098), bytes(3)
        return b"\x80" + reference + bytes([8, len(indices) - 1]) + delta * (len(indices) - 1)


def _int24(value):
    return round(value).to_bytes(3, "little", signed=True)


class Bangle(Sensor):
    name = "Bangle.js 1a2b"
    advertised = (NORDIC_UART,)
    services: ClassVar = _NORDIC
    programmable = True
    _typed = b""

    def write(self, uuid, data):
        assert len(data) <= 20
        *lines, self._typed = (self._typed + data).split(b"\n")
        for line in lines if self.programmable else ():
            if re.search(rb'\x10.*Bangle\.on\("HRM-raw"', line):
                self.running = {"ppg": (self._clock(), 0)}
                self._replies.append((NORDIC_NOTIFY, b">" + bangle_line("bat", [(0, 64)])))
            elif b"pulsegate.stop()" in line:
                self.running = {}

    def _packets(self):
        """The ramp rises by one a millisecond."""
        for indices in self._due("ppg", 1 / BANGLE_PERIOD_S, 5) if self.running else ():
            stamps_ms = [round(index * BANGLE_PERIOD_S * 1000) for index in indices]
            yield NORDIC_NOTIFY, bangle_line("ppg", [(ms, ms) for ms in stamps_ms])


class NordicBoard(Sensor):
    """An AD8232 sketch behind a UART module, which cuts lines anywhere."""

    name = "Feather"
    advertised = (NORDIC_UART,)
    services: ClassVar = _NORDIC
    channel = NORDIC_NOTIFY

    def _packets(self):
        text = b"".join(b"%d\r\n" % index for indices in self._due("ecg", 100, 10) for index in indices)
        return [(self.channel, text[at : at + 20]) for at in range(0, len(text), 20)]


class Hm10Board(NordicBoard):
    name = "HMSoft"
    advertised = (HM10,)
    services: ClassVar = {HM10: {HM10_DATA: ["notify", "write-without-response"]}}
    channel = HM10_DATA
