"""Opens the data folder and the database that the settings name."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from gateway.common.errors import UnavailableError
from gateway.store.database import Database
from pulsegate.errors import CommandError, require_extra
from pulsegate.server.settings import Settings

log = logging.getLogger(__name__)

_PATIENCE_TRIES = 15  # a database server that starts together with the gateway may need a moment


def prepare_folder(settings: Settings) -> None:
    try:
        settings.data_dir.mkdir(parents=True, exist_ok=True, mode=0o700)
        if settings.database is None and not settings.sqlite_path.exists():
            settings.sqlite_path.touch(mode=0o600)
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
