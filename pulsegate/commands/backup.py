"""`pulsegate backup`"""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from gateway.common.errors import GatewayError
from pulsegate.cli.terminal import out, plain
from pulsegate.errors import CommandError

app = typer.Typer()

FolderOption = Annotated[Path | None, typer.Option("--data-dir", help="The gateway's data folder.")]
DatabaseOption = Annotated[
    str | None, typer.Option("--database", metavar="URL", help="Its database, if not the default.")
]


@app.command()
def backup(
    file: Annotated[
        Path, typer.Argument(help="The new archive, or a folder to put it in under a dated name.")
    ] = Path(),
    data_dir: FolderOption = None,
    database: DatabaseOption = None,
) -> None:
    """Save the database and the keys in one archive. The gateway may be running."""
    from pulsegate.server.archive import save
    from pulsegate.server.settings import load_settings

    with explaining(f"Cannot make the backup {file}"):
        if file.is_dir():
            file /= time.strftime("pulsegate-%Y%m%dT%H%M%SZ.zip", time.gmtime())
        counts = save(load_settings(data_dir=data_dir, database=database), file)
    out.print(f"Saved {plain(file)} ({summary(counts)}).")
    out.print("It holds the keys to every enrollment: keep it as you would a password.")


@contextmanager
def explaining(failure: str) -> Iterator[None]:
    try:
        yield
    except GatewayError as error:
        raise CommandError(str(error)) from error
    except OSError as error:
        where = f" ({error.filename})" if error.filename else ""
        raise CommandError(f"{failure}: {error.strerror or error}{where}.") from error


def summary(counts: Mapping[str, int]) -> str:
    tables = "users", "enrollments", "devices", "tokens", "events"
    return ", ".join(f"{table}: {counts[table]:,}" for table in tables)
