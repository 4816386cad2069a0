"""`pulsegate rotate-key`"""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from pulsegate.cli.terminal import out, plain
from pulsegate.errors import CommandError

app = typer.Typer()


@app.command()
def rotate_key(
    data_dir: Annotated[Path | None, typer.Option(help="The gateway's data folder.")] = None,
    database: Annotated[
        str | None, typer.Option(metavar="URL", help="Its database, if not the default.")
    ] = None,
    forget_unreadable: Annotated[
        bool,
        typer.Option(
            "--forget-unreadable", help="Erase what a lost key encrypted. Those users must enroll again."
        ),
    ] = False,
) -> None:
    """Encrypt the enrollments with a new key, and discard the old one. The gateway may be running."""
    from gateway.store import rotation
    from gateway.store.vault import Vault
    from pulsegate.server import folder_locks
    from pulsegate.server.process import run_until_stopped
    from pulsegate.server.settings import load_settings
    from pulsegate.server.storage import check_key, has_key, headers_of_key, open_database

    settings = load_settings(data_dir=data_dir, database=database)
    if settings.database is None and not settings.sqlite_path.exists():
        raise CommandError(
            f"There is no database in {settings.data_dir}. "
            "Name the gateway's folder with --data-dir, or its database with --database."
        )

    async def work() -> None:
        async with open_database(settings) as opened:
            with folder_locks.rotating(settings):
                if forget_unreadable:
                    headers = headers_of_key(settings)
                    found = await opened.read(rotation.census, headers)
                    with folder_locks.without_key(settings) if found.key_is_lost else nullcontext():
                        await opened.write(rotation.forget_unreadable, headers)
                    if not has_key(settings):
                        settings.key_path.resolve().unlink(missing_ok=True)
                    out.print(f"Erased what could not be read ({found.losses or 'no enrollments'}).")
                elif advice := await check_key(settings, opened):
                    out.print(plain(advice))
                if not (forget_unreadable or settings.key_path.exists()):
                    raise CommandError(
                        f"There is no key at {settings.key_path}. Name the gateway's folder with --data-dir."
                    )
                count = await rotation.rotate_key(opened, Vault(settings.key_path))
        out.print(f"Encrypted {count} values with the new key in {settings.key_path}. Make a new backup.")

    run_until_stopped(work())
