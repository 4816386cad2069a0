"""Integers packed side by side, least significant bit first."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]


def unpack(data: bytes, widths: Sequence[int], rows: int) -> Ints:
    """`rows` rows of unsigned fields, `widths` bits each. `data` must be long enough."""
    row_bits = sum(widths)
    bits = np.unpackbits(np.frombuffer(data, np.uint8), count=rows * row_bits, bitorder="little")
    weights = np.zeros((row_bits, len(widths)), np.int64)
    start = 0
    for column, width in enumerate(widths):
        weights[start : start + width, column] = 1 << np.arange(width, dtype=np.int64)
        start += width
    return bits.reshape(rows, row_bits) @ weights


def signed(fields: Ints, width: int) -> Ints:
    """Unsigned fields read as two's complement."""
    sign = (1 << width) >> 1
    return (fields ^ sign) - sign


def pack(rows: Sequence[Sequence[int]], widths: Sequence[int]) -> bytes:
    """The inverse of `unpack`, padded with zeros to a whole byte. Negative fields become two's complement."""
    packed = position = 0
    for field, width in zip((int(field) for row in rows for field in row), cycle(widths)):
        if not -((1 << width) >> 1) <= field < 1 << width:
            raise ValueError(f"{field} does not fit in {width} bits")
        packed |= (field & ((1 << width) - 1)) << position
        position += width
    return packed.to_bytes((position + 7) // 8, "little")
