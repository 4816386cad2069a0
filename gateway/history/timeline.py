"""The stored timeline: adds seconds to it, reads steps from it, and forgets its old end."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import and_, delete, exists, func, select
from sqlalchemy.orm import Session

from gateway.common.errors import InvalidError
from gateway.history import intervals, packing, totals
from gateway.history.seconds import Second
from gateway.history.totals import MINUTE_S, Totals
from gateway.people.assignments import Assignments
from gateway.store.tables import Track, TrackDay, TrackHour

MAX_ROWS = 50_000
MAX_DAYS = 3660
_HOURS_AT_ONCE = 31 * 24

Source = tuple[str, bool]  # a device, and whether its samples are simulated


def store(db: Session, seconds: Mapping[Source, Sequence[Second]], assignments: Assignments) -> None:
    """A second that is there already stays as it is, so storing anything twice changes nothing."""
    add(db, _by_track(db, seconds, assignments))


def add(db: Session, by_track: Mapping[int, Sequence[Second]]) -> int:
    """Gives the number of seconds that were not there yet."""
    added = 0
    new = {
        (track, hour): of_hour
        for track, of_track in by_track.items()
        for hour, of_hour in totals.by_hour(of_track)
    }
    tracks, numbers = {track for track, _ in new}, {hour for _, hour in new}
    of_hours = select(TrackHour).where(TrackHour.track.in_(tracks), TrackHour.hour.in_(numbers))
    of_days = select(TrackDay).where(TrackDay.track.in_(tracks), TrackDay.day.in_({n // 24 for n in numbers}))
    hours = {(row.track, row.hour): row for row in db.scalars(of_hours.with_for_update())}
    days = {(row.track, row.day): row for row in db.scalars(of_days.with_for_update())}
    for (track, hour), of_hour in new.items():
        if row := hours.get((track, hour)):
            seen, minutes = packing.unpack_seen(row.minutes), packing.unpack_minutes(row.minutes)
        else:
            seen, minutes = np.zeros(3600, bool), totals.empty(60)
            db.add(row := TrackHour(track=track, hour=hour))
        unseen = [second for second in of_hour if not seen[second.t % 3600]]
        places = np.array([second.t % 3600 for second in unseen], np.int64)
        seen[places] = True
        added += len(unseen)
        totals.add(minutes, places // MINUTE_S, totals.of_seconds(unseen))
        row.minutes = packing.pack_hour(seen, minutes)
        if beats := [beat for second in unseen for beat in second.beats]:
            row.beats = intervals.added(row.beats, intervals.of_events(beats), hour)
        if day := days.get((track, hour // 24)):
            worn = packing.unpack_worn(day.worn)
        else:
            worn = np.zeros(packing.DAY_MINUTES, np.uint8)
            day = days[track, hour // 24] = TrackDay(track=track, day=hour // 24)
            db.add(day)
        worn.reshape(24, 60)[hour % 24] = minutes[:, totals.WORN_S]
        day.worn = packing.pack_worn(worn)
    return added


def _by_track(
    db: Session, seconds: Mapping[Source, Sequence[Second]], assignments: Assignments
) -> dict[int, list[Second]]:
    known = db.scalars(select(Track).where(Track.device.in_({device for device, _ in seconds})))
    tracks = {(track.device, track.user, track.simulated): track.id for track in known}
    by_track: dict[int, list[Second]] = {}
    for (device, simulated), of_device in seconds.items():
        for second in of_device:
            assignment = assignments.at(device, second.t + 0.5)
            if assignment.erased:
                continue
            if (key := (device, assignment.user, simulated)) not in tracks:
                db.add(track := Track(device=device, user=assignment.user, simulated=simulated))
                db.flush()
                tracks[key] = track.id
            by_track.setdefault(tracks[key], []).append(second)
    return by_track


def tracks_of(db: Session, device: str | None, user: str | None) -> list[Track]:
    wanted = {name: value for name, value in (("device", device), ("user", user)) if value is not None}
    return list(db.scalars(select(Track).filter_by(**wanted).order_by(Track.device, Track.id)))


def has_samples(db: Session, device: str, since: int, until: int) -> bool:
    """To the second, for a short span."""
    query = select(TrackHour).join(Track).where(Track.device == device)
    return any(
        packing.unpack_seen(row.minutes)[max(0, since - 3600 * row.hour) : until - 3600 * row.hour].any()
        for row in db.scalars(query.where(TrackHour.hour.between(since // 3600, (until - 1) // 3600)))
    )


def minutes_between(db: Session, tracks: Sequence[Track], first: int, end: int) -> tuple[Totals, bool]:
    """Each minute from the number `first` up to `end`, and whether any is simulated. For a month or so."""
    first_hour, end_hour = first // 60, math.ceil(end / 60)
    wanted = slice(first - 60 * first_hour, end - 60 * first_hour)
    result, simulated = None, False
    for _, of_device in groupby(tracks, lambda track: track.device):
        joined = None
        for track in of_device:
            query = select(TrackHour.hour, TrackHour.minutes).where(
                TrackHour.track == track.id, TrackHour.hour.between(first_hour, end_hour - 1)
            )
            if not (stored := db.execute(query).all()):
                continue
            minutes = totals.empty(60 * (end_hour - first_hour))
            for hour, packed in stored:
                minutes[60 * (hour - first_hour) :][:60] = packing.unpack_minutes(packed)
            minutes = minutes[wanted]
            simulated |= track.simulated and bool(minutes[:, totals.SAMPLED_S].any())
            if joined is not None:
                totals.add(minutes, np.arange(len(joined)), joined)
            joined = minutes
        if joined is not None:
            result = joined if result is None else totals.side_by_side(result, joined)
    return totals.empty(end - first) if result is None else result, simulated


def steps_between(
    db: Session, tracks: Sequence[Track], since: float, until: float, step_s: int
) -> tuple[range, Totals, bool]:
    """The start of each step, from the minute of `since` on; their totals; and whether any is simulated."""
    check_span(since, until)
    first, end = int(since // MINUTE_S), math.ceil(until / MINUTE_S)
    times = range(first * MINUTE_S, end * MINUTE_S, step_s)
    if len(times) > MAX_ROWS:
        advice = "Choose a longer step or a shorter time, or use /v1/timeline.csv."
        raise InvalidError(
            "too_many_rows", f"That is {len(times):,} rows; {MAX_ROWS:,} is the most. {advice}"
        )
    steps, simulated = totals.empty(len(times)), False
    for start in range(first, end, 60 * _HOURS_AT_ONCE):
        stop = min(end, start + 60 * _HOURS_AT_ONCE)
        minutes, made_up = minutes_between(db, tracks, start, stop)
        totals.add(steps, (np.arange(start, stop) - first) // (step_s // MINUTE_S), minutes)
        simulated |= made_up
    return times, steps, simulated


def check_span(since: float, until: float, max_days: int | None = MAX_DAYS) -> None:
    if since > until:
        raise InvalidError("bad_span", "`since` is after `until`, which is now unless it is given.")
    if max_days and until - since > max_days * 86400:
        raise InvalidError("bad_span", f"At most {max_days:,} days can be read at once.")


def forget_minutes(db: Session, row: TrackHour, numbers: NDArray[np.int64]) -> None:
    """These minutes of the row's hour become unknown, and can be stored again."""
    seen, minutes = packing.unpack_seen(row.minutes), packing.unpack_minutes(row.minutes)
    seen.reshape(60, MINUTE_S)[numbers], minutes[numbers] = False, 0
    beats = intervals.unpack(row.beats, row.hour)
    gone = np.isin(intervals.seconds_of(beats, row.hour) // MINUTE_S, numbers)
    row.beats = intervals.added(None, beats[~gone], row.hour)
    row.minutes = packing.pack_hour(seen, minutes)
    if day := db.get(TrackDay, (row.track, row.hour // 24), with_for_update=True):
        worn = packing.unpack_worn(day.worn)
        worn.reshape(24, 60)[row.hour % 24, numbers] = 0
        day.worn = packing.pack_worn(worn)


def forget_before(db: Session, cutoff: float) -> None:
    """An imported hour is as old as its import."""
    hour = int(cutoff // 3600)
    every = select(Track.id)  # which lets the database use the primary keys
    old = TrackHour.track.in_(every), TrackHour.hour < hour, func.coalesce(TrackHour.imported_at, 0) < cutoff
    of_day = exists().where(
        TrackHour.track == TrackDay.track, TrackHour.hour.between(24 * TrackDay.day, 24 * TrackDay.day + 23)
    )
    days = select(TrackDay).where(TrackDay.track.in_(every), TrackDay.day <= hour // 24)
    for day in db.scalars(days.where(of_day.where(*old), of_day.where(~and_(*old)))).all():
        gone = select(TrackHour.hour % 24).where(TrackHour.track == day.track, *old)
        worn = packing.unpack_worn(day.worn)
        worn.reshape(24, 60)[db.scalars(gone.where(TrackHour.hour // 24 == day.day)).all()] = 0
        day.worn = packing.pack_worn(worn)
    db.execute(delete(TrackHour).where(*old))
    db.execute(delete(TrackDay).where(TrackDay.track.in_(every), TrackDay.day <= hour // 24, ~of_day))
