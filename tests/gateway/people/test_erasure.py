"""Corrections, and what a later user or device with the same id must not inherit, on both databases."""

import pytest

from gateway.history import correction, days, events
from gateway.identity import users
from gateway.people import assignments, erasure
from gateway.people.assignments import Assignments
from gateway.store.tables import Device, User
from processors.events import Wear
from tests.gateway.history.test_timeline import PARIS, T, db, engine, rows, store, worn, worn_s

__all__ = ["db", "engine"]


def logins(db, user):
    return [event["user"] for event in events.page(db, limit=9, type="auth", user=user)[0]]


def study(db, t=T):
    return [(row.user, row.worn_s) for row in days.study(db, days.Calendar.covering(t, t, PARIS), "user")[0]]


@pytest.mark.parametrize(("since_s", "hers"), [(-3600, [0, 0, 0]), (20, [20, 0, 0]), (60, [60, 0, 0])])
def test_a_correction_moves_the_timeline_and_events_from_its_time_on(db, since_s, hers):
    store(db, worn(T, 180, bpm=61.0, hrv_ms=(40.0, 50.0)))
    events.record_wear(db, "watch", Wear(T + 70, "wear", True, "pulse"), Assignments(db, ["watch"]))
    whole = rows(db, "watch")
    correction.move(db, "watch", "bob", T + since_s)
    assert worn_s(db, user="alice") == hers and worn_s(db, user="bob") == [60 - each for each in hers]
    assert {(row.bpm, row.rmssd_ms) for row in rows(db, user="bob") if row.worn_s} == {(61, 40)}
    assert rows(db, "watch") == whole
    assert study(db) == [("alice", [sum(hers)]), ("bob", [180 - sum(hers)])]
    assert [event["user"] for event in events.page(db, limit=9)[0]] == ["bob"]


@pytest.mark.parametrize("owner", ["carol", None])
def test_a_correction_leaves_a_login_with_the_one_who_was_recognized(db, owner):
    users.create(db, "carol")
    assignments.lend(db, "strap", "bob", T + 60, T + 120)
    store(db, worn(T, 180), "strap")
    for t in (T + 10, T + 70):
        wear = Wear(t, "wear", t == T + 10, "pulse")
        events.record_wear(db, "strap", wear, Assignments(db, ["strap"]))
    for _ in range(2):
        correction.move(db, "strap", owner, T)
    assert worn_s(db, user="bob") == [0, 60, 0] and worn_s(db, user="alice") == [0, 0, 0]
    assert worn_s(db, device="strap") == [60, 60, 60]
    assert [event.get("user") for event in events.page(db, limit=9)[0]] == ["bob", owner]
    known = Assignments(db, ["strap"])
    assert [known.at("strap", T + at_s).user for at_s in (30, 90, 150)] == [owner, "bob", owner]


def test_a_participant_who_wore_nothing_stays_in_the_study_after_their_watch_is_taken_back(db):
    db.get(Device, "watch").user = None
    assignments.give(db, "watch", None, T + 600)
    assert study(db) == [("alice", [0]), ("bob", [0])]
    assert study(db, T + 2 * 86400) == [("alice", [0])]


def test_a_person_who_was_named_by_mistake_leaves_the_study(db):
    db.get(Device, "strap").user = "bob"
    for device in ("watch", "strap"):
        assignments.give(db, device, "bob", T - 60)
    assert study(db) == [("bob", [0])]


@pytest.mark.parametrize("everything", [True, False])
def test_a_new_user_inherits_no_logins(db, everything):
    events.record_auth(db, "accepted", device="watch", user="bob", source="sensor")
    erasure.erase(db, db.get(User, "bob"), everything=everything)
    assert logins(db, None) == ([] if everything else ["bob"])
    users.create(db, "bob")
    assert logins(db, "bob") == [] and logins(db, None) == ([] if everything else ["bob-removed"])


def test_a_new_device_inherits_no_history_and_its_wearers_keep_it(db):
    store(db, worn(T, 120))
    events.record_wear(db, "watch", Wear(T + 12, "wear", True, "pulse"), Assignments(db, ["watch"]))
    db.delete(db.get(Device, "watch"))
    erasure.retire_device(db, "watch")
    assert worn_s(db, device="watch") == [0, 0, 0] and worn_s(db, user="alice") == [60, 30, 0]
    assert [event["device"] for event in events.page(db, limit=9)[0]] == ["watch-removed"]
    assert "watch" not in Assignments(db)
