"""The frames that our own sketches send. docs/firmware.md specifies them."""

import math
import struct
from binascii import crc_hqx
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gateway.common.readings import Reading, Samples
from gateway.sensors.protocols import bits
from gateway.sensors.protocols.base import ProtocolError
from processors.blocks import Signal

VERSION = 1
SYNC = b"\xa5\xc3"
ECG, RESPIRATION = 1, 2

_DESCRIPTION, _SAMPLES, _SAMPLES_LEAD_OFF = 1, 2, 3
_SIGNALS: dict[int, Signal] = {ECG: "ecg", RESPIRATION: "resp"}
_HEAD = struct.Struct("<BBH")  # version, status, rate
_CHANNEL = struct.Struct("<BBf")  # signal, width and sign, scale
_SIGNED = 0x80
_ENVELOPE = 6  # sync, kind, length and CRC
_INDEX_SPAN = 1 << 32
_HELD_FRAMES = 32  # more than come between two descriptions


@dataclass(frozen=True, slots=True)
class Channel:
    signal: int
    width: int
    signed: bool = False
    mv_per_count: float = 0.0  # 0 where the scale is unknown


@dataclass(frozen=True, slots=True)
class Description:
    """How to read the samples. Sent first, and then every second."""

    rate_hz: int
    channels: tuple[Channel, ...]
    sensor_missing: bool = False

    @classmethod
    def parse(cls, payload: bytes) -> "Description":
        if payload and payload[0] != VERSION:
            raise ProtocolError(
                f"The firmware sends frame format {payload[0]}, and this gateway reads format {VERSION}. "
                "Update the gateway, or flash the sketch that came with it."
            )
        if len(payload) <= _HEAD.size or (len(payload) - _HEAD.size) % _CHANNEL.size:
            raise ProtocolError("The firmware's description of itself has the wrong length.")
        _, status, rate_hz = _HEAD.unpack_from(payload)
        channels = tuple(
            Channel(signal, form & ~_SIGNED, bool(form & _SIGNED), scale)
            for signal, form, scale in _CHANNEL.iter_unpack(payload[_HEAD.size :])
        )
        if not rate_hz or not all(8 <= c.width <= 32 and math.isfinite(c.mv_per_count) for c in channels):
            raise ProtocolError("The firmware describes an impossible rate, sample width or scale.")
        if len({channel.signal for channel in channels}) < len(channels):
            raise ProtocolError("The firmware describes the same signal twice.")
        return cls(rate_hz, channels, bool(status & 1))

    def to_bytes(self) -> bytes:
        channels = (
            _CHANNEL.pack(c.signal, c.width | _SIGNED * c.signed, c.mv_per_count) for c in self.channels
        )
        return seal(_DESCRIPTION, _HEAD.pack(VERSION, self.sensor_missing, self.rate_hz) + b"".join(channels))


@dataclass(frozen=True, slots=True)
class SampleFrame:
    """`rows` holds one count for each channel. `index` is the number of samples taken before the first."""

    index: int
    rows: Sequence[Sequence[int]]
    lead_off: bool = False

    @classmethod
    def parse(cls, kind: int, payload: bytes, description: Description) -> "SampleFrame":
        widths = [channel.width for channel in description.channels]
        count, spare_bits = divmod(8 * (len(payload) - 4), sum(widths))
        if count < 1 or spare_bits > 7:
            raise ProtocolError("A frame does not hold a whole number of samples.")
        table = bits.unpack(payload[4:], widths, count)
        for column, channel in enumerate(description.channels):
            if channel.signed:
                table[:, column] = bits.signed(table[:, column], channel.width)
        rows = tuple(map(tuple, table.tolist()))
        return cls(int.from_bytes(payload[:4], "little"), rows, kind == _SAMPLES_LEAD_OFF)

    def to_bytes(self, description: Description) -> bytes:
        packed = bits.pack(self.rows, [channel.width for channel in description.channels])
        index = (self.index % _INDEX_SPAN).to_bytes(4, "little")
        return seal(_SAMPLES_LEAD_OFF if self.lead_off else _SAMPLES, index + packed)


AD8232_250 = Description(250, (Channel(ECG, 10),))
AD8232_500 = Description(500, (Channel(ECG, 10),))


def seal(kind: int, payload: bytes) -> bytes:
    """A payload of up to 255 bytes as it goes on the wire."""
    body = bytes([kind, len(payload)]) + payload
    return SYNC + body + crc_hqx(body, 0xFFFF).to_bytes(2, "little")


class FrameDecoder:
    """A `Decoder`. `device_t` counts from the board's start, so it goes back when the board restarts.

    While intact frames arrive but give no samples, `problem` says why.
    """

    def __init__(self) -> None:
        self.dropped_bytes = 0
        self.description: Description | None = None
        self.problem: str | None = None
        self._buffer = b""
        self._held: deque[tuple[int, bytes]] = deque()
        self._due: int | None = None

    def feed(self, data: bytes) -> list[Reading]:
        readings: list[Reading] = []
        for kind, payload in self._split(data):
            if kind == _DESCRIPTION:
                self._describe(payload)
            elif kind in (_SAMPLES, _SAMPLES_LEAD_OFF):
                self._held.append((kind, payload))
            while self._held and self.description:
                readings += self._read(*self._held.popleft(), self.description)
            if len(self._held) > _HELD_FRAMES:
                self.dropped_bytes += len(self._held.popleft()[1]) + _ENVELOPE
        return readings

    def _split(self, data: bytes) -> list[tuple[int, bytes]]:
        buffer = self._buffer + data
        frames = []
        done = 0
        while (start := buffer.find(SYNC, done)) >= 0:
            if len(buffer) < start + 4 or len(buffer) < (end := start + _ENVELOPE + buffer[start + 3]):
                break
            body = buffer[start + 2 : end - 2]
            if crc_hqx(body, 0xFFFF) == int.from_bytes(buffer[end - 2 : end], "little"):
                frames.append((body[0], body[2:]))
                self.dropped_bytes += start - done
                done = end
            else:
                self.dropped_bytes += start + 1 - done
                done = start + 1
        else:
            start = max(done, len(buffer) - buffer.endswith(SYNC[:1]))
        self.dropped_bytes += start - done
        self._buffer = buffer[start:]
        return frames

    def _describe(self, payload: bytes) -> None:
        before = self.description
        try:
            self.description = Description.parse(payload)
        except ProtocolError as error:
            self.description, self.problem = None, str(error)
            self.dropped_bytes += len(payload) + _ENVELOPE
            return
        missing = "The board runs, but its sensor does not answer. Check the sensor's wiring and power."
        self.problem = missing if self.description.sensor_missing else None
        if before is None or before.rate_hz != self.description.rate_hz:
            self._due = None

    def _read(self, kind: int, payload: bytes, description: Description) -> list[Samples]:
        try:
            frame = SampleFrame.parse(kind, payload, description)
        except ProtocolError:
            self.dropped_bytes += len(payload) + _ENVELOPE
            return []
        index, lost = frame.index, 0
        # The index wraps after months. A step of under a day is a loss; any other is a restart.
        if (
            self._due is not None
            and (step := (index - self._due) % _INDEX_SPAN) < 86_400 * description.rate_hz
        ):
            index, lost = self._due + step, step
        self._due = index + len(frame.rows)
        return [
            Samples(
                _SIGNALS[channel.signal],
                counts * (channel.mv_per_count or 1.0),
                "mV" if channel.mv_per_count else "counts",
                declared_rate_hz=float(description.rate_hz),
                device_t=index / description.rate_hz,
                lost=lost,
                lead_off=frame.lead_off,
            )
            for channel, counts in zip(description.channels, np.array(frame.rows, np.float64).T, strict=True)
            if channel.signal in _SIGNALS
        ]
