"""Identification after Lim, Min, Lee, Jang and Kim (2014): Relief-F ranking and pairwise linear SVMs.

It learns the enrolled people as classes, so it takes two at least, and takes any stranger for one of them.
Choices: an enrollment gives a sample for each 6 s window, a second apart; features are standardized; Relief-F
uses 10 neighbors; a person's score is their worst margin against any other, so above 0 they won every duel.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.svm import SVC

from processors.blocks import Floats
from processors.identity import heartbeat
from processors.identity.heartbeat import Indices, Refusal
from processors.identity.published import fiducials, pan_tompkins

THRESHOLD = 0.0

_WINDOW_S = 6
_NEIGHBORS = 10


@dataclass(frozen=True, slots=True, eq=False)
class EcgSample:
    signal: Floats
    peaks: Indices
    features: Floats

    def samples(self) -> list[Floats]:
        seconds = self.peaks / fiducials.RATE_HZ
        starts = range(round(len(self.signal) / fiducials.RATE_HZ) - _WINDOW_S + 1)
        parts = (self.peaks[(seconds >= start) & (seconds < start + _WINDOW_S)] for start in starts)
        found = (fiducials.features(self.signal, peaks) for peaks in parts)
        return [self.features, *(each for each in found if each is not None)]


def read(values: Floats, rate_hz: float) -> EcgSample | Refusal:
    if unusable := heartbeat.unusable(values, rate_hz):
        return unusable
    signal = fiducials.filtered(values, rate_hz)
    peaks = pan_tompkins.r_peaks(signal, fiducials.RATE_HZ)
    features = fiducials.features(signal, peaks)
    return heartbeat.NOISY if features is None else EcgSample(signal, peaks, features)


def relief_f(samples: Floats, labels: Indices) -> Floats:
    """A weight for each feature: how much more it differs to near samples of others than to one's own."""
    scaled = samples / np.maximum(np.ptp(samples, axis=0), 1e-30)
    priors = np.bincount(labels) / len(labels)
    weights = np.zeros(samples.shape[1])
    for label, prior in enumerate(priors):
        own = labels == label
        members = scaled[own]
        distances = cdist(scaled, members, "cityblock")
        distances[own, np.arange(len(members))] = np.inf
        nearest = np.argsort(distances, axis=1)[:, : max(1, min(_NEIGHBORS, len(members) - 1))]
        differences = np.abs(members[nearest] - scaled[:, None]).mean(axis=1)
        weights += np.where(own, -1, prior / (1 - priors[labels])) @ differences
    return weights / len(labels)


class Classifier:
    def __init__(self, people: Sequence[Sequence[EcgSample]]) -> None:
        groups = [[sample for capture in own for sample in capture.samples()] for own in people]
        samples = np.concatenate(groups)
        self._labels = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        self._mean, self._deviation = samples.mean(axis=0), samples.std(axis=0) + 1e-12
        self._samples = (samples - self._mean) / self._deviation
        self._ranking = np.argsort(-relief_f(self._samples, self._labels))

    def scores(self, probes: Sequence[EcgSample], feature_count: int = fiducials.COUNT) -> Floats:
        """A row for each probe and a column for each person, from the best `feature_count` features."""
        best = self._ranking[:feature_count]
        machine = SVC(kernel="linear", decision_function_shape="ovo").fit(
            self._samples[:, best], self._labels
        )
        scaled = (np.array([probe.features for probe in probes]) - self._mean) / self._deviation
        count = len(machine.classes_)
        first, second = np.triu_indices(count, 1)
        scores = np.empty((len(probes), count))
        for row, probe in zip(scores, scaled[:, best], strict=True):
            # With two classes, scikit-learn turns the sign around.
            margins = machine.decision_function([probe]).ravel() * (-1 if count == 2 else 1)
            duels = np.full((count, count), np.inf)
            duels[first, second], duels[second, first] = margins, -margins
            row[:] = duels.min(axis=1)
        return scores
