import math
from itertools import pairwise

import numpy as np
import pytest
from sqlalchemy.orm import Session

from gateway.people import assignments
from gateway.people.assignments import Assignments
from gateway.store.tables import Assignment, User

USERS = (None, "alice", "bob")


@pytest.fixture
def db(database):
    with Session(database.engine) as db:
        db.add_all(User(id=user, created_at=0) for user in USERS[1:])
        db.flush()
        yield db


def wearers(db, *times):
    known = Assignments(db, loans_since=0)
    return [known.at("watch", t).user for t in times]


def test_a_change_of_owner_holds_even_if_the_clock_was_set_back_before_it(db):
    for user, since in ((None, 100), ("alice", 5000), ("bob", 1000)):
        assignments.give(db, "watch", user, since)
    assert wearers(db, 0, 1000, 6000) == [None, "bob", "bob"]


def test_the_present_owner_keeps_the_device_when_the_clock_is_set_back_past_the_change(db):
    for user, since in (("alice", 100), ("bob", 9000)):
        assignments.give(db, "watch", user, since)
    known = Assignments(db, now=5000)
    assert [known.at("watch", t).user for t in (1000, 4990, 5010)] == ["alice", "bob", "bob"]


def test_a_device_is_lent_for_as_long_as_somebody_else_is_logged_in_on_it(db):
    assignments.give(db, "watch", "alice", 0)
    assignments.lend(db, "watch", "bob", 100, 3700, "session")
    assignments.take_back(db, "session", 200)
    assert wearers(db, 99, 100, 199, 200) == ["alice", "bob", "bob", "alice"]
    assert Assignments(db, loans_since=0).owner_at("watch", 150).user == "alice"


def test_the_newest_assignment_that_covers_a_time_decides(db):
    chance, rows = np.random.default_rng(1), [Assignment(device="watch", user="alice", since=0)]
    db.add(rows[0])
    for _ in range(150):
        since = int(chance.integers(30))
        until = None if chance.random() < 0.2 else since + int(chance.integers(6))
        rows.append(Assignment(device="watch", user=USERS[chance.integers(3)], since=since, until=until))
        db.add(rows[-1])
        covering = [
            [row for row in rows if row.since <= t and (row.until is None or t < row.until)]
            for t in range(40)
        ]
        assert wearers(db, *range(40)) == [each[-1].user for each in covering]
        stretches = Assignments(db, loans_since=0).between("watch", -math.inf, math.inf)
        assert all(one.until == other.since and one.user != other.user for one, other in pairwise(stretches))
