"""`pulsegate record`: a device's signals, beats and wear into a file, or the bytes on its link."""

import asyncio
import math
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from gateway.bus.samples import block_from_dict
from gateway.recordings.errors import RecordingError, RecordingFullError
from gateway.recordings.recorder import Recorder
from pulsegate.analysis.summary import clock_text
from pulsegate.cli.connection import DataDirOption, TokenOption, UrlOption, run_client
from pulsegate.cli.raw_file import RawFile
from pulsegate.cli.terminal import JsonFlag, err, out, plain, print_json, progress_bar, warn
from pulsegate.client import Client
from pulsegate.errors import CommandError

app = typer.Typer()

_PATIENCE_S = 20.0  # beyond --seconds, for a sensor that is still connecting or sends in batches


@dataclass(slots=True)
class _Tally:
    first_t: float = math.inf
    seconds: float = 0.0
    beats: int = 0
    bytes: int = 0


@app.command()
def record(
    device: Annotated[str, typer.Argument(help="The id of a paired device.")],
    file: Annotated[Path, typer.Argument(help="A new file, ending in .edf or .csv; with --raw, in .jsonl.")],
    seconds: Annotated[
        float | None, typer.Option(metavar="N", help="Stop after this much signal, instead of at Ctrl-C.")
    ] = None,
    max_mb: Annotated[int, typer.Option(min=1, metavar="N", help="Stop when the file is this large.")] = 2000,
    raw: Annotated[
        bool,
        typer.Option("--raw", help="Connect anew, and save the link's bytes both ways, for a bug report."),
    ] = False,
    json: JsonFlag = False,
    url: UrlOption = None,
    token: TokenOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """Save a device's raw signals, with its beats and wear, as EDF+ or CSV."""
    if seconds is not None and not 0 < seconds < math.inf:
        raise CommandError("--seconds must be a number above 0.")
    if raw:
        _record_link(device, file, seconds, max_mb, json, (url, token, data_dir))
        return
    tally = _Tally()

    async def work(client: Client) -> None:
        profile = (await client.device(device))["profile"]
        with closing(Recorder(file, max_bytes=max_mb * 10**6, profile=profile)) as recorder:
            await _record(client, device, recorder, seconds, tally)

    try:
        with suppress(KeyboardInterrupt):  # the ordinary way to stop
            run_client(work, url, token, data_dir)
    except RecordingFullError as error:
        warn(f"{file}: {error}; --max-mb raises it")
    except RecordingError as error:
        raise CommandError(f"{file}: {error}") from error
    finally:
        if tally.bytes and json:
            print_json({"file": plain(file), "seconds": round(tally.seconds, 3), "beats": tally.beats})
        elif tally.bytes:
            length = f"{clock_text(tally.seconds)} of {device}"
            out.print(plain(f"Wrote {length} to {file} ({tally.beats} beats, {tally.bytes / 1e3:,.0f} kB)."))
    if not tally.bytes:
        raise CommandError(f"No samples came from {device}, so nothing was written. See 'pulsegate devices'.")


def _record_link(
    device: str,
    file: Path,
    seconds: float | None,
    max_mb: int,
    as_json: bool,
    gateway: tuple[str | None, str | None, Path | None],
) -> None:
    saved: RawFile | None = None

    async def work(client: Client) -> None:
        nonlocal saved
        with closing(saved := RawFile(file, await client.device(device), max_mb * 10**6)):
            async with client.socket("devices", device, "raw") as entries:
                err.print(plain(f"Recording the link of {device}, which connects anew. Ctrl-C stops."))
                warn("the file will hold an ECG or a pulse, which is health data and can identify its wearer")
                with suppress(TimeoutError):
                    async with asyncio.timeout(seconds):
                        async for entry in entries:
                            saved.add(entry)
                            if entry["type"] == "status":
                                err.print(plain(f"{device} is {entry['state']}. {entry['reason'] or ''}"))

    try:
        with suppress(KeyboardInterrupt):  # the ordinary way to stop
            run_client(work, *gateway)
    except RecordingFullError as error:
        warn(f"{file}: {error}; --max-mb raises it")
    except RecordingError as error:
        raise CommandError(f"{file}: {error}") from error
    finally:
        if saved and saved.entries:
            _report_link(saved, file, as_json)
    if not (saved and saved.entries):
        raise CommandError(f"No gateway or phone serves {device}, so nothing was written.")


def _report_link(saved: RawFile, file: Path, as_json: bool) -> None:
    received, sent = saved.link_bytes["in"], saved.link_bytes["out"]
    if saved.lost:
        warn(f"{saved.lost} entries were dropped on their way here; the file says where")
    if as_json:
        print_json({"file": plain(file), "seconds": saved.seconds, "bytes_in": received, "bytes_out": sent})
    else:
        traffic = f"{received:,} bytes from the sensor, {sent:,} to it"
        out.print(plain(f"Wrote {clock_text(saved.seconds)} to {file} ({traffic})."))


async def _record(
    client: Client, device: str, recorder: Recorder, seconds: float | None, tally: _Tally
) -> None:
    async with client.live(devices=[device], waveforms=[device]) as events:
        err.print(plain(f"Recording {device}. Ctrl-C stops."))
        with progress_bar() as bar:
            task = bar.add_task("Waiting for samples", total=seconds)
            try:
                async with asyncio.timeout(seconds and seconds + _PATIENCE_S):
                    async for event in events:
                        _take(event, device, recorder, tally)
                        if tally.bytes:
                            bar.update(task, description=clock_text(tally.seconds), completed=tally.seconds)
                        if seconds and tally.seconds >= seconds - 1e-3:
                            return
            except TimeoutError:
                if tally.bytes:
                    warn(f"{device} sent only {tally.seconds:.0f} of the {seconds:g} s")


def _take(event: Mapping[str, Any], device: str, recorder: Recorder, tally: _Tally) -> None:
    """Blocks on the disk, which holds up nothing: this loop has no other work."""
    if event["type"] == "samples":
        block = block_from_dict(event)
        recorder.write(block)
        tally.first_t = min(tally.first_t, block.t)
        tally.seconds, tally.bytes = max(tally.seconds, block.end - tally.first_t), recorder.size
    elif event["type"] == "dropped":
        warn(f"this command fell behind, and {event['count']} messages were dropped; the file shows a gap")
    elif event["type"] == "status" and event["state"] == "offline":
        warn(f"{device} is offline ({event.get('reason')}); waiting for it")
    else:
        recorder.note(event)
        tally.beats += event["type"] == "beat" and event["t"] >= tally.first_t
