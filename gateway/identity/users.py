"""The people whom the gateway knows."""

import math
import time
from collections import defaultdict
from dataclasses import dataclass, replace

from sqlalchemy import ColumnElement, func, select
from sqlalchemy.orm import Session

from gateway.access import lockouts
from gateway.common.errors import ConflictError, InvalidError, NotFoundError
from gateway.identity import enrollments
from gateway.identity.enrollments import IS_LEARNED, Enrollments
from gateway.people import erasure
from gateway.store.database import fetch
from gateway.store.tables import CaptureRow, Enrollment, Lockout, Token, User
from processors.identity import thresholds

MAX_USERS_OF_A_SITE = 10_000  # their ids are read for each of its requests


@dataclass(frozen=True, slots=True)
class Account:
    id: str
    name: str | None
    created_at: float
    site: str | None = None
    external_id: str | None = None
    enrollments: int = 0
    failures: int = 0
    learned: int = 0
    failed_at: float = 0
    resembles: tuple[str, ...] = ()

    @property
    def retry_at(self) -> float | None:
        return lockouts.retry_at(self.failures, self.failed_at)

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


def create(
    db: Session,
    user_id: str,
    name: str | None = None,
    site: str | None = None,
    external_id: str | None = None,
) -> Account:
    if db.get(User, user_id):
        raise ConflictError("exists", f"There is already a user '{user_id}'.")
    erasure.retire_user(db, user_id)
    user = User(id=user_id, name=name, created_at=time.time())
    _place(db, user, site, external_id)
    db.add(user)
    return Account(user.id, user.name, user.created_at, user.site, user.external_id)


def change(db: Session, user_id: str, fields: dict[str, str | None]) -> Account:
    """`fields` has any of `name`, `site` and `external_id`."""
    user = fetch(db, User, user_id, "user", lock=True)
    user.name = fields.get("name", user.name)
    _place(db, user, fields.get("site", user.site), fields.get("external_id", user.external_id))
    return account(db, user_id)


def _place(db: Session, user: User, site: str | None, external_id: str | None) -> None:
    others = select(func.count()).where(User.site == site, User.id != user.id)
    if site is not None and site != user.site:
        if not db.scalar(select(Token.id).where(Token.site == site).limit(1)):
            raise InvalidError("unknown_site", f"No token is for a site '{site}'. Make one first.")
        if db.execute(others).scalar_one() >= MAX_USERS_OF_A_SITE:
            raise ConflictError("too_many_users", f"A site may have {MAX_USERS_OF_A_SITE:,} users.")
    if external_id is not None and db.scalar(others.where(User.external_id == external_id)):
        raise ConflictError("exists", f"There is already a user with the external id '{external_id}'.")
    user.site, user.external_id = site, external_id


def accounts(db: Session, *where: ColumnElement[bool]) -> list[Account]:
    entries = select(func.count()).where(Enrollment.user == User.id)
    enrolled, learned = (entries.where(which).scalar_subquery() for which in (~IS_LEARNED, IS_LEARNED))
    columns = User.id, User.name, User.created_at, User.site, User.external_id
    failures, failed_at = func.coalesce(Lockout.failures, 0), func.coalesce(Lockout.failed_at, 0)
    query = (
        select(*columns, enrolled, failures, learned, failed_at)
        .outerjoin(Lockout, Lockout.subject == lockouts.of_user("") + User.id)
        .order_by(User.id)
    )
    rows, twins = db.execute(query.where(*where)).all(), _twins(db)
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
    if found := accounts(db, User.id == user_id):
        return found[0]
    raise NotFoundError("user", user_id)
