"""Streams everything about one person as a zip, a little at a time, so that its size costs no memory."""

import asyncio
import json
import math
import zipfile
from collections.abc import AsyncIterator, Awaitable, Callable
from datetime import UTC, datetime
from io import RawIOBase
from pathlib import Path
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.history import events, export, recordings, timeline
from gateway.history.totals import MINUTE_S
from gateway.people.assignments import Assignments
from gateway.store.database import fetch
from gateway.store.tables import Assignment, CalibrationRow, Enrollment, LoginSession, Token, User

FORMAT = 1
PERSON, RECORDINGS = "person.json", "recordings"

_EVENTS_AT_ONCE = 1000
_EVENT_COLUMNS = (
    "type",
    "device",
    "user",
    "state",
    "worn",
    "reason",
    "active",
    "result",
    "source",
    "session",
)
# What is told of each kind of row. Secrets, and the ECG and vectors that log a user in, are left out.
_ABOUT: dict[str, tuple[type[Any], tuple[str, ...]]] = {
    "enrollments": (Enrollment, ("id", "created_at", "device", "source", "learned_from", "confirmed")),
    "sessions": (LoginSession, ("id", "device", "watch", "source", "started_at", "ended_at", "reason")),
    "calibrations": (CalibrationRow, ("device", "created_at", "expires_at")),
    "tokens": (Token, ("id", "scope", "name", "created_at", "expires_at")),
}

Read = Callable[..., Awaitable[Any]]


class _Outlet(RawIOBase):
    """What the zip has written since it was last asked."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def write(self, data: Any) -> int:
        self._pieces.append(bytes(data))
        return len(self._pieces[-1])

    def take(self) -> bytes:
        pieces, self._pieces = self._pieces, []
        return b"".join(pieces)


async def zip_pieces(read: Read, folder: Path, user: str) -> AsyncIterator[bytes]:
    """`read` runs a function in a transaction, and `folder` holds the gateway's recordings."""
    outlet = _Outlet()
    tracks = await read(timeline.tracks_of, None, user)
    members: dict[str, AsyncIterator[str] | AsyncIterator[bytes]] = {
        PERSON: _person(read, folder, user),
        "timeline.csv": export.csv_pieces(read, tracks, None, None, MINUTE_S),
        "events.csv": _events(read, user),
    }
    for track in tracks:
        name = f"intervals/{track.device}{'.simulated' if track.simulated else ''}.csv"
        members[name] = export.interval_pieces(read, track)
    for each in await read(recordings.of_user, folder, user):
        members[f"{RECORDINGS}/{each.device}/{each.name}"] = _recording(folder, each.device, each.name)
    with zipfile.ZipFile(outlet, "w") as archive:
        for name, pieces in members.items():
            entry = zipfile.ZipInfo(name, datetime.now().timetuple()[:6])
            entry.compress_type, entry.external_attr = zipfile.ZIP_DEFLATED, 0o600 << 16
            with archive.open(entry, "w", force_zip64="/" in name) as member:
                async for piece in pieces:
                    await asyncio.to_thread(member.write, piece.encode() if isinstance(piece, str) else piece)
                    if data := outlet.take():
                        yield data
    yield outlet.take()


async def _person(read: Read, folder: Path, user: str) -> AsyncIterator[str]:
    yield json.dumps(await read(_facts, folder, user), indent=2, ensure_ascii=False)


def _facts(db: Session, folder: Path, user: str) -> dict[str, Any]:
    row = fetch(db, User, user, "user")
    known = Assignments(db, set(db.scalars(select(Assignment.device).filter_by(user=user))), -math.inf)
    facts: dict[str, Any] = {"pulsegate_export": FORMAT, "id": row.id, "name": row.name}
    facts |= {"created_at": row.created_at, "site": row.site, "external_id": row.external_id}
    facts["devices"] = [
        {"device": device, "since": _finite(each.since), "until": _finite(each.until)}
        for device in known
        for each in known.between(device, -math.inf, math.inf)
        if each.user == user
    ]
    for name, (table, fields) in _ABOUT.items():
        rows = db.scalars(select(table).filter_by(user=user))
        facts[name] = [{field: getattr(each, field) for field in fields} for each in rows]
    return facts | {"recordings_elsewhere": recordings.elsewhere(db, folder, user)}


def _finite(t: float) -> float | None:
    return t if math.isfinite(t) else None


async def _events(read: Read, user: str) -> AsyncIterator[str]:
    """The newest comes first."""
    yield ",".join(("time", "t", *_EVENT_COLUMNS)) + "\n"
    before = None
    while True:
        found, before = await read(events.page, limit=_EVENTS_AT_ONCE, before=before, user=user)
        yield "".join(map(_event_line, found))
        if before is None:
            return


def _event_line(event: dict[str, Any]) -> str:
    time = datetime.fromtimestamp(event["t"], UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    values = (event.get(name) for name in _EVENT_COLUMNS)
    cells = (str(value).upper() if isinstance(value, bool) else _quoted(value) for value in values)
    return ",".join((time, str(event["t"]), *cells)) + "\n"


def _quoted(word: str | None) -> str:
    """Ids and reasons never start like a formula."""
    return "" if word is None else '"' + word.replace('"', '""') + '"'


async def _recording(folder: Path, device: str, name: str) -> AsyncIterator[bytes]:
    """A file that is still being written comes as far as it has got."""
    pieces = recordings.content(await asyncio.to_thread(recordings.find, folder, device, name))
    while piece := await asyncio.to_thread(next, pieces, b""):
        yield piece
