"""The stored record of wear changes, alerts and `auth` events, which is also the outbox for the last."""

import time
from collections.abc import Collection, Mapping
from typing import Any

from sqlalchemy import delete, select, tuple_, update
from sqlalchemy.orm import Session

from gateway.bus import topics
from gateway.bus.bus import Bus
from gateway.bus.events import Auth, AuthResult
from gateway.common.ids import new_id
from gateway.history import timeline
from gateway.people.assignments import Assignments
from gateway.people.erasure import PARTING
from gateway.store.database import Database
from gateway.store.tables import CaptureRow, HistoryEvent, LoginSession
from processors.events import Wear

AUTH_EVENT_FRESH_S = 30
UPLOAD_ENDED = "upload_ended"
_OUTBOX_BATCH = 100
_JOINS_S = 30


def record(db: Session, event: Mapping[str, Any], user: str | None = None) -> None:
    about = {"type": event["type"], "device": event["device"], "user": event.get("user", user)}
    db.add(HistoryEvent(t=event["t"], body=dict(event), unsent=event["type"] == "auth", **about))


def record_wear(db: Session, device: str, wear: Wear, assignments: Assignments) -> None:
    """Only if it is a change at its own time, since an upload may repeat or join what is stored."""
    before, assignment, t = _last_wear(db, device, wear.t), assignments.at(device, wear.t), round(wear.t)
    if assignment.erased or wear.worn == (before and before.body["worn"]):
        return
    if wear.reason != UPLOAD_ENDED or not timeline.has_samples(db, device, t + 1, t + _JOINS_S):
        record(db, wear.as_dict(device), assignment.user)


def end_lost_verdict(db: Session, device: str, judged_until: float | None, assignments: Assignments) -> None:
    """A process that was killed could not store that its verdict had ended."""
    if last := _last_wear(db, device):
        record_wear(db, device, Wear(max(last.t, judged_until or 0), "error", None, "offline"), assignments)


def _last_wear(db: Session, device: str, until: float | None = None) -> HistoryEvent | None:
    of_device = select(HistoryEvent).filter_by(device=device, type="wear")
    query = of_device if until is None else of_device.where(HistoryEvent.t <= until)
    return db.scalar(query.order_by(HistoryEvent.t.desc(), HistoryEvent.id.desc()).limit(1))


def record_auth(
    db: Session,
    result: AuthResult,
    *,
    device: str,
    user: str | None,
    source: str,
    reason: str | None = None,
    session: str | None = None,
) -> None:
    """Stored in the transaction that makes it true, and published from there."""
    now = time.time()
    event = Auth(now, new_id(), result, user, reason, source, session, now + AUTH_EVENT_FRESH_S)
    record(db, event.as_dict(device))


def page(
    db: Session,
    /,
    *,
    limit: int,
    among: Collection[str] | None = None,
    before: int | None = None,
    since: float | None = None,
    until: float | None = None,
    **equal: str | None,
) -> tuple[list[dict[str, Any]], int | None]:
    """Events with the newest first, and the `before` that gives the next page. `among` limits the users."""
    query = select(HistoryEvent).filter_by(
        **{name: value for name, value in equal.items() if value is not None}
    )
    query = query.where(HistoryEvent.type != PARTING)
    if among is not None:
        query = query.where(HistoryEvent.user.in_(among))
    if before is not None and (last := db.get(HistoryEvent, before)):
        query = query.where(tuple_(HistoryEvent.t, HistoryEvent.id) < (last.t, last.id))
    elif before is not None:
        query = query.where(HistoryEvent.id < before)
    if since is not None:
        query = query.where(HistoryEvent.t >= since)
    if until is not None:
        query = query.where(HistoryEvent.t < until)
    rows = db.scalars(query.order_by(HistoryEvent.t.desc(), HistoryEvent.id.desc()).limit(limit + 1)).all()
    found = [as_stored(row) for row in rows[:limit]]
    return found, rows[limit - 1].id if len(rows) > limit else None


def as_stored(row: HistoryEvent) -> dict[str, Any]:
    """The columns follow a correction, or the reuse of an id, while the body stays as it was published."""
    return {**row.body, "device": row.device, **({"user": row.user} if row.user else {})}


def forget_before(db: Session, cutoff: float) -> None:
    db.execute(delete(HistoryEvent).where(HistoryEvent.t < cutoff, ~HistoryEvent.unsent))
    db.execute(delete(CaptureRow).where(CaptureRow.created_at < cutoff, CaptureRow.busy_device.is_(None)))
    db.execute(delete(LoginSession).where(LoginSession.ended_at < cutoff))


async def send_unsent(database: Database, bus: Bus) -> None:
    """Publish stored `auth` events in order. Each reaches the broker at least once."""
    query = select(HistoryEvent).where(HistoryEvent.unsent).order_by(HistoryEvent.id).limit(_OUTBOX_BATCH)
    while rows := await database.read(lambda db: db.scalars(query).all()):
        for row in rows:
            await bus.deliver(topics.event(row.body["device"], "auth"), row.body)
            await database.write(_mark_sent, row.id)


def _mark_sent(db: Session, event_id: int) -> None:
    db.execute(delete(HistoryEvent).filter_by(id=event_id, type=PARTING))
    db.execute(update(HistoryEvent).where(HistoryEvent.id == event_id).values(unsent=False))
