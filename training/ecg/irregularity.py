"""Trains the network of `processors.irregularity`: `python -m training.ecg.irregularity`.

It learns from the MIT-BIH Atrial Fibrillation, Normal Sinus Rhythm and Arrhythmia databases (Moody and Mark)
and the CinC Challenge 2017 (Clifford et al.), all from PhysioNet, and from drawn deep breathing.
"""

from collections import defaultdict
from pathlib import Path

import numpy as np
import torch
from torch import nn

from datasets.ecg import FOLDS, cinc2017, cinc2017_labels, models_without
from datasets.rhythm import long_intervals, mitdb_intervals
from processors.blocks import Floats
from processors.ecg.network import MODELS
from processors.irregularity import RUN, STRETCH, WEIGHTS, runs
from training.ecg.ventricular import peaks_of

Stretches = dict[str, list[tuple[int, Floats]]]  # for each source, the fold and intervals of each

_IRREGULAR = {"afdb_af": 0.15, "mitdb_af": 0.03, "cinc_A": 0.2}
_REGULAR = {"afdb": 0.13, "nsrdb": 0.14, "mitdb": 0.1, "cinc_N": 0.1, "cinc_O": 0.06, "breathing": 0.09}
_LENGTH = STRETCH + RUN - 1
_SURE = 0.8  # the confidence of a beat that is used
_EXAMPLES = 60_000
_STEPS, _BATCH = 3000, 128


def load_stretches() -> Stretches:
    stretches: Stretches = defaultdict(list)
    for each in (*long_intervals(), *(intervals for _, intervals in mitdb_intervals())):
        for start in range(0, len(each.rr_ms) - _LENGTH, _LENGTH // 2):
            part = slice(start, start + _LENGTH)
            if each.steady[part].all() or each.fibrillating[part].all():
                source = each.source + ("" if each.steady[start] else "_af")
                stretches[source].append((each.fold, each.rr_ms[part]))
    labels = cinc2017_labels()
    for record, noisy in cinc2017(every=4, all_of="A"):
        peaks = [] if noisy else peaks_of(record)
        rr_ms = 1000 * np.diff([peak.t if peak.confidence > _SURE else np.nan for peak in peaks])
        if np.isfinite(rr_ms).sum() >= 20:
            stretches[f"cinc_{labels[record.name]}"].append((record.fold, rr_ms[-_LENGTH:]))
    return stretches


def _breathing(rng: np.random.Generator) -> Floats:
    """A young heart, which slows suddenly with each breath out. No two breaths are quite alike."""
    mean_ms, depth, skew = rng.uniform(600, 1400), rng.uniform(0.03, 0.24), rng.uniform(0, 0.9)
    period_s = max(2.3 * mean_ms / 1000, np.exp(rng.uniform(np.log(2.5), np.log(13))))
    unevenness, jitter = rng.uniform(0, 0.25), rng.uniform(0, 0.035)
    depths, periods = np.exp(unevenness * rng.normal(size=(2, _LENGTH + 1)))
    slow = rng.uniform(0, 0.07) * np.sin(np.arange(_LENGTH) * rng.uniform(0.15, 0.7) + rng.uniform(0, 7))
    breaths, rr_ms = rng.random(), []
    for other in slow + jitter * rng.normal(size=_LENGTH):
        phase = 2 * np.pi * breaths
        swing = depth * depths[int(breaths)] * np.sin(phase + skew * np.sin(phase))
        rr_ms.append(mean_ms * np.exp(swing + other))
        breaths += min(0.5, rr_ms[-1] / 1000 / (period_s * periods[int(breaths)]))
    return np.array(rr_ms)


def _disturbed(rr_ms: Floats, rng: np.random.Generator) -> Floats:
    """With early beats, or with beats that a sensor missed, invented or mistimed."""
    share, fault = rng.uniform(0.02, 0.2), rng.integers(5)
    hit = np.flatnonzero(rng.random(len(rr_ms) - 1) < share)
    if fault == 0:
        hit = np.arange(rng.integers(8), len(rr_ms) - 1, rng.integers(2, 7))
    if fault < 3:
        rr_ms = rr_ms.copy()
        early_ms = rr_ms[hit] * (rng.uniform(0.15, 0.42) + 0.04 * rng.normal(size=len(hit)))
        rr_ms[hit] -= early_ms
        if rng.random() < 0.3:  # some come in pairs, and the pause follows the second
            paired = (rng.random(len(hit)) < rng.uniform(0.3, 1)) & (hit < len(rr_ms) - 2)
            rr_ms[hit[paired] + 1] *= rng.uniform(0.5, 0.75)
            hit, early_ms = hit + paired, early_ms * (1 + paired * rng.random())
        rr_ms[hit + 1] += early_ms * min(1, rng.uniform(0, 2))
        return rr_ms
    times: Floats = np.nan_to_num(rr_ms, nan=800).cumsum()
    if fault == 3:
        return np.asarray(np.diff(times + rng.uniform(3, 18) * rng.normal(size=len(times))))
    extra = times[hit[1::2]] + rng.uniform(0.3, 0.7, len(hit) // 2) * np.diff(times)[hit[1::2]]
    return np.diff(np.sort(np.concatenate((np.delete(times, hit[::2]), extra))))


def _example(source: str, stretches: Stretches, rng: np.random.Generator) -> Floats:
    if source == "breathing":
        rr_ms = _breathing(rng)
    else:
        rr_ms = stretches[source][rng.integers(len(stretches[source]))][1] * np.exp(rng.uniform(-0.2, 0.3))
    if source == "nsrdb" and rng.random() < 0.4:  # a more variable heart
        rr_ms = np.median(rr_ms) * (rr_ms / np.median(rr_ms)) ** rng.uniform(1, 2)
    if rng.random() < (0.35 if source in ("nsrdb", "cinc_N", "breathing") else 0.1 * (source in _IRREGULAR)):
        rr_ms = _disturbed(rr_ms, rng)
    lost = rng.random(len(rr_ms)) < (rng.random() < 0.3) * rng.uniform(0, 0.2)
    rr_ms = np.where(lost | np.roll(lost, 1) | (rr_ms < 250) | (rr_ms > 2500), np.nan, rr_ms)
    return rr_ms[: rng.integers(20, _LENGTH) if rng.random() < 0.3 else _LENGTH]


def train(stretches: Stretches, without_fold: int | None, path: Path) -> None:
    rng, shares = np.random.default_rng(0), _IRREGULAR | _REGULAR
    kept = {name: [each for each in some if each[0] != without_fold] for name, some in stretches.items()}
    sources = rng.choice(list(shares), _EXAMPLES, p=list(shares.values()))
    inputs, weights = np.zeros((_EXAMPLES, STRETCH, 3 * RUN), "f4"), np.zeros((_EXAMPLES, 1, STRETCH), "f4")
    for i, source in enumerate(sources):
        found = runs(_example(source, kept, rng))
        inputs[i, : len(found)], weights[i, 0, : len(found)] = found, 1 / max(1, len(found))
    targets = torch.tensor(np.isin(sources, list(_IRREGULAR)), dtype=torch.float32)

    torch.manual_seed(0)
    layers = nn.ModuleList(nn.Linear(*size) for size in ((3 * RUN, 48), (48, 24), (24, 16), (16, 1)))
    optimizer = torch.optim.AdamW(layers.parameters(), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.01, total_steps=_STEPS)
    for batch in rng.integers(_EXAMPLES, size=(_STEPS, _BATCH)):
        hidden = layers[1](layers[0](torch.from_numpy(inputs[batch])).relu()).relu()
        logits = layers[3](layers[2](torch.from_numpy(weights[batch]) @ hidden).relu())
        nn.functional.binary_cross_entropy_with_logits(logits.ravel(), targets[batch]).backward()
        optimizer.step()
        optimizer.zero_grad()
        schedule.step()
    arrays = {f"weights{i}": layer.weight.detach().numpy().T.copy() for i, layer in enumerate(layers)}
    np.savez(path, **arrays, **{f"bias{i}": layer.bias.detach().numpy() for i, layer in enumerate(layers)})


def main() -> None:
    stretches = load_stretches()
    for fold in (*range(FOLDS), None):
        train(stretches, fold, (MODELS if fold is None else models_without(fold)) / WEIGHTS)


if __name__ == "__main__":
    main()
