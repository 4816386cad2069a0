"""One-time codes, with which a user's phone may do what otherwise takes an admin."""

import hashlib
import secrets
import time

from sqlalchemy import delete, func, select
from sqlalchemy.orm import Session

from gateway.access import lockouts
from gateway.access.tokens import Caller
from gateway.common.errors import ForbiddenError, TooSoonError
from gateway.identity import sessions
from gateway.people import visibility
from gateway.store.database import Database, fetch
from gateway.store.tables import LoginSession, RecoveryCode, User

COUNT = 10
FRESH_LOGIN_S = 300

# Crockford's base 32. A code has 80 random bits, so its hash cannot be searched even though the hash is fast.
_ALPHABET, _GROUPS, _GROUP_LENGTH = "0123456789ABCDEFGHJKMNPQRSTVWXYZ", 4, 4
_MISREAD = str.maketrans("OIL", "011")


def make(db: Session, caller: Caller, user: str) -> list[str]:
    """New codes, which replace the earlier ones. A phone must have just logged in, or a thief could ask."""
    visibility.require(caller, "sessions", user)
    fetch(db, User, user, "user", lock=True)
    fresh = LoginSession.token == caller.token_id, LoginSession.started_at >= time.time() - FRESH_LOGIN_S
    if needed_by(caller, user) and not sessions.active(db, LoginSession.user == user, *fresh):
        message = "To make recovery codes, log in with this phone first and keep the sensor on."
        raise ForbiddenError("session_required", message)
    codes = [_new_code() for _ in range(COUNT)]
    db.execute(delete(RecoveryCode).where(RecoveryCode.user == user))
    db.add_all(RecoveryCode(user=user, digest=_digest(user, code)) for code in codes)
    return codes


def left(db: Session, user: str) -> int:
    return db.execute(select(func.count()).where(RecoveryCode.user == user)).scalar_one()


def needed_by(caller: Caller, user: str | None) -> bool:
    """An admin and the user's site need no code."""
    return not visibility.may_see(caller, "user", user)


async def check(database: Database, caller: Caller, user: str, code: str | None) -> None:
    """Raise unless the caller gives a right code, or gives none and needs none. It spends nothing.

    It has a transaction of its own, so that a wrong guess stays counted when the request fails.
    """
    visibility.require(caller, "sessions", user)
    if code is None:
        if needed_by(caller, user):
            raise ForbiddenError("code_required", "Give one of your recovery codes, or ask an admin.")
    elif not await database.write(_guess, user, code):
        raise _wrong()


def spend(db: Session, user: str, code: str | None) -> None:
    """Use up a code that passed `check`. Call it with the user locked, where its effect is stored."""
    if code is not None:
        if (row := db.get(RecoveryCode, (user, _digest(user, code)))) is None:
            raise _wrong()
        db.delete(row)


def _guess(db: Session, user: str, code: str) -> bool:
    fetch(db, User, user, "user", lock=True)
    guesses = lockouts.hold(db, lockouts.of_codes(user))
    try:
        lockouts.admit(guesses)
    except TooSoonError as error:
        message = f"Too many wrong recovery codes. Try again in {error.retry_after_s:.0f} s."
        raise TooSoonError("too_many_guesses", message, error.retry_after_s) from None
    if db.get(RecoveryCode, (user, _digest(user, code))) is not None:
        return True
    # The count stops where waiting starts, so that a thief's guesses cannot close the owner's way back.
    guesses.failures, guesses.failed_at = min(guesses.failures + 1, lockouts.FAILURES_TO_WAIT), time.time()
    return False


def _wrong() -> ForbiddenError:
    return ForbiddenError("wrong_code", "This recovery code is wrong, was used, or has been replaced.")


def _new_code() -> str:
    groups = ("".join(secrets.choice(_ALPHABET) for _ in range(_GROUP_LENGTH)) for _ in range(_GROUPS))
    return "-".join(groups)


def _digest(user: str, code: str) -> str:
    """Case, spaces and dashes do not matter, nor do letters that were read in place of 0 and 1."""
    plain = "".join(filter(str.isalnum, code.upper())).translate(_MISREAD)
    return hashlib.sha256(f"{user}:{plain}".encode()).hexdigest()
