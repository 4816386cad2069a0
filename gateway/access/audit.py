"""The audit log as it is stored. It has ids alone, and loses those of a person who is erased."""

import time
from typing import Any

from sqlalchemy import ColumnElement, delete, exists, func, select, update
from sqlalchemy.orm import Session

from gateway.access.tokens import Caller
from gateway.store.tables import Assignment, AuditEntry, Device, Track, User

ERASED = "(erased)"  # which no id can be
_OWNED = Assignment.until.is_(None)  # and not only lent for a login


def record(
    db: Session,
    caller: Caller,
    action: str,
    status: int = 200,
    *,
    user: str | None = None,
    device: str | None = None,
    target: str | None = None,
    details: dict[str, Any] | None = None,
) -> None:
    """A refused request can name anything, so its user and device are kept only if they exist."""
    refused = status >= 400
    if user is not None and db.get(User, user, with_for_update={"read": True}) is None:
        user = None if refused else ERASED
    if device is not None and db.get(Device, device) is None:
        if refused:
            device = None
        elif db.scalar(select(Assignment.id).filter_by(device=device, erased=True).where(_OWNED).limit(1)):
            device, target = ERASED, target and target.replace(device, ERASED)
    entry = AuditEntry(t=time.time(), token=caller.token_id, scope=caller.scope, action=action, status=status)
    entry.user, entry.device, entry.target, entry.details = user, device, target, details or {}
    db.add(entry)


def page(db: Session, limit: int, *where: ColumnElement[bool]) -> tuple[list[AuditEntry], int | None]:
    """The newest entries, and the id below which there are more."""
    rows = list(db.scalars(select(AuditEntry).where(*where).order_by(AuditEntry.id.desc()).limit(limit + 1)))
    return rows[:limit], rows[limit - 1].id if len(rows) > limit else None


def forget_user(db: Session, user: str) -> None:
    """The ids of their devices go too, since those are often named after their owner.

    An entry about another owner of such a device keeps its id.
    """
    owned = select(Assignment.device).where(Assignment.user == user, _OWNED)
    imported = select(Track.device).where(Track.user == user, Track.device.not_in(select(Assignment.device)))
    of_another_owner = exists().where(
        Assignment.device == AuditEntry.device,
        Assignment.user == AuditEntry.user,
        Assignment.user != user,
        _OWNED,
    )
    db.execute(
        update(AuditEntry)
        .where(AuditEntry.device.in_(owned.union(imported)), ~of_another_owner)
        .values(device=ERASED, target=func.replace(AuditEntry.target, AuditEntry.device, ERASED))
    )
    db.execute(update(AuditEntry).where(AuditEntry.user == user).values(user=ERASED))


def forget_before(db: Session, t: float) -> None:
    db.execute(delete(AuditEntry).where(AuditEntry.t < t))
