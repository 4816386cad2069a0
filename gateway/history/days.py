"""Local days: each one's wear time, resting heart rate and night-time HRV, and a whole study's wear."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo
from functools import reduce
from statistics import median
from typing import Literal

import msgspec
import numpy as np
from msgspec.structs import astuple
from sqlalchemy import bindparam, func, select
from sqlalchemy.orm import Session

from gateway.common.policy import DEFAULT_NIGHT, Night, night_between
from gateway.history import packing, timeline, totals
from gateway.history.totals import MINUTE_S, HrvMissing, Row, Totals
from gateway.people.assignments import Assignments
from gateway.store.tables import Assignment, Device, Track, TrackDay

MAX_STUDY_DAYS = 800
_REST_MINUTES, _REST_MINUTES_WITH_A_RATE = 10, 8
_NIGHT = night_between(DEFAULT_NIGHT)
_NIGHT_MINUTES_WITH_HRV = 10
_REGULAR_SHARE = 0.1  # of a night's irregular time; fewer regular minutes than that may be misjudged ones
_USUAL_NIGHTS, _LEAST_USUAL_NIGHTS = 28, 5
_DAYS_AT_ONCE = 31


class Day(Row):
    date: str
    resting_bpm: float | None
    night_rmssd_ms: float | None
    valid: bool
    night_irregular_s: int
    night_missing: HrvMissing | None
    usual_night_rmssd_ms: float | None = None


class StudyRow(msgspec.Struct):
    user: str | None
    device: str | None
    worn_s: list[int]


@dataclass(frozen=True, slots=True)
class Calendar:
    """Whole days, which have 23 or 25 hours when the clocks change. No `zone` means the machine's own."""

    dates: Sequence[date]
    zone: tzinfo | None

    @classmethod
    def covering(cls, since: float, until: float, zone: tzinfo | None) -> "Calendar":
        first, last = (datetime.fromtimestamp(t, zone).date() for t in (since, max(since, until - 1e-3)))
        return cls([first + timedelta(days) for days in range((last - first).days + 1)], zone)

    def minute(self, day: date, clock: time = time(0)) -> int:
        """Counted from the epoch."""
        return int(datetime.combine(day, clock, self.zone).timestamp() // MINUTE_S)

    def night(self, day: date, hours: Night) -> tuple[int, int]:
        """The first minute of the night that ends on `day`, and the minute after its last."""
        return self.minute(day - timedelta(hours[0] > hours[1]), hours[0]), self.minute(day, hours[1])

    def midnights(self) -> list[int]:
        return [self.minute(day) for day in (*self.dates, self.dates[-1] + timedelta(1))]


def days(
    db: Session, tracks: Sequence[Track], calendar: Calendar, valid_s: float, hours: Night = _NIGHT
) -> tuple[list[Day], bool]:
    """A row for each day, and whether any is simulated."""
    result, simulated = [], False
    for at in range(0, len(calendar.dates), _DAYS_AT_ONCE):
        month = Calendar(calendar.dates[at : at + _DAYS_AT_ONCE], calendar.zone)
        edges = np.array(month.midnights())
        nights = [month.night(day, hours) for day in month.dates]
        first = min(int(edges[0]), nights[0][0])
        from_first, made_up = timeline.minutes_between(db, tracks, first, int(edges[-1]))
        minutes = from_first[edges[0] - first :]
        simulated |= made_up
        sums = totals.empty(len(month.dates))
        totals.add(sums, np.repeat(np.arange(len(sums)), np.diff(edges)), minutes)
        rows = totals.rows((edges[:-1] * MINUTE_S).tolist(), sums)
        of_days = np.split(minutes, edges[1:-1] - edges[0])
        for day, row, own, (start, end) in zip(month.dates, rows, of_days, nights, strict=True):
            rmssd_ms, irregular_s, missing = _night(from_first[start - first : end - first])
            extras = day.isoformat(), _resting_bpm(own), rmssd_ms, row.worn_s >= valid_s
            result.append(Day(*astuple(row) + extras + (irregular_s, missing)))
    return result, simulated


def days_with_usual_nights(
    db: Session, tracks: Sequence[Track], calendar: Calendar, valid_s: float, hours: Night
) -> tuple[list[Day], bool]:
    """Each day also has the median of the four weeks of nights before it, of the one whose night it was."""
    before = [calendar.dates[0] - timedelta(ago) for ago in range(_USUAL_NIGHTS, 0, -1)]
    longer = Calendar([*before, *calendar.dates], calendar.zone)
    rows, simulated = days(db, tracks, longer, valid_s, hours)
    wearers: dict[tuple[str | None, bool], list[Track]] = {}
    for track in tracks:
        wearers.setdefault((track.user, track.simulated), []).append(track)
    for own_tracks in wearers.values():
        own = rows if len(wearers) == 1 else days(db, own_tracks, longer, valid_s, hours)[0]
        nights = [day.night_rmssd_ms for day in own]
        for at, row in enumerate(rows[_USUAL_NIGHTS:], _USUAL_NIGHTS):
            earlier = [night for night in nights[at - _USUAL_NIGHTS : at] if night is not None]
            theirs = len(wearers) == 1 or (nights[at] is not None and nights[at] == row.night_rmssd_ms)
            if theirs and len(earlier) >= _LEAST_USUAL_NIGHTS:
                row.usual_night_rmssd_ms = round(median(earlier), 1)
    return rows[_USUAL_NIGHTS:], simulated


def _resting_bpm(minutes: Totals) -> float | None:
    """The lowest mean of ten minutes in a row."""
    if not minutes[:, totals.BPM_COUNT].any():
        return None
    bpm, window = totals.mean(minutes, totals.BPM_SUM, totals.BPM_COUNT), np.ones(_REST_MINUTES)
    sums, counts = (np.convolve(each, window, "valid") for each in (np.nan_to_num(bpm), ~np.isnan(bpm)))
    enough = counts >= _REST_MINUTES_WITH_A_RATE
    return round(float(np.min(sums[enough] / counts[enough])), 1) if enough.any() else None


def _night(minutes: Totals) -> tuple[float | None, int, HrvMissing | None]:
    """The median RMSSD of its regular minutes, its irregular seconds, and why it has no RMSSD."""
    sums = minutes.sum(axis=0, keepdims=True)
    irregular_s = sums.item(totals.IRREGULAR_S)
    known = totals.mean(minutes[minutes[:, totals.HRV_COUNT] > 0], totals.RMSSD_SUM, totals.HRV_COUNT)
    if len(known) >= max(_NIGHT_MINUTES_WITH_HRV, _REGULAR_SHARE * irregular_s / MINUTE_S):
        return round(float(np.median(known)), 1), irregular_s, None
    return None, irregular_s, totals.why_no_hrv(sums)[0] if sums.item(totals.WORN_S) else None


def study(
    db: Session, calendar: Calendar, by: Literal["user", "device"], among: Collection[str] | None = None
) -> tuple[list[StudyRow], bool]:
    """Seconds worn on each day, and whether any is simulated. `among` limits the users.

    Whoever has a device, or had one on any of these days, is listed, worn or not.
    """
    edges = np.array(calendar.midnights())
    first_day, last_day = int(edges[0]) // packing.DAY_MINUTES, int(edges[-1] - 1) // packing.DAY_MINUTES
    subjects: dict[tuple[str | None, str | None], list[Track]] = {}
    user: str | None
    device: str | None
    for device, user in _issued(db, by, MINUTE_S * int(edges[0]), MINUTE_S * int(edges[-1])):
        if among is None or user in among:
            subjects[(user, None) if by == "user" else (None, device)] = []
    listed = set(subjects)
    for track in timeline.tracks_of(db, None, None):
        if among is not None and track.user not in among:
            continue
        subject = (track.user, None) if by == "user" and track.user else (None, track.device)
        subjects.setdefault(subject, []).append(track)
    query = select(TrackDay.day, TrackDay.worn).where(
        TrackDay.track == bindparam("track"), TrackDay.day.between(first_day, last_day)
    )
    starts = edges - first_day * packing.DAY_MINUTES
    rows, simulated = [], False
    for user, device in sorted(subjects, key=lambda each: (each[0] is None, each[0] or each[1])):
        by_device: dict[str, packing.Worn] = {}
        for track in subjects[user, device]:
            if stored := db.connection().execute(query, {"track": track.id}).all():
                numbers, packed = zip(*stored, strict=True)
                nothing = np.zeros((last_day + 2 - first_day, packing.DAY_MINUTES), np.uint8)
                worn = by_device.setdefault(track.device, nothing)
                worn[np.array(numbers) - first_day] += packing.unpack_days(packed)
                simulated |= track.simulated
        if by_device:
            worn_s = np.add.reduceat(reduce(np.maximum, by_device.values()).ravel(), starts, dtype=np.uint32)
            rows.append(StudyRow(user, device, (worn_s[:-1] * (np.diff(starts) > 0)).tolist()))
        elif (user, device) in listed:
            rows.append(StudyRow(user, device, [0] * len(calendar.dates)))
    return rows, simulated


def _issued(db: Session, by: str, since: float, until: float) -> list[tuple[str, str | None]]:
    """Devices with their owners. A phone is left out, since nobody wears it."""
    paired = db.execute(select(Device.id, Device.user, Device.driver)).all()
    issued = [(each.id, each.user) for each in paired]
    if by == "user":
        assignments = Assignments(db, loans_since=math.inf)
        first = select(func.min(Assignment.id)).group_by(Assignment.device)
        pairings = select(Assignment.device, Assignment.since).where(Assignment.id.in_(first))
        issued += [
            (device, owner.user)
            for device, paired_at in db.execute(pairings)
            if paired_at < until
            for owner in assignments.owners_between(device, max(since, paired_at), until)
        ]
    phones = {each.id for each in paired if each.driver == "phone"}
    return [(device, user) for device, user in issued if device not in phones and (user or by == "device")]
