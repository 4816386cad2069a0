"""What the `api` role does to a person's data as a whole: correct whose it is, count it, and erase it."""

import logging
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from gateway.bus import rpc
from gateway.common.errors import InvalidError, UnavailableError
from gateway.history import correction, recordings
from gateway.history.filing import Filer
from gateway.identity import enrollments, sessions
from gateway.identity.context import AuthContext
from gateway.people import erasure
from gateway.people.roster import Roster
from gateway.sensors.pairing import Pairing, clear_retained
from gateway.store.database import fetch
from gateway.store.tables import Device, HistoryEvent, LoginSession, Token, Track, TrackDay, User

log = logging.getLogger(__name__)

SETTLE = "settle"  # the call that the `processors` role answers once it has stored and filed all that it has
_SETTLE_S = 20
_AHEAD_S = 60  # how far a client's clock may be ahead


@dataclass(frozen=True, slots=True)
class Holdings:
    enrollments: int
    tokens: int
    timeline_days: int
    events: int
    recordings: int
    recording_bytes: int
    waiting_uploads: int
    devices: list[str]


class People:
    def __init__(self, auth: AuthContext, pairing: Pairing, roster: Roster, folder: Path) -> None:
        self._auth = auth
        self._pairing = pairing
        self._roster = roster
        self._folder = folder
        self._filer = Filer(auth.database, folder, lambda _: ())

    async def correct(
        self, device: str, since: float, fields: Mapping[str, Any], options: Mapping[str, Any]
    ) -> Device:
        """Change a device as `Pairing.change` does, but give it to `fields["user"]` from `since` on."""
        if "user" not in fields:
            raise InvalidError("invalid_request", "`since` needs `user`: who wore it from then on, or null.")
        if since > (now := time.time()) + _AHEAD_S:
            raise InvalidError("invalid_request", "`since` is in the future. It must be in Unix seconds.")
        changed = await self._pairing.change(device, fields, options, min(since, now), correction.move)
        await self.settle()
        return changed

    async def holdings(self, user: str) -> Holdings:
        await self._auth.database.read(fetch, User, user, "user")
        await self.settle()
        return await self._auth.database.read(_holdings, self._folder, user)

    async def erase(self, user: str, *, everything: bool) -> None:
        database, bus = self._auth.database, self._auth.bus

        def erase(db: Session) -> list[str]:
            row = fetch(db, User, user, "user", lock=True)
            sessions.end_all(db, "user_deleted", LoginSession.user == user)
            return erasure.erase(db, row, everything=everything)

        removed = await database.write(erase)
        self._auth.outbox.set()
        for note in ("captures", "sessions", "tokens", "devices"):
            bus.note(note)
        await self._roster.refresh()
        if await self.settle() and everything:
            await database.write(erasure.forget_devices)
        for device in removed:
            clear_retained(bus, device)

    async def settle(self) -> bool:
        """Have the history stored and the recordings filed. False if a process has yet to do its part."""
        bus, gateways = self._auth.bus, self._auth.live.gateways_with("processors")
        settled = False
        with suppress(UnavailableError):  # the broker is away
            if bus.problem is None:
                answers = await rpc.call(bus, gateways, SETTLE, "", _SETTLE_S)
                settled = not any(answer.error for answer in answers)
        await self._filer.file(lambda _: settled and not gateways)
        if not settled:
            log.warning("Not every process has filed its recordings yet. Each does so when it is back.")
        return settled


def _holdings(db: Session, folder: Path, user: str) -> Holdings:
    def number(query: Any) -> int:
        return db.execute(select(func.count()).select_from(query.subquery())).scalar_one()

    files = recordings.of_user(db, folder, user)
    return Holdings(
        enrollments=enrollments.count(db, user),
        tokens=number(select(Token.id).filter_by(user=user)),
        timeline_days=number(select(TrackDay.day).join(Track).where(Track.user == user).distinct()),
        events=number(select(HistoryEvent.id).filter_by(user=user)),
        recordings=len(files) + len(recordings.elsewhere(db, folder, user)),
        recording_bytes=sum(each.bytes for each in files),
        waiting_uploads=len(erasure.waiting_uploads(db, user)),
        devices=list(db.scalars(select(Device.id).filter_by(user=user).order_by(Device.id))),
    )
