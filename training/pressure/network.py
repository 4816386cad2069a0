"""AlexNet in one dimension and at a small size, after Schrumpf et al. (2021), and how it learns."""

import io
import warnings
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from datasets.pressure import Windows
from processors.pressure.windows import WINDOW_SAMPLES

_USUAL_MMHG = (120.0, 73.0)
_UNIT_MMHG = 10.0
_STEPS = 700
_PAIRS = {"wrist": 20, "icu": 4, "finger": 8}  # in each batch
_CHANGE_WEIGHT = 2.0


def fit(windows: Windows, use: NDArray[np.bool_], seed: int = 0) -> Any:
    """Learns from pairs of one person's windows: both pressures, and above all the change between them."""
    torch.manual_seed(seed)
    random = np.random.default_rng(seed)
    network = _build()
    optimizer = torch.optim.AdamW(network.parameters(), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 2e-3, total_steps=_STEPS)
    people = {
        source: [
            np.flatnonzero(windows.person == name)
            for name in np.unique(windows.person[use & windows.of(source)])
        ]
        for source in _PAIRS
    }
    values = torch.tensor(windows.values[:, None], dtype=torch.float32)
    targets = torch.tensor((windows.pressure - _USUAL_MMHG) / _UNIT_MMHG, dtype=torch.float32)
    for _ in range(_STEPS):
        chosen = [
            people[s][i] for s, count in _PAIRS.items() for i in random.integers(len(people[s]), size=count)
        ]
        rows = np.concatenate([random.choice(person, 2) for person in chosen])
        misses = network(_varied(values[rows])) - targets[rows]
        loss = misses.abs().mean() + _CHANGE_WEIGHT * (misses[::2] - misses[1::2]).abs().mean()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        schedule.step()
    with torch.no_grad():  # from here on it answers in mmHg
        network[-1].weight *= _UNIT_MMHG
        network[-1].bias.mul_(_UNIT_MMHG).add_(torch.tensor(_USUAL_MMHG))
    return network.eval()


def export(network: Any) -> bytes:
    file = io.BytesIO()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        torch.onnx.export(
            network,
            (torch.zeros(1, 1, WINDOW_SAMPLES),),
            file,
            input_names=["ppg"],
            output_names=["pressure"],
            opset_version=17,
            dynamo=False,
        )
    return file.getvalue()


def _build() -> Any:
    """Five convolutions and three dense layers. A mean over time replaces AlexNet's flattening."""

    def convolution(inputs: int, outputs: int, width: int, stride: int = 1) -> list[Any]:
        return [nn.Conv1d(inputs, outputs, width, stride, width // 2), nn.BatchNorm1d(outputs), nn.ReLU()]

    return nn.Sequential(
        *convolution(1, 16, 11, stride=4),
        nn.MaxPool1d(3, 2),
        *convolution(16, 32, 5),
        nn.MaxPool1d(3, 2),
        *convolution(32, 48, 3),
        *convolution(48, 48, 3),
        *convolution(48, 32, 3),
        nn.AdaptiveAvgPool1d(1),
        nn.Flatten(),
        nn.Linear(32, 64),
        nn.ReLU(),
        nn.Dropout(0.2),
        nn.Linear(64, 64),
        nn.ReLU(),
        nn.Linear(64, 2),
    )


def _varied(values: Any) -> Any:
    """Adds what differs between sensors and sittings but is no pressure: wander, noise and a tilted band."""
    count = len(values)
    seconds = torch.arange(WINDOW_SAMPLES) / 125
    wander = torch.sin(2 * torch.pi * (0.6 * torch.rand(count, 1, 1) * seconds + torch.rand(count, 1, 1)))
    noise = nn.functional.interpolate(torch.randn(count, 1, 100), size=WINDOW_SAMPLES, mode="linear")
    tilt = torch.gradient(values, dim=2)[0] * torch.randn(count, 1, 1)
    varied = values + 0.3 * torch.rand(count, 1, 1) * wander + 0.1 * torch.rand(count, 1, 1) * noise + tilt
    return (varied - varied.mean(2, keepdim=True)) / varied.std(2, keepdim=True)
