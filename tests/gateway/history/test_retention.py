from contextlib import closing

import pytest
from sqlalchemy import insert, select
from sqlalchemy.orm import Session

from gateway.common.policy import Policy
from gateway.history import events, retention, timeline
from gateway.history.seconds import Second
from gateway.people.assignments import Assignments
from gateway.store.database import Database
from gateway.store.tables import ClockSpan, HistoryEvent, Token, TrackHour

T, HOUR, DAY = 1_800_000_000, 3600, 86400
POLICY = Policy(history_days=3, timeline_days=6)


@pytest.fixture
def db(database):
    with Session(database.engine) as db:
        yield db


def run(db, start, hours):
    """A gateway that stores a second and an event each hour. It keeps nothing in memory between two."""
    for now in range(start, start + hours * HOUR, HOUR):
        timeline.store(db, {("watch", False): [Second(now, True)]}, Assignments(db))
        events.record(db, {"type": "wear", "device": "watch", "t": now})
        retention.forget_old(db, POLICY, now)


def oldest(db):
    """Of the events and of the timeline, in hours since T."""
    return (min(db.scalars(select(HistoryEvent.t))) - T) / HOUR, min(
        db.scalars(select(TrackHour.hour))
    ) - T / HOUR


def test_a_steady_clock_forgets_on_time(db):
    run(db, T, 151)
    assert oldest(db) == (150 - 72, 150 - 144) and len(db.scalars(select(ClockSpan)).all()) == 1


@pytest.mark.parametrize("wrong", [T + 500 * DAY, T + 5 * DAY, 0], ids=["years", "days", "1970"])
def test_hours_with_a_wrong_clock_erase_nothing(db, wrong):
    db.add(Token(id="a", digest="a", scope="read", created_at=T, expires_at=T + 3 * DAY))
    run(db, T, 24)
    for again in range(2):
        run(db, wrong + again * 10 * HOUR, 10)
        run(db, T + (24 + again) * HOUR, 1)
    kept = select(HistoryEvent).where(HistoryEvent.t.between(T, T + 26 * HOUR))
    hours = select(TrackHour).where(TrackHour.hour.between(T // HOUR, T // HOUR + 26))
    assert len(db.scalars(kept).all()) == len(db.scalars(hours).all()) == 26 and db.get(Token, "a")


def test_after_a_long_stop_the_old_history_goes_when_it_has_had_its_time(db):
    db.add(Token(id="a", digest="a", scope="read", created_at=T, expires_at=T + 3 * DAY))
    run(db, T, 25)
    run(db, T + 100 * DAY, 61)
    assert oldest(db) == (12, 0) and not db.scalars(select(Token)).all()
    run(db, T + 100 * DAY + 61 * HOUR, 40)
    assert oldest(db) == (100 * 24 + 100 - 72, 0)


def test_the_nights_of_a_laptop_count(db):
    for day in range(95):
        events.record(db, {"type": "wear", "device": "watch", "t": T + day * DAY})
        retention.forget_old(db, Policy(history_days=90), T + day * DAY)
    assert min(db.scalars(select(HistoryEvent.t))) == T + 4 * DAY


def test_a_gateway_that_runs_for_some_minutes_a_week_forgets_in_the_end(db):
    for week in range(50):
        events.record(db, {"type": "wear", "device": "watch", "t": T + week * 7 * DAY})
        retention.forget_old(db, Policy(history_days=90), T + week * 7 * DAY)
    assert len(db.scalars(select(HistoryEvent)).all()) == 32


def test_the_first_start_after_an_upgrade_may_have_the_wrong_clock(tmp_path):
    with closing(Database(f"sqlite:///{tmp_path}/old.db")) as database:
        database.upgrade("0002")
        with Session(database.engine) as db, db.begin():
            for t in (T - 4 * DAY, T - 2 * DAY, T):
                db.execute(insert(HistoryEvent).values(t=t, type="wear", device="d", body={}, unsent=False))
        database.migrate()
        with Session(database.engine) as db:
            retention.forget_old(db, POLICY, T + 500 * DAY)
            assert sorted(db.scalars(select(HistoryEvent.t))) == [T - 2 * DAY, T]
