"""The guards on PostgreSQL, where transactions really do run side by side."""

import asyncio
from contextlib import closing, suppress

from gateway.access import lockouts
from gateway.access.tokens import Caller
from gateway.common.errors import ConflictError, TooSoonError
from gateway.common.policy import Policy
from gateway.identity import captures, guards, users
from gateway.store.database import Database
from gateway.store.tables import CaptureRow, Device, Enrollment
from tests.rigs.servers import Postgres

DOORS = ("front", "back", "side")


def fill(db):
    users.create(db, "alice")
    db.add_all(
        Device(id=door, driver="ad8232", address=door, options={}, record=False, created_at=0)
        for door in DOORS
    )
    db.flush()
    db.add(
        Enrollment(
            user="alice", device="front", source="sensor", created_at=0, recording=b"", model="", vector=b""
        )
    )


async def test_retries_neither_deadlock_nor_gain_a_try():
    async def keep_trying(door):
        tries, request = 0, guards.CaptureRequest("authentication", Caller("admin", "admin"), door, "alice")
        for _ in range(15):
            with suppress(ConflictError, TooSoonError):
                capture = await database.write(guards.admit, request, Policy())
                await database.write(captures.count_as_rejection, capture.id)
                await database.write(
                    captures.finish_all, "rejected", "no_match", None, CaptureRow.id == capture.id
                )
                tries += 1
        return tries

    with Postgres() as postgres, closing(Database(postgres.url)) as database:
        database.migrate()
        await database.write(fill)
        for _ in range(3):
            assert sum(await asyncio.gather(*map(keep_trying, DOORS * 2))) == lockouts.FAILURES_TO_WAIT
            assert (await database.read(users.account, "alice")).failures == lockouts.FAILURES_TO_WAIT
            await database.write(lockouts.clear_user, "alice")
