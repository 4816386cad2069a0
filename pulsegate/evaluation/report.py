"""An evaluation as tables for the terminal, and as a section of an HTML page."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from pulsegate.evaluation.cohort import Person
from pulsegate.evaluation.study import Point, Result
from pulsegate.evaluation.trials import Trials
from pulsegate.reports import page
from pulsegate.reports.axes import Axis
from pulsegate.reports.charts import HALF, Chart, Color, matrix
from pulsegate.reports.page import Html

Table = tuple[Sequence[str], Sequence[Sequence[str]]]

_DET_TICKS = (0.001, 0.01, 0.05, 0.2, 0.5)
_DET_RANGE = (0.0003, 0.8)
_LEVEL_COLORS: tuple[Color, ...] = ("good", "accent")
_MATRIX_PEOPLE = 64
_FEW_PAIRS = 300  # no error in that many shows a rate under 1%


def heading(result: Result) -> str:
    return (
        f"{result.method}: {result.people:,} people, {result.probes:,} probes of 6 s, "
        f"{result.stranger_attempts:,} attempts by strangers"
    )


def caveats(people: Sequence[Person]) -> Iterator[str]:
    """What makes the figures of these people look better than they are."""
    if lone := sum(person.one_sitting and bool(person.probes) for person in people):
        yield (
            f"{lone} of {len(people)} people enroll and probe from one recording, which flatters the "
            "figures. Add a recording from another day."
        )
    if len(people) * (len(people) - 1) < _FEW_PAIRS:
        yield f"{len(people)} people are too few to show under 1% of false accepts; it takes about 20."


def tables(result: Result) -> list[Table]:
    found = [(("Measure", "Value (95% interval)"), _headlines(result)), _levels(result)]
    return found + [_across(name, points) for name, points in _curves(result)]


def method_section(result: Result, trials: Trials, people: Sequence[Person]) -> Html:
    curves = [
        page.figure(f"Errors by {name.lower()}", _curve(name, points)) for name, points in _curves(result)
    ]
    return page.section(
        heading(result),
        page.facts(_headlines(result)),
        page.table(*_levels(result)),
        page.paragraph("Brackets hold 95% confidence intervals. A refused capture counts against its owner."),
        *(page.paragraph(caveat, warning=True) for caveat in caveats(people)),
        page.side_by_side(
            page.figure("DET curve", _det(result, trials), note="Lower left is better."),
            page.figure("Scores", _scores(result, trials), note="The less they overlap, the better."),
        ),
        *(page.side_by_side(*curves[at : at + 2]) for at in range(0, len(curves), 2)),
        _confusion(trials, [person.name for person in people]),
    )


def _headlines(result: Result) -> list[tuple[str, str]]:
    reasons = ", ".join(f"{count} {reason}" for reason, count in result.refusals.items())
    return [
        ("Equal error rate", str(result.eer)),
        ("Rank-1", str(result.rank_1)),
        ("Failures to capture", f"{result.failures_to_capture}{reasons and f': {reasons}'}"),
        ("Failures to enroll", ", ".join(result.failures_to_enroll) or "none"),
    ]


def _levels(result: Result) -> Table:
    rows = [
        (each.level, _span(*each.threshold_range), str(each.false_accepts), str(each.false_rejects))
        for each in result.levels
    ]
    return ("Level", "Threshold", "False accepts", "False rejects"), rows


def _span(low: float, high: float) -> str:
    return f"{low:.3f}" if low == high else f"{low:.3f} to {high:.3f}"


def _curves(result: Result) -> list[tuple[str, list[Point]]]:
    named = {
        "Probe length (s)": result.by_probe_seconds,
        "Number of people": result.by_people,
        "Number of features": result.by_features,
    }
    return [(name, points) for name, points in named.items() if len(points) > 1]


def _across(name: str, points: Sequence[Point]) -> Table:
    rows = [["Rank-1", *(f"{point.rank_1:.1%}" for point in points)]]
    if points[0].eer is not None:
        rows.append(["Equal error rate", *(f"{point.eer:.1%}" for point in points)])
    return [name, *(str(point.at) for point in points)], rows


def _curve(name: str, points: Sequence[Point]) -> Html:
    at = [point.at for point in points]
    missed = 100 * (1 - np.array([point.rank_1 for point in points]))
    eer = 100 * np.array([point.eer for point in points], float)
    top = 1.15 * max(1.0, *missed, *np.nan_to_num(eer))
    chart = Chart(name, Axis.around(name, at), Axis("%", 0, top), HALF, 220)
    chart.line(at, missed, "accent", "Not ranked first").dots(at, missed, "accent")
    if points[0].eer is not None:
        chart.line(at, eer, "main", "Equal error rate").dots(at, eer, "main")
    return chart.svg()


def _det(result: Result, trials: Trials) -> Html:
    """On normal-deviate axes, as is usual. A rate of zero lies on the edge."""

    def axis(label: str) -> Axis:
        low, high = ndtri(_DET_RANGE)
        return Axis(label, low, high, ticks=list(ndtri(_DET_TICKS)), text=lambda z: f"{100 * ndtr(z):.3g}")

    accepts, rejects = ndtri(trials.errors(trials.steps))
    chart = Chart("DET curve", axis("False accepts (%)"), axis("False rejects (%)"), HALF, 340)
    chart.line(ndtri(_DET_RANGE), ndtri(_DET_RANGE), "muted", "Equal errors").line(accepts, rejects)
    for each, color in zip(result.levels, _LEVEL_COLORS, strict=False):
        x, y = ndtri([each.false_accepts.value]), ndtri([each.false_rejects.value])
        chart.dots(x, y, color, each.level, size=9)
    return chart.svg()


def _scores(result: Result, trials: Trials) -> Html:
    owners = trials.genuine[np.isfinite(trials.genuine)]
    threshold = result.levels[0].threshold
    x = Axis.around("Score", [*owners, *trials.strangers[:1], *trials.strangers[-1:], threshold])
    edges = np.linspace(x.low, x.high, 41)
    shares = [100 * np.histogram(each, edges)[0] / max(1, len(each)) for each in (owners, trials.strangers)]
    top = 1.1 * max(1.0, float(np.max(shares)))
    steps = np.repeat(edges, 2)[1:-1]
    chart = Chart("Scores", x, Axis("Share of attempts (%)", 0, top), HALF, 340)
    low, high = result.levels[0].threshold_range
    chart.band(
        threshold, x.high, "good", "Accepted by default" if low == high else "Above the median threshold"
    )
    chart.line(steps, np.repeat(shares[0], 2), "main", "Owners")
    return chart.line(steps, np.repeat(shares[1], 2), "accent", "Strangers").svg()


def _confusion(trials: Trials, names: Sequence[str]) -> Html:
    counts = trials.confusion()
    note = "Rows are who gave the probe, columns who scored highest."
    shown = list(range(len(names)))
    if len(names) > _MATRIX_PEOPLE:
        wrong = counts[:, :-1] - np.diag(counts.diagonal())
        shown = sorted(np.argsort(-wrong.sum(axis=0) - wrong.sum(axis=1))[:_MATRIX_PEOPLE].tolist())
        note += f" These {_MATRIX_PEOPLE} people were confused most."
    rows = [names[index] for index in shown]
    grid = matrix("Confusion matrix", rows, [*rows, "(refused)"], counts[np.ix_(shown, [*shown, -1])])
    return page.figure("Confusion matrix", grid, note=note)
