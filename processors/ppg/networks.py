"""Runs the small networks. `training/ppg` makes them, and docs/accuracy/ppg.md describes them.

Each comes twice, trained without one fold of the people. The product averages the two; a benchmark asks
only the one that never saw the person.
"""

from functools import cache
from pathlib import Path

import numpy as np

from processors.blocks import Floats
from processors.onnx import shipped_network
from processors.ppg.features import Features, beat_features, rate_features, wear_features

Folds = tuple[int, ...]
BOTH: Folds = (0, 1)


@cache
def weights_path(network: str, fold: int) -> Path:
    return Path(__file__).with_name("weights") / f"{network}_without_fold_{fold}.onnx"


def rate_scores(ppg: Floats, acc: Floats | None, folds: Folds = BOTH) -> Floats:
    """For each window, the log probability of each rate in `features.BPM`, and last of no pulse."""
    return _normalized(_run("rate", folds, rates=rate_features(ppg, acc)))


def wear_scores(ppg: Floats, folds: Folds = BOTH) -> Floats:
    """For each window, the log probabilities of worn, lying and carried, the same for either polarity."""
    wave, spectrum = wear_features(ppg)
    scores = _run("wear", folds, wave=np.concatenate([wave, -wave]), spectrum=np.concatenate([spectrum] * 2))
    return _normalized((scores[: len(ppg)] + scores[len(ppg) :]) / 2)


def beat_scores(ppg: Floats, folds: Folds = BOTH) -> tuple[Floats, Floats]:
    """For each window, the log odds of a pulse, of its being upright, and of an upstroke at each sample.

    Then the same for the windows turned over.
    """
    wave = beat_features(ppg)
    scores = _run("beats", folds, wave=np.concatenate([wave, -wave]))
    return scores[: len(ppg)], scores[len(ppg) :]


def _run(network: str, folds: Folds, **inputs: Features) -> Floats:
    scores = [shipped_network(weights_path(network, fold)).run(None, inputs)[0] for fold in folds]
    return np.asarray(np.sum(scores, 0, np.float64) / len(folds))


def _normalized(scores: Floats) -> Floats:
    scores = scores - scores.max(axis=1, keepdims=True)
    return np.asarray(scores - np.log(np.exp(scores).sum(axis=1, keepdims=True)))
