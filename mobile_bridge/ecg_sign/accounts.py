"""What the app may do to the gateway's users. Each function is one transaction, with all of its guards."""

import time
from dataclasses import dataclass

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from gateway.access import audit, lockouts
from gateway.access.tokens import Caller
from gateway.bus.events import AuthResult
from gateway.common import metrics
from gateway.common.errors import ConflictError, ForbiddenError, TooSoonError
from gateway.history import events as history
from gateway.identity import enrollments, replays, users
from gateway.identity.context import AuthContext
from gateway.store.database import fetch
from gateway.store.tables import Enrollment, Lockout, User
from mobile_bridge.ecg_sign import names
from mobile_bridge.ecg_sign.measuring import Measurement
from mobile_bridge.ecg_sign.names import Name

SOURCE = "ecg-sign"  # and the `device` of its events
APP = Caller(SOURCE, SOURCE)  # stands for the app in the audit log, since it has no token
MAX_REGISTERED = 1000
_REGISTERED = User.id.in_(select(Enrollment.user).where(Enrollment.source == SOURCE))


@dataclass(frozen=True, slots=True)
class Accepted:
    name: Name
    user_created_at: float  # tells the user from a later one with the same id
    score: float


@dataclass(frozen=True, slots=True)
class Rejected:
    reason: str
    score: float


def check_may_register(db: Session, name: Name) -> None:
    """A user who has not enrolled yet is taken too, or anybody could claim their account."""
    if db.get(User, name.user) is not None:
        raise ConflictError("exists", "This id is taken.")
    if db.execute(select(func.count(User.id)).where(_REGISTERED)).scalar_one() >= MAX_REGISTERED:
        raise ConflictError("too_many", f"At most {MAX_REGISTERED} users can register with the app.")


def register(db: Session, context: AuthContext, name: Name, measured: Measurement) -> float:
    """Gives the time of the registration."""
    check_may_register(db, name)
    account = users.create(db, name.user, name.text)
    db.flush()
    context.enrollments.add(
        db, name.user, measured.ecg, measured.rate.hz, measured.features, device=SOURCE, source=SOURCE
    )
    replays.remember_fingerprint(db, name.user, "enrollment", measured.features.fingerprint)
    record(db, "enrolled", name.user)
    audit.record(db, APP, "create_user", user=name.user)
    return account.created_at


def check_may_log_in(db: Session, user: str | None) -> None:
    if not enrollments.count(db, user):
        raise ConflictError("not_enrolled", "Nobody has registered" + (" with this id." if user else " yet."))
    _check_locks(db, user)


def log_in(
    db: Session, context: AuthContext, user: str | None, measured: Measurement, fingerprints: list[bytes]
) -> Accepted | Rejected:
    """Verify `user`, or identify. Parallel tries take turns at the lockout, so none gets round it."""
    if user is not None:
        db.get(User, user, with_for_update=True)  # before the lockout, as everywhere
    lockouts.hold(db, lockouts.of_ecg_sign(user))
    check_may_log_in(db, user)
    if user is not None:
        context.enrollments.vectors(db, user)  # one that cannot be read is an error, and no rejection
    level = measured.level(context.policy.match_level)
    decision = context.enrollments.gallery(db).judge(measured.features, user, level, final=True)
    if decision.verdict != "accept" or decision.user is None:
        return _reject(db, user, "no_match", decision.score)
    known = fetch(db, User, decision.user, "user", lock=True)
    try:
        _check_locks(db, known.id)
    except TooSoonError:
        return _reject(db, user, "locked")
    if replays.was_used(db, known.id, fingerprints, time.time()):
        return _reject(db, user, "replay")
    replays.remember_fingerprint(db, known.id, "login", measured.features.fingerprint)
    lockouts.clear(db, lockouts.of_ecg_sign(user))
    record(db, "accepted", known.id)
    return Accepted(names.of_user(known.id, known.name), known.created_at, decision.score)


def still_exists(db: Session, login: Accepted) -> bool:
    user = db.get(User, login.name.user)
    return user is not None and user.created_at == login.user_created_at


def registered(db: Session) -> list[Name]:
    """Those who registered with the app. The gateway's other users are not its business."""
    rows = db.execute(select(User.id, User.name).where(_REGISTERED).order_by(User.created_at))
    return [names.of_user(user, display_name) for user, display_name in rows]


def check_may_delete(db: Session, user: str) -> None:
    """Or one false accept would let a stranger delete an account, and then register in its place."""
    if db.scalar(select(User.id).where(User.id == user, _REGISTERED)) is None:
        raise ForbiddenError("admin_only", "An admin made this user, so only an admin can delete it.")


def record(db: Session, result: AuthResult, user: str | None, reason: str | None = None) -> None:
    history.record_auth(db, result, device=SOURCE, user=user, source=SOURCE, reason=reason)
    if result != "locked":
        metrics.ATTEMPTS.labels(result).inc()


def _check_locks(db: Session, user: str | None) -> None:
    """The gateway's lock on a user holds here too. The app's rejections never count toward it."""
    for subject in (lockouts.of_ecg_sign(user), *([lockouts.of_user(user)] if user else [])):
        if row := db.get(Lockout, subject):
            lockouts.admit(row)


def _reject(db: Session, user: str | None, reason: str, score: float = 0) -> Rejected:
    subject = lockouts.of_ecg_sign(user)
    lockouts.count_rejection(db, subject)
    record(db, "rejected", user, reason)
    if why := lockouts.start_wait(db, subject):
        record(db, "locked", user, why)
    return Rejected(reason, score)
