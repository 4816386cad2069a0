"""Whether the database is whole, and whether it can still store anything."""

import asyncio
import logging
import math
import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path

from sqlalchemy import text
from sqlalchemy.orm import Session

from gateway.common.errors import UnavailableError
from gateway.store import disk
from gateway.store.database import Database, is_damage

log = logging.getLogger(__name__)

LOOK_EVERY_S = 10
_CHECK_S = 20  # of reading a file; the rest of a larger one is taken on trust
_PROBE_EVERY_S = 5  # anybody may ask, and a probe writes to the disk
_LEAST_ROOM_BYTES = 1_000_000
# These two messages name no path and no host, since they are given to callers without a token.
_FULL = "Nothing can be stored: the database's disk is full, or cannot be written. Make room on it."
_DAMAGED = (
    "The database is damaged, so what is stored now may be lost. Stop the gateway, "
    "and bring a backup back with `pulsegate restore --replace FILE`."
)


def damage_in(path: Path) -> str | None:
    """What SQLite finds wrong with this file, if it is there and can be opened. Blocks."""
    deadline_s = time.monotonic() + _CHECK_S
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=rw", uri=True)) as db:
            db.set_progress_handler(lambda: time.monotonic() > deadline_s, 1000)
            found: str = db.execute("PRAGMA quick_check(1)").fetchone()[0]
    except sqlite3.Error as error:
        return str(error) if is_damage(error) else None
    return None if found == "ok" else found.splitlines()[-1]


class StoreHealth:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._file: tuple[int, int] | None = None  # its inode and size
        self._probed_s = -math.inf

    async def check(self) -> None:
        """Raises UnavailableError unless a change could be stored now."""
        database, room_bytes = self._database, None
        await self.look_at_file()
        try:
            room_bytes = await database.read(_room_bytes)
            if time.monotonic() - self._probed_s >= _PROBE_EVERY_S:
                self._probed_s = time.monotonic()
                await database.write(_change_nothing, database.is_sqlite)
        except UnavailableError:
            if not (database.damaged or database.refuses_writes):
                raise
        if database.damaged:
            raise UnavailableError("database_damaged", _DAMAGED)
        if database.refuses_writes or (room_bytes is not None and room_bytes < _LEAST_ROOM_BYTES):
            raise UnavailableError("database_full", _FULL)

    async def look_at_file(self) -> None:
        """SQLite goes on from its cache when its file is cut short, replaced or deleted, so this looks."""
        path = self._database.path
        if path is None or self._database.damaged:
            return
        before, self._file = self._file, await asyncio.to_thread(_identity, path)
        if before is None:
            return
        if self._file is None or self._file[0] != before[0]:
            damage: str | None = "the file was deleted or replaced"
        else:
            damage = await asyncio.to_thread(damage_in, path) if self._file[1] < before[1] else None
        if damage:
            self._database.damaged = True
            log.error("%s (%s: %s)", _DAMAGED, path, damage)


def _identity(path: Path) -> tuple[int, int] | None:
    with suppress(FileNotFoundError):
        facts = path.stat()
        return facts.st_ino, facts.st_size
    return None


def _room_bytes(db: Session) -> int | None:
    db.execute(text("SELECT 1"))
    return disk.database_room_bytes(db)


def _change_nothing(db: Session, is_sqlite: bool) -> None:
    """SQLite would skip an update that changes no byte."""
    db.execute(
        text("PRAGMA user_version=0" if is_sqlite else "UPDATE alembic_version SET version_num = version_num")
    )
