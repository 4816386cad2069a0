"""Blood pressure as a cuff reading, moved by what a model makes of the change in the pulse wave."""

import math

import numpy as np

from processors.blocks import Block, Floats
from processors.events import BloodPressure, Event
from processors.pressure.calibration import DIASTOLIC_RANGE, SYSTOLIC_RANGE, PressureCalibration, is_plausible
from processors.pressure.model import PressureModel, load_model
from processors.pressure.wave import prepare
from processors.pressure.windows import PressureWindow, WindowCutter

NOTICE = "Experimental estimate, not for medical use."
HONESTY = (
    "On people it was not trained on, the shipped model is no better than repeating the cuff reading, so "
    "that is what it reports. It has not been validated on camera signals."
)
_CUFF_ONLY = f"{NOTICE} It repeats the cuff reading, since the model has proved no better."

_LARGEST_CHANGE = (50.0, 35.0)  # mmHg from the cuff reading; more is a failing model, not a person at rest


class PressureChain:
    """One event every 8 s. Whatever the signal and the model, a number in it is a plausible pressure."""

    def __init__(self, model: PressureModel, calibration: PressureCalibration | None) -> None:
        self._model = model
        self._calibration = calibration
        self._cutter = WindowCutter()
        self._silent = True
        waves = [] if calibration is None else map(prepare, calibration.windows)
        outputs = [model.predict(wave) for wave in waves if wave and model.card.is_familiar(wave)]
        self._reference: Floats | None = np.median(outputs, axis=0) if outputs else None

    def feed(self, block: Block) -> list[Event]:
        return [self._estimate(window) for window in self._cutter.feed(block)]

    def interrupt(self, resumed: Block) -> list[Event]:
        self._cutter.interrupt(resumed)
        return []

    def finish(self) -> list[Event]:
        cutter, self._cutter = self._cutter, WindowCutter()  # a chain that serves two signals finishes twice
        events: list[Event] = [self._estimate(window) for window in cutter.finish()]
        return [_refusal(cutter.end, "too_short")] if self._silent and cutter.end is not None else events

    def _estimate(self, window: PressureWindow) -> BloodPressure:
        self._silent = False
        calibration = self._calibration
        if calibration is None:
            return _refusal(window.t, "no_calibration")
        if window.t >= calibration.expires_at:
            return _refusal(window.t, "calibration_expired")
        if window.values is None or (wave := prepare(window.values)) is None:
            return _refusal(window.t, "poor_signal")
        if window.sensor != calibration.sensor:
            return _refusal(window.t, "other_sensor")
        if self._reference is None or not self._model.card.is_familiar(wave):
            return _refusal(window.t, "unlike_training_data")
        output = self._model.predict(wave)
        if not (is_plausible(*output) and is_plausible(*self._reference)):
            return _refusal(window.t, "implausible")
        cuff = np.array([calibration.cuff.systolic, calibration.cuff.diastolic])
        estimate = np.round(cuff + np.multiply(self._model.card.gain, output - self._reference))
        if not is_plausible(*estimate) or (abs(estimate - cuff) > _LARGEST_CHANGE).any():
            return _refusal(window.t, "implausible")
        errors = self._errors(estimate - cuff)
        systolic, diastolic = map(float, estimate)
        intervals = (
            _around(systolic, errors[0], SYSTOLIC_RANGE),
            _around(diastolic, errors[1], DIASTOLIC_RANGE),
        )
        notice = NOTICE if any(self._model.card.gain) else _CUFF_ONLY
        return BloodPressure(window.t, systolic, diastolic, *intervals, None, notice)

    def _errors(self, change: Floats) -> Floats:
        """A model whose error nobody has measured may be as wrong as the cuff, plus all that it adds."""
        if self._model.card.error_95 is not None:
            return np.array(self._model.card.error_95)
        return np.asarray(np.array(load_model().card.error_95) + abs(change))


def _around(value: float, error: float, limits: tuple[int, int]) -> tuple[float, float]:
    return float(max(math.floor(value - error), limits[0])), float(min(math.ceil(value + error), limits[1]))


def _refusal(t: float, reason: str) -> BloodPressure:
    return BloodPressure(t, None, None, None, None, reason, NOTICE)
