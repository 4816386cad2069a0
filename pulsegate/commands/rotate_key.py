"""`pulsegate rotate-key`"""

from pathlib import Path
from typing import Annotated

import typer

from pulsegate.cli.terminal import out
from pulsegate.errors import CommandError

app = typer.Typer()


@app.command()
def rotate_key(
    data_dir: Annotated[Path | None, typer.Option(help="The gateway's data folder.")] = None,
    database: Annotated[
        str | None, typer.Option(metavar="URL", help="Its database, if not the default.")
    ] = None,
) -> None:
    """Encrypt the enrollments with a new key, and discard the old one. The gateway may be running."""
    from gateway.store.rotation import rotate_key as rotate
    from gateway.store.vault import Vault
    from pulsegate.server.process import run_until_stopped
    from pulsegate.server.settings import load_settings
    from pulsegate.server.storage import open_database

    settings = load_settings(data_dir=data_dir, database=database)
    if not settings.key_path.exists():
        raise CommandError(
            f"There is no key at {settings.key_path}. Name the gateway's folder with --data-dir."
        )
    if settings.database is None and not settings.sqlite_path.exists():
        raise CommandError(
            f"There is no database in {settings.data_dir}. Name the gateway's with --database."
        )

    async def work() -> None:
        async with open_database(settings) as opened:
            count = await rotate(opened, Vault(settings.key_path))
        out.print(f"Encrypted {count} values with the new key in {settings.key_path}. Make a new backup.")

    run_until_stopped(work())
