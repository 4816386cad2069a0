"""The frames on the PMD data characteristic, plain or delta-compressed."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gateway.sensors.protocols import bits
from gateway.sensors.protocols.base import ProtocolError
from gateway.sensors.protocols.polar.control import TYPE_MASK, Stream

DELTA = 0x80

_HEAD = struct.Struct("<BQB")
_MAX_SAMPLES = 4096  # blocks of width 0 take no room, so the size of a frame does not bound its samples


class _Layout(NamedTuple):
    channels: int
    width: int
    scale: float  # from counts, after the factor, to mV, g or counts
    value_bits: int = 0  # if set, only these low bits are the value, and the others are flags


_LAYOUTS: dict[tuple[int, int], _Layout] = {
    (Stream.ECG, 0): _Layout(1, 24, 0.001),
    (Stream.ECG, 1): _Layout(1, 24, 0.001, 14),
    (Stream.ECG, 2): _Layout(1, 24, 0.001, 18),
    (Stream.PPG, 0): _Layout(4, 24, 1.0),
    (Stream.PPG, DELTA): _Layout(4, 24, 1.0),
    (Stream.ACC, 0): _Layout(3, 8, 0.001),
    (Stream.ACC, 1): _Layout(3, 16, 0.001),
    (Stream.ACC, 2): _Layout(3, 24, 0.001),
    (Stream.ACC, DELTA): _Layout(3, 16, 1.0),
    (Stream.ACC, DELTA | 1): _Layout(3, 16, 0.001),
}
_PPG_REPORTS = (4, 5, 6, 9)  # frame types that tell of gains and modes, and hold no samples


def is_for_others(data: bytes) -> bool:
    """Whether the frame is sound but of no use here, as those of a stream that another app started."""
    if len(data) < _HEAD.size:
        return False
    stream, _, frame_type = _HEAD.unpack_from(data)
    stream &= TYPE_MASK
    return stream not in tuple(Stream) or (stream == Stream.PPG and frame_type in _PPG_REPORTS)


@dataclass(frozen=True, slots=True)
class DataFrame:
    """`rows` holds one count for each channel. `timestamp_ns` is the sensor's time of the last row."""

    stream: Stream
    timestamp_ns: int
    frame_type: int
    rows: Sequence[Sequence[int]]

    @classmethod
    def parse(cls, data: bytes) -> "DataFrame":
        if len(data) <= _HEAD.size:
            raise ProtocolError("A data frame holds no samples.")
        stream, timestamp_ns, frame_type = _HEAD.unpack_from(data)
        stream &= TYPE_MASK
        if (layout := _LAYOUTS.get((stream, frame_type))) is None:
            raise ProtocolError(
                f"The sensor sends measurement {stream} in unknown frames ({frame_type:#04x})."
            )
        read = _read_deltas if frame_type & DELTA else _read_plain
        table = read(bytes(data[_HEAD.size :]), layout)
        if layout.value_bits:
            table = table & (1 << layout.value_bits) - 1
        return cls(Stream(stream), timestamp_ns, frame_type, tuple(map(tuple, table.tolist())))

    def to_bytes(self, block_rows: int = 16) -> bytes:
        """A compressed frame gets a delta block for every `block_rows` rows."""
        layout = _LAYOUTS[self.stream, self.frame_type]
        head = _HEAD.pack(self.stream, self.timestamp_ns, self.frame_type)
        if not self.frame_type & DELTA:
            return head + bits.pack(self.rows, [layout.width])
        parts = [head, bits.pack(self.rows[:1], [layout.width])]
        deltas = np.diff(np.array(self.rows, np.int64), axis=0)
        for start in range(0, len(deltas), block_rows):
            block = deltas[start : start + block_rows]
            width = int(np.maximum(block, -1 - block).max()).bit_length() + 1
            parts += [bytes([width, len(block)]), bits.pack(block.tolist(), [width])]
        return b"".join(parts)

    def scale(self, factor: float) -> float:
        """What one count is worth. The factor of the start response applies to compressed frames only."""
        return _LAYOUTS[self.stream, self.frame_type].scale * (factor if self.frame_type & DELTA else 1.0)


def _read_plain(payload: bytes, layout: _Layout) -> bits.Ints:
    count, spare = divmod(8 * len(payload), layout.channels * layout.width)
    if spare:
        raise ProtocolError("A data frame ends in the middle of a sample.")
    return _table(payload, layout.channels, layout.width, count)


def _read_deltas(payload: bytes, layout: _Layout) -> bits.Ints:
    position = layout.channels * layout.width // 8
    parts = [_read_plain(payload[:position], layout)]
    total = 1
    while position < len(payload):
        if position + 2 > len(payload):
            raise ProtocolError("A data frame ends in the middle of a delta block.")
        width, count = payload[position : position + 2]
        start = position + 2
        position = start + (width * count * layout.channels + 7) // 8
        total += count
        if position > len(payload) or width > 32 or total > _MAX_SAMPLES:
            raise ProtocolError("A delta block does not fit its data frame.")
        parts.append(_table(payload[start:position], layout.channels, width, count))
    return np.concatenate(parts).cumsum(axis=0)


def _table(data: bytes, channels: int, width: int, count: int) -> bits.Ints:
    return bits.signed(bits.unpack(data, [width] * channels, count), width)
