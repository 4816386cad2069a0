import sqlite3
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from gateway.common.errors import ConflictError, InvalidError, UnavailableError
from gateway.store.database import Database
from gateway.store.tables import Row
from tests.rigs.servers import Postgres


def differences(database):
    with database.engine.connect() as connection:
        return compare_metadata(MigrationContext.configure(connection), Row.metadata)


def test_the_migrations_give_the_tables_on_sqlite(database):
    assert differences(database) == []


def test_the_migrations_give_the_tables_on_postgresql():
    with Postgres() as postgres, closing(Database(postgres.url)) as database:
        database.migrate()
        assert differences(database) == []


def test_a_database_from_a_newer_release_is_refused_untouched(tmp_path):
    path = tmp_path / "newer.db"
    with closing(sqlite3.connect(path)) as db:
        db.executescript(
            "CREATE TABLE alembic_version (version_num TEXT); INSERT INTO alembic_version VALUES ('9999')"
        )
    before = path.read_bytes()
    with (
        closing(Database(f"sqlite:///{path}")) as database,
        pytest.raises(ConflictError, match="newer release"),
    ):
        database.migrate()
    assert path.read_bytes() == before


def test_a_file_that_is_no_database_is_named_as_such(tmp_path):
    (tmp_path / "notes.db").write_text("These are my notes, which must not be lost. " * 10)
    with (
        closing(Database(f"sqlite:///{tmp_path}/notes.db")) as database,
        pytest.raises(UnavailableError, match="not a database"),
    ):
        database.migrate()


@pytest.mark.parametrize("url", ["nonsense", "mysql://me:secret@host/db", "sqlite://"])
def test_other_urls_are_refused(url):
    with pytest.raises(InvalidError, match="looks like"):
        Database(url)


def test_a_sealed_value_opens_only_whole_and_in_its_own_place(vault):
    sealed = vault.seal(b"heart", "vector:alice")
    assert vault.open(sealed, "vector:alice") == b"heart"
    assert vault.key_file.stat().st_mode & 0o077 == 0
    for value, context in ((sealed, "vector:bob"), (sealed[:-1], "vector:alice")):
        with pytest.raises(UnavailableError, match="damaged"):
            vault.open(value, context)
