"""Lockouts, leases and enrollments against a real database, with the clock in hand."""

import time
from contextlib import nullcontext

import numpy as np
import pytest
from sqlalchemy import select, update

from gateway.access import lockouts
from gateway.access.tokens import Caller
from gateway.common.errors import ConflictError, ForbiddenError, TooSoonError, UnavailableError
from gateway.common.policy import Policy
from gateway.history import events as history
from gateway.identity import captures, enrollments, guards, sessions, users
from gateway.sensors.simulation.ecg import EcgGenerator
from gateway.store.tables import CaptureRow, Device, Enrollment, LoginSession
from gateway.store.vault import Vault
from processors.identity.matcher import extract

ADMIN = Caller("admin", "admin")
ECG = EcgGenerator("alice", seed=1).read(5000)


@pytest.fixture
def clock(monkeypatch):
    now = [1e9]
    monkeypatch.setattr(time, "time", lambda: now[0])
    return now


@pytest.fixture
async def store(database, vault):
    store = enrollments.Enrollments(vault)

    def fill(db):
        users.create(db, "alice")
        db.add(Device(id="desk", driver="ad8232", address="COM3", options={}, record=False, created_at=0))
        db.flush()
        store.add(db, "alice", ECG, 250.0, extract(ECG, 250.0), device="desk", source="sensor")

    await database.write(fill)
    return store


async def start(database, user="alice"):
    return await database.write(
        guards.admit, guards.CaptureRequest("authentication", ADMIN, "desk", user), Policy()
    )


async def fail(database, user="alice", state="rejected"):
    capture = await start(database, user)
    await database.write(captures.count_as_rejection, capture.id)
    await database.write(captures.finish_all, state, "no_match", None, CaptureRow.id == capture.id)


@pytest.mark.parametrize(
    ("user", "state"), [("alice", "rejected"), (None, "rejected"), ("alice", "canceled")]
)
async def test_five_rejections_bring_a_wait_and_fifty_an_admin(database, store, clock, user, state):
    for count in range(1, 51):
        await fail(database, user, state)
        if count >= 5:
            clock[0] += 29
            with pytest.raises(TooSoonError):
                await start(database, user)
            clock[0] += 1
    clock[0] += 86400
    with pytest.raises(TooSoonError, match="admin"):
        await start(database, user)
    await database.write(lockouts.clear, captures.subject_of("desk", user))
    assert (await start(database, user)).state == "settling"


async def test_a_capture_whose_process_died_frees_its_sensor(database, store, clock):
    dead = await start(database)
    clock[0] += sessions.LEASE_S + 1
    await start(database)
    capture, _ = await database.read(captures.find, ADMIN, dead.id)
    assert (capture.state, capture.reason) == ("error", "gateway_lost")


@pytest.mark.parametrize("jump_s", [sessions.LEASE_S + 1, -600])
async def test_a_session_fails_closed_and_stays_closed(database, store, clock, jump_s):
    session = await database.write(sessions.begin, await start(database), "alice", 3600)
    assert await database.read(sessions.active)
    clock[0] += jump_s
    await database.write(sessions.renew, session.id, None, clock[0] + sessions.LEASE_S)
    assert await database.read(sessions.active) == []
    assert await database.read(sessions.abandoned) == [session.id]


async def test_sessions_on_one_sensor_do_not_pile_up(database, store, clock):
    capture, opened = await start(database), []
    for _ in range(6):
        clock[0] += 1
        opened.append((await database.write(sessions.begin, capture, "alice", 3600)).id)
    assert [session.id for session in await database.read(sessions.active)] == opened[2:]


async def test_a_phone_cannot_enroll_the_heart_of_whoever_is_logged_in(database, store):
    await database.write(users.create, "mal")
    await database.write(sessions.begin, await start(database), "alice", 3600)
    request = guards.CaptureRequest("enrollment", Caller("1", "phone", "mal"), "desk", "mal")
    with pytest.raises(ForbiddenError, match="Someone else"):
        await database.write(guards.admit, request, Policy())


@pytest.mark.parametrize(
    ("device", "opened_by", "allowed"),
    [("desk", "door", True), ("pad", "phone", True), ("pad", "door", False)],
)
async def test_a_phone_adds_an_enrollment_only_where_a_session_vouches_for_it(
    database, store, device, opened_by, allowed
):
    capture = await start(database)
    capture.token = opened_by
    await database.write(sessions.begin, capture, "alice", 3600)
    with nullcontext() if allowed else pytest.raises(ForbiddenError, match="log in here"):
        await database.read(guards.check_may_enroll, Caller("phone", "phone", "alice"), "alice", device)


@pytest.mark.parametrize(
    ("change", "error"), [({"user": "bob"}, ForbiddenError), ({"driver": "push"}, ConflictError)]
)
async def test_a_sensor_that_changes_during_a_capture_gives_no_result(database, store, change, error):
    await database.write(users.create, "bob")
    request = guards.CaptureRequest("authentication", Caller("1", "phone", "alice"), "desk", "alice")
    capture = await database.write(guards.admit, request, Policy())
    await database.read(guards.check_again, request, capture, Policy())
    await database.write(lambda db: db.execute(update(Device).values(change)))
    with pytest.raises(error):
        await database.read(guards.check_again, request, capture, Policy())


async def test_a_watch_holds_one_persons_sessions(database, store, clock):
    def hand_over(db, user):
        session = sessions.begin(db, CaptureRow(device=user, token="1", source="sensor"), user, 3600)
        session.watch = "shared"
        db.flush()
        sessions.renew(db, session.id, "accepted", clock[0] + 8)

    for user in ("alice", "bob"):
        await database.write(hand_over, user)
    assert [session.user for session in await database.read(sessions.active)] == ["bob"]


async def test_old_history_goes_but_never_an_unsent_event(database, store, clock):
    session = await database.write(sessions.begin, await start(database), "alice", 3600)
    await database.write(sessions.end_all, "logged_out", LoginSession.id == session.id)
    await database.write(history.record, {"type": "wear", "device": "desk", "t": clock[0]})
    for days, kinds in ((89, ["wear", "auth"]), (2, ["auth"])):
        clock[0] += days * 86400
        await database.write(history.forget_before, clock[0] - 90 * 86400)
        assert [event["type"] for event in (await database.read(history.page, limit=10))[0]] == kinds


async def test_a_new_model_computes_enrollments_again_from_their_recordings(database, vault, store):
    await database.write(lambda db: db.execute(update(Enrollment).values(model="older", vector=b"unusable")))
    upgraded = enrollments.Enrollments(vault)
    await upgraded.bring_up_to_date(database)
    (vector,) = await database.read(upgraded.vectors, "alice")
    np.testing.assert_allclose(vector, extract(ECG, 250.0).vector, atol=1e-6)


async def test_enrollments_are_unreadable_without_the_key(database, store, tmp_path):
    row = await database.read(lambda db: db.scalar(select(Enrollment)))
    assert ECG[:4].tobytes() not in row.recording
    assert extract(ECG, 250.0).vector[:4].tobytes() not in row.vector
    with pytest.raises(UnavailableError, match="key"):
        await database.read(enrollments.Enrollments(Vault(tmp_path / "other.key")).vectors, "alice")


async def test_a_renewed_capture_outlasts_its_first_lease(database, store, clock):
    capture = await start(database)
    clock[0] += 6
    await database.write(captures.renew, capture.id)
    clock[0] += 6
    assert not await database.read(captures.any_abandoned)
    clock[0] += 6
    assert await database.read(captures.any_abandoned)
