"""Beats with their kinds: as they are stored for each hour, and as a table for other HRV programs."""

import zlib
from collections.abc import Iterable
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from processors.events import Beat, BeatKind

HEADER = "time_s,rr_ms,kind,normal_to_normal\n"

# A line for each beat, in order of time: the time in ms, the interval in tenths of a ms or 0, and the kind.
Beats = NDArray[np.int64]

_KINDS: tuple[BeatKind, ...] = get_args(BeatKind)  # their places are stored
_FORMAT = b"\x01"


def of_events(beats: Iterable[Beat]) -> Beats:
    lines = [(round(1000 * beat.t), round(10 * (beat.rr_ms or 0)), _KINDS.index(beat.kind)) for beat in beats]
    return np.array(lines, np.int64).reshape(-1, 3)


def seconds_of(beats: Beats, hour: int) -> NDArray[np.int64]:
    """The second of the hour in which each is counted. A beat that was found late may lie just before it."""
    return (beats[:, 0] // 1000 - 3600 * hour).clip(0, 3599)


def added(packed: bytes | None, beats: Beats, hour: int) -> bytes | None:
    """A stored hour with these beats too. Each time is kept as its slip from where its interval puts it."""
    if not len(beats):
        return packed
    beats = np.concatenate((unpack(packed, hour), beats))
    times_ms, tenths, kinds = beats[beats[:, 0].argsort(kind="stable")].T
    columns = np.array((np.diff(times_ms, prepend=3_600_000 * hour) - tenths // 10, tenths, kinds), "<i4")
    return _FORMAT + zlib.compress(columns.view(np.uint8).reshape(-1, 4).T.tobytes(), 1)


def unpack(packed: bytes | None, hour: int) -> Beats:
    content = np.frombuffer(zlib.decompress(packed[len(_FORMAT) :]) if packed else b"", np.uint8)
    slips_ms, tenths, kinds = content.reshape(4, -1).T.copy().view("<i4").reshape(3, -1).astype(np.int64)
    return np.column_stack((3_600_000 * hour + (slips_ms + tenths // 10).cumsum(), tenths, kinds))


def lines(beats: Beats, before: Beats | None = None) -> str:
    """What follows `HEADER`: a line for each known interval, with the time and kind of the beat that ends it.

    `before` are the beats of the lines that were written just before these.
    """
    normal = beats[:, 2] == _KINDS.index("normal")
    first_follows_normal = before is None or not len(before) or _KINDS[before[-1, 2]] == "normal"
    both = normal & np.append(first_follows_normal, normal)[:-1]
    return "".join(
        f"{time_ms / 1000:.3f},{tenths / 10:.1f},{_KINDS[kind]},{int(counts)}\n"
        for (time_ms, tenths, kind), counts in zip(beats.tolist(), both.tolist(), strict=True)
        if tenths
    )
