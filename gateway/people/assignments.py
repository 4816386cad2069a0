"""Who wore a device at a given time.

A device has an owner, or is shared. While somebody else is logged in on it, it is lent to them. An assignment
that was made later overrides the earlier ones for the time that it covers, whatever the clock said then.
"""

import math
import time
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from operator import attrgetter

from sqlalchemy import case, delete, or_, select, update
from sqlalchemy.orm import Session

from gateway.store.tables import (
    Assignment,
    DeviceState,
    LoginSession,
    RecordingRow,
)

NEW_WEARER = "new_wearer"  # the reason with which a verdict ends when the device changes hands

_LOANS_S = 8 * 86400  # how far back loans are read by default, which is further than a late upload reaches
_SKEW_S = 5  # between the clocks of two roles
_LAST_MINUTES_S = 600  # which covers an HRV window, and the seconds that wait to be stored
_SINCE, _UNTIL = attrgetter("since"), attrgetter("until")


@dataclass(frozen=True, slots=True)
class Stretch:
    """A time in which one person, or nobody known, wore a device."""

    since: float = -math.inf
    until: float = math.inf
    user: str | None = None
    erased: bool = False  # its user was deleted, so nothing new of it is kept
    purged: bool = False  # and its recordings go too
    assignment: int | None = None

    @property
    def wearer(self) -> tuple[str | None, bool, bool]:
        """Equal for two stretches of the same person."""
        return self.user, self.erased, self.purged


class Assignments:
    """Samples from before a device was first paired belong to the user it was paired with."""

    def __init__(
        self,
        db: Session | None = None,
        devices: Collection[str] | None = None,
        loans_since: float | None = None,
        *,
        now: float = math.inf,
    ) -> None:
        """Without `db` it knows of no device.

        A change of owner that is dated after `now` was made before the clock was set back. It has happened,
        so it holds for the last minutes too.
        """
        loans_since = time.time() - _LOANS_S if loans_since is None else loans_since
        query = select(Assignment.__table__).where(
            or_(Assignment.until.is_(None), Assignment.until > loans_since)
        )
        if devices is not None:
            query = query.where(Assignment.device.in_(devices))
        self._wearers: dict[str, list[Stretch]] = {}
        self._owners: dict[str, list[Stretch]] = {}
        self._versions: dict[str, int] = {}
        for row in db.execute(query.order_by(Assignment.id)) if db else ():
            until = math.inf if row.until is None else row.until
            since = row.since if row.device_id in self._wearers else -math.inf
            if row.until is None and since > now + _SKEW_S:
                since = now - _LAST_MINUTES_S
            stretch = Stretch(since, until, row.user_id, row.erased, row.purged, row.id)
            _lay_over(self._wearers.setdefault(row.device_id, [Stretch()]), stretch)
            if row.until is None:
                _lay_over(self._owners.setdefault(row.device_id, [Stretch()]), stretch)
            self._versions[row.device_id] = row.id

    def __contains__(self, device: str) -> bool:
        return device in self._wearers

    def __iter__(self) -> Iterator[str]:
        return iter(self._wearers)

    def at(self, device: str, t: float) -> Stretch:
        """Who wore it."""
        return _at(self._wearers.get(device), t)

    def owner_at(self, device: str, t: float) -> Stretch:
        """Whose it was, even if somebody else was logged in on it."""
        return _at(self._owners.get(device), t)

    def between(self, device: str, since: float, until: float) -> list[Stretch]:
        return _between(self._wearers.get(device, [Stretch()]), since, until)

    def owners_between(self, device: str, since: float, until: float) -> list[Stretch]:
        return _between(self._owners.get(device, [Stretch()]), since, until)

    def version(self, device: str) -> int | None:
        """It changes with each new assignment of the device."""
        return self._versions.get(device)


def _at(stretches: list[Stretch] | None, t: float) -> Stretch:
    return stretches[bisect_right(stretches, t, key=_SINCE) - 1] if stretches else Stretch()


def _between(stretches: list[Stretch], since: float, until: float) -> list[Stretch]:
    return stretches[bisect_right(stretches, since, key=_UNTIL) : bisect_left(stretches, until, key=_SINCE)]


def _lay_over(stretches: list[Stretch], new: Stretch) -> None:
    """`stretches` cover all time in order, and neighbours have different wearers. Both stay true."""
    if new.since >= new.until:
        return
    first = max(0, bisect_left(stretches, new.since, key=_SINCE) - 1)
    last = min(len(stretches) - 1, bisect_right(stretches, new.until, key=_UNTIL))
    before, after = replace(stretches[first], until=new.since), replace(stretches[last], since=new.until)
    laid: list[Stretch] = []
    for each in (before, new, after):
        if each.since < each.until:
            joins = laid and laid[-1].wearer == each.wearer
            laid.append(replace(laid.pop(), until=each.until) if joins else each)
    stretches[first : last + 1] = laid


def give(db: Session, device: str, user: str | None, since: float) -> None:
    """Its unworn hours start from zero. If it becomes shared, it stays with whoever is logged in on it."""
    db.add(Assignment(device=device, user=user, since=since))
    db.execute(update(DeviceState).where(DeviceState.device == device).values(not_worn_s=0))
    if user is None:
        holder = case((LoginSession.handover == "accepted", LoginSession.watch), else_=LoginSession.device)
        for each in db.scalars(
            select(LoginSession).where(LoginSession.ended_at.is_(None), holder == device)
        ).all():
            lend(db, device, each.user, max(since, each.started_at), each.expires_at, each.id)


def correct(db: Session, device: str, user: str | None, since: float) -> list[Stretch]:
    """Give the device from a past time on. Returns the stretches since then that are now the user's.

    A loan rests on an ECG, so it is made again after the correction, and holds over it.
    """
    query = select(Assignment).where(Assignment.device == device, Assignment.until > since)
    loans = db.scalars(query.order_by(Assignment.id)).all()
    give(db, device, user, since)
    for loan in loans:
        fields = ("device", "user", "since", "until", "session", "erased", "purged")
        db.add(Assignment(**{name: getattr(loan, name) for name in fields}))
        db.delete(loan)
    reopen_recordings(db, device, since)
    later = Assignments(db, [device], loans_since=since).between(device, since, math.inf)
    return [
        replace(each, since=max(each.since, since)) for each in later if each.wearer == (user, False, False)
    ]


def lend(db: Session, device: str, user: str, since: float, until: float, session: str | None = None) -> None:
    """The user's ECG has shown that they wear the device, whoever owns it."""
    known = Assignments(db, [device], loans_since=since)
    if device in known and {known.owner_at(device, since).user, known.at(device, since).user} != {user}:
        db.add(Assignment(device=device, user=user, since=since, until=until, session=session))
        reopen_recordings(db, device, since)


def take_back(db: Session, session: str, t: float) -> None:
    """End the loans of a session."""
    db.execute(update(Assignment).where(Assignment.session == session, Assignment.until > t).values(until=t))


def reopen_recordings(db: Session, device: str, since: float) -> None:
    """Forget whose the recordings that reach past `since` are, so that they are filed again."""
    reaching = or_(RecordingRow.last_t.is_(None), RecordingRow.last_t > since)
    db.execute(delete(RecordingRow).where(RecordingRow.device == device, reaching))
