"""One archive that holds a whole gateway, whichever database it ran on.

It is a ZIP file with `manifest.json`, the rows as a SQLite database, and the files that go with them. A later
release brings that database up to date with its ordinary migrations, so every archive stays restorable.
"""

import os
import shutil
import time
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec
from sqlalchemy import URL, Connection, MetaData, Table, func, select

from gateway.common.errors import ConflictError, InvalidError
from gateway.store.database import Database
from gateway.store.tables import Row

FORMAT = 1
_MANIFEST, _ROWS, _FILES = "manifest.json", "pulsegate.db", "files/"
_MAX_SMALL_BYTES = 1 << 20  # of the manifest, and of each file
_MAX_ROWS_BYTES = 64 << 30
_ROWS_AT_ONCE = 500

Counts = dict[str, int]  # rows by table


class _Manifest(msgspec.Struct):
    format: int
    release: str = ""
    created_at: float = 0


@dataclass(frozen=True, slots=True)
class Backup:
    rows: Database
    files: Mapping[str, str]


def write_backup(
    database: Database, archive: Path, read_files: Callable[[Database], Mapping[str, str]]
) -> Counts:
    """Copy the rows as they are at one moment, then add the files that `read_files` gives for that copy."""
    with _scratch(archive.parent) as folder, closing(_sqlite(folder / _ROWS)) as copy:
        with database.transaction(writing=False) as source:
            revision = database.revision(source)
            if revision is None:
                raise InvalidError("no_database", f"{database} holds no gateway.")
            copy.upgrade(revision)
            with copy.transaction(writing=True) as target:
                counts = _copy_rows(source, target, _tables(target))
        draft = folder / "archive"
        draft.touch(mode=0o600)
        with draft.open("r+b") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as zipped:
                manifest = _Manifest(FORMAT, version("pulsegate"), time.time())
                zipped.writestr(_MANIFEST, msgspec.json.encode(manifest))
                zipped.write(folder / _ROWS, _ROWS)
                for name, content in read_files(copy).items():
                    zipped.writestr(_FILES + name, content)
            file.flush()
            os.fsync(file.fileno())
        archive.touch(mode=0o600, exist_ok=False)  # claims the name; FAT drives have no links to do it with
        draft.replace(archive)
    return counts


@contextmanager
def opened_backup(archive: Path, scratch: Path | None = None) -> Iterator[Backup]:
    """The archive's content, checked, and brought up to date in a private folder under `scratch`."""
    with _scratch(scratch) as folder:
        try:
            files = _unpack(archive, folder / _ROWS)
        except (zipfile.BadZipFile, zlib.error, KeyError, EOFError, ValueError, RuntimeError):
            raise InvalidError("bad_backup", f"{archive} is damaged, or is no Pulsegate backup.") from None
        with closing(_sqlite(folder / _ROWS)) as rows:
            try:
                with rows.transaction(writing=False) as connection:
                    if rows.revision(connection) is None:
                        raise InvalidError("bad_backup", f"{archive} holds no gateway.")
            except ConflictError:
                raise _too_new(archive) from None
            rows.upgrade()
            yield Backup(rows, files)


def is_empty(database: Database) -> bool:
    with database.transaction(writing=False) as db:
        return not any(db.execute(table.select().limit(1)).first() for table in Row.metadata.sorted_tables)


def restore_rows(backup: Backup, database: Database) -> Counts:
    """Put the backup's rows in place of the database's own: all of them, or on any failure none."""
    with backup.rows.transaction(writing=False) as source, database.transaction(writing=True) as target:
        tables = Row.metadata.sorted_tables
        for table in reversed(tables):
            target.execute(table.delete())
        counts = _copy_rows(source, target, tables)
        for table in () if database.is_sqlite else tables:
            if (serial := table.autoincrement_column) is not None:
                sequence = func.pg_get_serial_sequence(table.name, serial.name)
                target.execute(select(func.setval(sequence, func.coalesce(func.max(serial), 0) + 1, False)))
    return counts


def _unpack(archive: Path, rows: Path) -> dict[str, str]:
    with zipfile.ZipFile(archive) as zipped:
        for entry in zipped.infolist():
            if entry.file_size > (_MAX_ROWS_BYTES if entry.filename == _ROWS else _MAX_SMALL_BYTES):
                raise InvalidError("bad_backup", f"{archive} is no Pulsegate backup: an entry is too large.")
        if msgspec.json.decode(zipped.read(_MANIFEST), type=_Manifest).format > FORMAT:
            raise _too_new(archive)
        with zipped.open(_ROWS) as packed, rows.open("wb") as file:
            shutil.copyfileobj(packed, file)
        names = [name for name in zipped.namelist() if name.startswith(_FILES)]
        return {name.removeprefix(_FILES): zipped.read(name).decode() for name in names}


def _too_new(archive: Path) -> ConflictError:
    return ConflictError("newer_backup", f"{archive} was made by a newer release. Upgrade Pulsegate first.")


@contextmanager
def _scratch(parent: Path | None) -> Iterator[Path]:
    with TemporaryDirectory(dir=parent, prefix=".pulsegate-") as folder:
        yield Path(folder)


def _sqlite(path: Path) -> Database:
    return Database(URL.create("sqlite", database=str(path)))


def _tables(connection: Connection) -> list[Table]:
    """As the database has them, which may be an earlier revision's. Parents come before their children."""
    metadata = MetaData()
    metadata.reflect(connection)
    return [table for table in metadata.sorted_tables if table.name != "alembic_version"]


def _copy_rows(source: Connection, target: Connection, tables: list[Table]) -> Counts:
    counts = dict.fromkeys((table.name for table in tables), 0)
    for table in tables:
        query = table.select().execution_options(yield_per=_ROWS_AT_ONCE)
        for rows in source.execute(query).mappings().partitions():
            target.execute(table.insert(), [dict(row) for row in rows])
            counts[table.name] += len(rows)
    return counts
