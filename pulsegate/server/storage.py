"""Opens the data folder and the database that the settings name."""

import asyncio
import logging
import shlex
import sqlite3
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing

from gateway.common.errors import UnavailableError
from gateway.store import health, rotation
from gateway.store.database import Database
from gateway.store.vault import Vault
from pulsegate.errors import CommandError, require_extra
from pulsegate.server import folder_locks
from pulsegate.server.settings import Settings

log = logging.getLogger(__name__)

_PATIENCE_TRIES = 15  # a database server that starts together with the gateway may need a moment


def prepare_folder(settings: Settings) -> None:
    try:
        settings.data_dir.mkdir(parents=True, exist_ok=True, mode=0o700)
        if settings.database is None and not settings.sqlite_path.exists():
            settings.sqlite_path.touch(mode=0o600)
            with closing(sqlite3.connect(settings.sqlite_path)) as new:
                new.execute("PRAGMA user_version=0")  # writes a header: only damage leaves an empty file
    except sqlite3.Error as error:
        raise CommandError(f"Cannot make a database in {settings.data_dir}: {error}.") from None
    except OSError as error:
        message = f"Cannot use {settings.data_dir} as the data folder: {error.strerror}."
        raise CommandError(f"{message} Choose another with --data-dir.") from None


def database_of(settings: Settings) -> Database:
    """As it is: nothing is created or migrated."""
    if settings.database_url.startswith("postgres"):
        require_extra("postgres", "psycopg")
    return Database(settings.database_url)


@asynccontextmanager
async def open_database(settings: Settings, *, patient: bool = False) -> AsyncIterator[Database]:
    _check_database_is_there(settings)
    prepare_folder(settings)
    database = database_of(settings)
    try:
        for tries_left in reversed(range(_PATIENCE_TRIES if patient and not database.is_sqlite else 1)):
            try:
                await asyncio.to_thread(database.migrate)
                break
            except UnavailableError as error:
                if not tries_left:
                    raise UnavailableError(error.reason, f"{error} ({database})") from error
                log.warning("%s Retrying.", error)
                await asyncio.sleep(1)
        yield database
    finally:
        database.close()


@asynccontextmanager
async def open_to_serve(settings: Settings) -> AsyncIterator[Database]:
    """Refuses a folder that another gateway is using, and a database that is damaged or has lost its key."""
    _check_database_is_there(settings)
    prepare_folder(settings)
    with folder_locks.serving(settings):
        await asyncio.to_thread(check_database_is_whole, settings)
        async with open_database(settings, patient=True) as database:
            uses_key = "api" in settings.role or ("processors" in settings.role and settings.blood_pressure)
            if uses_key and (advice := await check_key(settings, database)):
                log.warning("%s", advice)
            yield database


async def check_key(settings: Settings, database: Database) -> str | None:
    """Raises CommandError if the key opens nothing that is sealed. Gives advice if it opens only a part."""
    key_file = settings.key_path
    found = await database.read(rotation.census, headers := headers_of_key(settings))
    if headers_of_key(settings) != headers:  # another copy has just made a key, and may have sealed with it
        return await check_key(settings, database)
    forget = f"pulsegate rotate-key --forget-unreadable --data-dir {shlex.quote(str(settings.data_dir))}"
    forget += " --database URL" if settings.database else ""
    if settings.key_file:  # or the command would look for the key in the data folder, and erase everything
        forget = f"PULSEGATE_KEY_FILE={shlex.quote(str(key_file))} {forget}"
    if found.key_is_lost:
        if headers:
            problem = "does not belong to this database"
        else:
            problem = "is empty" if key_file.exists() else "is missing"
        raise CommandError(
            f"The key file {key_file} {problem}, and what is stored cannot be read without the right one. "
            "Put it back, or restore a backup, which holds it. If it is lost for good, "
            f"run `{forget}`: everybody must then enroll again."
        )
    if not found.losses:
        return None
    return (
        f"Some data was encrypted with a key that is not in {key_file} ({found.losses}). "
        f"Add that key to the file, on a line of its own; or erase that data with `{forget}`."
    )


def check_database_is_whole(settings: Settings) -> None:
    """Raises CommandError for a damaged SQLite file. PostgreSQL looks after its own. Blocks."""
    if settings.database_url.startswith("postgres"):
        return
    path = Database(settings.database_url).path
    if path and (damage := health.damage_in(path)):
        restore = f"pulsegate restore --replace --data-dir {shlex.quote(str(settings.data_dir))}"
        restore += " --database URL" if settings.database else ""
        raise CommandError(
            f"The database {path} is damaged ({damage}). Bring a backup back with `{restore} FILE`. "
            "Without a backup, keep a copy of the file, and let the `.recover` command of sqlite3 "
            "save what it can."
        )


def has_key(settings: Settings) -> bool:
    return settings.key_path.exists() and settings.key_path.stat().st_size > 0


def headers_of_key(settings: Settings) -> set[bytes]:
    """Empty without a key file, which this does not make."""
    return Vault(settings.key_path).headers() if has_key(settings) else set()


def _check_database_is_there(settings: Settings) -> None:
    """A key shows that there was a gateway, unless it was put there for the first start."""
    key_file, path = settings.key_path, settings.sqlite_path
    try:
        had_key = settings.database is None and key_file.exists()
        is_empty = had_key and path.exists() and not path.stat().st_size
        ran_here = had_key and key_file.parent == path.parent and settings.gateway_id_path.exists()
        if not (is_empty or (ran_here and not path.exists())):
            return
    except OSError:
        return  # whatever opens the file next names the cause
    problem, leftovers = ("is empty", f"it and {key_file}") if is_empty else ("is missing", str(key_file))
    raise CommandError(
        f"The database {path} {problem}, though its key shows that a gateway ran here. Put it back, "
        "name it with --database, or use `pulsegate restore --replace`. "
        f"To start afresh, with no users, delete {leftovers}."
    )
