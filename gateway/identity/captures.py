"""Captures as they are stored. Any API copy can read or cancel one; the copy that started it runs it."""

import time
from typing import Any

from sqlalchemy import ColumnElement, select, update
from sqlalchemy.orm import Session

from gateway.access import lockouts
from gateway.access.tokens import Caller
from gateway.bus.events import AuthResult
from gateway.common import metrics
from gateway.common.errors import ConflictError, ForbiddenError, NotFoundError
from gateway.history import events as history
from gateway.identity import sessions
from gateway.identity.session_state import LEASE_S
from gateway.people import visibility
from gateway.store.tables import CaptureRow, LoginSession

_RUNNING = CaptureRow.busy_device.is_not(None)
_ANNOUNCED: tuple[AuthResult, ...] = ("enrolled", "accepted", "rejected", "low_quality")
_LOST = "gateway_lost", "The gateway that ran this capture has gone. Measure again."


class CaptureOverError(Exception):
    """Someone else has ended the capture, or removed its user."""


def subject_of(device: str, user: str | None) -> str:
    return lockouts.of_device(device) if user is None else lockouts.of_user(user)


def is_running(capture: CaptureRow) -> bool:
    return capture.busy_device is not None


def _is_shown(caller: Caller, capture: CaptureRow) -> bool:
    return visibility.may_see(caller, "sessions", capture.user) or capture.token == caller.token_id


def running_for(db: Session, caller: Caller) -> list[CaptureRow]:
    rows = db.scalars(select(CaptureRow).where(_RUNNING).order_by(CaptureRow.created_at))
    return [capture for capture in rows if _is_shown(caller, capture)]


def find(db: Session, caller: Caller, capture_id: str) -> tuple[CaptureRow, LoginSession | None]:
    capture = db.get(CaptureRow, capture_id)
    if capture is None or not _is_shown(caller, capture):
        raise NotFoundError("capture", capture_id)
    return capture, db.get(LoginSession, capture.session) if capture.session else None


def hold(db: Session, capture_id: str) -> CaptureRow:
    """The running capture, locked until the transaction ends."""
    capture = db.get(CaptureRow, capture_id, with_for_update=True)
    if capture is None or not is_running(capture):
        raise CaptureOverError
    return capture


def report(db: Session, capture_id: str, state: str, progress: float, hint: str | None) -> None:
    capture = hold(db, capture_id)
    capture.state, capture.progress, capture.hint = state, round(progress, 3), hint
    capture.lease_until = time.time() + LEASE_S


def renew(db: Session, capture_id: str) -> None:
    """Renew the lease, unless the capture is over."""
    running = update(CaptureRow).where(CaptureRow.id == capture_id, _RUNNING)
    db.execute(running.values(lease_until=time.time() + LEASE_S))


def ask(db: Session, capture_id: str, hint: str) -> bool:
    """Show the question, and renew the lease. True once it has been answered with `keep`."""
    capture = hold(db, capture_id)
    if capture.findings and capture.state != "asking":
        return True
    report(db, capture_id, "asking", 1.0, hint)
    capture.findings = {"unlike_earlier": True}
    return False


def keep(db: Session, caller: Caller, capture_id: str) -> None:
    db.get(CaptureRow, capture_id, with_for_update=True)
    capture, _ = find(db, caller, capture_id)
    if capture.token != caller.token_id and not visibility.may_see(caller, "user", capture.user):
        raise ForbiddenError("scope", "Whoever started this enrollment decides whether to keep it.")
    if capture.state != "asking":
        raise ConflictError("not_asking", f"This capture is {capture.state}, and asks nothing.")
    capture.state, capture.hint = "collecting", None


def count_as_rejection(db: Session, capture_id: str) -> None:
    """Called at the first look that does not accept, so that canceling a bad try does not hide it."""
    capture = hold(db, capture_id)
    if capture.pending_subject is not None:
        lockouts.count_rejection(db, capture.pending_subject)
        capture.pending_subject = None


def finish(
    db: Session, capture: CaptureRow, state: str, reason: str | None = None, hint: str | None = None
) -> None:
    was_counted = capture.kind == "authentication" and capture.pending_subject is None
    capture.state, capture.reason, capture.hint = state, reason, hint
    capture.busy_device = capture.pending_subject = None
    if state in ("enrolled", "accepted", "rejected"):
        capture.progress = 1.0
    about: dict[str, Any] = {"device": capture.device, "user": capture.user, "source": capture.source}
    if state in _ANNOUNCED:
        history.record_auth(db, state, reason=reason, session=capture.session, **about)
    if (
        was_counted
        and state != "accepted"
        and (why := lockouts.start_wait(db, subject_of(capture.device, capture.user)))
    ):
        history.record_auth(db, "locked", reason=why, **about)
    metrics.ATTEMPTS.labels(state).inc()


def finish_all(db: Session, state: str, reason: str, hint: str | None, *where: ColumnElement[bool]) -> None:
    for capture in db.scalars(select(CaptureRow).where(_RUNNING, *where).with_for_update()).all():
        finish(db, capture, state, reason, hint)


def close_if_abandoned(db: Session, capture: CaptureRow) -> bool:
    if abandoned := sessions.lapsed(capture.lease_until, time.time()):
        finish(db, capture, "error", *_LOST)
    return abandoned


def any_abandoned(db: Session) -> bool:
    return any(
        sessions.lapsed(until, time.time())
        for until in db.scalars(select(CaptureRow.lease_until).where(_RUNNING))
    )


def close_abandoned(db: Session) -> None:
    for capture in db.scalars(select(CaptureRow).where(_RUNNING).with_for_update()).all():
        close_if_abandoned(db, capture)
