"""What a backup takes from a gateway's folder and database, and how it goes back."""

import logging
from contextlib import ExitStack, closing, suppress
from itertools import count
from pathlib import Path

from sqlalchemy.orm import Session

from gateway.store import backup, health, rotation
from gateway.store.database import Database
from gateway.store.private_files import write_private
from gateway.store.vault import Vault
from pulsegate.errors import CommandError
from pulsegate.server import folder_locks
from pulsegate.server.locations import local_gateways
from pulsegate.server.settings import Settings
from pulsegate.server.storage import check_database_is_whole, database_of, prepare_folder

log = logging.getLogger(__name__)

_KEYS, _GATEWAY_ID = "encryption.key", "gateway-id"


def save(settings: Settings, archive: Path) -> backup.Counts:
    if archive.exists():
        raise CommandError(f"{archive} exists already. Choose another name.")
    if settings.database is None and not settings.sqlite_path.exists():
        raise CommandError(
            f"There is no database in {settings.data_dir}. "
            "Name the gateway's folder with --data-dir, or its database with --database."
        )
    before = _read_files(settings)
    if _KEYS not in before:
        raise CommandError(
            f"There is no key at {settings.key_path}, and enrollments cannot be read without it. "
            "Name the folder of a gateway with the api role with --data-dir."
        )

    def files_for(rows: Database) -> dict[str, str]:
        files = _read_files(settings)
        _check_keys(Vault(settings.key_path), rows)
        files[_KEYS] = _all_keys(files[_KEYS], before[_KEYS])  # a rotation may have run meanwhile
        return {**files, _GATEWAY_ID: f"{settings.gateway_id}\n"} if settings.gateway_id else files

    with closing(database_of(settings)) as database:
        return backup.write_backup(database, archive, files_for)


def restore(settings: Settings, archive: Path, *, replace: bool) -> backup.Counts:
    with (
        backup.opened_backup(archive) as saved,
        closing(database_of(settings)) as database,
        ExitStack() as held,
    ):
        if _KEYS not in saved.files:
            raise CommandError(f"{archive} holds no keys, so it is no Pulsegate backup.")
        prepare_folder(settings)
        held.enter_context(folder_locks.alone(settings))
        if any(local_gateways(settings.data_dir)) or (not database.is_sqlite and database.used_by_others()):
            raise CommandError("A gateway is running on this data. Stop it, with all of its roles, first.")
        if not replace:
            check_database_is_whole(settings)
        elif database.path and health.damage_in(database.path):
            _set_aside(database.path)
        database.migrate()
        present, paths = _read_files(settings), _paths(settings)
        taken = [
            str(paths[name]) for name in present if saved.files.get(name, present[name]) != present[name]
        ]
        taken += [] if backup.is_empty(database) else [str(database)]
        if taken and not replace:
            raise CommandError(
                f"There is a gateway here already ({', '.join(taken)}), and it has not been changed. "
                "Restore into a new folder and an empty database, or discard this one with --replace."
            )
        # The keys go first and none is dropped, so whichever rows a failure leaves can still be read.
        write_private(settings.key_path, _all_keys(saved.files[_KEYS], present.get(_KEYS, "")))
        counts = backup.restore_rows(saved, database)
        for name in (paths.keys() & saved.files.keys()) - {_KEYS}:
            write_private(paths[name], saved.files[name])
        return counts


def _set_aside(path: Path) -> None:
    """A damaged file cannot be written into, and may still hold what is newer than the backup."""
    names = (path.with_name(f"{path.name}.damaged-{number}") for number in count(1))
    kept = next(name for name in names if not name.exists())
    for suffix in ("-shm", "-wal", ""):
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{kept}{suffix}")
    path.touch(mode=0o600)
    log.warning("The damaged database is now %s. It holds personal data: delete it when you can.", kept)


def _paths(settings: Settings) -> dict[str, Path]:
    """By their names in the archive. Phones trust the authority, and devices are paired to the id."""
    authority = settings.data_dir / "tls" / "authority.pem"
    return {_KEYS: settings.key_path, _GATEWAY_ID: settings.gateway_id_path, "authority.pem": authority}


def _read_files(settings: Settings) -> dict[str, str]:
    present = {name: path for name, path in _paths(settings).items() if path.exists()}
    return {name: path.read_text(encoding="utf-8", errors="replace") for name, path in present.items()}


def _all_keys(*key_files: str) -> str:
    return "".join(f"{key}\n" for key in dict.fromkeys(" ".join(key_files).split()))


def _check_keys(vault: Vault, rows: Database) -> None:
    """Another gateway's key would make a backup that looks whole and is of no use."""
    with rows.transaction(writing=False) as connection, Session(connection) as db:
        found = rotation.census(db, vault.headers())
    if found.key_is_lost:
        raise CommandError(
            "The database was encrypted with a key that this gateway does not have. "
            "Restore the key file that belongs to it."
        )
    if found.losses:
        log.warning("The backup lacks the key to some of its data (%s).", found.losses)
