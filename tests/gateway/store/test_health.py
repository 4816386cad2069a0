import os

import pytest

from gateway.common.errors import UnavailableError
from gateway.identity import users
from gateway.store import disk
from gateway.store.health import StoreHealth


async def problem(health):
    with pytest.raises(UnavailableError) as refusal:
        await health.check()
    assert "/" not in str(refusal.value)
    return refusal.value.reason


async def test_a_disk_with_no_room_shows_before_a_write_fails(database, monkeypatch):
    health = StoreHealth(database)
    with monkeypatch.context() as full:
        full.setattr(disk, "free_bytes", lambda _: 4096)
        assert await problem(health) == "database_full"
    await health.check()


async def test_a_database_that_only_reads_is_not_well(database):
    with database.engine.connect() as connection:  # the one that the pool gives out next
        connection.exec_driver_sql("PRAGMA query_only=ON")
    assert await problem(StoreHealth(database)) == "database_full"


@pytest.mark.parametrize("fault", [lambda path: os.truncate(path, path.stat().st_size // 2), os.unlink])
async def test_a_file_that_is_cut_or_deleted_under_the_gateway_shows(database, fault):
    health = StoreHealth(database)
    await database.write(users.create, "alice")
    await health.check()
    fault(database.path)
    assert await problem(health) == await problem(health) == "database_damaged"
