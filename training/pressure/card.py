"""Works out a model's card from its answers on people whom it had not seen."""

import numpy as np
import onnx
from msgspec import json
from numpy.typing import NDArray
from scipy.cluster.vq import kmeans2

from datasets.pressure import Windows
from processors.blocks import Floats
from processors.pressure.model import CARD_KEY, Card

_TYPICAL_BEATS = 48
_BEATS_OF_ONE_PERSON = 40
# A correlation of 0.9 with a typical beat. A limit taken from so few people shut one stranger out altogether.
_FARTHEST = 0.45
_BPM_MARGIN = 0.1
_GAINS = np.linspace(0, 1, 21)


def make_card(windows: Windows, outputs: Floats, use: NDArray[np.bool_]) -> Card:
    """From the rows in `use`. Each row of `outputs` comes from the model that did not see its person."""
    people = np.unique(windows.person[use & windows.of("wrist")])
    changes = [_changes(windows, outputs, windows.person == person) for person in people]
    gain = _gain(changes)
    misses = np.concatenate([abs(gain * said - true) for said, true in changes])
    error = np.percentile(misses, 95, axis=0).round(1)
    slowest, fastest = windows.bpm[use].min(), windows.bpm[use].max()
    return Card(
        gain=(float(gain[0]), float(gain[1])),
        error_95=(float(error[0]), float(error[1])),
        bpm=(round(slowest * (1 - _BPM_MARGIN)), round(fastest * (1 + _BPM_MARGIN))),
        beats=_typical_beats(windows, use).round(2).tolist(),
        farthest=_FARTHEST,
    )


def with_card(model: bytes, card: Card) -> bytes:
    proto = onnx.load_model_from_string(model)
    onnx.helper.set_model_props(proto, {CARD_KEY: json.encode(card).decode()})
    return bytes(proto.SerializeToString())


def _changes(windows: Windows, outputs: Floats, person: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """The change that the model saw and the true one, from the start of each sitting to all the others."""
    said, true = [], []
    for sitting in np.unique(windows.sitting[person]):
        first = np.flatnonzero(person & (windows.sitting == sitting))[0]
        others = person & (windows.sitting != sitting)
        said.append(outputs[others] - outputs[first])
        true.append(windows.pressure[others] - windows.pressure[first])
    return np.concatenate(said), np.concatenate(true)


def _gain(changes: list[tuple[Floats, Floats]]) -> Floats:
    """The gain whose advantage over the cuff alone, less its standard error over people, is largest."""
    errors = np.array([[abs(gain * said - true).mean(axis=0) for gain in _GAINS] for said, true in changes])
    advantage = errors[:, :1] - errors
    sure = advantage.mean(axis=0) - advantage.std(axis=0, ddof=1) / np.sqrt(len(changes))
    return np.asarray(_GAINS[sure.argmax(axis=0)].round(2))


def _typical_beats(windows: Windows, use: NDArray[np.bool_]) -> Floats:
    random = np.random.default_rng(0)
    rows = [
        random.permutation(np.flatnonzero(windows.person == person))[:_BEATS_OF_ONE_PERSON]
        for person in np.unique(windows.person[use])
    ]
    centers, _ = kmeans2(windows.beat[np.concatenate(rows)], _TYPICAL_BEATS, minit="++", rng=random)
    return np.asarray(centers, dtype=np.float64)
