"""Sessions as they are stored. One is active only while some process keeps renewing its lease."""

import time

from sqlalchemy import ColumnElement, case, select, true
from sqlalchemy.orm import Session

from gateway.access.tokens import Caller
from gateway.common.errors import NotFoundError
from gateway.common.ids import new_id
from gateway.history import events as history
from gateway.identity.session_state import LEASE_S, DeviceOwner
from gateway.people import assignments, visibility
from gateway.store.database import fetch
from gateway.store.tables import CaptureRow, Device, LoginSession

_MAX_TOGETHER = 4  # for one user on one sensor; a further one replaces the oldest
_OPEN = LoginSession.ended_at.is_(None)
_HOLDER = case((LoginSession.handover == "accepted", LoginSession.watch), else_=LoginSession.device)


def lapsed(lease_until: float, now: float) -> bool:
    """A lease far ahead means that the clock was set back, and cannot be trusted either."""
    return not -LEASE_S < now - lease_until + LEASE_S < LEASE_S


def reason_ended(session: LoginSession) -> str | None:
    """None while it is active. It fails closed, before anyone has got round to storing its end."""
    now = time.time()
    if session.ended_at is not None:
        return session.reason
    if now >= session.expires_at:
        return "expired"
    return "gateway_lost" if lapsed(session.lease_until, now) else None


def begin(db: Session, capture: CaptureRow, user: str, length_s: float) -> LoginSession:
    """Whoever else was known by this sensor is evidently no longer on it."""
    _end_others(db, capture.device, user)
    own = active(db, LoginSession.device == capture.device, LoginSession.user == user)
    end_all(db, "replaced", LoginSession.id.in_([session.id for session in own[: 1 - _MAX_TOGETHER]]))
    now = time.time()
    session = LoginSession(
        id=new_id(), user=user, device=capture.device, token=capture.token, source=capture.source
    )
    session.started_at, session.expires_at, session.lease_until = now, now + length_s, now + LEASE_S
    session.level = capture.level
    db.add(session)
    assignments.lend(db, capture.device, user, capture.created_at, session.expires_at, session.id)
    return session


def holder(session: LoginSession) -> str:
    """The device that keeps the session alive."""
    return session.watch if session.watch and session.handover == "accepted" else session.device


def renew(db: Session, session_id: str, handover: str | None, until: float) -> LoginSession:
    """Extend the lease, unless the session is over."""
    session = fetch(db, LoginSession, session_id, "session", lock=True)
    if reason_ended(session) is None:
        if session.watch and handover == "accepted" != session.handover:
            _end_others(db, session.watch, session.user)
            assignments.take_back(db, session.id, now := time.time())
            assignments.lend(db, session.watch, session.user, now, session.expires_at, session.id)
        session.handover, session.lease_until = handover, until
    return session


def pairings(db: Session, session: LoginSession) -> dict[str, DeviceOwner]:
    devices = db.scalars(select(Device).where(Device.id.in_([session.device, session.watch])))
    return {device.id: DeviceOwner(device.user, device.created_at) for device in devices}


def active(db: Session, *where: ColumnElement[bool]) -> list[LoginSession]:
    rows = db.scalars(select(LoginSession).where(_OPEN, *where).order_by(LoginSession.started_at))
    return [session for session in rows if reason_ended(session) is None]


def seen_by(db: Session, caller: Caller) -> list[LoginSession]:
    return active(db, _shown_to(caller))


def last_ended(db: Session, caller: Caller, count: int) -> list[LoginSession]:
    query = select(LoginSession).where(~_OPEN, _shown_to(caller)).order_by(LoginSession.ended_at.desc())
    return list(db.scalars(query.limit(count)))


def _shown_to(caller: Caller) -> ColumnElement[bool]:
    """A token also sees the sessions that it opened."""
    among = visibility.whose(caller, "sessions")
    return true() if among is None else LoginSession.user.in_(among) | (LoginSession.token == caller.token_id)


def find(db: Session, caller: Caller, session_id: str) -> LoginSession:
    session = db.scalar(select(LoginSession).where(LoginSession.id == session_id, _shown_to(caller)))
    if session is None:
        raise NotFoundError("session", session_id)
    return session


def end_all(db: Session, reason: str, *where: ColumnElement[bool]) -> None:
    for session in db.scalars(select(LoginSession).where(_OPEN, *where).with_for_update()).all():
        _end(db, session, reason)


def abandoned(db: Session) -> list[str]:
    """The sessions that are over, but whose end nobody has stored."""
    return [session.id for session in db.scalars(select(LoginSession).where(_OPEN)) if reason_ended(session)]


def _end_others(db: Session, device: str, user: str) -> None:
    end_all(db, "other_person", _HOLDER.in_([device]), LoginSession.user != user)


def _end(db: Session, session: LoginSession, reason: str) -> None:
    if time.time() >= session.expires_at:
        reason = "expired"
    session.ended_at, session.reason = time.time(), reason
    assignments.take_back(db, session.id, session.ended_at)
    about = {"device": holder(session), "user": session.user, "source": session.source}
    history.record_auth(db, "session_ended", reason=reason, session=session.id, **about)
