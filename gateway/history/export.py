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
) -> AsyncIterator[str]:
    """Track by track, the steps that had samples. They are counted from `since`, or else from the epoch."""
    yield csv_text.HEADER
    start = int((since or 0) // 60 * 60)
    for track in tracks:
        t: int | None = start
        while t is not None:
            text, t = await read(_piece, track, t, until, step_s)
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


def _piece(db: Session, track: Track, t: int, until: float | None, step_s: int) -> tuple[str, int | None]:
    """The next lines from `t` on, and where to go on."""
    later = select(func.min(TrackHour.hour)).where(TrackHour.track == track.id, TrackHour.hour >= t // 3600)
    if (hour := db.scalar(later)) is None:
        return "", None
    t += max(0, 3600 * hour - t) // step_s * step_s
    if until is not None and t >= until:
        return "", None
    end = t + max(1, _PIECE_S // step_s) * step_s
    times, steps, _ = timeline.steps_between(
        db, [track], t, end if until is None else min(end, until), step_s
    )
    sampled = steps[:, totals.SAMPLED_S] > 0
    rows = totals.rows(np.array(times)[sampled].tolist(), steps[sampled])
    return csv_text.lines(rows, track.device, track.user, simulated=track.simulated), end
