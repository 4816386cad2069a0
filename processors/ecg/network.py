"""Runs a small stack of dilated convolutions a few frames at a time, in plain NumPy."""

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Singles = NDArray[np.float32]

MODELS = Path(__file__).parent / "models"


@dataclass(frozen=True, slots=True)
class Layer:
    """Reads three frames `dilation` apart. A `centered` layer speaks of the middle one, and so lags."""

    dilation: int
    centered: bool
    expand: Singles
    project: Singles


@dataclass(frozen=True, slots=True, eq=False)
class Weights:
    """`bank` filters the samples, `embed` opens the stack and `head` closes it.

    There are no biases: the first channel of the stack is always one, and zero before the signal began.
    """

    bank: NDArray[np.float64]
    embed: Singles
    layers: tuple[Layer, ...]
    head: Singles


@cache
def load_weights(path: Path) -> Weights:
    with np.load(path) as stored:
        arrays = {name: stored[name].astype(np.float32) for name in stored}
    layers = tuple(
        Layer(int(dilation), bool(centered), arrays[f"expand{i}"], arrays[f"project{i}"])
        for i, (dilation, centered) in enumerate(arrays["layers"])
    )
    bank = arrays["bank"].astype(np.float64)
    return Weights(bank - bank.mean(axis=0), arrays["embed"], layers, arrays["head"])


@lru_cache(maxsize=512)
def _taps(frames: int, dilation: int) -> NDArray[np.intp]:
    return np.arange(frames)[:, None] + np.arange(3) * dilation


class Stack:
    """One stream through the network. It remembers only the frames that its layers still reach."""

    def __init__(self, weights: Weights) -> None:
        self._weights = weights
        width = weights.embed.shape[1]
        # For each layer, the frames that it still reaches, and then room for new ones.
        self._memories = [np.zeros((2 * layer.dilation, width), np.float32) for layer in weights.layers]
        self._room = 0
        self._views: dict[tuple[int, ...], list[tuple[NDArray[Any], ...]]] = {}

    def step(self, features: Singles) -> Singles:
        """The outputs for the next frames, from their features. The last feature must be one.

        The frames of several hops come stacked on a first axis, so that each hop is multiplied by itself. One
        large product would be quicker, but its round-off depends on its size, and so on how blocks are cut.
        """
        shape = (*features.shape[:-1], -1)
        times = np.ndarray.dot if features.ndim == 2 else np.matmul  # the same sums; `dot` starts sooner
        hidden: Singles = times(features, self._weights.embed)
        for memory, older, kept, newest, own, taps, expand, project in self._views.get(shape) or self._lay(
            shape
        ):
            newest[...] = hidden
            wide = times(memory.take(taps, 0).reshape(shape), expand)
            hidden = times(np.maximum(wide, _ZERO, out=wide), project)
            hidden += own
            older[...] = kept
        outputs: Singles = times(hidden, self._weights.head)
        return outputs

    def _lay(self, shape: tuple[int, ...]) -> list[tuple[NDArray[Any], ...]]:
        """Views of the memories for features of this shape, made once: slicing costs as much as the sums."""
        frames = math.prod(shape[:-1])
        if frames > self._room:
            self._memories = [np.pad(memory, ((0, frames - self._room), (0, 0))) for memory in self._memories]
            self._room, self._views = frames, {}
        elif len(self._views) == _KEPT_SHAPES:
            self._views.clear()
        views = self._views[shape] = []
        for layer, memory in zip(self._weights.layers, self._memories, strict=True):
            reach = 2 * layer.dilation
            newest = memory[reach:][:frames].reshape(shape)
            own = memory[layer.dilation :][:frames].reshape(shape) if layer.centered else newest
            parts = memory, memory[:reach], memory[frames:][:reach], newest, own
            views.append((*parts, _taps(frames, layer.dilation), layer.expand, layer.project))
        return views


_ZERO = np.zeros((), np.float32)
_KEPT_SHAPES = 4
