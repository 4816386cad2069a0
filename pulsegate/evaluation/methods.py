"""The ways of matching that `--method` can name, behind one shape."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, Literal, TypeVar, get_args

import numpy as np

from processors.blocks import Floats
from processors.identity import matcher, template
from processors.identity.fusion import Sensor
from processors.identity.heartbeat import Refusal, find_heartbeat
from processors.identity.thresholds import FLOOR, Level, at_level
from pulsegate.errors import CommandError, require_extra

MethodName = Literal[
    "embedding", "template", "ecg-sign", "fiducial-svm", "closed-set", "closed-set-cnn", "closed-set-tdnn"
]
OTHERS = ", ".join(get_args(MethodName)[1:])

# What is known of the sensor behind a set of files: that it is one kind, or that its gain is the same too.
ONE_KIND, SAME_SENSOR = Sensor("files"), Sensor("files", gain="same")

T = TypeVar("T")
Scorer = Callable[[Sequence[T]], Floats]  # a row for each probe, a column for each person


@dataclass(frozen=True, slots=True)
class Method(Generic[T]):
    name: str
    read: Callable[[Floats, float], T | Refusal]
    fit: Callable[[Sequence[Sequence[T]]], Scorer[T]]  # takes the enrollments of each person
    thresholds: Mapping[str, float]  # by level; the floor, where each person has their own
    min_people: int = 1
    # Scorers by the number of features that they may use, for a method that ranks its features.
    fit_subsets: Callable[[Sequence[Sequence[T]]], Mapping[int, Scorer[T]]] | None = None
    # Gives the scores that are needed at a level, for a method that sets them for each person and probe.
    fit_needed: Callable[[Sequence[Sequence[T]], Any], Scorer[T]] | None = None

    def needed(
        self, people: Sequence[Sequence[T | Refusal]], probes: Sequence[T | Refusal], level: str
    ) -> Floats:
        """The score that accepts each probe as each person, laid out as `scores`."""
        fit, enrolled = self.fit_needed, [usable for own in people if (usable := _usable(own))]
        if fit is None:
            return np.full((len(probes), len(people)), self.thresholds[level])
        found = _spread(lambda usable: fit(enrolled, level)(usable), people, probes)
        return np.nan_to_num(found, nan=self.thresholds[level])

    def scores(self, people: Sequence[Sequence[T | Refusal]], probes: Sequence[T | Refusal]) -> Floats:
        """NaN where the probe, or every enrollment of the person, was refused."""
        enrolled = [usable for own in people if (usable := _usable(own))]
        if 0 < len(enrolled) < self.min_people:
            raise CommandError(
                f"{self.name} learns to tell the enrolled people apart, so it needs at least "
                f"{self.min_people} usable enrollments."
            )
        return _spread(lambda usable: self.fit(enrolled)(usable), people, probes)

    def subset_scores(
        self, people: Sequence[Sequence[T | Refusal]], probes: Sequence[T | Refusal]
    ) -> dict[int, Floats]:
        """As `scores`, for each number of features."""
        enrolled = [usable for own in people if (usable := _usable(own))]
        if self.fit_subsets is None or len(enrolled) < self.min_people:
            return {}
        return {count: _spread(each, people, probes) for count, each in self.fit_subsets(enrolled).items()}


def load(name: MethodName, sensor: Sensor | None = None) -> Method[Any]:
    """Imports only what the method needs, and says which extra to install where that is missing.

    Only `embedding` uses what is known of the `sensor` that made the recordings.
    """
    match name:
        case "embedding":
            levels = {level: at_level(FLOOR, level) for level in get_args(Level)}
            read = partial(matcher.extract, sensor=sensor)
            return Method(name, read, _fit_gallery, levels, fit_needed=_fit_needed)
        case "template":
            return Method(name, _read_template, partial(_best_of, template.correlation), template.THRESHOLDS)
        case "ecg-sign":
            from processors.identity.published import ecg_sign

            fit = partial(_best_of, ecg_sign.similarity)
            return Method(name, ecg_sign.features, fit, {"default": ecg_sign.THRESHOLD})
        case "fiducial-svm":
            return _fiducial_svm(name)
    return _closed_set(name)


def _usable(captures: Sequence[T | Refusal]) -> list[T]:
    return [capture for capture in captures if not isinstance(capture, Refusal)]


def _spread(
    scorer: Scorer[T], people: Sequence[Sequence[T | Refusal]], probes: Sequence[T | Refusal]
) -> Floats:
    rows = [index for index, probe in enumerate(probes) if not isinstance(probe, Refusal)]
    columns = [index for index, own in enumerate(people) if _usable(own)]
    scores = np.full((len(probes), len(people)), np.nan)
    if rows and columns:
        scores[np.ix_(rows, columns)] = scorer(_usable(probes))
    return scores


def _gallery(people: Sequence[Sequence[matcher.Features]]) -> matcher.Gallery:
    return matcher.Gallery([(str(index), each) for index, own in enumerate(people) for each in own])


def _fit_gallery(people: Sequence[Sequence[matcher.Features]]) -> Scorer[matcher.Features]:
    gallery = _gallery(people)
    return lambda probes: np.array([gallery.scores(probe.vector) for probe in probes])


def _fit_needed(people: Sequence[Sequence[matcher.Features]], level: Level) -> Scorer[matcher.Features]:
    return partial(_gallery(people).needed, level=level)


def _read_template(values: Floats, rate_hz: float) -> Floats | Refusal:
    found = find_heartbeat(values, rate_hz)
    return found if isinstance(found, Refusal) else template.rate_corrected(found[1])


def _best_of(alike: Callable[[Floats, Floats], float], people: Sequence[Sequence[Floats]]) -> Scorer[Floats]:
    return lambda probes: np.array(
        [[max(alike(each, probe) for each in own) for own in people] for probe in probes]
    )


def _fiducial_svm(name: str) -> Method[Any]:
    require_extra("research", "sklearn")
    from processors.identity.published.fiducial_svm import THRESHOLD, Classifier, EcgSample, read

    def fit_subsets(people: Sequence[Sequence[EcgSample]]) -> dict[int, Scorer[EcgSample]]:
        classifier = Classifier(people)
        return {count: partial(classifier.scores, feature_count=count) for count in (3, *range(5, 36, 5))}

    return Method(
        name, read, lambda people: Classifier(people).scores, {"default": THRESHOLD}, 2, fit_subsets
    )


def _closed_set(name: str) -> Method[Floats]:
    require_extra("train", "torch", "pywt")
    from processors.identity.published.closed_set import THRESHOLD, Classifier, Kind
    from processors.identity.published.closed_set_inputs import beats

    kinds: dict[str, Kind] = {"closed-set": "fused", "closed-set-cnn": "cnn", "closed-set-tdnn": "tdnn"}

    def fit(people: Sequence[Sequence[Floats]]) -> Scorer[Floats]:
        classifier = Classifier([np.concatenate(own) for own in people], kinds[name])
        return lambda probes: np.array([classifier.probabilities(probe).mean(axis=0) for probe in probes])

    return Method(name, beats, fit, {"default": THRESHOLD}, min_people=2)
