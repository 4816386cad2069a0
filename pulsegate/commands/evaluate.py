"""`pulsegate evaluate`: how well your own people are told apart."""

from functools import partial
from pathlib import Path
from typing import Annotated, get_args

import typer

from gateway.recordings.recording import TableFlags
from pulsegate.cli.table_flags import with_table_flags
from pulsegate.cli.terminal import JsonFlag, err, out, plain, print_json, print_table, progress_bar, warn
from pulsegate.errors import CommandError
from pulsegate.evaluation import cohort, methods
from pulsegate.evaluation import report as reports
from pulsegate.evaluation.segment import ColumnOption, RateOption, SameSensorFlag, Segment, read_segment
from pulsegate.evaluation.study import study
from pulsegate.reports.page import check_target, write_page

app = typer.Typer()


@app.command()
@with_table_flags
def evaluate(
    folder: Annotated[Path, typer.Argument(help="Holds a subfolder of ECG recordings for each person.")],
    json: JsonFlag = False,
    method: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help=f"embedding (the gateway's), {methods.OTHERS}. May be repeated."),
    ] = None,
    enrollments: Annotated[
        int, typer.Option(min=1, metavar="N", help="How many recordings of each person enroll.")
    ] = 1,
    report: Annotated[
        Path | None, typer.Option(metavar="F.html", help="Also write one self-contained page of charts.")
    ] = None,
    rate: RateOption = None,
    column: ColumnOption = None,
    same_sensor: SameSensorFlag = False,
    *,
    table: TableFlags,
) -> None:
    """Measure error rates on your own people. Each one's first recording enrolls, and later ones probe."""
    known = {name: name for name in get_args(methods.MethodName)}
    if unknown := [name for name in method or [] if name not in known]:
        raise CommandError(f"There is no method '{unknown[0]}'. Choose from {', '.join(known)}.")
    sensor = methods.SAME_SENSOR if same_sensor else methods.ONE_KIND
    chosen = [methods.load(known[name], sensor) for name in dict.fromkeys(method or ["embedding"])]
    if report:
        check_target(report)
    recordings = cohort.find_recordings(folder)
    with progress_bar() as bar:
        reading = bar.add_task("Reading", total=sum(map(len, recordings.values())))

        def read(path: Path) -> Segment:
            bar.advance(reading)
            return read_segment(path, cohort.MAX_RECORDING_S, rate, column, table)

        people = cohort.read_people(recordings, read, enrollments)
        studies = [
            study(each, people, advance=partial(bar.advance, bar.add_task(each.name, total=1)))
            for each in chosen
        ]
    if report:
        write_page(
            report, "Pulsegate identity report", [reports.method_section(*each, people) for each in studies]
        )
        err.print(plain(f"Wrote {report}"))
    for caveat in reports.caveats(people):
        warn(caveat)
    for result, _ in studies:
        if json:
            print_json(result)
            continue
        out.print(reports.heading(result), style="bold")
        for columns, rows in reports.tables(result):
            print_table(columns, rows)
