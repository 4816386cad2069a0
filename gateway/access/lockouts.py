"""Slows down guessing. Rejections in a row are counted for a subject: a user, or a device that identifies."""

import time

from sqlalchemy import delete
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.orm import Session

from gateway.common.errors import TooSoonError
from gateway.store.tables import Lockout

ECG_SIGN = "ecg-sign"  # also the `device` of that app's events
FAILURES_TO_WAIT = 5
FAILURES_TO_LOCK = 50
WAIT_S = 30
_ASK_AN_ADMIN_S = 3600


def of_user(user: str) -> str:
    return f"user:{user}"


def of_device(device: str) -> str:
    return f"device:{device}"


def of_ecg_sign(user: str | None) -> str:
    """The ECG-SIGN app has no first factor, so its failures must lock out only itself."""
    return f"{ECG_SIGN}:{user or ''}"


def of_codes(user: str) -> str:
    """Wrong recovery codes are counted apart, since a code is for a user who is locked out."""
    return f"codes:{user}"


def clear_user(db: Session, user: str) -> None:
    for subject in (of_user(user), of_ecg_sign(user), of_codes(user)):
        clear(db, subject)


def hold(db: Session, subject: str) -> Lockout:
    """The subject's row, locked until the transaction ends, so that parallel requests take turns."""
    insert = sqlite.insert if db.get_bind().dialect.name == "sqlite" else postgresql.insert
    while (row := db.get(Lockout, subject, with_for_update=True)) is None:
        db.execute(insert(Lockout).values(subject=subject, failures=0, failed_at=0).on_conflict_do_nothing())
    return row


def admit(row: Lockout, undecided: int = 0) -> None:
    """Raise TooSoonError unless another try may start. `undecided` tries count as rejections."""
    now = time.time()
    name = row.subject.replace(":", " '", 1) + "'"
    if row.failures >= FAILURES_TO_LOCK:
        message = (
            f"The {name} is locked after {FAILURES_TO_LOCK} rejections in a row. Ask an admin to unlock it."
        )
        if row.subject.startswith(of_user("")):
            message += " A recovery code also does."
        raise TooSoonError("locked", message, _ASK_AN_ADMIN_S)
    if row.failures + undecided < FAILURES_TO_WAIT:
        return
    # A rejection dated well ahead means that the clock was set back, which must lock nobody out.
    wait_s = WAIT_S if undecided else WAIT_S - abs(now - row.failed_at)
    if wait_s > 0:
        wait_s = min(WAIT_S, max(wait_s, row.failed_at + WAIT_S - now))
        message = f"Too many rejections for the {name}. Try again in {wait_s:.0f} s."
        raise TooSoonError("too_many_rejections", message, wait_s)


def retry_at(failures: int, failed_at: float) -> float | None:
    """When the wait after the last rejection ends. None if there is no wait now, or only a lock."""
    waits = FAILURES_TO_WAIT <= failures < FAILURES_TO_LOCK and abs(time.time() - failed_at) < WAIT_S
    return failed_at + WAIT_S if waits else None


def count_rejection(db: Session, subject: str) -> None:
    row = hold(db, subject)
    row.failures += 1
    row.failed_at = time.time()


def start_wait(db: Session, subject: str) -> str | None:
    """Start the wait from now, the end of a try that was counted. Gives the reason if there is a wait."""
    row = hold(db, subject)
    row.failed_at = time.time()
    if row.failures >= FAILURES_TO_LOCK:
        return "admin_must_unlock"
    return "too_many_rejections" if row.failures >= FAILURES_TO_WAIT else None


def clear(db: Session, subject: str) -> None:
    db.execute(delete(Lockout).where(Lockout.subject == subject))
