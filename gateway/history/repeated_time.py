"""After the clock is set back, the minutes that come again keep what was measured last.

The evidence is in the timeline, so it outlasts a restart: a device has seconds that lie in the future. They
are cleared a minute before the device gets there. So a clock that is years behind costs only the minutes
that are measured again, and a second that is merely sent twice clears nothing.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from gateway.history import packing, timeline
from gateway.history.seconds import Second
from gateway.history.totals import MINUTE_S
from gateway.people.assignments import Assignments
from gateway.store.tables import Device, HistoryEvent, Track, TrackHour

_LIVE_S = 120  # a stream whose newest second is older than this is an upload
_AHEAD_S = 5
_SENDER_AHEAD_S = 65  # for a device that is fed through the API, whose own clock may be a minute fast


@dataclass(frozen=True, slots=True)
class _Front:
    """Where a live stream is. A stored second from `future` on shows that the clock was set back."""

    user: str | None
    times: list[int]
    reached: int
    future: int

    @property
    def horizon(self) -> int:
        return (self.future // MINUTE_S + 2) * MINUTE_S


def make_way(
    db: Session, streams: Iterable[tuple[Device, Sequence[Second]]], assignments: Assignments, now: float
) -> None:
    """Call it before these seconds are stored. An earlier wearer's minutes stay theirs."""
    fronts = {}
    for device, seconds in streams:
        if times := [second.t for second in seconds if second.t > now - _LIVE_S]:
            reached = int(max(now, times[-1]))
            future = reached + (_AHEAD_S if device.gateway else _SENDER_AHEAD_S)
            fronts[device.id] = _Front(assignments.at(device.id, times[-1]).user, times, reached, future)
    hours = {t // 3600 for front in fronts.values() for t in (*front.times, front.future, front.horizon)}
    query = (
        select(Track, TrackHour).join(TrackHour).where(Track.device.in_(fronts), TrackHour.hour.in_(hours))
    )
    rows: dict[str, list[TrackHour]] = {}
    for track, row in db.execute(query.with_for_update(of=TrackHour)):
        if track.user == fronts[track.device].user:
            rows.setdefault(track.device, []).append(row)
    for device_id, of_device in rows.items():
        _clear(db, device_id, of_device, fronts[device_id])


def _clear(db: Session, device: str, rows: list[TrackHour], front: _Front) -> None:
    stored = [3600 * row.hour + np.flatnonzero(packing.unpack_seen(row.minutes)) for row in rows]
    ahead = [times[(times >= front.future) & (times < front.horizon)] for times in stored]
    if not any(map(len, ahead)):
        return
    for row, times, coming in zip(rows, stored, ahead, strict=True):
        repeated = np.concatenate([np.intersect1d(times, front.times), coming])
        timeline.forget_minutes(db, row, np.unique(repeated % 3600 // MINUTE_S))
    changes = delete(HistoryEvent).filter_by(device=device, type="wear", user=front.user)
    db.execute(changes.where(HistoryEvent.t.between(front.reached + _AHEAD_S, front.horizon + _AHEAD_S)))
