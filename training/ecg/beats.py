"""Trains the beat network: `python -m training.ecg.beats` (needs the `train` extra and PULSEGATE_DATA).

It writes the shipped weights, and for the benchmarks one set for each fold of people left out.

It learns from the MIT-BIH Arrhythmia and Noise Stress Test databases (Moody and Mark), LUDB (Kalyakulina et
al.), the CinC Challenges 2017 and 2011 (Clifford et al.; Silva et al.), PTB-XL (Wagner et al.) and the
Chapman database (Zheng et al.). The last four have no beat marks. A simple detector marks their
clearest records, and in a record of many leads the clear ones lend their marks to the others.
"""

import argparse
from collections import deque

import numpy as np
import torch
from torch.nn import functional

from datasets.ecg import FOLDS, models_without
from processors.ecg.detector import BEAT_WEIGHTS, LEVEL_HOPS, MAX_LEVEL_STEP, SLOPE_LAG, WINDOW
from processors.ecg.grid import FRAME, HOP
from processors.ecg.network import MODELS
from training.ecg.corpus import Trace, load_corpus
from training.ecg.examples import Examples
from training.ecg.stack import TrainableStack

STEPS = 2000
FINAL_STEPS = 1000
REFINE_STEPS = 4000

_BATCH = 32
_POOL = 2000  # making an example costs as much as learning from it, so each is used about twice
_FILTERS = 30
_LAYERS = ((1, True), (2, True), (4, False), (8, False), (16, False), (10, False), (1, True))
_TASK_WEIGHTS = (1.0, 0.25, 0.22, 0.08)


def features(values: torch.Tensor, bank: torch.Tensor) -> torch.Tensor:
    """What `Detector.step` computes, for whole examples."""
    padded = functional.pad(values - values[:, :1], (WINDOW - FRAME, 0))
    slopes = (padded[:, SLOPE_LAG:] - padded[:, :-SLOPE_LAG])[:, -values.shape[1] :]
    roots = slopes.abs().unflatten(1, (-1, HOP)).amax(dim=2).sqrt()
    sums = functional.pad(roots, (LEVEL_HOPS - 1, 0)).unfold(1, LEVEL_HOPS, 1).sum(dim=2)
    level = ((sums / torch.arange(1, roots.shape[1] + 1).clamp(max=LEVEL_HOPS)) ** 2).clamp(min=1e-9)
    change = level.log().diff(prepend=level[:, :1].log()).clamp(-MAX_LEVEL_STEP, MAX_LEVEL_STEP)
    level, change = (each.repeat_interleave(HOP // FRAME, dim=1)[..., None] for each in (level, change))
    windows = padded.unfold(1, WINDOW, FRAME)
    filtered = ((windows - windows[..., :1]) / level) @ bank
    return torch.cat((filtered.abs().log1p(), change, torch.ones_like(change)), dim=2)


def untrained() -> TrainableStack:
    torch.manual_seed(0)
    return TrainableStack((WINDOW, _FILTERS), _FILTERS + 2, _LAYERS, width=32, outputs=4)


def train(
    stack: TrainableStack,
    corpus: dict[str, list[Trace]],
    without_fold: int | None,
    steps: int,
    pace: float = 1.0,
    seed: int = 0,
) -> None:
    kept = {name: [each for each in traces if each.fold != without_fold] for name, traces in corpus.items()}
    examples = Examples(kept, seed=steps + seed)
    pool = deque((examples.make() for _ in range(_POOL)), maxlen=_POOL)
    rng = np.random.default_rng(0)

    def loss_of_batch() -> torch.Tensor:
        pool.extend(examples.make() for _ in range(_BATCH // 2))
        batch = [pool[i] for i in rng.integers(_POOL, size=_BATCH)]
        values, targets, weights, noisy = (
            torch.tensor(np.array([getattr(example, name) for example in batch]), dtype=torch.float32)
            for name in ("values", "targets", "weights", "labelled_noisy")
        )
        inputs = features(values, stack.bank)
        with torch.autocast("cpu", torch.bfloat16):  # twice as fast on a processor that has such numbers
            outputs = stack(inputs).float()
        losses = functional.binary_cross_entropy_with_logits(outputs, targets, reduction="none")
        losses[..., 1] = functional.smooth_l1_loss(
            outputs[..., 1], targets[..., 1], reduction="none", beta=0.2
        )
        labelled = noisy.isfinite()
        share_noisy = outputs[labelled, 25:, 3].sigmoid().mean(dim=1).clamp(1e-4, 1 - 1e-4)
        verdicts = functional.binary_cross_entropy(share_noisy, noisy[labelled], reduction="sum") / _BATCH
        return (losses * weights).mean(dim=(0, 1)) @ torch.tensor(_TASK_WEIGHTS) + 0.15 * verdicts

    stack.fit(loss_of_batch, steps, pace)


def main() -> None:
    parser = argparse.ArgumentParser(description="Train the beat network.")
    parser.add_argument("--refine", type=int, metavar="SEED", help="go on from the stored weights")
    refine = parser.parse_args().refine
    corpus = load_corpus()
    for fold in (*range(FOLDS), None):
        path = (MODELS if fold is None else models_without(fold)) / BEAT_WEIGHTS
        stack = untrained()
        if refine is not None:
            stack.load(path)
            with stack.keeping(0.2):
                train(stack, corpus, fold, REFINE_STEPS, pace=0.5, seed=refine)
        elif fold is None:  # the last fold's network goes on to learn from everyone
            stack.load(models_without(FOLDS - 1) / BEAT_WEIGHTS)
            train(stack, corpus, fold, FINAL_STEPS)
        else:
            train(stack, corpus, fold, STEPS)
        stack.save(path)


if __name__ == "__main__":
    main()
