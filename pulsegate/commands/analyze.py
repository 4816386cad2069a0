"""`pulsegate analyze`: the stream processors over recordings."""

import sys
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import typer
from rich.progress import Progress

from gateway.history import csv_text
from gateway.history import intervals as interval_text
from gateway.recordings.recording import TableFlags
from processors.blocks import Signal
from processors.chain import Chain
from processors.profiles import WearMethod
from pulsegate.analysis import exports, parallel, summary
from pulsegate.analysis.explain import explain_file
from pulsegate.analysis.run import Options, Outputs, Result, analyze_file, printable, read_profile
from pulsegate.cli.table_flags import with_table_flags
from pulsegate.cli.terminal import JsonFlag, err, out, plain, progress_bar, warn
from pulsegate.errors import CommandError
from pulsegate.reports.page import check_target, write_page

app = typer.Typer()

_STANDARD_OUTPUT = Path("-")
_PRESSURE = "Blood pressure (experimental, not for medical use)"


@app.command()
@with_table_flags
def analyze(
    context: typer.Context,
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            help="Tables, EDF, WFDB (.hea), beat intervals, videos and more; a folder; an export.",
        ),
    ],
    json: JsonFlag = False,
    signal: Annotated[
        Literal["ecg", "ppg", "rr"] | None,
        typer.Option(help="What the signal is, where the file does not say; rr is beat intervals."),
    ] = None,
    rate: Annotated[
        float | None,
        typer.Option(metavar="HZ", help="The sampling rate. Of several files, those with times keep them."),
    ] = None,
    column: Annotated[
        str | None,
        typer.Option(metavar="NAME|N", help="The signal's column or lead: its name, or place from 0."),
    ] = None,
    explain: Annotated[
        bool,
        typer.Option("--explain", help="First print how each file is read, and the flags that change it."),
    ] = False,
    profile: Annotated[
        str | None, typer.Option(metavar="NAME|F.json", help="The kind of sensor, or a calibrated profile.")
    ] = None,
    wear_method: Annotated[WearMethod | None, typer.Option(help="How wear is judged from a PPG.")] = None,
    block_ms: Annotated[
        int | None,
        typer.Option(min=1, max=600_000, metavar="N", help="Feed the processors this much at a time."),
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="F.html", help="Also write one self-contained page of charts.")
    ] = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="F.csv", help="Also write a row for each minute; - prints them.")
    ] = None,
    intervals: Annotated[
        Path | None,
        typer.Option(metavar="F.csv", help="Also write one file's beat intervals, for Kubios or NeuroKit2."),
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
    *,
    table: TableFlags,
) -> None:
    """Find beats, heart rate and wear in recordings, as the gateway would live."""
    block_s = block_ms and block_ms / 1000
    files, places = exports.expanded(files, context.with_resource(ExitStack()))
    profile = profile and read_profile(profile)
    options = Options(signal, rate, column, profile, wear_method, block_s, places, table, len(files) > 1)
    if [json, csv == _STANDARD_OUTPUT, intervals == _STANDARD_OUTPUT].count(True) > 1:
        raise CommandError("--json, --csv - and --intervals - all print; give the tables file names.")
    if csv:
        _check_csv_target(csv, "--csv", csv_text.FIRST_COLUMNS, files)
    if intervals:
        if len(files) > 1 or intervals == csv:
            raise CommandError("--intervals takes the beats of one recording, into a file of their own.")
        _check_csv_target(intervals, "--intervals", interval_text.HEADER.strip(), files)
    if report:
        check_target(report)
    extras: Callable[[], Mapping[Signal, Chain]] = dict
    if calibration and cuff:
        from pulsegate.analysis.pressure import pressure_chains  # loads ONNX Runtime

        options = replace(options, signal=signal or "ppg")
        extras = pressure_chains(calibration, cuff, pressure_model, options)
    elif calibration or cuff or pressure_model:
        raise CommandError("Blood pressure needs both --calibration FILE and --cuff, such as --cuff 120/80.")

    for path in files if explain else ():
        explain_file(path, options, to_stderr=json or _STANDARD_OUTPUT in (csv, intervals))
    outputs = Outputs(json, report is not None, csv is not None, intervals is not None)
    workers = 1 if calibration else parallel.workers_for(files)
    done: list[Result] = []
    with progress_bar() as bar:
        if json and out.is_terminal:
            bar.stop()  # it would be drawn over the events
        if workers > 1:
            results = parallel.analyze_all(files, options, outputs, workers)
        else:
            results = _one_by_one(files, options, outputs, extras, bar)
        task = bar.add_task(f"{len(files)} files", total=len(files), visible=len(files) > 1)
        with closing(results):
            for result in results:
                bar.advance(task)
                _print_messages(result)
                done += [] if result.error else [result]
    sys.stdout.flush()
    if done and not json and _STANDARD_OUTPUT not in (csv, intervals):
        summary.print_summary([result.findings for result in done if result.findings])
    if done and report:
        write_page(report, "Pulsegate report", [result.section for result in done])
        err.print(plain(f"Wrote {report}"))
    if done and csv:
        _write_csv(csv, [csv_text.HEADER, *(result.timeline for result in done)])
    if done and intervals:
        _write_csv(intervals, [interval_text.HEADER, done[0].intervals])
    if len(done) < len(files):
        raise typer.Exit(1)


def _one_by_one(
    files: Sequence[str],
    options: Options,
    outputs: Outputs,
    extras: Callable[[], Mapping[Signal, Chain]],
    bar: Progress,
) -> Generator[Result]:
    def show(share: float) -> None:
        bar.update(task, completed=share)

    for path in files:
        task = bar.add_task(plain(printable(path)), total=1.0)
        result = analyze_file(path, options, outputs, sys.stdout.write, extras(), show)
        bar.remove_task(task)
        yield result


def _print_messages(result: Result) -> None:
    for decision in result.findings.decisions if result.findings else ():
        err.print(plain(f"Note: {result.name}: {decision}"))
    for warning in result.findings.warnings if result.findings else ():
        warn(f"{result.name}: {warning}")
    if result.error:
        err.print(plain(f"Error: {result.name}: {result.error}"), style="red")


def _check_csv_target(path: Path, flag: str, header: str, inputs: Sequence[str]) -> None:
    """Refuse before the work is done. Recordings are CSV too, so only an earlier result is replaced."""
    if path == _STANDARD_OUTPUT:
        return
    if not path.parent.is_dir():
        raise CommandError(f"Cannot write {path}: there is no folder {path.parent}.")
    try:
        if path.is_file() and not any(Path(each).exists() and path.samefile(each) for each in inputs):
            with path.open("rb") as file:
                start = file.read(len(header))
            if start in (b"", header.encode()):
                return
    except OSError as error:
        raise CommandError(f"Cannot write {path}: {error.strerror}.") from error
    if path.is_file() or path.is_dir():
        raise CommandError(
            f"{path} exists, and may be a recording. {flag} takes the name of the file to write, "
            f"such as {flag} results.csv."
        )


def _write_csv(path: Path, texts: Sequence[str]) -> None:
    if path == _STANDARD_OUTPUT:
        sys.stdout.writelines(texts)
        return
    try:
        path.write_text("".join(texts), encoding="utf-8", newline="")
    except OSError as error:
        raise CommandError(f"Cannot write {path}: {error.strerror}.") from error
    err.print(plain(f"Wrote {path}"))
