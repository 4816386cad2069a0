"""Tells beats that follow no pattern from those of a steady heart, by their intervals alone.

A small network looks at each run of seven intervals. What it finds is averaged over about half a minute, and
then judged. It was taught that deep breathing, ectopic beats, and missed or extra beats are all regular.
"""

from functools import cache
from pathlib import Path

import numpy as np

from processors.blocks import Floats
from processors.ecg.network import MODELS, Singles

WEIGHTS = "irregularity.npz"
RUN = 7
STRETCH = 40  # intervals that are judged together

_PLACES = np.arange(RUN)
_SMALL_CHANGE = 0.03  # changes are measured in this share of an interval, and larger ones are compressed
_LEAST_KNOWN = 5  # of a run
_LEAST_RUNS = 8


def runs(rr_ms: Floats) -> Singles:
    """A row for each run with enough known intervals: how each differs, which are known, and the rate."""
    logs = np.log(rr_ms / 800)[np.arange(len(rr_ms) - RUN + 1)[:, None] + _PLACES]
    known = np.isfinite(logs)
    enough = known.sum(axis=1) >= _LEAST_KNOWN
    logs, known = np.where(known, logs, 0)[enough], known[enough]
    level = logs.sum(axis=1, keepdims=True) / known.sum(axis=1, keepdims=True)
    changes = known * np.arcsinh((logs - level) / _SMALL_CHANGE)
    steps = (known[:, 1:] & known[:, :-1]) * np.arcsinh((logs[:, 1:] - logs[:, :-1]) / _SMALL_CHANGE)
    return np.concatenate((changes, steps, ~known, level), axis=1, dtype=np.float32)


@cache
def _layers(models: Path) -> list[tuple[Singles, Singles]]:
    with np.load(models / WEIGHTS) as stored:
        return [(stored[f"weights{i}"], stored[f"bias{i}"]) for i in range(len(stored) // 2)]


def chances(rr_ms: Floats, models: Path = MODELS) -> list[float]:
    """For each stretch in turn, the chance that it is irregular. NaN marks an interval not to be trusted."""
    hidden = runs(rr_ms)
    if len(hidden) < _LEAST_RUNS:
        return []
    *of_runs, of_stretches, last = _layers(models)
    for weights, bias in of_runs:
        hidden = np.maximum(hidden @ weights + bias, 0)
    count = max(1, round(len(hidden) / STRETCH))
    edges = np.arange(count + 1) * len(hidden) // count
    means = np.add.reduceat(hidden, edges[:-1]) / (edges[1:] - edges[:-1])[:, None]
    logits = np.maximum(means @ of_stretches[0] + of_stretches[1], 0) @ last[0] + last[1]
    found: list[float] = (0.5 + 0.5 * np.tanh(logits[:, 0] / 2)).tolist()
    return found
