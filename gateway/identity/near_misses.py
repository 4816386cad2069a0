"""Keeps the ECG of a narrowly rejected login for a short while, and learns it if somebody confirms it."""

import asyncio
import time

from sqlalchemy import ColumnElement, delete, select
from sqlalchemy.orm import Session

from gateway.access import lockouts
from gateway.access.tokens import Caller
from gateway.common.errors import ConflictError
from gateway.identity import captures, entry_format, recovery_codes, replays
from gateway.identity.context import AuthContext
from gateway.store.database import Database, fetch
from gateway.store.tables import CaptureRow, NearMiss, User
from processors.blocks import Floats
from processors.identity.learning import NOISY_MISS
from processors.identity.matcher import Features, Refusal, extract

KEEP_S = 900  # from the start of the capture

_EXPIRED = Refusal("expired", f"A rejection can be confirmed for {KEEP_S // 60} minutes. Measure again.")
_REPLAY = Refusal(
    "replay", "This recording seems to have been used before, so it is not learned. Measure again."
)
_CONFIRMED = Refusal("already_confirmed", "This rejection has been confirmed already. Measure again.")
_UNNAMED = Refusal("not_confirmable", "This login named no user. Say who you are, and measure again.")
_NO_MISS = Refusal("not_confirmable", "Only a login that was rejected as `no_match` can be confirmed.")


def keep(
    db: Session, context: AuthContext, capture: CaptureRow, ecg: Floats, rate_hz: float, features: Features
) -> None:
    """Call it with a `no_match`. Of an ECG that could not be learned, only the reason is kept."""
    if (user := capture.user) is None:
        return
    if isinstance(refusal := context.enrollments.tie_near_miss(db, user, features), Refusal):
        capture.findings = {**(capture.findings or {}), "unlearnable": [refusal.reason, refusal.hint]}
    else:
        recording = entry_format.pack_recording(ecg, rate_hz, features.sensor)
        sealed = context.vault.seal(recording, f"near-miss:{user}")
        db.add(NearMiss(capture=capture.id, user=user, recording=sealed))


def unconfirmed(db: Session, user: str) -> list[CaptureRow]:
    """The user's recent rejections, newest first. Far misses are among them, or it would give scores away."""
    recent = select(CaptureRow).where(CaptureRow.user == user, CaptureRow.reason == "no_match", _is_recent())
    rows = db.scalars(recent.order_by(CaptureRow.created_at.desc()))
    return [row for row in rows if "entry" not in (row.findings or {})]


async def confirm(context: AuthContext, caller: Caller, capture_id: str, code: str | None) -> CaptureRow:
    """Make an entry of a rejected capture, and forget its user's rejections. A refusal spends no code."""
    database = context.database
    capture, _ = await database.read(captures.find, caller, capture_id)
    if (user := capture.user) is None:
        raise _refused(_UNNAMED)
    await recovery_codes.check(database, caller, user, code)
    await context.enrollments.bring_up_to_date(database, user)
    sealed = (await database.read(_waiting, capture)).recording
    ecg, rate_hz, sensor = entry_format.unpack_recording(context.vault.open(sealed, f"near-miss:{user}"))
    features = await asyncio.to_thread(extract, ecg, rate_hz, sensor)
    if isinstance(features, Refusal):
        raise _refused(NOISY_MISS)
    prints = await asyncio.to_thread(replays.at_any_speed, ecg, rate_hz, features)

    def learn(db: Session) -> CaptureRow:
        fetch(db, User, user, "user", lock=True)
        held = fetch(db, CaptureRow, capture_id, "capture", lock=True)
        db.delete(_waiting(db, held))
        since = held.created_at
        if replays.was_used(db, user, prints, since) or replays.is_in_doubt(db, user, features, since):
            raise _refused(_REPLAY)
        entry = context.enrollments.add_near_miss(db, held, user, ecg, rate_hz, features)
        if isinstance(entry, Refusal):
            raise _refused(entry)
        recovery_codes.spend(db, user, code)
        replays.remember_fingerprint(db, user, "login", features.fingerprint)
        lockouts.clear_user(db, user)
        held.findings = {**(held.findings or {}), "entry": entry}
        return held

    return await database.write(learn)


async def forget_old(database: Database) -> None:
    old = select(NearMiss.capture).join(CaptureRow).where(~_is_recent())
    if found := await database.read(lambda db: db.scalars(old).all()):
        await database.write(lambda db: db.execute(delete(NearMiss).where(NearMiss.capture.in_(found))))
        await database.scrub()


def _waiting(db: Session, capture: CaptureRow) -> NearMiss:
    findings = capture.findings or {}
    if capture.reason != "no_match":
        raise _refused(_REPLAY if capture.reason == "replay" else _NO_MISS)
    if "entry" in findings:
        raise _refused(_CONFIRMED)
    if "unlearnable" in findings:
        raise ConflictError(*findings["unlearnable"])
    row = db.scalar(select(NearMiss).join(CaptureRow).where(NearMiss.capture == capture.id, _is_recent()))
    if row is None:
        raise _refused(_EXPIRED)
    return row


def _is_recent() -> ColumnElement[bool]:
    """A capture far in the future is not, so that a clock that was set back keeps no ECG for long."""
    now = time.time()
    return CaptureRow.created_at.between(now - KEEP_S, now + KEEP_S)


def _refused(refusal: Refusal) -> ConflictError:
    return ConflictError(refusal.reason, refusal.hint)
