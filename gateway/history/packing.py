"""The stored form of an hour of minutes, and of a day's wear: a format byte, then zlib."""

import zlib
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from gateway.history import totals
from gateway.history.totals import Totals

DAY_MINUTES = 1440
_HOUR_FORMAT, _DAY_FORMAT = 2, 1
_FIRST_COLUMNS = [  # those of an hour in format 1
    *range(totals.SAMPLED_S, totals.IRREGULAR_S),
    *range(totals.BPM_COUNT, totals.LF_COUNT),
    *(totals.BPM_MAX, totals.BPM_DEPTH),
]
_SEEN_BYTES = 3600 // 8

Seen = NDArray[np.bool_]  # for each second of the hour, whether it has been counted
Worn = NDArray[np.uint8]  # seconds, for each minute


def pack_hour(seen: Seen, minutes: Totals) -> bytes:
    return _pack(_HOUR_FORMAT, np.packbits(seen).tobytes() + minutes.T.astype("<i4").tobytes())


def unpack_minutes(packed: bytes) -> Totals:
    stored = np.frombuffer(_unpack(packed), "<i4", offset=_SEEN_BYTES).reshape(-1, 60).T
    if packed[0] == _HOUR_FORMAT:
        return stored.astype(np.int64)
    minutes = totals.empty(60)
    minutes[:, _FIRST_COLUMNS] = stored
    good = (minutes[:, totals.BPM_COUNT] > 0) & (minutes[:, totals.GOOD_S] == minutes[:, totals.SAMPLED_S])
    minutes[good, totals.BPM_MAX :] += totals.GOOD_LIFT
    return minutes


def unpack_seen(packed: bytes) -> Seen:
    return np.unpackbits(np.frombuffer(_unpack(packed), np.uint8, _SEEN_BYTES)).astype(bool)


def pack_worn(worn: Worn) -> bytes:
    return _pack(_DAY_FORMAT, worn.tobytes())


def unpack_worn(packed: bytes) -> Worn:
    return np.frombuffer(_unpack(packed), np.uint8).copy()


def unpack_days(packed: Iterable[bytes]) -> Worn:
    """One line for each."""
    return np.frombuffer(b"".join(map(_unpack, packed)), np.uint8).reshape(-1, DAY_MINUTES)


def _pack(version: int, content: bytes) -> bytes:
    return bytes([version]) + zlib.compress(content)


def _unpack(packed: bytes) -> bytes:
    return zlib.decompress(packed[1:])
