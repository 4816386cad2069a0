"""Nothing that the processors learned of one wearer is used for the next."""

import asyncio
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from sqlalchemy.orm import Session

from gateway.history.writer import PendingHistory
from gateway.people import assignments
from gateway.people.assignments import Assignments
from gateway.roles.device_processor import Lane
from gateway.store.tables import Device, User
from processors.events import Hrv, Wear
from processors.profiles import PROFILES
from tests.rigs.drawn_ecg import block_of, cut, draw, heartbeats, only
from tests.rigs.ppg import events_of, watch

T = int(time.time()) - 1000


@pytest.fixture
def db(database):
    with Session(database.engine) as db:
        db.add_all(User(id=user, created_at=0) for user in ("alice", "bob"))
        db.flush()
        assignments.give(db, "test", "alice", T)
        yield db


def play(db, off_s=0, learned_at_s=0):
    """A slow heart for 55 s, and then a fast one. The lane hears of the assignments at `learned_at_s`."""
    values = np.concatenate([draw(heartbeats(55, 64), 55), draw(heartbeats(65, 76), 65)])
    pending = PendingHistory(Device(id="test"), asyncio.Event())
    lane, events, known = Lane(PROFILES["generic"], pending), [], Assignments(db)
    pending.assignments = SimpleNamespace(at=lambda *_: known.at("test", T), owner_at=known.owner_at)
    for seq, block in enumerate(cut(block_of(values, t=T))):
        if block.t >= T + learned_at_s:
            pending.assignments = known
        events += lane.feed(replace(block, seq=seq, lead_off=55 <= block.t - T < 55 + off_s))
    lane.pause("offline")
    return events, pending


def reach_s(events, after_s):
    """How far back the HRV after that time looks."""
    return min(event.t - event.window_s for event in only(Hrv, events) if event.t > T + after_s) - T


def test_a_new_owner_starts_afresh_and_the_last_ones_verdict_ends_in_their_own_time(db):
    assignments.give(db, "test", "bob", T + 55)
    events, pending = play(db)
    assert reach_s(events, 55) >= 55
    owners = [(pending.assignments.at("test", wear.t).user, wear.worn) for wear in pending.changes]
    assert owners == [("alice", True), ("alice", None), ("bob", True), ("bob", None)]


def test_another_persons_login_starts_hrv_afresh_and_keeps_the_verdict(db):
    assignments.lend(db, "test", "bob", T + 55, T + 3600)
    events, pending = play(db, learned_at_s=64)
    assert reach_s(events, 64) >= 55 and all(wear.worn for wear in only(Wear, events))
    assert [second.t > T + 90 for second in pending.seconds if second.hrv_ms and second.t >= T + 55] == [True]


@pytest.mark.parametrize(("off_s", "afresh"), [(1, False), (8, True)])
def test_an_ecg_that_was_off_for_more_than_a_few_seconds_starts_afresh(db, off_s, afresh):
    assert (reach_s(play(db, off_s)[0], 55 + off_s) >= 55) is afresh


@pytest.mark.parametrize("off_s", [10, 15, 25])
@pytest.mark.parametrize("worn_s", [60, 65, 69])
def test_so_does_a_watch(worn_s, off_s):
    events = events_of(watch(("worn", worn_s), ("desk", off_s), ("worn", 70)))
    assert min(event.t - event.window_s for event in only(Hrv, events) if event.t > worn_s + off_s) >= worn_s
