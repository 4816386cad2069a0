"""Turns a mean beat into a vector, and compares vectors. docs/model-card.md describes the network."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from processors.identity.heartbeat import MeanBeat
from processors.identity.template import rate_corrected
from processors.onnx import shipped_network

Vector = NDArray[np.float32]

# Change it with the weights or with what they are fed, so that stored vectors are computed anew.
MODEL = "embedding-1"
WEIGHTS = Path(__file__).with_name("embedding.onnx")


def embed(beat: MeanBeat) -> Vector:
    """A unit vector of two halves: the beat as it came, and upside down.

    No rule settles polarity for every lead and person, so both are kept, and `similarity` tries both.
    """
    shape = rate_corrected(beat)
    [halves] = shipped_network(WEIGHTS).run(None, {"beats": np.array([shape, -shape], np.float32)})
    return np.asarray(halves.ravel() / np.linalg.norm(halves))


def similarity(vectors: Vector, vector: Vector) -> Vector:
    """The cosine between each row of `vectors` and `vector`, taken whichever way up fits better."""
    return np.asarray(np.maximum(vectors @ vector, vectors @ _turned(vector)))


def blend(vectors: Sequence[Vector]) -> Vector:
    """The mean of several vectors of one person. A longer one counts for more."""
    first = vectors[0]
    same_way_up = [each if first @ each >= first @ _turned(each) else _turned(each) for each in vectors]
    total = np.sum(same_way_up, axis=0)
    return np.asarray(total / np.linalg.norm(total), np.float32)


def _turned(vector: Vector) -> Vector:
    return np.roll(vector, len(vector) // 2)
