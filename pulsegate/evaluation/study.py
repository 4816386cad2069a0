"""Runs one method over a group of people."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from processors.blocks import Floats
from processors.identity.heartbeat import Refusal
from pulsegate.evaluation.cohort import LENGTHS_S, Person
from pulsegate.evaluation.methods import Method
from pulsegate.evaluation.segment import PROBE_S, Segment
from pulsegate.evaluation.trials import Estimate, Trials, wilson

_GROUP_SIZES = (2, 5, 10, 15, 20, 30, 50, 100, 200, 500)
_SLACK_S = 0.1


@dataclass(frozen=True, slots=True)
class LevelResult:
    level: str
    threshold: float  # the median over the people
    false_accepts: Estimate
    false_rejects: Estimate
    threshold_range: tuple[float, float]


@dataclass(frozen=True, slots=True)
class Point:
    """Accuracy at one probe length, number of people or number of features."""

    at: int
    rank_1: float
    eer: float | None = None


@dataclass(frozen=True, slots=True)
class Result:
    """What `evaluate --json` prints. Rates run from 0 to 1, for probes of 6 s unless said otherwise."""

    method: str
    people: int
    probes: int
    stranger_attempts: int
    eer: Estimate
    rank_1: Estimate
    failures_to_capture: Estimate
    failures_to_enroll: list[str]
    refusals: dict[str, int]
    levels: list[LevelResult]
    by_probe_seconds: list[Point]
    by_people: list[Point]
    by_features: list[Point]


def study(
    method: Method[Any],
    people: Sequence[Person],
    lengths_s: Sequence[int] = LENGTHS_S,
    advance: Callable[[float], None] = lambda share: None,
) -> tuple[Result, Trials]:
    """The figures, and the trials of the usual probes. `advance` is told each share of the work done."""
    cuts = [
        (length_s, owner, probe.part(0, length_s))
        for length_s in lengths_s
        for owner, person in enumerate(people)
        for probe in person.probes
        if length_s == PROBE_S or probe.seconds > length_s - _SLACK_S
    ]
    total = len(cuts) + sum(len(person.enrollments) for person in people)

    def read(segment: Segment) -> Any:
        advance(1 / total)
        return method.read(segment.values, segment.rate_hz)

    enrolled = [[read(each) for each in person.enrollments] for person in people]
    probes = [read(segment) for _, _, segment in cuts]
    lengths, owners = np.array([cut[:2] for cut in cuts]).T
    scores = method.scores(enrolled, probes)
    by_length = {int(at): Trials(scores[lengths == at], owners[lengths == at]) for at in np.unique(lengths)}
    trials = by_length[int(PROBE_S)]
    usual = [probe for probe, length_s in zip(probes, lengths, strict=True) if length_s == PROBE_S]
    by_features = {
        at: Trials(each, trials.owners) for at, each in method.subset_scores(enrolled, usual).items()
    }
    refusals = Counter(probe.reason for probe in usual if isinstance(probe, Refusal))
    sizes = [*(size for size in _GROUP_SIZES if size < len(people)), len(people)]
    result = Result(
        method=method.name,
        people=len(people),
        probes=len(usual),
        stranger_attempts=len(trials.strangers),
        eer=trials.estimate(trials.equal_error, 2 * len(usual)),
        rank_1=trials.estimate(trials.rank_1, len(usual)),
        failures_to_capture=wilson(refusals.total() / len(usual), len(usual)),
        failures_to_enroll=[
            person.name
            for person, own in zip(people, enrolled, strict=True)
            if all(isinstance(each, Refusal) for each in own)
        ],
        refusals=dict(refusals),
        levels=[
            _at_level(trials, level, method.needed(enrolled, usual, level)) for level in method.thresholds
        ],
        by_probe_seconds=_points(by_length),
        by_people=[Point(size, trials.rank_1_among(size)) for size in sizes],
        by_features=_points(by_features),
    )
    return result, trials


def _points(trials: dict[int, Trials]) -> list[Point]:
    return [Point(at, each.rank_1(), each.equal_error()) for at, each in trials.items()]


def _at_level(scored: Trials, level: str, thresholds: Floats) -> LevelResult:
    trials = Trials(scored.scores - thresholds, scored.owners)

    def errors(weights: Floats | None) -> Floats:
        return np.concatenate(trials.errors(np.zeros(1), weights))

    accepts = trials.estimate(lambda weights: float(errors(weights)[0]), len(trials.strangers))
    rejects = trials.estimate(lambda weights: float(errors(weights)[1]), len(trials.genuine))
    low, median, high = map(float, np.quantile(np.median(thresholds, axis=0), [0, 0.5, 1]))
    return LevelResult(level, median, accepts, rejects, (low, high))
