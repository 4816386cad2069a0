"""`pulsegate export`"""

import re
import sys
from datetime import datetime
from pathlib import Path
from typing import Annotated, BinaryIO

import typer

from pulsegate.cli.connection import DataDirOption, TokenOption, UrlOption, run_client
from pulsegate.cli.terminal import err, plain
from pulsegate.client import Client
from pulsegate.errors import CommandError

app = typer.Typer()

_OWN_START = b"time,device,user,"
_UNITS_S = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_TIME = (
    "A date or time such as 2026-01-05 or 2026-01-05T22:00, local unless it has an offset; or Unix seconds."
)


@app.command()
def export(
    file: Annotated[Path, typer.Argument(help="The CSV file to write, or - for standard output.")],
    device: Annotated[str | None, typer.Option(metavar="ID", help="Only this device.")] = None,
    user: Annotated[str | None, typer.Option(metavar="ID", help="Only this user.")] = None,
    since: Annotated[str | None, typer.Option(metavar="TIME", help=_TIME)] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Up to this, not including it.")] = None,
    step: Annotated[str, typer.Option(metavar="SPAN", help="Each row's seconds, or 15m, 1h or 1d.")] = "60",
    url: UrlOption = None,
    token: TokenOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """Write the stored wear time, heart rate and HRV as CSV. By default everything, by the minute."""
    since_t, until_t, step_s = _moment("--since", since), _moment("--until", until), _step_s(step)

    def download(target: BinaryIO) -> int:
        async def work(client: Client) -> int:
            lines = 0
            async for text in client.export(
                device=device, user=user, since=since_t, until=until_t, step=step_s
            ):
                target.write(text.encode())
                lines += text.count("\n")
            return lines - 1

        return run_client(work, url, token, data_dir)

    if str(file) == "-":
        download(sys.stdout.buffer)
        return
    try:
        _refuse_to_replace_another(file)
        draft = file.with_name(f".{file.name}.part")  # so that half an export never passes for a whole one
        try:
            with draft.open("wb") as target:
                rows = download(target)
            draft.replace(file)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise CommandError(f"Cannot write {file}: {error.strerror or error}.") from error
    note = "" if rows else " Nothing is stored for that choice."
    err.print(f"Wrote {rows:,} row{'s' * (rows != 1)} to {plain(file)}.{note}")


def _refuse_to_replace_another(file: Path) -> None:
    if not file.exists():
        return
    if not file.is_file():
        raise CommandError(
            f"{file} is not a file. Give a name such as timeline.csv, or - for standard output."
        )
    with file.open("rb") as old:
        if old.read(len(_OWN_START)) not in (b"", _OWN_START):
            raise CommandError(f"{file} exists already, and is no earlier export. Choose another name.")


def _moment(flag: str, text: str | None) -> float | None:
    if text is None:
        return None
    if re.fullmatch(r"0|\d{9,10}(\.\d*)?", text):
        return float(text)
    try:
        return max(0, datetime.fromisoformat(text).timestamp())
    except (ValueError, OverflowError, OSError):
        raise CommandError(f"{flag} cannot be '{text}'. {_TIME}") from None


def _step_s(text: str) -> int:
    parts = re.fullmatch(r"(\d{1,9}) *([a-z]*)", text)
    step_s = int(parts[1]) * _UNITS_S.get(parts[2], 0) if parts else 0
    if not step_s or step_s % 60:
        raise CommandError(
            f"--step is whole minutes, such as 60, 300, 15m, 1h or 1d, and cannot be '{text}'."
        )
    return step_s
