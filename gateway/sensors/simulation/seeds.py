"""Randomness that is the same in every process, and can be looked up at any time without its history."""

import hashlib

import numpy as np
from numpy.typing import NDArray

from processors.blocks import Floats

Name = str | int


def key_of(name: Name, purpose: str) -> int:
    """64 bits fixed by `name`, unrelated from one purpose to the next. 7 and "7" are the same name."""
    text = f"{purpose}:{name}".encode(errors="backslashreplace")
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest(), "little")


def generator_of(name: Name, purpose: str) -> np.random.Generator:
    return np.random.default_rng(key_of(name, purpose))


def drift(key: int, position: Floats) -> Floats:
    """A smooth random curve between -1 and 1, with an independent value at each whole `position`."""
    whole = np.floor(position)
    part = position - whole
    knot = whole.astype(np.int64)
    left, right = _uniform(key, knot), _uniform(key, knot + 1)
    return np.asarray(left + (right - left) * part * part * (3 - 2 * part), dtype=np.float64)


def _uniform(key: int, index: NDArray[np.int64]) -> Floats:
    """Element `index` of the SplitMix64 sequence that starts at `key`, scaled to [-1, 1)."""
    bits = index.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(key)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray((bits >> np.uint64(11)) / 2.0**52 - 1, dtype=np.float64)
