"""`pulsegate calibrate`: learn a profile for a new kind of watch."""

import asyncio
import signal
from collections.abc import AsyncIterable, Mapping
from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer

from gateway.bus.samples import block_from_dict
from gateway.recordings.errors import RecordingError
from gateway.recordings.reader import open_recording
from gateway.recordings.recording import TableFlags
from processors.blocks import Block
from processors.chain import SignalRefusedError
from processors.ppg.calibration import CalibrationError, Sample, WearCalibration, calibrate, sample_of
from processors.profiles import WearMethod, profile_as_json
from pulsegate.cli.connection import DataDirOption, TokenOption, UrlOption, run_client
from pulsegate.cli.table_flags import with_table_flags
from pulsegate.cli.terminal import JsonFlag, err, out, plain, print_json, print_table, progress_bar, warn
from pulsegate.client import Client
from pulsegate.errors import CommandError

app = typer.Typer()

_SILENCE_S = 45.0  # a watch may send its samples in batches, half a minute apart
_STEPS = ("Put the watch on, keep the arm still, and press Enter.", "Lay it on a table, and press Enter.")


@app.command("calibrate")
@with_table_flags
def command(
    out_path: Annotated[Path, typer.Option("--out", metavar="F.json", help="Where to write the profile.")],
    worn: Annotated[Path | None, typer.Option(metavar="FILE", help="A minute on the wrist, at rest.")] = None,
    off: Annotated[Path | None, typer.Option(metavar="FILE", help="A minute off the wrist.")] = None,
    device: Annotated[str | None, typer.Option(metavar="ID", help="Record both from a paired watch.")] = None,
    seconds: Annotated[int, typer.Option(min=25, max=600, help="With --device: the length of each.")] = 60,
    rate: Annotated[float | None, typer.Option(metavar="HZ", help="For files without times.")] = None,
    column: Annotated[str | None, typer.Option(help="The PPG's column, by name or position from 0.")] = None,
    wear_method: Annotated[WearMethod, typer.Option(help="How the profile judges wear.")] = "pulse",
    as_json: JsonFlag = False,
    url: UrlOption = None,
    token: TokenOption = None,
    data_dir: DataDirOption = None,
    *,
    table: TableFlags,
) -> None:
    """Learn the wear thresholds of a new kind of watch from a minute on the wrist and a minute off."""
    _check_target(out_path)
    if worn and off and not device:
        samples = [_read(path, rate, column, table) for path in (worn, off)]
    elif device and not worn and not off:
        samples = []

        async def work(client: Client) -> None:
            samples.extend(await _record(client, device, seconds))

        run_client(work, url, token, data_dir)
    else:
        raise CommandError("Give either --worn FILE and --off FILE, or --device ID.")
    try:
        result = calibrate(out_path.stem[:200], samples[0], samples[1], wear_method)
        stored = msgspec.json.format(msgspec.json.encode(profile_as_json(result.profile))) + b"\n"
        out_path.write_bytes(stored)
    except CalibrationError as error:
        raise CommandError(str(error)) from None
    except OSError as error:
        raise CommandError(
            f"Cannot write {out_path}: {error.strerror}. The profile is: {stored.decode()}"
        ) from None
    _report(result, out_path, as_json)


def _check_target(path: Path) -> None:
    """Before anybody has sat still for a minute, and so that a recording is never overwritten."""
    if path.suffix.lower() != ".json" or path.is_dir():
        raise CommandError(f"--out must name a .json file, not {path}.")
    if not path.parent.is_dir():
        raise CommandError(f"Cannot write {path}: there is no folder {path.parent}.")


def _read(path: Path, rate_hz: float | None, column: str | None, table: TableFlags) -> Sample:
    try:
        recording = open_recording(
            path, signal="ppg", rate_hz=rate_hz, column=column, table=table, shared_rate=True
        )
        sample = sample_of(recording.blocks(str(path), 2.0))
    except (RecordingError, SignalRefusedError) as error:
        raise CommandError(f"{path}: {error}") from None
    for message in recording.warnings:
        warn(f"{path}: {message}")
    return sample


async def _record(client: Client, device: str, seconds: int) -> list[Sample]:
    if "ppg" not in (await client.device(device))["signals"]:
        raise CommandError(f"Device {device} sends no PPG, so it has nothing to calibrate.")
    samples = []
    for step in _STEPS:
        _prompt(step)
        async with client.live(devices=[device], waveforms=[device]) as events:
            samples.append(sample_of(await _collect(events, device, seconds)))
    return samples


def _prompt(step: str) -> None:
    """Blocks the event loop, on which nothing else runs. Ctrl-C must reach `input`, not the loop."""
    err.print(step)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        input()
    except EOFError:
        raise CommandError("--device waits for Enter. Without a terminal, use --worn and --off.") from None
    finally:
        signal.signal(signal.SIGINT, handler)


async def _collect(events: AsyncIterable[Mapping[str, Any]], device: str, seconds: int) -> list[Block]:
    blocks: list[Block] = []
    clock = asyncio.get_running_loop().time
    try:
        async with asyncio.timeout(_SILENCE_S) as deadline:
            with progress_bar() as bar:
                task = bar.add_task("Recording", total=seconds)
                async for event in events:
                    if event["type"] == "samples" and (block := block_from_dict(event)).signal == "ppg":
                        blocks.append(block)
                        bar.advance(task, block.end - block.t)
                        deadline.reschedule(clock() + _SILENCE_S)
                    if bar.finished:
                        return blocks
    except TimeoutError:
        pass
    raise CommandError(f"Device {device} stopped sending. See 'pulsegate devices', then try again.")


def _report(result: WearCalibration, path: Path, as_json: bool) -> None:
    for message in result.warnings:
        warn(message)
    if as_json:
        print_json(profile_as_json(result.profile))
        return
    rows = [
        (name, f"{check.swing:.4g}", f"{check.right} of {check.chunks}")
        for name, check in (("On the wrist", result.worn), ("Off the wrist", result.off))
    ]
    print_table(("Recording", "Typical swing", "Chunks now judged rightly"), rows)
    out.print(f"A worn signal swings between {result.profile.low:.4g} and {result.profile.high:.4g}.")
    out.print(f"Wrote {plain(path)}. Give it to 'analyze' as --profile, or to 'pair' as -o profile=FILE.")
