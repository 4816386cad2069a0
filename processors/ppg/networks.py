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
    """The log probability of each rate in `features.BPM`, and last of no pulse, from this window alone."""
    return _run("rate", folds, rates=rate_features(ppg, acc)[None])


def wear_scores(ppg: Floats, folds: Folds = BOTH) -> Floats:
    """The log probabilities of worn, lying and carried. They are the same for either polarity."""
    wave, spectrum = wear_features(ppg)
    return _run("wear", folds, wave=np.stack([wave, -wave]), spectrum=np.stack([spectrum, spectrum]))


def beat_scores(ppg: Floats, folds: Folds = BOTH) -> Floats:
    """Log odds of a pulse, of its being upright, and of an upstroke at each sample. Row 1 is for `-ppg`."""
    wave = beat_features(ppg)
    inputs = {"wave": np.stack([wave, -wave])}
    scores = [shipped_network(weights_path("beats", fold)).run(None, inputs)[0] for fold in folds]
    return np.asarray(np.mean(scores, 0, np.float64))


def _run(network: str, folds: Folds, **inputs: Features) -> Floats:
    sessions = [shipped_network(weights_path(network, fold)) for fold in folds]
    scores = np.mean([session.run(None, inputs)[0] for session in sessions], (0, 1), np.float64)
    return np.asarray(scores - np.logaddexp.reduce(scores))
