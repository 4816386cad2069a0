"""The people whom the gateway knows."""

import time
from dataclasses import dataclass

from sqlalchemy import delete, func, select
from sqlalchemy.orm import Session

from gateway.access import lockouts
from gateway.common.errors import ConflictError, NotFoundError
from gateway.store.database import fetch
from gateway.store.tables import Device, Enrollment, Lockout, User


@dataclass(frozen=True, slots=True)
class Account:
    id: str
    name: str | None
    created_at: float
    enrollments: int = 0
    failures: int = 0

    @property
    def locked(self) -> bool:
        return self.failures >= lockouts.FAILURES_TO_LOCK


def create(db: Session, user_id: str, name: str | None = None) -> Account:
    if db.get(User, user_id):
        raise ConflictError("exists", f"There is already a user '{user_id}'.")
    user = User(id=user_id, name=name, created_at=time.time())
    db.add(user)
    return Account(user.id, user.name, user.created_at)


def accounts(db: Session, only: str | None = None) -> list[Account]:
    enrollments = select(func.count()).where(Enrollment.user == User.id).scalar_subquery()
    query = (
        select(User.id, User.name, User.created_at, enrollments, func.coalesce(Lockout.failures, 0))
        .outerjoin(Lockout, Lockout.subject == lockouts.of_user("") + User.id)
        .order_by(User.id)
    )
    return [Account(*row) for row in db.execute(query if only is None else query.where(User.id == only))]


def account(db: Session, user_id: str) -> Account:
    if found := accounts(db, user_id):
        return found[0]
    raise NotFoundError("user", user_id)


def erase(db: Session, user_id: str) -> list[str]:
    """Remove a user with their enrollments, tokens and phones. Gives the ids of those phones."""
    user = fetch(db, User, user_id, "user", lock=True)
    phones = db.scalars(
        delete(Device).where(Device.user == user_id, Device.driver == "phone").returning(Device.id)
    )
    removed = list(phones)
    lockouts.clear_user(db, user_id)
    db.delete(user)
    return removed
