"""`pulsegate restore`"""

from pathlib import Path
from typing import Annotated

import typer

from pulsegate.cli.terminal import out, plain
from pulsegate.commands.backup import DatabaseOption, FolderOption, explaining, summary

app = typer.Typer()


@app.command()
def restore(
    file: Annotated[Path, typer.Argument(help="An archive from `pulsegate backup`.")],
    data_dir: FolderOption = None,
    database: DatabaseOption = None,
    replace: Annotated[bool, typer.Option("--replace", help="Discard the gateway that is there.")] = False,
) -> None:
    """Bring a backup back, into SQLite or PostgreSQL. The gateway must be stopped."""
    from pulsegate.server import archive
    from pulsegate.server.settings import load_settings

    settings = load_settings(data_dir=data_dir, database=database)
    with explaining(f"Cannot restore {file}"):
        counts = archive.restore(settings, file, replace=replace)
    out.print(f"Restored {plain(file)} ({summary(counts)}). The keys are in {plain(settings.key_path)}.")
    out.print("Users and tokens that were removed after the backup are back: remove them again.")
