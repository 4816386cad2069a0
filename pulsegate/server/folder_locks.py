"""Keeps a second gateway out of a data folder, while the roles of one deployment may share it.

Each lock is that of an empty SQLite file: it can be shared or not, on any system, and goes with its process.
"""

import logging
import sqlite3
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress

from pulsegate.errors import CommandError
from pulsegate.server.settings import Settings

log = logging.getLogger(__name__)

_WAIT_S = 2  # for a process that is just stopping


@contextmanager
def serving(settings: Settings) -> Iterator[None]:
    """One with a broker of its own is a whole deployment. Of the others, only copies may run twice."""
    refusal = (
        f"Another Pulsegate is running on the data folder {settings.data_dir}. "
        "Use that one, stop it, or give this one a folder of its own with --data-dir."
    )
    with ExitStack() as stack:
        stack.enter_context(_locked(settings, "gateway", refusal, shared=settings.broker is not None))
        if "devices" in settings.role:
            remedy = " To read other sensors in the same deployment, give it its own --gateway-id."
            stack.enter_context(_locked(settings, _devices_lock(settings), refusal + remedy))
        if "processors" in settings.role and settings.database_url.startswith("sqlite"):
            remedy = " Copies of the processors role need PostgreSQL."
            stack.enter_context(_locked(settings, "processors", refusal + remedy))
        yield


def alone(settings: Settings) -> AbstractContextManager[None]:
    refusal = "A gateway is running on this data. Stop it, with all of its roles, first."
    return _locked(settings, "gateway", refusal)


def without_key(settings: Settings) -> AbstractContextManager[None]:
    """A gateway does not start without its key, so one that runs may have it somewhere else."""
    refusal = (
        f"The key at {settings.key_path} opens nothing, yet a gateway is running on this data. "
        "If it keeps its key elsewhere, name that file with PULSEGATE_KEY_FILE. Otherwise stop it first."
    )
    return _locked(settings, "gateway", refusal)


def rotating(settings: Settings) -> AbstractContextManager[None]:
    """Of two rotations, each would discard a key that the other has sealed with."""
    return _locked(settings, "rotation", "The key is being rotated already. Wait until that has ended.")


def _devices_lock(settings: Settings) -> str:
    stored = None
    with suppress(OSError, ValueError):
        stored = settings.gateway_id_path.read_text(encoding="utf-8").strip()
    return "devices" if settings.gateway_id in (None, stored) else f"devices-{settings.gateway_id}"


@contextmanager
def _locked(settings: Settings, name: str, refusal: str, *, shared: bool = False) -> Iterator[None]:
    path = settings.data_dir / f".{name}.lock"
    with ExitStack() as stack:
        try:
            lock = stack.enter_context(closing(sqlite3.connect(path, _WAIT_S, isolation_level=None)))
            lock.execute("PRAGMA journal_mode=OFF")  # nothing is written, even on a full disk
            lock.execute("BEGIN" if shared else "BEGIN EXCLUSIVE")
            lock.execute("SELECT count(*) FROM sqlite_master").fetchall()
        except sqlite3.Error as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise CommandError(refusal) from None
            log.warning("Cannot lock %s (%s). Take care that only one gateway uses it.", path, error)
        yield
