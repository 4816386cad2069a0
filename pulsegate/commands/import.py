"""`pulsegate import`: a recording from before, into a person's timeline."""

import asyncio
import zipfile
from collections.abc import AsyncIterator, Callable
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any, Literal

import typer

from gateway.recordings.files import find_in, plain_name
from gateway.recordings.reader import header_for
from gateway.recordings.recording import TableFlags
from processors.profiles import WearMethod
from pulsegate.analysis.importing import MAX_FILE_BYTES
from pulsegate.analysis.run import printable, read_profile
from pulsegate.cli.connection import DataDirOption, TokenOption, UrlOption, checked_id, run_client
from pulsegate.cli.table_flags import with_table_flags
from pulsegate.cli.terminal import JsonFlag, err, out, plain, print_json, progress_bar
from pulsegate.cli.times import TIME_HELP, local_minute, moment
from pulsegate.client import Client
from pulsegate.errors import CommandError

app = typer.Typer()

_PIECE_BYTES = 1 << 18


@app.command("import")
@with_table_flags
def import_file(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Any recording that 'analyze' reads.")],
    user: Annotated[str, typer.Option(metavar="ID", help="Whose recording it is.")],
    device: Annotated[
        str | None,
        typer.Option(metavar="ID", help="The device that it counts for.", show_default="USER-files"),
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="T", help=f"When it began; this wins over the file. {TIME_HELP}")
    ] = None,
    signal: Annotated[
        Literal["ecg", "ppg", "rr"] | None,
        typer.Option(help="What the signal is, where the file does not say."),
    ] = None,
    rate: Annotated[float | None, typer.Option(metavar="HZ", help="The sampling rate.")] = None,
    column: Annotated[str | None, typer.Option(metavar="NAME|N", help="The signal's column or lead.")] = None,
    profile: Annotated[
        str | None, typer.Option(metavar="NAME|F.json", help="The kind of sensor, or a calibrated profile.")
    ] = None,
    wear_method: Annotated[WearMethod | None, typer.Option(help="How wear is judged from a PPG.")] = None,
    json: JsonFlag = False,
    url: UrlOption = None,
    token: TokenOption = None,
    data_dir: DataDirOption = None,
    *,
    table: TableFlags,
) -> None:
    """Put a recording of any age into a person's timeline. Importing it twice counts once."""
    how = {"device": device and checked_id("device", device), "start": moment("--start", start)}
    how |= {"signal": signal, "rate": rate, "column": column, "wear_method": wear_method}
    how |= {"profile": profile and read_profile(profile), **asdict(table)}

    async def send(client: Client) -> dict[str, Any]:
        await client.request("GET", "users", user)  # before a large file is sent for nothing
        with TemporaryDirectory(prefix="pulsegate-") as folder, progress_bar() as bar:
            path, entry = _packed(file, Path(folder))
            task = bar.add_task("Sending", total=path.stat().st_size)
            pieces = _pieces(path, lambda size: bar.advance(task, size))
            async for step in client.import_recording(user, pieces, name=_name(path), entry=entry, **how):
                bar.update(task, description="Importing", total=1, completed=step["progress"])
        return step

    try:
        done = run_client(send, url, token, data_dir)
    except OSError as error:
        raise CommandError(
            f"Cannot read {printable(str(error.filename or file))}: {error.strerror}."
        ) from None
    if json:
        print_json(done)
    else:
        _tell(done)


def _tell(done: dict[str, Any]) -> None:
    for note in done["notes"]:
        err.print(plain(f"Note: {note}"))
    out.print(
        f"Imported {_span(done['new_s'])} for '{done['user']}', as the device '{done['device']}'. "
        f"The recording runs from {local_minute(done['since'])} to {local_minute(done['until'])}, "
        f"with {_span(done['worn_s'])} of wear."
    )
    if known_s := done["seconds"] - done["new_s"]:
        out.print(
            f"That device had {_span(known_s)} of this time already, which stay as they were. "
            "If this file is from another sensor, give it its own --device."
        )


def _span(seconds: int) -> str:
    return f"{seconds} s" if seconds < 600 else f"{seconds // 3600} h {seconds % 3600 // 60} min"


def _name(path: Path) -> str:
    return printable(path.name).replace(":", "-").replace("\\", "-").rstrip(".")[-60:] or "recording"


def _packed(path: Path, folder: Path) -> tuple[Path, str | None]:
    """The file to send, and the entry to read in it. A recording of several files is zipped into `folder`."""
    header = None if path.is_dir() else header_for(path) or path
    if header is None:
        files = [each for each in path.iterdir() if each.is_file()]
        files += path.glob("recordings/*/*.edf") if (path / "person.json").is_file() else []
    else:
        files = sorted(_record_files(header, set()))
    if sum(each.stat().st_size for each in files) > MAX_FILE_BYTES:
        raise CommandError(f"A recording for import may have at most {MAX_FILE_BYTES >> 30} GB.")
    if files == [header]:
        return files[0], None
    packed = folder / f"{_name(path.resolve())}.zip"
    with zipfile.ZipFile(packed, "w", strict_timestamps=False) as archive:
        for each in files:
            archive.write(each, printable(str(each.relative_to(path.parent if header else path))))
    return packed, header.name if header else None


def _record_files(path: Path, found: set[Path]) -> set[Path]:
    """Each line of a WFDB header starts with the name of a signal file, or of a segment's header."""
    found.add(path)
    if plain_name(path).endswith(".hea"):
        for line in path.read_text(errors="replace").splitlines():
            word = Path(next(iter(line.split()), "#")).name[:200]
            for name in (word, f"{word}.hea"):
                if (named := find_in(path.parent, name)) and named.is_file() and named not in found:
                    _record_files(named, found)
    return found


async def _pieces(path: Path, on_sent: Callable[[int], object]) -> AsyncIterator[bytes]:
    with path.open("rb") as file:
        while piece := await asyncio.to_thread(file.read, _PIECE_BYTES):
            yield piece
            on_sent(len(piece))
