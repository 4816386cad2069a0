"""Moves everything that is sealed to a new key."""

import asyncio
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.store.database import Database
from gateway.store.tables import CalibrationRow, Enrollment, SigningKey
from gateway.store.vault import Vault

# Table, sealed column, the word that begins its context, and the column that ends it.
_SEALED: tuple[tuple[Any, str, str, str], ...] = (
    (Enrollment, "recording", "recording", "user"),
    (Enrollment, "vector", "vector", "user"),
    (CalibrationRow, "value", "calibration", "user"),
    (SigningKey, "private", "signing-key", "id"),
)
_IN_FLIGHT_S = 2  # time for a running gateway to store what it sealed just before the key changed


async def rotate_key(database: Database, vault: Vault) -> int:
    """Returns how many values were sealed again. The old keys stay until nothing needs them."""
    vault.add_key()
    count = await database.write(_seal_again, vault)
    await asyncio.sleep(_IN_FLIGHT_S)
    count += await database.write(_seal_again, vault)
    await database.scrub()
    vault.drop_old_keys()
    return count


def _seal_again(db: Session, vault: Vault) -> int:
    count = 0
    for table, column, word, owner in _SEALED:
        for row in db.scalars(select(table).with_for_update()):
            sealed, context = getattr(row, column), f"{word}:{getattr(row, owner)}"
            if not vault.is_current(sealed):
                setattr(row, column, vault.seal(vault.open(sealed, context), context))
                count += 1
    return count
