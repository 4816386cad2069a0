"""The people whom the gateway knows."""

import math
import time
from collections import defaultdict
from dataclasses import dataclass, replace

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from gateway.access import lockouts
from gateway.common.errors import ConflictError, NotFoundError
from gateway.identity import enrollments
from gateway.identity.enrollments import IS_LEARNED, Enrollments
from gateway.people import erasure
from gateway.store.database import fetch
from gateway.store.tables import CaptureRow, Enrollment, Lockout, User
from processors.identity import thresholds


@dataclass(frozen=True, slots=True)
class Account:
    id: str
    name: str | None
    created_at: float
    enrollments: int = 0
    failures: int = 0
    learned: int = 0
    resembles: tuple[str, ...] = ()

    @property
    def locked(self) -> bool:
        return self.failures >= lockouts.FAILURES_TO_LOCK


@dataclass(frozen=True, slots=True)
class Heart:
    """What a user is matched by. Without a usable entry, only `entries` says anything."""

    entries: list[Enrollment]
    threshold: float | None = None
    distinctiveness: thresholds.Distinctiveness | None = None
    resembles: tuple[str, ...] = ()


def create(db: Session, user_id: str, name: str | None = None) -> Account:
    if db.get(User, user_id):
        raise ConflictError("exists", f"There is already a user '{user_id}'.")
    erasure.retire_user(db, user_id)
    user = User(id=user_id, name=name, created_at=time.time())
    db.add(user)
    return Account(user.id, user.name, user.created_at)


def accounts(db: Session, only: str | None = None) -> list[Account]:
    entries = select(func.count()).where(Enrollment.user == User.id)
    enrolled, learned = (entries.where(which).scalar_subquery() for which in (~IS_LEARNED, IS_LEARNED))
    query = (
        select(User.id, User.name, User.created_at, enrolled, func.coalesce(Lockout.failures, 0), learned)
        .outerjoin(Lockout, Lockout.subject == lockouts.of_user("") + User.id)
        .order_by(User.id)
    )
    rows, twins = db.execute(query if only is None else query.where(User.id == only)).all(), _twins(db)
    return [replace(Account(*row), resembles=tuple(sorted(twins[row.id]))) for row in rows]


def heart(db: Session, store: Enrollments, user_id: str) -> Heart:
    fetch(db, User, user_id, "user")
    entries, gallery = enrollments.entries(db, user_id), store.gallery(db)
    if user_id not in gallery.users:
        return Heart(entries)
    vectors = store.vectors(db, user_id)
    twins = {other for vector in vectors for other in gallery.same_heart(vector, but=user_id)}
    distinctiveness = thresholds.distinctiveness(vectors[0])
    return Heart(entries, gallery.threshold(user_id), distinctiveness, tuple(sorted(twins)))


def _twins(db: Session) -> dict[str, set[str]]:
    """The users whom an enrollment found to have the same heart. A later user with such an id is not one."""
    since = {user.id: user.created_at for user in db.scalars(select(User))}
    twins: dict[str, set[str]] = defaultdict(set)
    for capture in db.scalars(select(CaptureRow).where(CaptureRow.state == "enrolled")):
        for other in (capture.findings or {}).get("resembles", ()):
            if capture.user is not None and since.get(other, math.inf) <= capture.lease_until:
                twins[capture.user].add(other)
                twins[other].add(capture.user)
    return twins


def account(db: Session, user_id: str) -> Account:
    if found := accounts(db, user_id):
        return found[0]
    raise NotFoundError("user", user_id)
