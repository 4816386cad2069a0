"""Shares the devices among the copies of the `processors` role, so that each has exactly one owner.

MQTT's shared subscriptions cannot do this: they deal out single messages, and a device's blocks must stay
together. So ownership is a PostgreSQL advisory lock, which goes when its holder's connection does.
"""

import hashlib
import sqlite3
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from typing import Protocol

from sqlalchemy import Connection, exc, text

from gateway.store.database import Database

_MEMBERS = (0x70756C73, 1)  # every copy holds this lock, shared, so that they can be counted
_LOCKS = text(
    "SELECT pid, pid = pg_backend_pid(), objsubid = 2, classid::bigint << 32 | objid::bigint FROM pg_locks "
    "WHERE locktype = 'advisory' AND granted "
    "AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"
)
_TRY_LOCK = text("SELECT pg_try_advisory_lock(:key)")
# The server frees the locks of a holder that has hung or lost its network for this long. The holder itself
# stops sooner: see `CONFIRM_WITHIN_S`.
_IDLE_TIMEOUT = text(
    "SELECT set_config(name, '7s', false) FROM pg_settings WHERE name = 'idle_session_timeout'"
)
CONFIRM_WITHIN_S = 6


class Ownership(Protocol):
    def claim(self, devices: Collection[str]) -> set[str]:
        """Take this copy's share, and say what it should now process. Blocks.

        What is left out stays locked until the next call, so that its processing can stop first.
        """

    def close(self) -> None: ...


def ownership_for(database: Database) -> Ownership:
    return _SoleOwner(database) if database.is_sqlite else _AdvisoryLocks(database)


class _SoleOwner:
    """SQLite has no advisory locks: one copy takes everything by locking a file, and others stand by."""

    def __init__(self, database: Database) -> None:
        path = f"{database.engine.url.database}.processors"
        self._lock = sqlite3.connect(path, timeout=0, isolation_level=None, check_same_thread=False)

    def claim(self, devices: Collection[str]) -> set[str]:
        if not self._lock.in_transaction:
            with suppress(sqlite3.OperationalError):
                self._lock.execute("PRAGMA journal_mode=OFF")
                self._lock.execute("BEGIN EXCLUSIVE")
        return set(devices) if self._lock.in_transaction else set()

    def close(self) -> None:
        self._lock.close()


class _AdvisoryLocks:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._connection: Connection | None = None
        self._held: set[str] = set()
        self._leaving: set[str] = set()

    def claim(self, devices: Collection[str]) -> set[str]:
        with self._database.translating_errors():
            try:
                return self._claim(self._connection or self._connect(), devices)
            except exc.SQLAlchemyError:
                self.close()
                raise

    def close(self) -> None:
        if self._connection is not None:
            self._connection.invalidate()
            self._connection.close()
        self._connection, self._held, self._leaving = None, set(), set()

    def _connect(self) -> Connection:
        self._connection = connection = self._database.engine.connect()
        connection.execution_options(isolation_level="AUTOCOMMIT")
        connection.execute(_IDLE_TIMEOUT)
        connection.execute(text("SELECT pg_advisory_lock_shared({}, {})".format(*_MEMBERS)))
        return connection

    def _claim(self, connection: Connection, devices: Collection[str]) -> set[str]:
        for device in self._leaving:
            connection.execute(text("SELECT pg_advisory_unlock(:key)"), {"key": _key(device)})
        self._held -= self._leaving
        locks = connection.execute(_LOCKS).all()
        taken = {key: pid for pid, _, pair, key in locks if not pair}
        members = {pid: me for pid, me, pair, key in locks if pair and divmod(key, 1 << 32) == _MEMBERS}
        held = Counter(taken.values())
        # Every copy sees the same order. Those that hold most keep the remainder, so that few devices move.
        place = [members[pid] for pid in sorted(members, key=lambda pid: (-held[pid], pid))].index(True)
        share = len(devices) // len(members) + (place < len(devices) % len(members))
        keeping = set(sorted(self._held.intersection(devices))[:share])
        self._leaving = self._held - keeping
        for device in devices:
            free = len(keeping) < share and _key(device) not in taken
            if free and connection.scalar(_TRY_LOCK, {"key": _key(device)}):
                keeping.add(device)
        self._held |= keeping
        return keeping


def _key(device: str) -> int:
    return int.from_bytes(hashlib.sha256(device.encode()).digest()[:7], "big")
