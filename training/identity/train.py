"""Contrastive training: two sittings of one person must end up closer than any two people."""

from pathlib import Path

import numpy as np
import torch
from torch import nn

from processors.identity.heartbeat import TIMES_S
from processors.identity.template import GRID_S
from training.identity import augment

STEPS = 3000
CACHE = Path("build/identity-beats.npz")

_PEOPLE_A_STEP = 384
_TEMPERATURE = 0.09
_CHANNELS, _KERNELS = (24, 48, 64, 96), (7, 5, 5, 3)
_HIDDEN, _OUTPUTS = 256, 64


class Beats:
    """The prepared beats, each record turned so that its QRS and T point mostly up."""

    def __init__(self, path: Path) -> None:
        with np.load(path) as cache:
            shapes, self.counts = torch.tensor(cache["shapes"]), torch.tensor(cache["counts"])
            self.rr_s = torch.tensor(cache["rr_s"])[:, None]
        self.starts = self.counts.cumsum(0) - self.counts
        self.shapes = augment.isolate(shapes, self.rr_s)
        self.uprightness = augment.uprightness(self.shapes[self.starts])
        # What differs between two parts of a record is real noise, as it looks after averaging.
        noises = shapes[self.starts] - shapes[self.starts + 1]
        noises = noises - noises.mean(1, keepdim=True)
        self.noises = noises / noises[:, np.abs(TIMES_S - 0.08) < 0.32].std(1, keepdim=True)

    def pairs(self, count: int) -> torch.Tensor:
        """A sitting of each of `count` people, and then another of each."""
        chosen = torch.randperm(len(self.starts))[:count]
        starts, counts = self.starts[chosen], self.counts[chosen]
        first = (torch.rand(count) * counts).long()
        second = (first + 1 + (torch.rand(count) * (counts - 1)).long()) % counts
        sign = torch.sign(self.uprightness[chosen] + 0.2 * torch.randn(count))[:, None]
        both = augment.new_people(sign * self.shapes[starts + first], sign * self.shapes[starts + second])
        rr_s = self.rr_s[starts + first].repeat(2, 1)
        return augment.sitting(torch.cat(both), rr_s, self.noises)


def _convolutional() -> nn.Module:
    """A 1-D CNN, written with 2-D layers, which run faster on a CPU."""
    layers = [nn.Unflatten(1, (1, 1, len(GRID_S)))]
    for inputs, outputs, size in zip((1, *_CHANNELS), _CHANNELS, _KERNELS, strict=False):
        convolution = nn.Conv2d(inputs, outputs, (1, size), (1, 2), (0, size // 2), bias=False)
        layers += [convolution, nn.BatchNorm2d(outputs), nn.ReLU()]
    flat = _CHANNELS[-1] * len(GRID_S) // 2 ** len(_CHANNELS)
    head = [nn.Linear(flat, _HIDDEN), nn.BatchNorm1d(_HIDDEN), nn.ReLU(), nn.Linear(_HIDDEN, _OUTPUTS)]
    return nn.Sequential(*layers, nn.Flatten(), *head).to(memory_format=torch.channels_last)


def dense() -> nn.Module:
    layers = []
    for inputs in (len(GRID_S), _HIDDEN, _HIDDEN):
        layers += [nn.Linear(inputs, _HIDDEN), nn.BatchNorm1d(_HIDDEN), nn.SiLU()]
    return nn.Sequential(*layers, nn.Linear(_HIDDEN, _OUTPUTS))


class Network(nn.Module):  # type: ignore[misc]
    """Two branches that learn separately and err differently. Each gives a unit vector for each beat."""

    def __init__(self) -> None:
        super().__init__()
        self.branches = nn.ModuleList([_convolutional(), dense()])

    def forward(self, beats: torch.Tensor) -> torch.Tensor:
        return torch.cat([nn.functional.normalize(branch(beats).float()) for branch in self.branches], dim=1)


def contrast(outputs: torch.Tensor, temperature: float) -> torch.Tensor:
    """The loss of a batch in which row `i` of the first half and of the second are the same person."""
    partners, not_itself = torch.arange(len(outputs)).roll(len(outputs) // 2), -1e4 * torch.eye(len(outputs))
    branches = map(nn.functional.normalize, outputs.float().split(_OUTPUTS, 1))
    likeness = (torch.addmm(not_itself, each, each.T, alpha=1 / temperature) for each in branches)
    return torch.stack([nn.functional.cross_entropy(each, partners) for each in likeness]).mean()


def train(beats: Beats, steps: int) -> nn.Module:
    torch.manual_seed(0)
    model = Network()
    optimizer = torch.optim.AdamW(model.parameters(), weight_decay=0.05, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 5e-3, total_steps=steps, pct_start=0.1)
    for step in range(steps):
        batch = beats.pairs(_PEOPLE_A_STEP)
        with torch.autocast("cpu", torch.bfloat16):
            outputs = model(batch)
        loss = contrast(outputs, _TEMPERATURE)
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        schedule.step()
        if step % 500 == 0:
            print(f"step {step} of {steps}: loss {loss.item():.3f}", flush=True)
    return model.eval()


def export(model: nn.Module, path: Path) -> None:
    example = torch.zeros(2, len(GRID_S))
    torch.onnx.export(
        model.to(memory_format=torch.contiguous_format),
        (example,),
        str(path),
        input_names=["beats"],
        output_names=["vectors"],
        dynamic_axes={"beats": {0: "batch"}, "vectors": {0: "batch"}},
        opset_version=17,
        dynamo=False,
    )
