"""Turns a mean beat into a vector, and compares vectors. docs/model-card.md describes the network."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from processors.blocks import Floats
from processors.identity.heartbeat import MeanBeat
from processors.identity.template import rate_corrected
from processors.onnx import shipped_network

Vector = NDArray[np.float32]

# Change it with the weights or with what they are fed, so that stored vectors are computed anew.
MODEL = "embedding-5"
WEIGHTS = Path(__file__).with_name("embedding.onnx")
PLACEMENT_WEIGHTS = Path(__file__).with_name("placement.onnx")
WHITENING = Path(__file__).with_name("whitening.npy")


def embed(beat: MeanBeat) -> Vector:
    """A unit vector, in which what changes between one person's sittings counts for less."""
    vector: Vector = unit(outputs(rate_corrected(beat)[None]) @ _whitening())[0]
    return vector


def outputs(shapes: Floats) -> Vector:
    """For each rate-corrected beat, a unit vector of two halves: the beat as it came, and upside down.

    No rule settles polarity for every lead and person, so both are kept, and `similarity` tries both.
    """
    inputs = {"beats": np.vstack([shapes, -shapes], dtype=np.float32)}
    [first], [second] = (shipped_network(path).run(None, inputs) for path in (WEIGHTS, PLACEMENT_WEIGHTS))
    return unit(np.hstack(np.split(np.hstack([first, unit(second)]), 2)))


def similarity(vectors: Vector, other: Vector) -> Vector:
    """The cosine between each row of `vectors` and `other`, or each of its columns, whichever way up fits."""
    return np.asarray(np.maximum(vectors @ other, vectors @ turned(other)))


def blend(vectors: Sequence[Vector]) -> Vector:
    """The mean of several vectors of one person. A longer one counts for more."""
    first = vectors[0]
    same_way_up = [each if first @ each >= first @ turned(each) else turned(each) for each in vectors]
    return unit(np.sum(same_way_up, axis=0))


def turned(vector: Vector) -> Vector:
    """The vector of the same beat upside down."""
    return np.roll(vector, len(vector) // 2, axis=0)


def leading(vectors: Vector, count: int) -> Vector:
    """The first `count` numbers of each half of each row, which hold most of it."""
    return np.hstack([half[:, :count] for half in np.hsplit(vectors, 2)])


def unit(vectors: Vector) -> Vector:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True), np.float32)


@cache
def _whitening() -> Vector:
    return np.asarray(np.load(WHITENING), np.float32)
