"""`pulsegate compare`: each probe against each enrollment, as the gateway would judge it."""

from collections.abc import Iterator
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from gateway.recordings.errors import RecordingError
from gateway.recordings.recording import TableFlags
from processors.identity.heartbeat import TOO_SHORT, Refusal
from processors.identity.thresholds import Level
from pulsegate.cli.table_flags import with_table_flags
from pulsegate.cli.terminal import JsonFlag, err, plain, print_json, print_table, progress_bar, warn
from pulsegate.errors import CommandError
from pulsegate.evaluation import methods
from pulsegate.evaluation.segment import (
    ENROLL_S,
    PROBE_S,
    ColumnOption,
    RateOption,
    SameSensorFlag,
    printable,
    read_segment,
)

app = typer.Typer()

_LISTS = ("--enroll", "--probe")
_MIN_S = 4.0
_MAX_FILES = 5000


class _ListsCommand(TyperCommand):
    """Reads `--enroll a b` as `--enroll a --enroll b`, so that shell wildcards work."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spelled: list[str] = []
        flag = ""
        for argument in args:
            if argument.startswith("-"):
                if spelled and spelled[-1] in _LISTS:
                    raise CommandError(f"{spelled[-1]} needs at least one file.")
                flag = argument.partition("=")[0]
            elif flag in _LISTS and spelled[-1] != flag:
                spelled.append(flag)
            spelled.append(argument)
        return super().parse_args(ctx, spelled)


@app.command(cls=_ListsCommand)
@with_table_flags
def compare(
    enroll: Annotated[list[str], typer.Option(metavar="FILE...", help="Recordings to enroll, 20 s each.")],
    probe: Annotated[list[str], typer.Option(metavar="FILE...", help="Recordings to check, 6 to 20 s each.")],
    json: JsonFlag = False,
    method: Annotated[
        methods.MethodName,
        typer.Option(metavar="NAME", help=f"The gateway uses embedding. For comparison: {methods.OTHERS}."),
    ] = "embedding",
    level: Annotated[
        Level, typer.Option(help="Admit under 1% of strangers (default), or about 0.1% (strict).")
    ] = "default",
    rate: RateOption = None,
    column: ColumnOption = None,
    same_sensor: SameSensorFlag = False,
    *,
    table: TableFlags,
) -> None:
    """Tell whether ECG recordings come from the same person. Higher scores are more alike."""
    if max(len(enroll), len(probe)) > _MAX_FILES:
        raise CommandError(f"Compare at most {_MAX_FILES:,} enrollments and as many probes at once.")
    chosen = methods.load(method, methods.SAME_SENSOR if same_sensor else None)
    if level not in chosen.thresholds:
        raise CommandError(f"{method} has only the threshold that it was published with. Leave out --level.")

    def captures(paths: list[str], wanted_s: float) -> Iterator[tuple[str, Any]]:
        for path in bar.track(paths, description="Reading"):
            name = printable(path)
            try:
                stretch = read_segment(path, ENROLL_S, rate, column, table)
            except RecordingError as error:
                err.print(plain(f"Error: {name}: {error}"), style="red")
                continue
            capture = chosen.read(stretch.values, stretch.rate_hz) if stretch.seconds >= _MIN_S else TOO_SHORT
            if isinstance(capture, Refusal):
                warn(f"{name} is refused. {capture.hint}")
            elif stretch.seconds < 0.9 * wanted_s:
                warn(f"{name} has only {stretch.seconds:.1f} s of unbroken ECG; {wanted_s:g} s are better")
            yield name, capture

    with progress_bar() as bar:
        enrolled, probes = list(captures(enroll, ENROLL_S)), list(captures(probe, PROBE_S))
        people, checks = [[capture] for _, capture in enrolled], [capture for _, capture in probes]
        scores, thresholds = chosen.scores(people, checks), chosen.needed(people, checks, level)
    pairs = (
        _pair(enrollment, checked, float(scores[row, place]), float(thresholds[row, place]))
        for place, enrollment in enumerate(enrolled)
        for row, checked in enumerate(probes)
    )
    if json:
        for pair in pairs:
            print_json(pair)
    elif enrolled and probes:
        print_table(
            ("Enrollment", "Probe", "Score", "Needed", "Verdict"), map(_cells, pairs), f"{method}, {level}"
        )
    if len(enrolled) < len(enroll) or len(probes) < len(probe):
        raise typer.Exit(1)


def _pair(
    enrollment: tuple[str, Any], probe: tuple[str, Any], score: float, threshold: float
) -> dict[str, Any]:
    names = {"enroll": enrollment[0], "probe": probe[0]}
    for side, (_, capture) in (("enroll", enrollment), ("probe", probe)):
        if isinstance(capture, Refusal):
            return {
                **names,
                "score": None,
                "threshold": None,
                "accepted": False,
                "reason": f"{side}_{capture.reason}",
            }
    accepted = score >= threshold
    return {
        **names,
        "score": round(score, 6),
        "threshold": round(threshold, 6),
        "accepted": accepted,
        "reason": None if accepted else "no_match",
    }


def _cells(pair: dict[str, Any]) -> tuple[str | None, ...]:
    if pair["score"] is None:
        side, _, reason = pair["reason"].partition("_")
        what = "enrollment" if side == "enroll" else side
        return pair["enroll"], pair["probe"], None, None, f"{what} refused: {reason.replace('_', ' ')}"
    return (
        pair["enroll"],
        pair["probe"],
        f"{pair['score']:.3f}",
        f"{pair['threshold']:.3f}",
        "accepted" if pair["accepted"] else "rejected",
    )
