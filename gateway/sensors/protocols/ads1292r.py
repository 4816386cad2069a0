"""ProtoCentral's serial packets from an ADS1292R board: one ECG and one respiration sample in each.

A packet is `0A FA`, the payload's length, type `02`, the payload and `00 0B`. There is no checksum, counter
or escaping, so only a header, length and trailer that all agree count as a packet.
"""

import math
import re
import struct
from collections.abc import Iterable
from itertools import groupby

import numpy as np

from gateway.common.readings import Reading, Samples

RATE_HZ = 125.0

_CURRENT = struct.Struct("<hh5x")  # ECG, respiration, then two rates that the gateway works out itself
_OLDER = struct.Struct("<ii")
_PACKET = re.compile(rb"\x0a\xfa(?:\x09\x00\x02(.{9})|\x08\x00\x02(.{8}))\x00\x0b", re.DOTALL)
_LONGEST = 16
# Up to this many unreadable packets keep their place as NaN. Longer garbage says nothing about time.
_MAX_SPOILED = 3
# The sketch sends an ECG of 0 while a lead is off. No living signal holds one value for a second.
_ZEROS_FOR_LEAD_OFF = 125


class Ads1292rDecoder:
    def __init__(self) -> None:
        self.dropped_bytes = 0
        self._buffer = b""
        self._skipped = 0
        self._zeros = 0
        self._resp: int | None = None

    def feed(self, data: bytes) -> list[Reading]:
        buffer = self._buffer + data
        rows: list[tuple[float, float, bool]] = []
        at = 0
        for packet in _PACKET.finditer(buffer):
            self._skip(packet.start() - at)
            spoiled = round(self._skipped / len(packet[0]))
            if self._resp is not None and spoiled <= _MAX_SPOILED:
                rows += [(math.nan, math.nan, self._zeros >= _ZEROS_FOR_LEAD_OFF)] * spoiled
            self._skipped, at = 0, packet.end()
            rows.append(self._row(packet))
        keep_from = max(at, len(buffer) - _LONGEST + 1)
        self._skip(keep_from - at)
        self._buffer = buffer[keep_from:]

        readings: list[Reading] = []
        for lead_off, run in groupby(rows, lambda row: row[2]):
            ecg, resp, _ = zip(*run, strict=True)
            readings.append(Samples("ecg", np.array(ecg, float), "counts", RATE_HZ, lead_off=lead_off))
            readings.append(Samples("resp", np.array(resp, float), "counts", RATE_HZ, lead_off=lead_off))
        return readings

    def _skip(self, count: int) -> None:
        self._skipped += count
        self.dropped_bytes += count

    def _row(self, packet: re.Match[bytes]) -> tuple[float, float, bool]:
        ecg, resp = _CURRENT.unpack(packet[1]) if packet[1] else _OLDER.unpack(packet[2])
        if packet[1] and self._resp is not None:
            # These are the low 16 bits of a 24-bit value, so they wrap.
            resp = self._resp + (resp - self._resp + 0x8000) % 0x10000 - 0x8000
        self._resp = resp
        self._zeros = self._zeros + 1 if ecg == 0 else 0
        return ecg, resp, self._zeros >= _ZEROS_FOR_LEAD_OFF


def encode(samples: Iterable[tuple[int, int]], *, older: bool = False) -> bytes:
    """The packets for these pairs of ECG and respiration. `older` sketches send both in 32 bits."""
    payloads = (
        _OLDER.pack(ecg, resp) if older else _CURRENT.pack(ecg, (resp + 0x8000) % 0x10000 - 0x8000)
        for ecg, resp in samples
    )
    return b"".join(b"\x0a\xfa%c\x00\x02%b\x00\x0b" % (len(payload), payload) for payload in payloads)
