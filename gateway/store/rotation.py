"""Everything that is sealed: which of it the keys open, and how it moves to a new key."""

import asyncio
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, LargeBinary, delete, func, inspect, select
from sqlalchemy.orm import Session

from gateway.store.database import Database
from gateway.store.tables import CalibrationRow, Enrollment, Hook, NearMiss, SigningKey
from gateway.store.vault import HEADER_BYTES, Vault

# Table, sealed column, the word that begins its context, and the column that ends it.
_SEALED: tuple[tuple[Any, str, str, str], ...] = (
    (Enrollment, "recording", "recording", "user"),
    (Enrollment, "vector", "vector", "user"),
    (NearMiss, "recording", "near-miss", "user"),
    (CalibrationRow, "value", "calibration", "user"),
    (Hook, "secrets", "hook", "id"),
    (SigningKey, "private", "signing-key", "id"),
)
_NAMES = {
    Enrollment: "enrollments",
    CalibrationRow: "calibrations",
    Hook: "webhooks and notifications",
    SigningKey: "signing keys",
}
_IN_FLIGHT_S = 2  # time for a running gateway to store what it sealed just before the key changed


@dataclass(frozen=True, slots=True)
class Census:
    """Counts of rows."""

    readable: int
    unreadable: Counter[str]

    @property
    def key_is_lost(self) -> bool:
        return bool(self.unreadable) and not self.readable

    @property
    def losses(self) -> str:
        """What of the users' own data cannot be read. A signing key is simply made again."""
        kinds = _NAMES[Enrollment], _NAMES[CalibrationRow], _NAMES[Hook]
        return ", ".join(f"{kind}: {self.unreadable[kind]:,}" for kind in kinds if self.unreadable[kind])


def census(db: Session, headers: Collection[bytes]) -> Census:
    """`headers` are a vault's. It reads no other column, so it suits a database of any revision."""
    readable, unreadable = 0, Counter[str]()
    for table, name in _NAMES.items():
        if not inspect(db.connection()).has_table(table.__tablename__):
            continue
        rows = select(func.count()).select_from(table)
        readable += db.execute(rows.where(_opens(table, headers))).scalar_one()
        unreadable[name] = db.execute(rows.where(~_opens(table, headers))).scalar_one()
    return Census(readable, +unreadable)


def forget_unreadable(db: Session, headers: Collection[bytes]) -> None:
    for table in _NAMES:
        db.execute(delete(table).where(~_opens(table, headers)))


def _opens(table: Any, headers: Collection[bytes]) -> ColumnElement[bool]:
    """By its first sealed column, from which an enrollment's vector can be made again."""
    column = next(getattr(table, column) for each, column, _, _ in _SEALED if each is table)
    return func.substr(column, 1, HEADER_BYTES, type_=LargeBinary).in_(headers)


async def rotate_key(database: Database, vault: Vault) -> int:
    """Returns how many values were sealed again. The old keys stay until nothing needs them.

    What a lost key sealed stays as it is, in case that key turns up; but no longer its signing keys.
    """
    vault.add_key()
    count = await database.write(_seal_again, vault)
    await asyncio.sleep(_IN_FLIGHT_S)
    count += await database.write(_seal_again, vault)
    await database.scrub()
    vault.drop_old_keys()
    return count


def _seal_again(db: Session, vault: Vault) -> int:
    count, headers = 0, vault.headers()
    db.execute(delete(SigningKey).where(~_opens(SigningKey, headers)))
    for table, column, word, owner in _SEALED:
        for row in db.scalars(select(table).with_for_update()):
            sealed, context = getattr(row, column), f"{word}:{getattr(row, owner)}"
            if sealed[:HEADER_BYTES] in headers and not vault.is_current(sealed):
                setattr(row, column, vault.seal(vault.open(sealed, context), context))
                count += 1
    return count
