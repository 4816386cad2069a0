"""Recovery codes, confirmed near misses and the steps of an enrollment, on a real database."""

import asyncio
import time
from collections import Counter
from contextlib import nullcontext

import pytest
from sqlalchemy import select

from gateway.access import lockouts
from gateway.access.tokens import Caller
from gateway.common.errors import ConflictError, ForbiddenError, GatewayError, NotFoundError, TooSoonError
from gateway.common.policy import Policy
from gateway.identity import (
    captures,
    enrollments,
    guards,
    near_misses,
    recovery_codes,
    replays,
    sessions,
    users,
)
from gateway.identity.context import AuthContext
from gateway.people import erasure
from gateway.store import rotation
from gateway.store.tables import CaptureRow, Device, Lockout, NearMiss, RecoveryCode, User
from processors.identity.learning import MAX_CONFIRMED, MAX_MISSES, MAX_PER_USER
from processors.identity.network import blend
from processors.identity.replay import is_doubtful, is_replay
from tests.rigs.identity import RATE_HZ, ecg, features_of, person_scoring

ADMIN, PHONE = Caller("admin", "admin"), Caller("phone", "phone", "alice")
NEAR, FAR = person_scoring("alice", 0.6, 0.7), person_scoring("alice", -1, 0.4)


@pytest.fixture
def clock(monkeypatch):
    now = [1e9]
    monkeypatch.setattr(time, "time", lambda: now[0])
    return now


@pytest.fixture
async def context(database, vault, clock):
    context = AuthContext(database, None, None, vault, Policy(), enrollments.Enrollments(vault))
    await database.write(
        lambda db: db.add(
            Device(id="desk", driver="ad8232", address="", options={}, record=False, created_at=0)
        )
    )
    await enroll(context, "alice", "alice")
    return context


@pytest.fixture
async def codes(context):
    return await context.database.write(recovery_codes.make, ADMIN, "alice")


async def enroll(context, user, person):
    values = ecg(person, 20, seed=0)
    await context.database.write(users.create, user)
    await context.database.write(
        context.enrollments.add, user, values, RATE_HZ, features_of(values), device="desk", source="sensor"
    )


async def reject(context, person=NEAR, seed=1, reason="no_match", user="alice"):
    values = ecg(person, 20, seed)

    def run(db):
        capture = guards.admit(
            db, guards.CaptureRequest("authentication", PHONE if user else ADMIN, "desk", user), Policy()
        )
        captures.count_as_rejection(db, capture.id)
        captures.finish(db, capture, "rejected", reason)
        near_misses.keep(db, context, capture, values, RATE_HZ, features_of(values))
        return capture.id

    return await context.database.write(run)


async def rows(context, table):
    return await context.database.read(lambda db: db.scalars(select(table)).all())


async def confirmed(context):
    return [
        row.id for row in await context.database.read(enrollments.entries, "alice") if row.misses is not None
    ]


async def refusal(work):
    with pytest.raises(GatewayError) as error:
        await work
    return error.value.reason


async def test_a_confirmed_near_miss_is_learned_and_opens_no_session(context, codes):
    def verdict(db):
        return context.enrollments.gallery(db).judge(features_of(ecg(NEAR, seed=9)), "alice", "default", True)

    database, rejected = context.database, await reject(context)
    assert (await database.read(verdict)).verdict == "reject"
    assert ecg(NEAR, 20)[:4].tobytes() not in (await rows(context, NearMiss))[0].recording
    capture = await near_misses.confirm(context, PHONE, rejected, codes[0].lower().replace("-", " "))
    assert (capture.state, [capture.findings["entry"]]) == ("rejected", await confirmed(context))
    assert (await database.read(verdict)).verdict == "accept"
    between = blend([features_of(ecg(each, 20)).vector for each in ("alice", NEAR)])
    assert (await database.read(context.enrollments.gallery)).scores(between) < 0.95
    assert not (
        await database.read(sessions.active) or await rows(context, NearMiss) or await rows(context, Lockout)
    )
    assert await refusal(near_misses.confirm(context, PHONE, rejected, codes[1])) == "already_confirmed"
    assert (
        await refusal(near_misses.confirm(context, PHONE, await reject(context, seed=2), codes[0]))
        == "wrong_code"
    )


async def test_what_is_never_learned_costs_no_code(context, codes):
    used = features_of(ecg(NEAR, 20, seed=5)).fingerprint
    await context.database.write(replays.remember_fingerprint, "alice", "login", used)
    reasons = {await reject(context, FAR): "far_miss", await reject(context, user=None): "not_confirmable"}
    assert not await rows(context, NearMiss)
    reasons |= {await reject(context, seed=5): "replay", await reject(context, reason="replay"): "replay"}
    reasons[await reject(context, seed=6)] = "other_heart"
    await enroll(context, "bob", NEAR)
    for capture, reason in reasons.items():
        assert await refusal(near_misses.confirm(context, ADMIN, capture, codes[0])) == reason
    assert not await confirmed(context)
    assert len(await rows(context, RecoveryCode)) == len(codes)


async def test_a_confirmed_recording_cannot_be_used_again(context):
    first, second = await reject(context), await reject(context)
    await near_misses.confirm(context, ADMIN, first, None)
    assert await refusal(near_misses.confirm(context, ADMIN, second, None)) == "replay"


async def test_what_may_be_a_replay_is_not_learned(context):
    values = ecg(NEAR, 20, seed=5)
    whole = features_of(values).fingerprint
    parts = (whole[: 1 + 6 * beats] for beats in range(1, 20))
    faint = next(each for each in parts if is_doubtful(whole, [each]) and not is_replay(whole, [each]))
    await context.database.write(replays.remember_fingerprint, "alice", "login", faint)
    assert await refusal(near_misses.confirm(context, ADMIN, await reject(context, seed=5), None)) == "replay"


async def test_guesses_at_once_are_slowed_like_guesses_in_turn(context, codes):
    guesses = (refusal(recovery_codes.check(context.database, PHONE, "alice", str(n))) for n in range(20))
    assert Counter(await asyncio.gather(*guesses)) == {"wrong_code": 5, "too_many_guesses": 15}


async def test_a_phone_needs_its_own_users_code(context, codes):
    await enroll(context, "bob", FAR)
    bobs = await context.database.write(recovery_codes.make, ADMIN, "bob")
    rejected = await reject(context)
    assert await refusal(near_misses.confirm(context, PHONE, rejected, None)) == "code_required"
    assert await refusal(near_misses.confirm(context, PHONE, rejected, bobs[0])) == "wrong_code"
    with pytest.raises(NotFoundError):
        await near_misses.confirm(context, Caller("other", "phone", "bob"), rejected, bobs[0])
    await context.database.write(recovery_codes.make, ADMIN, "alice")
    assert await refusal(near_misses.confirm(context, PHONE, rejected, codes[0])) == "wrong_code"
    assert not {code.replace("-", "") for code in bobs} & {
        row.digest for row in await rows(context, RecoveryCode)
    }


async def test_one_code_serves_one_of_two_requests_at_once(context, codes):
    both = [await reject(context, seed=seed) for seed in (1, 2)]
    work = (near_misses.confirm(context, PHONE, each, codes[0]) for each in both)
    results = await asyncio.gather(*work, return_exceptions=True)
    assert {type(each) for each in results} == {CaptureRow, ForbiddenError}
    assert len(await confirmed(context)) == 1


async def test_guessing_is_slowed_but_never_shuts_the_owner_out(context, codes, clock):
    for count in range(1, lockouts.FAILURES_TO_LOCK + 2):
        assert await refusal(recovery_codes.check(context.database, PHONE, "alice", "guess")) == "wrong_code"
        if count >= lockouts.FAILURES_TO_WAIT:
            with pytest.raises(TooSoonError):
                await recovery_codes.check(context.database, PHONE, "alice", codes[0])
            clock[0] += lockouts.WAIT_S
    await recovery_codes.check(context.database, PHONE, "alice", codes[0])


@pytest.mark.parametrize(
    ("opened_by", "age_s", "allowed"),
    [(None, 0, False), ("door", 0, False), ("phone", 301, False), ("phone", 0, True)],
)
async def test_a_phone_makes_codes_only_just_after_its_own_login(context, opened_by, age_s, allowed):
    def log_in(db):
        session = sessions.begin(
            db, CaptureRow(device="desk", token=opened_by, source="sensor"), "alice", 3600
        )
        session.started_at -= age_s

    if opened_by:
        await context.database.write(log_in)
    with nullcontext() if allowed else pytest.raises(ForbiddenError, match="log in"):
        assert len(set(await context.database.write(recovery_codes.make, PHONE, "alice"))) == 10


@pytest.mark.parametrize("jump_s", [near_misses.KEEP_S + 1, -86400])
async def test_a_near_miss_is_kept_briefly(context, clock, jump_s):
    rejected = await reject(context)
    await near_misses.forget_old(context.database)
    assert await rows(context, NearMiss)
    clock[0] += jump_s
    with pytest.raises(ConflictError, match="15 minutes"):
        await near_misses.confirm(context, ADMIN, rejected, None)
    await near_misses.forget_old(context.database)
    assert not await rows(context, NearMiss)


async def test_codes_and_near_misses_outlast_a_new_key_but_not_their_user(context, codes, monkeypatch):
    monkeypatch.setattr(rotation, "_IN_FLIGHT_S", 0)
    database, rejected = context.database, await reject(context)
    await rotation.rotate_key(database, context.vault)
    await near_misses.confirm(context, PHONE, rejected, codes[0])
    await reject(context, seed=2)
    await refusal(recovery_codes.check(database, PHONE, "alice", "guess"))
    await database.write(lambda db: erasure.erase(db, db.get(User, "alice"), everything=False))
    assert [await rows(context, table) for table in (NearMiss, RecoveryCode, Lockout)] == [[], [], []]


async def test_confirmed_entries_are_few_and_go_when_they_stop_matching(context):
    database, store = context.database, context.enrollments
    for seed in range(1, MAX_CONFIRMED + 2):
        await near_misses.confirm(context, ADMIN, await reject(context, seed=seed), None)
    own = ecg("alice", 20)
    for _ in range(MAX_PER_USER + 1):
        await database.write(
            store.learn, "alice", own, RATE_HZ, features_of(own), device="desk", source="sensor"
        )
    for person, logins in (("alice", MAX_MISSES - 1), (NEAR, 1), ("alice", MAX_MISSES)):
        vector = features_of(ecg(person, seed=9)).vector
        for _ in range(logins):
            assert len(await confirmed(context)) == MAX_CONFIRMED
            await database.write(store.note_login, "alice", vector)
    assert not await confirmed(context)


async def test_removing_a_confirmed_entry_erases_what_later_sessions_learned(context):
    database, values = context.database, ecg(NEAR, 20, seed=2)
    capture = await near_misses.confirm(context, ADMIN, await reject(context), None)
    await database.write(
        context.enrollments.learn,
        "alice",
        values,
        RATE_HZ,
        features_of(values),
        device="desk",
        source="sensor",
    )
    assert len(await database.read(enrollments.entries, "alice")) == 3
    await database.write(enrollments.remove, "alice", capture.findings["entry"])
    assert len(await database.read(enrollments.entries, "alice")) == 1


async def test_an_enrollment_has_two_further_steps_for_its_own_token_and_for_minutes(context, clock):
    def step(db, caller=PHONE, **grounds):
        request = guards.CaptureRequest("enrollment", caller, "desk", "alice", **grounds)
        capture = guards.admit(db, request, Policy())
        capture.findings = {"entry": 1, "steps_left": guards.take_enrollment(db, request, capture)}
        captures.finish(db, capture, "enrolled")
        return capture.id

    async def refused(*arguments, **grounds):
        return await refusal(write(step, *arguments, **grounds)) == "session_required"

    write = context.database.write
    first = await write(step, recovery_code="checked by the caller")
    assert await refused()
    assert await refused(Caller("other", "phone", "alice"), follows=first)
    second = await write(step, follows=first)
    assert await refused(follows=first)
    assert await refused(follows=await write(step, follows=second))
    late = await write(step, recovery_code="checked by the caller")
    clock[0] += guards.NEXT_STEP_S + 60
    assert await refused(follows=late)
