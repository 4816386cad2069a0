"""Trains a PPG network without one of the two folds of people, and writes it where the product loads it.

    python -m training.ppg rate|wear|beats --held-out 0|1 [--steps N] [--resume] [--bfloat16]

Data: GalaxyPPG (Park, Zheng and Lee 2025), the Empatica E4 recordings of Iqbal et al. 2022, Hongn et al. 2025
and Amin et al., BIDMC (Pimentel et al. 2017), Welltory (Neshitov et al. 2021) and the
 MIT-BIH Noise Stress Test (Moody et al.).
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator

from processors.blocks import keep_freed_memory
from processors.ppg.features import BPM, Features, rate_features, wear_features
from processors.ppg.networks import weights_path
from processors.ppg.waveform import RATE_HZ
from training.ppg import beats, real, scenes
from training.ppg.networks import BeatNetwork, RateNetwork, WearNetwork, restore
from training.ppg.synthetic import COUNT, high_passed

# The inputs of a network, and the share of belief that it should give to each output.
Examples = tuple[tuple[Features, ...], Features]

_BATCH = 128
_LOT = 512  # examples made at once
_OFF = 56  # of a lot for the rate network, this many are lying and this many are carried
_HIGH_PASSED = 0.15  # the share of the rate network's examples that come through a strong high-pass
_KEPT_LOTS = 100  # making an example costs more than learning from it, so each is used a few times
_STEPS_A_LOT = 16
_LEARNING_RATE, _RESUMED_RATE = 6e-3, 2.5e-3


def rate_examples(rng: Generator, banks: real.Banks) -> Examples:
    count = 200 if rng.random() < 0.9 else 150
    with_acc = rng.random() < 0.45
    thin = round(_HIGH_PASSED * (_LOT - 2 * _OFF))
    moving = scenes.wrists(
        rng, banks, _LOT - 2 * _OFF - thin, moving_share=0.85, worst_motion=9.0, effort=True
    )
    parts = zip(scenes.high_passed_wrists(rng, banks, thin), moving, strict=True)
    ppg, acc, phase = (np.concatenate(part) for part in parts)
    if not with_acc:
        for bank, rows in ((banks.galaxy_moving, slice(-80, -30)), (banks.galaxy, slice(-30, None))):
            ppg[rows], phase[rows] = bank.draw(rng, len(ppg[rows]), 0.72, 1.3)
    part = slice(start := int(rng.integers(10, COUNT - count - 10)), start + count)
    bpm = 60 * RATE_HZ * (phase[:, part][:, -1:] - phase[:, part][:, :1]) / (count - 1)
    target = np.exp(-0.5 * ((BPM - bpm.clip(BPM[0], BPM[-1])) / 1.5) ** 2)
    target = np.pad(target / target.sum(axis=1, keepdims=True), ((0, 2 * _OFF), (0, 1)))
    target[len(ppg) :, -1] = 1
    light, motion = scenes.carried(rng, banks, _OFF)
    off = np.concatenate([light, scenes.lying(rng, banks, _OFF)])
    ppg = np.concatenate([ppg, high_passed(rng, off, _HIGH_PASSED)])
    acc = np.concatenate([acc, motion, scenes.still(rng, _OFF)])
    return (rate_features(ppg[:, part], acc[..., part] if with_acc else None),), target.astype(np.float32)


def wear_examples(rng: Generator, banks: real.Banks) -> Examples:
    count = rng.choice([COUNT, 200, 150], p=[0.75, 0.2, 0.05])
    worn, lying, carried = sizes = (_LOT // 2, 3 * _LOT // 16, 5 * _LOT // 16)
    # None is high-passed: a network that learned such pulses also took a real watch off the wrist for worn.
    ppg = np.concatenate(
        [
            scenes.worn(rng, banks, worn),
            scenes.lying(rng, banks, lying),
            scenes.carried(rng, banks, carried)[0],
        ]
    )
    return wear_features(ppg[:, :count]), np.repeat(np.eye(3, dtype=np.float32), sizes, axis=0)


def train(
    network: torch.nn.Module, make: Callable[[], Examples], rng: Generator, options: argparse.Namespace
) -> None:
    steps, rate = options.steps, _RESUMED_RATE if options.resume else _LEARNING_RATE
    network.to(memory_format=torch.channels_last)
    optimizer = torch.optim.AdamW(network.parameters(), weight_decay=0.05, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, rate, total_steps=steps, pct_start=0.1)
    lots = [make() for _ in range(5)]
    loss_of = beats.loss if isinstance(network, BeatNetwork) else torch.nn.functional.cross_entropy
    losses = []
    for step in range(steps):
        if step % _STEPS_A_LOT == 0:
            lots = [*lots[-_KEPT_LOTS:], make()]
        # Lots with inputs of one shape are mixed, so that a batch's statistics are those of the whole.
        shape = lots[rng.integers(len(lots))][0][0].shape
        alike = [(*inputs, target) for inputs, target in lots if inputs[0].shape == shape]
        picks = [(alike[i], rng.integers(_LOT, size=_BATCH // 16)) for i in rng.integers(len(alike), size=16)]
        *inputs, target = (
            torch.from_numpy(np.concatenate([lot[i][rows] for lot, rows in picks]))
            for i in range(len(alike[0]))
        )
        if isinstance(network, WearNetwork):
            inputs[0] *= torch.randint(2, (_BATCH, 1, 1)) * 2 - 1
        with torch.autocast("cpu", enabled=options.bfloat16):
            scores = network(*inputs)
        loss = loss_of(scores.float(), target)
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        schedule.step()
        losses.append(loss.item())
        if (step + 1) % 500 == 0:
            print(f"step {step + 1}: loss {np.mean(losses[-500:]):.3f}", flush=True)


def export(network: torch.nn.Module, inputs: tuple[Features, ...], names: list[str], path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    axes = {name: {0: "batch", 2: "samples"} if name == "wave" else {0: "batch"} for name in names}
    sample = tuple(torch.from_numpy(rows[:1]) for rows in inputs)
    torch.onnx.export(network.eval(), sample, path, input_names=names, dynamic_axes=axes, dynamo=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("network", choices=["rate", "wear", "beats"])
    parser.add_argument("--held-out", type=int, choices=[0, 1], required=True)
    parser.add_argument("--steps", type=int, default=2500)
    parser.add_argument("--resume", action="store_true", help="go on from the shipped weights")
    parser.add_argument("--bfloat16", action="store_true", help="faster on a processor that has this type")
    options = parser.parse_args()
    keep_freed_memory()
    torch.set_num_threads(1)
    torch.manual_seed(0)
    rng, banks = np.random.default_rng(0), real.load(options.held_out)
    recipes: dict[str, tuple[torch.nn.Module, Callable[[], Examples], list[str]]] = {
        "rate": (RateNetwork(), lambda: rate_examples(rng, banks), ["rates"]),
        "wear": (WearNetwork(), lambda: wear_examples(rng, banks), ["wave", "spectrum"]),
        "beats": (BeatNetwork(), lambda: beats.examples(rng, banks), ["wave"]),
    }
    network, examples, names = recipes[options.network]
    path, (inputs, _) = weights_path(options.network, options.held_out), examples()
    if options.resume:
        restore(network, path, [torch.from_numpy(rows) for rows in inputs])
    train(network, examples, rng, options)
    export(network, inputs, names, path)


if __name__ == "__main__":
    main()
