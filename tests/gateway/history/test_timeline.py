import asyncio
import csv
from contextlib import closing
from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.common.errors import ConflictError, InvalidError
from gateway.common.policy import Policy
from gateway.history import (
    correction,
    days,
    events,
    export,
    imports,
    intervals,
    repeated_time,
    timeline,
    totals,
    writer,
)
from gateway.history.seconds import Second
from gateway.people import erasure
from gateway.people.assignments import Assignments
from gateway.store.database import Database
from gateway.store.tables import Assignment, Device, DeviceState, HistoryEvent, TrackHour, User
from processors.events import Beat, Wear
from tests.rigs.servers import Postgres

T = 1_800_000_000  # 08:00 UTC
PARIS = ZoneInfo("Europe/Paris")


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def engine(request, tmp_path_factory):
    if request.param == "sqlite":
        with closing(Database(f"sqlite:///{tmp_path_factory.mktemp('timeline')}/test.db")) as database:
            database.migrate()
            yield database.engine
    else:
        with Postgres() as postgres, closing(Database(postgres.url)) as database:
            database.migrate()
            yield database.engine


@pytest.fixture
def db(engine):
    """Alice has a watch and a strap. 90 s after T, the watch goes to Bob."""
    with Session(engine) as db:
        db.add_all(User(id=user, created_at=0) for user in ("alice", "bob"))
        db.flush()
        for device, user in (("watch", "bob"), ("strap", "alice")):
            db.add(
                Device(
                    id=device, driver="push", address="", options={}, user=user, record=False, created_at=T
                )
            )
            db.add(Assignment(device=device, user="alice", since=T))
        db.add(Assignment(device="watch", user="bob", since=T + 90))
        yield db


def worn(start, seconds, **fields):
    return [Second(t, **{"worn": True, **fields}) for t in range(start, start + seconds)]


def store(db, seconds, device="watch"):
    timeline.store(db, {(device, False): seconds}, Assignments(db, [device]))


def rows(db, device=None, user=None, since=T, until=T + 180, step_s=60):
    times, steps, _ = timeline.steps_between(db, timeline.tracks_of(db, device, user), since, until, step_s)
    return totals.rows(times, steps)


def worn_s(db, **choice):
    return [row.worn_s for row in rows(db, **choice)]


def test_pieces_in_any_order_or_twice_give_the_rows_of_one_whole(db):
    chance = np.random.default_rng(1)
    seconds = [Second(T - 3700 + at, at % 7 > 1, at % 3 > 0, chance.uniform(50, 90)) for at in range(4000)]
    whole = totals.Minutes()
    whole.add(seconds)
    for start in chance.permutation([*range(0, 4000, 400), *range(50, 4000, 900)]):
        store(db, seconds[start : start + 400])
    assert rows(db, "watch", since=T - 3700, until=T + 300) == whole.rows()


def test_each_second_belongs_to_whoever_had_the_device_then(db):
    store(db, worn(T - 60, 240))
    assert worn_s(db, user="alice", since=T - 60) == [60, 60, 30, 0]
    assert worn_s(db, user="bob") == [0, 30, 60]
    assert worn_s(db, device="watch") == [60, 60, 60]


def test_a_wear_change_says_whose_it_was(db):
    for t, on in ((T + 12, True), (T + 100, False)):
        events.record_wear(db, "watch", Wear(t, "wear", on, "pulse"), Assignments(db, ["watch"]))
    assert [event["user"] for event in events.page(db, limit=9)[0]] == ["bob", "alice"]


def test_todays_summary_leaves_out_whoever_had_the_device_before(db):
    store(db, worn(T - 600, 690, bpm=50.0) + worn(T + 90, 660, bpm=70.0))
    db.add(DeviceState(device="watch", not_worn_s=0, alerts={}))
    db.flush()
    summary = writer._summary(db, "watch", days.Calendar.covering(T, T, PARIS), Policy().night, T + 800)
    assert (summary.worn_s, summary.resting_bpm) == (660, 70)


def test_two_devices_of_one_person_count_their_time_once(db):
    store(db, worn(T, 60, good=True, bpm=60.0) + worn(T + 60, 30, worn=False))
    store(db, worn(T, 120, good=True, bpm=70.0), "strap")
    first, second, _ = rows(db, user="alice")
    assert (first.worn_s, first.bpm, first.bpm_min, second.worn_s, second.not_worn_s) == (60, 65, 60, 60, 0)
    study, _ = days.study(db, days.Calendar.covering(T, T, PARIS), "user")
    assert [(row.user, row.worn_s) for row in study] == [("alice", [120]), ("bob", [0])]


def test_a_deleted_user_leaves_nothing_even_if_their_samples_come_later(db):
    store(db, worn(T, 120))
    events.record_wear(db, "watch", Wear(T + 100, "wear", True, "pulse"), Assignments(db, ["watch"]))
    assert len(events.page(db, limit=9, user="bob")[0]) == 1
    erasure.erase(db, db.get(User, "bob"), everything=False)
    db.flush()
    db.expire_all()
    db.execute(Assignment.__table__.delete().where(Assignment.user.is_(None), ~Assignment.erased))  # made now
    store(db, worn(T + 120, 60))
    assert worn_s(db, device="watch") == [60, 30, 0]
    assert len(db.scalars(select(TrackHour)).all()) == 1 and not db.scalars(select(HistoryEvent)).all()


@pytest.mark.parametrize(
    ("zone", "day", "hours"),
    [
        ("Europe/Paris", "2026-03-29", 23),
        ("Europe/Paris", "2026-10-25", 25),
        ("Asia/Katmandu", "2026-03-29", 24),
    ],
)
def test_a_day_runs_from_local_midnight_to_midnight(db, zone, day, hours):
    midnight = int(datetime.fromisoformat(day).replace(tzinfo=ZoneInfo(zone)).timestamp())
    store(db, [Second(t, True) for t in range(midnight - 600, midnight + 3600 * hours + 1200, 60)])
    calendar = days.Calendar.covering(midnight - 1, midnight + 26 * 3600, ZoneInfo(zone))
    found, _ = days.days(db, timeline.tracks_of(db, "watch", None), calendar, valid_s=60 * hours)
    assert [(row.worn_s, row.valid) for row in found] == [(10, False), (60 * hours, True), (20, False)]
    assert (found[1].date, found[1].t) == (day, midnight)
    assert days.study(db, calendar, "device")[0][1].worn_s == [10, 60 * hours, 20]


def test_resting_rate_and_night_hrv_are_not_moved_by_one_odd_minute(db):
    midnight = T - 9 * 3600
    for minute in range(30):
        odd = minute == 25
        bpm, rmssd_ms = 30.0 if odd else 52.0 if minute < 12 else 70.0, 300.0 if odd else 50.0
        store(db, [Second(midnight + 60 * minute, True, bpm=bpm, hrv_ms=(rmssd_ms, 1))])
    store(db, [Second(t, True, hrv_ms=(17.0, 1)) for t in range(midnight + 6 * 3600, T, 60)])
    (day, empty), _ = days.days(
        db, timeline.tracks_of(db, None, "alice"), days.Calendar.covering(T, T + 86400, PARIS), 1
    )
    assert (day.resting_bpm, day.night_rmssd_ms, empty.resting_bpm, empty.night_rmssd_ms) == (
        52,
        50,
        None,
        None,
    )


def test_old_hours_are_forgotten_in_the_study_too(db):
    store(db, worn(T - 86400, 10) + worn(T - 20, 50))
    timeline.forget_before(db, T + 5)
    assert worn_s(db, device="watch", since=T - 86400, step_s=86400) == [0, 30]
    assert days.study(db, days.Calendar.covering(T - 86400, T, PARIS), "device")[0][1].worn_s == [0, 30]


def test_an_imported_hour_is_as_old_as_its_import_also_after_a_correction(db):
    def left_s():
        study = days.study(db, days.Calendar.covering(T - 3600, T, PARIS), "device")[0]
        in_study = sum(sum(row.worn_s) for row in study if row.device == "strap")
        assert [in_study] == worn_s(db, device="strap", since=T - 7200, until=T, step_s=7200)
        return in_study

    store(db, worn(T - 7200, 10), device="strap")
    alice, later = db.get(User, "alice"), T + 999 * 86400
    assert [imports.store(db, alice, "strap", worn(T - 60, 20), later) for _ in range(2)] == [20, 0]
    correction.move(db, "strap", "bob", T - 50)
    assert left_s() == 30
    timeline.forget_before(db, later - 1)
    assert left_s() == 20
    timeline.forget_before(db, later + 1)
    assert left_s() == 0


def test_two_people_cannot_import_the_same_time_for_one_device(db):
    imports.store(db, db.get(User, "alice"), "lent", worn(T, 20), T)
    imports.require_device(db, "alice", "lent", T, T + 20)
    imports.require_device(db, "bob", "lent", T + 20, T + 40)
    with pytest.raises(ConflictError, match="was not that of 'bob'"):
        imports.require_device(db, "bob", "lent", T + 19, T + 40)


def test_a_verdict_that_a_killed_process_left_open_ends_at_its_last_second(db):
    holders = Assignments(db, ["watch"])
    for _ in range(2):
        events.record_wear(db, "watch", Wear(T + 12, "wear", True, "pulse"), holders)
        events.end_lost_verdict(db, "watch", T + 48, holders)
    stored, _ = events.page(db, limit=9, user="alice")
    assert [(event["t"] - T, event["worn"]) for event in stored] == [(48, None), (12, True)]


@pytest.mark.parametrize("step_s", [60, 420, 3 * 86400])
def test_an_export_has_each_second_once_however_far_apart(db, step_s):
    async def read(work, *arguments):
        return work(db, *arguments)

    async def text():
        tracks = timeline.tracks_of(db, None, None)
        return "".join([piece async for piece in export.csv_pieces(read, tracks, None, None, step_s)])

    store(db, worn(T, 200) + worn(T + 86400 - 100, 500) + worn(T + 40 * 86400, 7))
    lines = list(csv.DictReader(asyncio.run(text()).splitlines()))
    totals_s = {
        user: sum(int(line["worn_s"]) for line in lines if line["user"] == user) for user in ("alice", "bob")
    }
    assert totals_s == {"alice": 90, "bob": 617} and all(int(line["t"]) % step_s == 0 for line in lines)


@pytest.mark.parametrize(("since", "words"), [(T + 999, "after"), (T - 40 * 86400, "rows"), (0, "days")])
def test_a_span_past_the_limits_is_refused(db, since, words):
    with pytest.raises(InvalidError, match=words):
        rows(db, "watch", since=since)


def stream(db, start, seconds, is_worn, gateway="here"):
    """As the writer stores a live device: 10 s at a time, each 12 s after it was measured."""
    strap = Device(id="strap", gateway=gateway)
    for t in range(start, start + seconds, 10):
        batch = worn(t, 10, worn=is_worn)
        repeated_time.make_way(db, [(strap, batch)], Assignments(db, ["strap"]), t + 22)
        store(db, batch, "strap")


def wear_by_minute(db, first, end):
    minutes, _ = timeline.minutes_between(db, timeline.tracks_of(db, "strap", None), first // 60, end // 60)
    return minutes[:, [totals.WORN_S, totals.NOT_WORN_S]].tolist()


@pytest.mark.parametrize("gateway", ["here", None])
def test_time_that_repeats_keeps_what_was_measured_last(db, gateway):
    start = T + 3300  # the hour ends in the repeated time
    stream(db, start, 600, True, gateway)
    events.record_wear(db, "strap", Wear(start + 400, "wear", True, "pulse"), Assignments(db, ["strap"]))
    stream(db, start + 140, 520, False, gateway)
    assert wear_by_minute(db, start, start + 660) == [[60, 0]] * 2 + [[0, 40]] + [[0, 60]] * 8
    assert events.page(db, limit=9)[0] == []
    assert days.study(db, days.Calendar.covering(T, T, PARIS), "user")[0][0].worn_s == [120]


def test_a_set_back_that_shows_also_clears_the_minute_by_which_a_sender_may_be_ahead(db):
    stream(db, T, 600, True, None)
    events.record_wear(db, "strap", Wear(T + 200, "wear", True, "pulse"), Assignments(db, ["strap"]))
    stream(db, T + 140, 10, False, None)
    assert events.page(db, limit=9)[0] == []


def test_a_clock_that_is_far_behind_costs_only_the_minutes_around_those_it_repeats(db):
    store(db, worn(T, 7200), "strap")
    stream(db, T + 60, 60, False)
    assert wear_by_minute(db, T, T + 7200) == [[60, 0], [0, 60], [0, 0], [0, 0]] + [[60, 0]] * 116


def test_seconds_that_are_sent_again_by_a_watch_with_a_fast_clock_clear_nothing(db):
    store(db, worn(T, 180), "strap")
    stream(db, T + 100, 20, False, gateway=None)  # the gateway's clock says T + 122 at first
    assert wear_by_minute(db, T, T + 180) == [[60, 0]] * 3


def beating(start, seconds):
    """Every tenth beat is ectopic."""
    kinds = ["ectopic", *["normal"] * 9]
    times = range(start, start + seconds)
    return [Second(t, True, beats=(Beat(t + 0.251, 1000.4 + t % 7, kinds[t % 10]),)) for t in times]


def exported_beats(db, user):
    async def read(work, *arguments):
        return work(db, *arguments)

    async def text(track):
        return "".join([piece async for piece in export.interval_pieces(read, track)])

    texts = [asyncio.run(text(track)) for track in timeline.tracks_of(db, None, user)]
    return [tuple(line.values()) for each in texts for line in csv.DictReader(each.splitlines())]


def expected_beats(start, seconds):
    return [
        (f"{beat.t:.3f}", f"{beat.rr_ms:.1f}", beat.kind, "0" if second.t % 10 < 2 else "1")
        for second in beating(start, seconds)
        for beat in second.beats
    ]


def test_beats_are_stored_once_in_order_and_move_with_their_seconds(db):
    for start, seconds in ((3601, 50), (3500, 120), (3500, 20)):
        store(db, beating(T + start - 1, seconds), "strap")
    assert exported_beats(db, "alice") == expected_beats(T + 3499, 151)
    correction.move(db, "strap", "bob", T + 3555)
    assert exported_beats(db, "alice") == expected_beats(T + 3499, 56)
    assert exported_beats(db, "bob") == expected_beats(T + 3555, 95)
    correction.move(db, "strap", "alice", T)
    assert (exported_beats(db, "alice"), exported_beats(db, "bob")) == (expected_beats(T + 3499, 151), [])


def test_beats_follow_a_change_of_wearer_and_go_with_age_and_with_their_wearer(db):
    store(db, beating(T - 30, 150))
    assert exported_beats(db, "alice") == expected_beats(T - 30, 120)
    assert exported_beats(db, "bob") == expected_beats(T + 90, 30)
    timeline.forget_before(db, T)
    erasure.erase(db, db.get(User, "bob"), everything=False)
    db.flush()
    (row,) = db.scalars(select(TrackHour))
    assert (intervals.unpack(row.beats, row.hour)[:, 0] // 1000).tolist() == list(range(T, T + 90))


def hrv_minutes(day, hour, minutes, rmssd_ms):
    """On that day of January 2027 in Paris, one second of each minute. No RMSSD means an irregular rhythm."""
    start = int(datetime(2027, 1, day, hour, tzinfo=PARIS).timestamp())
    if rmssd_ms is None:
        return worn(start, 60 * minutes, rhythm="irregular")
    return [Second(start + 60 * i, True, True, hrv_ms=(rmssd_ms, 50.0)) for i in range(minutes)]


def nights(db, device, first, last, hours="0-6"):
    calendar = days.Calendar([date(2027, 1, day) for day in range(first, last + 1)], PARIS)
    tracks = timeline.tracks_of(db, device, None)
    return days.days_with_usual_nights(db, tracks, calendar, 0, Policy(night_hours=hours).night)[0]


def test_a_night_can_begin_the_evening_before(db):
    store(db, hrv_minutes(20, 23, 30, 70.0) + hrv_minutes(21, 3, 12, 40.0), "strap")
    found = [nights(db, "strap", 21, 21, hours)[0].night_rmssd_ms for hours in ("0-6", "22:30-07:00", "9-17")]
    assert found == [40, 70, None]


@pytest.mark.parametrize("hours", ["22", "6-6", "25-6", "22:75-6", "late"])
def test_a_night_needs_a_start_and_an_end(hours):
    with pytest.raises(ValueError, match="such as 22:30-07:00"):
        Policy(night_hours=hours)


def test_irregular_time_is_counted_and_stays_out_of_the_night(db):
    store(db, hrv_minutes(20, 0, 60, None) + hrv_minutes(20, 4, 12, 20.0), "strap")
    store(db, hrv_minutes(21, 0, 180, None) + hrv_minutes(21, 4, 12, 119.0), "strap")
    assert [
        (d.night_rmssd_ms, d.night_irregular_s, d.night_missing) for d in nights(db, "strap", 20, 22)
    ] == [
        (20, 3600, None),
        (None, 10_800, "irregular_rhythm"),
        (None, 0, None),
    ]


def test_a_night_stands_beside_the_earlier_ones_of_the_same_person(db):
    for day in range(16, 25):
        store(db, hrv_minutes(day, 1, 10, float(day)), "strap")
    assert [day.usual_night_rmssd_ms for day in nights(db, "strap", 20, 24)] == [None, 18, 18.5, 19, 19.5]
    correction.move(db, "strap", "bob", datetime(2027, 1, 23, tzinfo=PARIS).timestamp())
    assert [day.usual_night_rmssd_ms for day in nights(db, "strap", 20, 24)] == [None, 18, 18.5, None, None]
