"""Tune both networks on real visits: `python -m training.identity.visits`. Run it once, after training them.

About a hundred people have a real second sitting, and a network would soon know them by heart. So each step
takes three batches: the imitated pairs that the network first learned from, real pairs, and other hearts
to which the difference within a real pair is added.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import onnx
import torch
from torch import Tensor, nn

from processors.identity.heartbeat import TIMES_S, MeanBeat
from processors.identity.network import PLACEMENT_WEIGHTS, WEIGHTS
from training.identity import augment, leads, placement, real_visits, train
from training.identity.augment import chance, height_1, normal, uniform

STEPS = 800

_REAL_PEOPLE, _BORROWING_PEOPLE = 96, 256  # in a batch
_WEIGHTS = (1.0, 0.3, 0.7)  # of the imitated, the real and the borrowing batch
_TEMPERATURE = 0.1
_DRAWS = 100  # pairs of each real person
_CLIPPED_SHARE = 0.08
_QRS = np.abs(TIMES_S) < 0.06

_random = np.random.default_rng(0)


def _corrected(beats: Sequence[MeanBeat]) -> Tensor:
    shapes = torch.tensor(np.array([beat.shape for beat in beats])).float()
    rr_s = torch.tensor([[beat.rr_s] for beat in beats]).float()
    shapes = augment.sample(shapes, augment.corrected_times(torch.tensor(TIMES_S).float(), rr_s))
    return shapes - shapes.median(1, keepdim=True).values


def _drawn_pairs(person: real_visits.Sittings) -> Tensor:
    """Beats of two different sittings, all the same way up."""
    sittings = [_corrected(each) for each in person]
    upright = sittings[0][0] * augment.uprightness(sittings[0][:1]).sign()
    sittings = [each * (each[:, _QRS] @ upright[_QRS]).sign()[:, None] for each in sittings]
    chosen = (sittings[at] for _ in range(_DRAWS) for at in _random.permutation(len(sittings))[:2])
    return torch.stack([each[_random.integers(len(each))] for each in chosen]).reshape(_DRAWS, 2, -1)


class RealPairs:
    """Each batch is a sitting of each of its people, and then another of each, all on one device."""

    def __init__(self, beats: train.Beats, placings: placement.Sittings) -> None:
        people = [*real_visits.on_other_days(halves=True), *real_visits.after_exercise()]
        self._pairs = torch.stack([_drawn_pairs(person) for person in people])
        self._upright = beats.shapes[beats.starts] * beats.uprightness.sign()[:, None]
        self._placings = placings
        self._devices = [placement.device_response() for _ in range(300)]

    def own(self) -> Tensor:
        pairs = self._of(torch.randperm(len(self._pairs))[:_REAL_PEOPLE])
        return self._recorded(torch.cat(augment.new_people(pairs[:, 0], pairs[:, 1])))

    def borrowed(self) -> Tensor:
        count = _BORROWING_PEOPLE
        pairs = self._of(torch.randint(len(self._pairs), (count,)))
        hearts = self._upright if _random.random() < 0.5 else self._placings.placed()
        hearts = hearts[torch.randperm(len(hearts))[:count]]
        hearts = augment.new_people(hearts, hearts)[0]
        hearts = height_1(torch.lerp(hearts, pairs.mean(1), uniform(count, 0, 0.6)))
        change = (pairs[:, 1] - pairs[:, 0]) / 2 * uniform(count, 0.5, 1.1)
        return self._recorded(torch.cat([hearts - change, hearts + change]))

    def _of(self, people: Tensor) -> Tensor:
        return self._pairs[people, torch.randint(_DRAWS, (len(people),))]

    def _recorded(self, beats: Tensor) -> Tensor:
        count = len(beats)
        beats = beats * augment.wave_gains(uniform(count, 0, 0.6), torch.zeros(count, 1))
        if _random.random() < 0.6:
            spectrum = torch.fft.rfft(nn.functional.pad(beats[None], (92, 42), mode="replicate")[0])
            beats = torch.fft.irfft(spectrum * self._devices[_random.integers(len(self._devices))])[:, 92:342]
        if _random.random() < _CLIPPED_SHARE:
            rail = uniform(count // 2, 0.25, 0.8).repeat(2, 1) * normal(count, 0.12).exp()
            clipped = torch.minimum(height_1(beats), rail)
            beats = (clipped.roll(1, 1) + 2 * clipped + clipped.roll(-1, 1)) / 4
        beats = height_1(beats)
        times_s = augment.reading_times(beats, torch.full((count, 1), 0.8))
        return augment.finished(augment.sample(beats, times_s))


def restored(model: nn.Module, path: Path) -> nn.Module:
    """`model` with the weights of an exported file, in which each convolution has absorbed its batch norm."""
    graph = onnx.load(path).graph
    stored = {each.name: torch.tensor(onnx.numpy_helper.to_array(each)) for each in graph.initializer}
    model.load_state_dict(stored, strict=False)
    convolutions = [each for each in model.modules() if isinstance(each, nn.Conv2d)]
    for layer, node in zip(convolutions, [n for n in graph.node if n.op_type == "Conv"], strict=True):
        layer.weight.data.copy_(stored[node.input[1]])
        layer.bias = nn.Parameter(stored[node.input[2]])
    for name, layer in list(model.named_modules()):
        if isinstance(layer, nn.BatchNorm2d):
            model.set_submodule(name, nn.Identity())
    return model


def tuned(model: nn.Module, steps: Sequence[Sequence[Tensor]], rate: float, turned_share: float) -> nn.Module:
    """`turned_share` of the real and the borrowing people are shown upside down."""
    optimizer = torch.optim.AdamW(model.parameters(), weight_decay=0.05, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, rate, total_steps=len(steps), pct_start=0.1)
    for imitated, *real in steps:
        batches = [imitated, *(e * (1 - 2 * chance(len(e) // 2, turned_share)).repeat(2, 1) for e in real)]
        with torch.autocast("cpu", torch.bfloat16):
            outputs = model(torch.cat(batches)).split([len(each) for each in batches])
        losses = torch.stack([train.contrast(each, _TEMPERATURE) for each in outputs])
        optimizer.zero_grad()
        (losses @ torch.tensor(_WEIGHTS)).backward()
        optimizer.step()
        schedule.step()
    return model.eval()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beats", type=Path, default=train.CACHE, help="made by training.identity")
    parser.add_argument("--leads", type=Path, default=leads.CACHE, help="made if missing")
    parser.add_argument("--steps", type=int, default=STEPS)
    arguments = parser.parse_args()
    torch.manual_seed(0)
    beats, placings = train.Beats(arguments.beats), placement.Sittings(leads.Hearts.load(arguments.leads))
    pairs = RealPairs(beats, placings)
    real = [(pairs.own(), pairs.borrowed()) for _ in range(arguments.steps)]
    first = tuned(
        restored(train.Network(), WEIGHTS), [(beats.pairs(384), *each) for each in real], 1e-3, 0.03
    )
    train.export(first, WEIGHTS)
    steps = [(placings.pairs(), *each) for each in real]
    train.export(tuned(restored(train.dense(), PLACEMENT_WEIGHTS), steps, 2e-3, 0.5), PLACEMENT_WEIGHTS)
    print("Wrote both networks. Now run: python -m training.identity.cohorts")


if __name__ == "__main__":
    main()
