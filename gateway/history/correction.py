"""Moves what is stored of a device to the person who really wore it."""

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import delete, select, update
from sqlalchemy.orm import Session

from gateway.history import intervals, packing, totals
from gateway.history.intervals import Beats
from gateway.history.packing import Seen
from gateway.history.totals import MINUTE_S, Totals
from gateway.people import assignments
from gateway.store.tables import DeviceState, HistoryEvent, Track, TrackDay, TrackHour

_MEANS = (
    (totals.BPM_COUNT, totals.BPM_SUM),
    (totals.HRV_COUNT, totals.RMSSD_SUM),
    (totals.HRV_COUNT, totals.SDNN_SUM),
    (totals.BREATHS_COUNT, totals.BREATHS_SUM),
    (totals.LF_COUNT, totals.LF_SUM),
    (totals.HF_COUNT, totals.HF_SUM),
)
_PEAKS = [totals.BPM_MAX, totals.BPM_DEPTH]


def move(db: Session, device: str, user: str | None, since: float) -> None:
    """Give `user` the device from `since` on. Logins, and the time of each, stay with who was recognized."""
    db.get(DeviceState, device, with_for_update=True)  # so that no second is being stored meanwhile
    stretches = assignments.correct(db, device, user, since)
    changes = update(HistoryEvent).where(
        HistoryEvent.device == device, HistoryEvent.type.in_(("wear", "alert"))
    )
    for each in stretches:
        db.execute(changes.where(HistoryEvent.t >= each.since, HistoryEvent.t < each.until).values(user=user))
    edges = np.array([(each.since, each.until) for each in stretches]).ravel()

    def is_theirs(t: NDArray[np.floating]) -> Seen:
        return (edges.searchsorted(t, "right") % 2).astype(bool)

    tracks = db.scalars(select(Track).where(Track.device == device).with_for_update()).all()
    targets = {track.simulated: track for track in tracks if track.user == user}
    for track in (track for track in tracks if track.user != user):
        query = select(TrackHour).where(TrackHour.track == track.id, TrackHour.hour >= int(since // 3600))
        for row in db.scalars(query.with_for_update()).all():
            seen, minutes = packing.unpack_seen(row.minutes), packing.unpack_minutes(row.minutes)
            moving = seen & is_theirs(3600 * row.hour + np.arange(3600) + 0.5)  # a second goes by its middle
            if not moving.any():
                continue
            if track.simulated not in targets:
                targets[track.simulated] = Track(device=device, user=user, simulated=track.simulated)
                db.add(targets[track.simulated])
                db.flush()
            moved, kept = _split(minutes, moving.reshape(60, MINUTE_S).sum(axis=1))
            beats, stay = intervals.unpack(row.beats, row.hour), seen & ~moving
            left = ~is_theirs(beats[:, 0] / 1000) & stay.any()
            target, hour, imported_at = targets[track.simulated].id, row.hour, row.imported_at
            _set_hour(db, track.id, hour, stay, kept, beats[left])
            _add_hour(db, target, hour, moving, moved, beats[~left])
            if imported_at is not None:
                db.execute(
                    update(TrackHour).filter_by(track=target, hour=hour).values(imported_at=imported_at)
                )
        if db.scalar(select(TrackHour.hour).where(TrackHour.track == track.id).limit(1)) is None:
            db.execute(delete(Track).where(Track.id == track.id))


def _split(minutes: Totals, moving_s: NDArray[np.int64]) -> tuple[Totals, Totals]:
    """What moves and what stays. A minute keeps only sums, so a shared one is divided in proportion."""
    share = moving_s / np.maximum(minutes[:, totals.SAMPLED_S], 1)
    moved = np.rint(minutes * share[:, None]).astype(np.int64)
    not_worn_s = moved[:, totals.SAMPLED_S] - moved[:, totals.WORN_S]
    moved[:, totals.NOT_WORN_S] = np.minimum(moved[:, totals.NOT_WORN_S], not_worn_s)
    for count, total in _MEANS:
        moved[:, total] = minutes[:, total] * moved[:, count] // np.maximum(minutes[:, count], 1)
    kept = minutes - moved
    for part in (moved, kept):
        part[:, _PEAKS] = minutes[:, _PEAKS] * (part[:, [totals.BPM_COUNT]] > 0)
    return moved, kept


def _add_hour(db: Session, track: int, hour: int, seen: Seen, minutes: Totals, beats: Beats) -> None:
    if row := db.get(TrackHour, (track, hour), with_for_update=True):
        had = packing.unpack_seen(row.minutes)
        minutes[(had & seen).reshape(60, MINUTE_S).any(axis=1)] = 0  # a time that came twice counts once
        totals.add(minutes, np.arange(60), packing.unpack_minutes(row.minutes))
        twice = (had & seen)[intervals.seconds_of(beats, hour)]
        seen, beats = seen | had, np.concatenate((intervals.unpack(row.beats, hour), beats[~twice]))
    _set_hour(db, track, hour, seen, minutes, beats)


def _set_hour(db: Session, track: int, hour: int, seen: Seen, minutes: Totals, beats: Beats) -> None:
    if seen.any():
        packed = packing.pack_hour(seen, minutes)
        db.merge(TrackHour(track=track, hour=hour, minutes=packed, beats=intervals.added(None, beats, hour)))
    else:
        db.execute(delete(TrackHour).filter_by(track=track, hour=hour))
    day = db.get(TrackDay, (track, hour // 24), with_for_update=True)
    worn = packing.unpack_worn(day.worn) if day else np.zeros(packing.DAY_MINUTES, np.uint8)
    worn.reshape(24, 60)[hour % 24] = minutes[:, totals.WORN_S]
    db.merge(TrackDay(track=track, day=hour // 24, worn=packing.pack_worn(worn)))
