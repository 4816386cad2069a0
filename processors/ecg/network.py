"""Runs a small stack of dilated convolutions a few frames at a time, in plain NumPy."""

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import accumulate
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Singles = NDArray[np.float32]
Places = NDArray[np.intp]

MODELS = Path(__file__).parent / "models"

_TILE = 8  # rows, which take no longer than the five of one hop
_ZERO = np.zeros((), np.float32)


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


@lru_cache(maxsize=64)
def _places(weights: Weights, frames: int, first_row: int) -> tuple[list[Places], Places]:
    """For each layer, what each row of each tile reads from the memory; and the row of each frame."""
    tiles = math.ceil(frames / _TILE)
    rows = (first_row + np.arange(frames)) % (tiles * _TILE)
    frame_in_row = np.zeros(tiles * _TILE, np.intp)
    frame_in_row[rows] = np.arange(frames)
    taps = [
        start + frame_in_row[:, None] + layer.dilation * np.arange(3)
        for layer, start in zip(weights.layers, _starts(weights, frames), strict=False)
    ]
    return taps, rows


def _starts(weights: Weights, frames: int) -> list[int]:
    """Where each layer's frames lie in a memory: those that it still reaches, then the new ones."""
    return list(accumulate((2 * layer.dilation + frames for layer in weights.layers), initial=0))


class Stack:
    """One stream through the network.

    The round-off of a matrix product depends on its size, and on the row. So frames are multiplied in tiles
    of one size, each frame in the row that its number gives it, and no cut of the stream changes a bit.
    """

    def __init__(self, weights: Weights) -> None:
        self._weights = weights
        self._width = weights.embed.shape[1]
        self._kept = [np.zeros((2 * layer.dilation, self._width), np.float32) for layer in weights.layers]
        self._frames = self._done = 0

    def step(self, features: Singles) -> Singles:
        """The outputs by hop and frame, from their features. The last feature must be one."""
        if (frames := features.shape[0] * features.shape[1]) != self._frames:
            self._lay_out(frames, features.shape[1])
        taps_by_layer, rows = _places(self._weights, frames, self._done % _TILE)
        self._done += frames
        memory, width = self._memory, self._width
        one_tile = frames <= _TILE  # `dot` does the same sums as `matmul`, and starts sooner
        times, tiles = (np.ndarray.dot, (_TILE, -1)) if one_tile else (np.matmul, (-1, _TILE, 3 * width))
        np.matmul(features, self._weights.embed, self._first)
        for taps, (expand, project, own, following) in zip(taps_by_layer, self._layers, strict=True):
            wide = times(memory.take(taps, 0).reshape(tiles), expand)
            change = times(np.maximum(wide, _ZERO, out=wide), project)
            np.add((change if one_tile else change.reshape(-1, width)).take(rows, 0), own, following)
        outputs: Singles = self._last @ self._weights.head
        self._earlier[...] = self._later  # one shift makes the newest frames of every layer its kept ones
        return outputs

    def _lay_out(self, frames: int, frames_a_hop: int) -> None:
        """Makes a memory for so many frames at a time, and its views: slicing costs as much as the sums."""
        starts = _starts(self._weights, frames)
        memory = self._memory = np.zeros((starts[-1] + frames, self._width), np.float32)
        newest = [memory[end - frames : end] for end in (*starts[1:], len(memory))]
        self._layers = []
        for i, layer in enumerate(self._weights.layers):
            kept = memory[starts[i] :][: 2 * layer.dilation]
            kept[...], self._kept[i] = self._kept[i], kept
            own = memory[starts[i] + layer.dilation :][:frames] if layer.centered else newest[i]
            self._layers.append((layer.expand, layer.project, own, newest[i + 1]))
        self._first, self._last = (newest[i].reshape(-1, frames_a_hop, self._width) for i in (0, -1))
        self._earlier, self._later = memory[:-frames].ravel(), memory[frames:].ravel()
        self._frames = frames
