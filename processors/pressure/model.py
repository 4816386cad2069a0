"""Loads a network that maps 875 samples of PPG to systolic and diastolic pressure."""

from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np

from processors.blocks import Floats
from processors.onnx import load_network
from processors.pressure.errors import PressureError
from processors.pressure.wave import BEAT_POINTS, Wave
from processors.pressure.windows import WINDOW_SAMPLES

CARD_KEY = "pulsegate"  # in the ONNX file's metadata

_CARD_VERSION = 1
_FEWEST_HARMONICS = 0.003  # of the fundamental's power; a plain sine is near some beats, but is not one
_MOST_BYTES = 512 * 2**20
_TYPES = {"tensor(float)": np.float32, "tensor(double)": np.float64, "tensor(float16)": np.float16}
_SHAPE = "one float input of 875 samples (1x875, 1x1x875 or 1x875x1) and give systolic and diastolic in mmHg"

_Share = Annotated[float, msgspec.Meta(ge=0, le=1)]
_Error = Annotated[float, msgspec.Meta(ge=1, le=100)]
_Beat = Annotated[list[float], msgspec.Meta(min_length=BEAT_POINTS, max_length=BEAT_POINTS)]


class Card(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """What was measured about a model on people whom it had not seen. Pairs are systolic and diastolic."""

    version: int = _CARD_VERSION
    gain: tuple[_Share, _Share] = (1.0, 1.0)  # how much of a change in the model's output proved real
    error_95: tuple[_Error, _Error] | None = None
    bpm: tuple[float, float] = (40.0, 130.0)
    beats: list[_Beat] = []  # typical beats of the training data
    farthest: float = 0.0  # a beat's root-mean-square distance from the nearest of them

    def is_familiar(self, wave: Wave) -> bool:
        if not self.bpm[0] <= wave.bpm <= self.bpm[1]:
            return False
        if not self.beats:
            return True
        power = abs(np.fft.rfft(wave.beat)) ** 2
        nearest = np.sqrt(((wave.beat - np.array(self.beats)) ** 2).mean(axis=1).min())
        return bool(nearest <= self.farthest and power[2:].sum() > _FEWEST_HARMONICS * power[1])


class PressureModel:
    """An ONNX model that has been checked for its shape. Its outputs are not to be trusted."""

    def __init__(self, onnx: bytes, name: str) -> None:
        try:
            self._session = load_network(onnx)
        except Exception as error:  # ONNX Runtime's errors share no narrower base
            raise PressureError(f"{name} is not an ONNX model in one file: {str(error)[:200]}") from None
        inputs = self._session.get_inputs()
        shape = [size if isinstance(size, int) else 1 for size in inputs[0].shape] if inputs else []
        if (
            len(inputs) != 1
            or inputs[0].type not in _TYPES
            or [n for n in shape if n != 1] != [WINDOW_SAMPLES]
        ):
            takes = ", ".join(f"{found.type} {found.shape}" for found in inputs) or "nothing"
            raise PressureError(f"{name} takes {takes[:200]}. It must take {_SHAPE}.")
        self._input = (inputs[0].name, shape, _TYPES[inputs[0].type])
        try:
            outputs = len(self._run(np.sin(np.arange(WINDOW_SAMPLES) / 16)))
        except Exception as error:
            raise PressureError(f"{name} fails when it is run: {str(error)[:200]}") from None
        if outputs != 2:
            raise PressureError(f"{name} gives {outputs} numbers. It must take {_SHAPE}.")
        self.card = _read_card(self._session.get_modelmeta().custom_metadata_map.get(CARD_KEY, "{}"), name)

    def predict(self, wave: Wave) -> Floats:
        """Systolic and diastolic, before calibration; NaN if the model fails."""
        try:
            return self._run(wave.values).reshape(2)
        except Exception:
            return np.full(2, np.nan)

    def _run(self, values: Floats) -> Floats:
        name, shape, kind = self._input
        outputs = self._session.run(None, {name: values.reshape(shape).astype(kind)})
        return np.concatenate([np.asarray(output, dtype=np.float64).ravel() for output in outputs])


def load_model(path: Path | None = None) -> PressureModel:
    """The model in that file, or the shipped one. Raises `PressureError`."""
    if path is None:
        return _shipped()
    try:
        if not path.is_file():
            raise PressureError(f"There is no blood pressure model at {path}.")
        if path.stat().st_size > _MOST_BYTES:
            raise PressureError(f"{path} is larger than the {_MOST_BYTES >> 20} MB that a model may have.")
        return PressureModel(path.read_bytes(), str(path))
    except OSError as error:
        raise PressureError(f"{path} cannot be read: {error.strerror}.") from None


@cache
def _shipped() -> PressureModel:
    return PressureModel((files(__package__) / "pressure.onnx").read_bytes(), "The shipped model")


def _read_card(text: str, name: str) -> Card:
    try:
        card = msgspec.json.decode(text, type=Card)
    except msgspec.DecodeError as error:
        raise PressureError(f"The '{CARD_KEY}' metadata of {name} is not valid: {error}") from None
    if card.version != _CARD_VERSION:
        raise PressureError(f"The '{CARD_KEY}' metadata of {name} has version {card.version}, not 1.")
    return card
