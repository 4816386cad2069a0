"""The stored form of an hour of minutes, and of a day's wear: a format byte, then zlib."""

import zlib
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from gateway.history.totals import COLUMNS, Totals

DAY_MINUTES = 1440
_FORMAT = b"\x01"
_SEEN_BYTES = 3600 // 8

Seen = NDArray[np.bool_]  # for each second of the hour, whether it has been counted
Worn = NDArray[np.uint8]  # seconds, for each minute


def pack_hour(seen: Seen, minutes: Totals) -> bytes:
    return _pack(np.packbits(seen).tobytes() + minutes.T.astype("<i4").tobytes())


def unpack_minutes(packed: bytes) -> Totals:
    return np.frombuffer(_unpack(packed), "<i4", offset=_SEEN_BYTES).reshape(COLUMNS, 60).T.astype(np.int64)


def unpack_seen(packed: bytes) -> Seen:
    return np.unpackbits(np.frombuffer(_unpack(packed), np.uint8, _SEEN_BYTES)).astype(bool)


def pack_worn(worn: Worn) -> bytes:
    return _pack(worn.tobytes())


def unpack_worn(packed: bytes) -> Worn:
    return np.frombuffer(_unpack(packed), np.uint8).copy()


def unpack_days(packed: Iterable[bytes]) -> Worn:
    """One line for each."""
    return np.frombuffer(b"".join(map(_unpack, packed)), np.uint8).reshape(-1, DAY_MINUTES)


def _pack(content: bytes) -> bytes:
    return _FORMAT + zlib.compress(content)


def _unpack(packed: bytes) -> bytes:
    return zlib.decompress(packed[len(_FORMAT) :])
