"""Streams the timeline as CSV, a little at a time, so that its size costs no memory."""

from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from typing import Any

import numpy as np
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from gateway.history import csv_text, intervals, timeline, totals
from gateway.store.tables import Track, TrackHour

_PIECE_S = 86400


async def csv_pieces(
    read: Callable[..., Awaitable[Any]],
    tracks: Sequence[Track],
    since: float | None,
    until: float | None,
    step_s: int,
    *,
    by_user: bool = False,
) -> AsyncIterator[str]:
    """Track by track, the steps that had samples. They are counted from `since`, or else from the epoch.

    With `by_user`, the tracks of one person are joined, and their lines name no device.
    """
    groups: dict[str | int, list[Track]] = {}
    for track in tracks:
        groups.setdefault(track.user if by_user and track.user else track.id, []).append(track)
    yield csv_text.HEADER
    start = int((since or 0) // 60 * 60)
    for key, group in groups.items():
        device = "" if isinstance(key, str) else group[0].device
        t: int | None = start
        while t is not None:
            text, t = await read(_piece, group, device, t, until, step_s)
            if text:
                yield text


async def interval_pieces(read: Callable[..., Awaitable[Any]], track: Track) -> AsyncIterator[str]:
    """The beat intervals of one track, an hour at a time."""
    yield intervals.HEADER
    hour, before = -1, None
    while found := await read(_interval_piece, track, hour, before):
        text, hour, before = found
        yield text


def _interval_piece(
    db: Session, track: Track, after_hour: int, before: intervals.Beats | None
) -> tuple[str, int, intervals.Beats] | None:
    later = TrackHour.track == track.id, TrackHour.hour > after_hour, TrackHour.beats.is_not(None)
    if (row := db.scalar(select(TrackHour).where(*later).order_by(TrackHour.hour).limit(1))) is None:
        return None
    beats = intervals.unpack(row.beats, row.hour)
    return intervals.lines(beats, before), row.hour, beats


def _piece(
    db: Session, tracks: Sequence[Track], device: str, t: int, until: float | None, step_s: int
) -> tuple[str, int | None]:
    """The next lines from `t` on, and where to go on."""
    theirs = TrackHour.track.in_([track.id for track in tracks])
    later = select(func.min(TrackHour.hour)).where(theirs, TrackHour.hour >= t // 3600)
    if (hour := db.scalar(later)) is None:
        return "", None
    t += max(0, 3600 * hour - t) // step_s * step_s
    if until is not None and t >= until:
        return "", None
    end = t + max(1, _PIECE_S // step_s) * step_s
    times, steps, simulated = timeline.steps_between(
        db, tracks, t, end if until is None else min(end, until), step_s
    )
    sampled = steps[:, totals.SAMPLED_S] > 0
    rows = totals.rows(np.array(times)[sampled].tolist(), steps[sampled])
    return csv_text.lines(rows, device, tracks[0].user, simulated=simulated), end
