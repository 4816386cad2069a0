"""A copy in memory of who wears what, so that each live message can be put to `may_see` with its owner."""

import asyncio
import time

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.access.tokens import Caller
from gateway.common.tasks import repeat
from gateway.people import visibility
from gateway.people.assignments import Assignments, Stretch
from gateway.people.visibility import STRANGER, Kind
from gateway.store.database import Database
from gateway.store.tables import Device

_REFRESH_S = 5
_REST_FOR_WORK = 4  # seconds for each second spent reading, or pairing hundreds of devices would fill a core
# Any other type of event tells of the wearer's heart.
_KIND_OF: dict[str, Kind] = {
    "status": "device",
    "wear": "device",
    "quality": "device",
    "gap": "device",
    "summary": "history",
    "alert": "history",
    "auth": "logins",
    "presence": "logins",
}


class Roster:
    """Until it has been read, and for a device that it does not know, a token for one user sees nothing."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._known: dict[str, Assignments] = {}  # by device
        self._phones: set[str] = set()
        self._reading = asyncio.Lock()

    async def run(self, wake: asyncio.Event) -> None:
        async def step() -> None:
            started_s = time.monotonic()
            await self.refresh()
            await asyncio.sleep(min(1, _REST_FOR_WORK * (time.monotonic() - started_s)))

        await repeat(step, _REFRESH_S, wake)

    async def refresh(self, device: str | None = None) -> None:
        """Read one device again, or all of them."""
        async with self._reading:
            assignments, self._phones = await self._database.read(_read, [device] if device else None)
            self._known = (self._known if device else {}) | dict.fromkeys(assignments, assignments)

    def wearer(self, device: str, t: float) -> Stretch:
        return self._known[device].at(device, t) if device in self._known else Stretch()

    def owner(self, device: str, t: float) -> Stretch:
        return self._known[device].owner_at(device, t) if device in self._known else Stretch()

    def shows_device(self, caller: Caller, device: str) -> bool:
        """Whether the caller may know of it: by its owner, or by who is logged in on it."""
        now = time.time()
        return any(
            visibility.may_see(caller, "device", _person(stretch))
            for stretch in (self.owner(device, now), self.wearer(device, now))
        )

    def shows_event(
        self,
        caller: Caller,
        kind: str,
        device: str,
        t: float,
        user: str | None = None,
        *,
        in_session: bool = True,
    ) -> bool:
        """`kind` is the event's type. An event that names a `user` is about that person.

        The roster learns late that a session has ended, so a caller that knows better gives `in_session`.
        """
        seen = _KIND_OF.get(kind, "heart")
        if visibility.may_see(caller, seen, STRANGER):
            return True
        if kind == "status":
            return self.shows_device(caller, device)
        if seen == "logins":
            return visibility.may_see(caller, seen, user)
        owner, wearer = _person(self.owner(device, t)), _person(self.wearer(device, t))
        if seen == "device" and owner is None and visibility.may_see(caller, seen, None):
            return self.shows_device(caller, device)  # whoever may log in there sees whether it is free
        if seen == "heart" and wearer != owner and not in_session:
            return False
        about = owner if seen == "history" else wearer
        return user in (None, about) and visibility.may_see(caller, seen, about)

    def shows_samples(self, caller: Caller, signal: str, device: str, t: float, *, in_session: bool) -> bool:
        relayed = device in self._phones and self.owner(device, t).user == caller.user
        return visibility.may_see(
            caller,
            "ecg" if signal == "ecg" else "waveform",
            _person(self.wearer(device, t)),
            present=in_session or relayed,
        )


def _read(db: Session, devices: list[str] | None) -> tuple[Assignments, set[str]]:
    phones = set(db.scalars(select(Device.id).where(Device.driver == "phone")))
    return Assignments(db, devices, now=time.time()), phones


def _person(stretch: Stretch) -> str | None:
    return STRANGER if stretch.erased or stretch.assignment is None else stretch.user
