"""`pulsegate analyze`: the stream processors over recordings."""

import os
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import typer
from rich.progress import Progress

from gateway.recordings.errors import RecordingError
from processors.blocks import Block, Signal
from processors.chain import Chain, SignalRefusedError
from processors.profiles import WearMethod
from pulsegate.analysis import summary
from pulsegate.analysis.findings import Findings
from pulsegate.analysis.run import Options, events_of, read_profile
from pulsegate.analysis.waveform import Strips
from pulsegate.cli.terminal import JsonFlag, err, out, plain, print_json, progress_bar, warn
from pulsegate.errors import CommandError
from pulsegate.reports.page import check_target, write_page
from pulsegate.reports.recording import recording_section

app = typer.Typer()

_PROGRESS_EVERY = 200  # blocks
_PRESSURE = "Blood pressure (experimental, not for medical use)"


@app.command()
def analyze(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            help="Text tables, EDF, WFDB (.hea), Empatica E4 folders or videos; gzip is fine.",
        ),
    ],
    json: JsonFlag = False,
    signal: Annotated[
        Literal["ecg", "ppg"] | None, typer.Option(help="What the signal is, where the file does not say.")
    ] = None,
    rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="The sampling rate, where the file does not say.")
    ] = None,
    column: Annotated[
        str | None,
        typer.Option(metavar="NAME|N", help="The signal's column or lead: its name, or place from 0."),
    ] = None,
    profile: Annotated[
        str | None, typer.Option(metavar="NAME|F.json", help="The kind of sensor, or a calibrated profile.")
    ] = None,
    wear_method: Annotated[WearMethod | None, typer.Option(help="How wear is judged from a PPG.")] = None,
    block_ms: Annotated[
        int, typer.Option(min=1, max=600_000, metavar="N", help="Feed the processors this much at a time.")
    ] = 200,
    report: Annotated[
        Path | None, typer.Option(metavar="F.html", help="Also write one self-contained page of charts.")
    ] = None,
    calibration: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="A PPG taken with the cuff reading.", rich_help_panel=_PRESSURE),
    ] = None,
    cuff: Annotated[
        str | None, typer.Option(metavar="120/80", help="That reading, in mmHg.", rich_help_panel=_PRESSURE)
    ] = None,
    pressure_model: Annotated[
        Path | None, typer.Option(metavar="F.onnx", help="A model of your own.", rich_help_panel=_PRESSURE)
    ] = None,
) -> None:
    """Find beats, heart rate and wear in recordings, as the gateway would live."""
    options = Options(signal, rate, column, profile and read_profile(profile), wear_method, block_ms / 1000)
    if report:
        check_target(report)
    extras: Callable[[], Mapping[Signal, Chain]] = dict
    if calibration and cuff:
        from pulsegate.analysis.pressure import pressure_chains  # loads ONNX Runtime

        options = replace(options, signal=signal or "ppg")
        extras = pressure_chains(calibration, cuff, pressure_model, options)
    elif calibration or cuff or pressure_model:
        raise CommandError("Blood pressure needs both --calibration FILE and --cuff, such as --cuff 120/80.")

    done: list[Findings] = []
    sections = []
    with progress_bar() as bar:
        if json and out.is_terminal:
            bar.stop()  # it would be drawn over the events
        for path in files:
            name = os.fsencode(path).decode(errors="replace")
            strips = Strips() if report else None
            try:
                done.append(_analyze(path, name, options, extras(), bar, strips, json))
            except (RecordingError, SignalRefusedError) as error:
                err.print(plain(f"Error: {name}: {error}"), style="red")
                continue
            if strips:
                sections.append(recording_section(done[-1], strips))
    sys.stdout.flush()
    if done and not json:
        summary.print_summary(done)
    if report and sections:
        write_page(report, "Pulsegate report", sections)
        err.print(plain(f"Wrote {report}"))
    if len(done) < len(files):
        raise typer.Exit(1)


def _analyze(
    path: str,
    name: str,
    options: Options,
    extras: Mapping[Signal, Chain],
    bar: Progress,
    strips: Strips | None,
    json: bool,
) -> Findings:
    recording = options.open(path)
    try:
        profile = options.profile_for(recording)
    except ValueError as error:
        raise RecordingError(str(error)) from error
    findings = Findings(name, recording.signal, recording.rate_hz, profile.name)
    task = bar.add_task(plain(name), total=1.0)

    def on_block(block: Block) -> None:
        findings.add_block(block)
        if strips and block.signal == recording.signal:
            strips.add(block)
        if block.seq % _PROGRESS_EVERY == 0:
            bar.update(task, completed=recording.progress)

    try:
        for event in events_of(recording.blocks(name, options.block_s), profile, extras, on_block):
            findings.add_event(event)
            if json:
                print_json(event.as_dict(name))
    finally:
        bar.remove_task(task)
        findings.warnings = recording.warnings
        for warning in findings.warnings:
            warn(f"{name}: {warning}")
    return findings
