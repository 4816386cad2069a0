# mypy: disable-error-code="misc"
"""The networks. Their inputs are made by `processors.ppg.features`.

Rows are treated as images one pixel high, which a CPU trains on about twice as fast.
"""

from pathlib import Path

import onnx
import torch
from torch import nn


def _layer(inputs: int, outputs: int, width: int, stride: int = 1, dilation: int = 1) -> nn.Module:
    padding = dilation * (width // 2)
    convolution = nn.Conv2d(inputs, outputs, (1, width), (1, stride), (0, padding), (1, dilation), bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


def _image(rows: torch.Tensor) -> torch.Tensor:
    return rows[:, :, None].contiguous(memory_format=torch.channels_last)


def _overall(image: torch.Tensor) -> torch.Tensor:
    return nn.functional.adaptive_avg_pool2d(image, 1)


class RateNetwork(nn.Module):
    """Slides along the candidate rates, and scores each as the pulse. The last score is for no pulse."""

    def __init__(self) -> None:
        super().__init__()
        self.near = nn.Sequential(_layer(18, 32, 5), _layer(32, 32, 3, dilation=3))
        self.overall = nn.Sequential(nn.MaxPool2d((1, 128)), nn.Conv2d(32, 32, 1))
        self.far = nn.Sequential(_layer(32, 32, 3, dilation=7), _layer(32, 32, 3, dilation=2))
        self.score = nn.Linear(32, 1)
        self.none = nn.Sequential(nn.MaxPool2d((1, 128)), nn.Flatten(), nn.Linear(32, 1))

    def forward(self, rates: torch.Tensor) -> torch.Tensor:
        near = self.near(_image(rates))
        both = near + self.far(near + self.overall(near))
        return torch.cat([self.score(both.permute(0, 2, 3, 1)).flatten(1), self.none(both)], 1)


class WearNetwork(nn.Module):
    """Scores a window of any length as worn, lying or carried, from its waveform and its spectrum."""

    def __init__(self) -> None:
        super().__init__()
        self.wave = nn.Sequential(
            _layer(3, 32, 9, stride=2),
            _layer(32, 32, 5, stride=2),
            _layer(32, 48, 5),
            _layer(48, 48, 5, stride=2),
            _layer(48, 64, 5, dilation=2),
        )
        self.spectrum = nn.Sequential(
            _layer(3, 16, 7, stride=2),
            _layer(16, 32, 5, stride=2),
            _layer(32, 32, 5, stride=2),
            _layer(32, 16, 5, stride=2),
        )
        self.score = nn.Sequential(nn.Linear(64 + 16 * 10, 64), nn.ReLU(), nn.Linear(64, 3))

    def forward(self, wave: torch.Tensor, spectrum: torch.Tensor) -> torch.Tensor:
        parts = _overall(self.wave(_image(wave))), self.spectrum(_image(spectrum))
        return self.score(torch.cat([part.flatten(1) for part in parts], 1))


class BeatNetwork(nn.Module):
    """Log odds that a window holds a pulse, that it is upright, and of an upstroke at each sample."""

    def __init__(self) -> None:
        super().__init__()
        self.first = _layer(3, 32, 11, stride=2)
        self.before = nn.ModuleList(_layer(32, 32, 3, dilation=reach) for reach in (1, 2, 4, 8, 13))
        self.overall = nn.Conv2d(32, 32, 1)
        self.after = nn.ModuleList(_layer(32, 32, 3, dilation=reach) for reach in (1, 4))
        self.whole = nn.Sequential(nn.Flatten(), nn.Linear(32, 32), nn.ReLU(), nn.Linear(32, 2))
        self.upstrokes = nn.Linear(32, 2)  # a place stands for two samples

    def forward(self, wave: torch.Tensor) -> torch.Tensor:
        image = self.first(_image(wave))
        for layer in self.before:
            image = image + layer(image)
        image = image + self.overall(_overall(image))
        for layer in self.after:
            image = image + layer(image)
        return torch.cat(
            [self.whole(_overall(image)), self.upstrokes(image.permute(0, 2, 3, 1)).flatten(1)], 1
        )


def restore(network: nn.Module, path: Path, inputs: list[torch.Tensor]) -> None:
    """Sets the weights to those of an exported network, so that training can go on.

    The export folded each batch norm into its convolution. The norm is now set to undo itself on `inputs`.
    """
    network.requires_grad_(False)
    graph = onnx.load(path).graph
    stored = {part.name: torch.tensor(onnx.numpy_helper.to_array(part)) for part in graph.initializer}
    network.load_state_dict(stored, strict=False)

    def undo_itself(norm: nn.BatchNorm2d, seen: tuple[torch.Tensor]) -> None:
        norm.weight.copy_((seen[0].var((0, 2, 3)) + norm.eps).sqrt())
        norm.bias.add_(seen[0].mean((0, 2, 3)))

    hooks = []
    for node in graph.node:
        if node.op_type == "MatMul":
            network.get_parameter(f"{node.name.split('/')[-2]}.weight").copy_(stored[node.input[1]].T)
        elif node.op_type == "Conv" and node.input[1].startswith("onnx::"):
            layer = node.name.split("/")[-2].removesuffix(".0")
            network.get_parameter(f"{layer}.0.weight").copy_(stored[node.input[1]])
            network.get_parameter(f"{layer}.1.bias").copy_(stored[node.input[2]])
            hooks.append(network.get_submodule(f"{layer}.1").register_forward_pre_hook(undo_itself))
    network(*inputs)
    for hook in hooks:
        hook.remove()
    network.requires_grad_(True)
