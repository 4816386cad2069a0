"""`pulsegate export`"""

import json
import sys
import zipfile
from pathlib import Path
from typing import Annotated, BinaryIO

import typer

from pulsegate.cli.connection import DataDirOption, TokenOption, UrlOption, run_client
from pulsegate.cli.terminal import err, plain
from pulsegate.cli.times import TIME_HELP, moment, span_s
from pulsegate.client import Client
from pulsegate.errors import CommandError

app = typer.Typer()

_OWN_START = b"time,device,user,"


@app.command()
def export(
    file: Annotated[
        Path,
        typer.Argument(help="The CSV file to write, or - for standard output. A .zip gets all of a --user."),
    ],
    device: Annotated[str | None, typer.Option(metavar="ID", help="Only this device.")] = None,
    user: Annotated[str | None, typer.Option(metavar="ID", help="Only this user.")] = None,
    since: Annotated[str | None, typer.Option(metavar="TIME", help=TIME_HELP)] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Up to this, not including it.")] = None,
    step: Annotated[str, typer.Option(metavar="SPAN", help="Each row's seconds, or 15m, 1h or 1d.")] = "60",
    by_user: Annotated[
        bool, typer.Option("--by-user", help="Join each person's devices, so that no time counts twice.")
    ] = False,
    url: UrlOption = None,
    token: TokenOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """Write the stored wear time, heart rate and HRV as CSV. By default everything, by the minute.

    FILE.zip with --user is everything about that person: their timeline, events and recordings.
    """
    whole = file.suffix.lower() == ".zip"
    if whole and (user is None or device or since or until or by_user or step != "60"):
        raise CommandError("A zip holds all of one person, so it takes --user and no other choice.")
    since_t, until_t, step_s = moment("--since", since), moment("--until", until), _step_s(step)

    def download(target: BinaryIO) -> int:
        async def work(client: Client) -> int:
            if whole and user:
                return sum([target.write(piece) async for piece in client.export_user(user)])
            lines = 0
            async for text in client.export(
                device=device, user=user, since=since_t, until=until_t, step=step_s, by_user=by_user
            ):
                target.write(text.encode())
                lines += text.count("\n")
            return lines - 1

        return run_client(work, url, token, data_dir)

    if str(file) == "-":
        download(sys.stdout.buffer)
        return
    try:
        _refuse_to_replace_another(file, user if whole else None)
        draft = file.with_name(f".{file.name}.part")  # so that half an export never passes for a whole one
        try:
            draft.touch(mode=0o600 if whole else 0o666)  # whoever can read raw ECG can replay it
            with draft.open("wb") as target:
                rows = download(target)
            draft.replace(file)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise CommandError(f"Cannot write {file}: {error.strerror or error}.") from error
    if whole:
        err.print(f"Wrote everything about {plain(user)} to {plain(file)}.")
        return
    note = "" if rows else " Nothing is stored for that choice."
    err.print(f"Wrote {rows:,} row{'s' * (rows != 1)} to {plain(file)}.{note}")


def _refuse_to_replace_another(file: Path, person: str | None) -> None:
    if not file.exists():
        return
    if not file.is_file():
        raise CommandError(
            f"{file} is not a file. Give a name such as timeline.csv, or - for standard output."
        )
    if not (_is_export_of(file, person) if person else _is_timeline(file)):
        raise CommandError(f"{file} exists already, and is no earlier export. Choose another name.")


def _is_timeline(file: Path) -> bool:
    with file.open("rb") as old:
        return old.read(len(_OWN_START)) in (b"", _OWN_START)


def _is_export_of(file: Path, person: str) -> bool:
    try:
        with zipfile.ZipFile(file) as archive:
            return bool(json.loads(archive.read("person.json"))["id"] == person)
    except (zipfile.BadZipFile, KeyError, TypeError, ValueError):
        return not file.stat().st_size


def _step_s(text: str) -> int:
    step_s = span_s(text)
    if not step_s or step_s % 60:
        raise CommandError(
            f"--step is whole minutes, such as 60, 300, 15m, 1h or 1d, and cannot be '{text}'."
        )
    return step_s
