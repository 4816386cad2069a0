"""A person's cuff reading, with the pulse wave that went with it."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Annotated

import msgspec
import numpy as np

from processors.blocks import Block, Floats
from processors.pressure.errors import PoorCalibrationError, PressureError
from processors.pressure.wave import prepare
from processors.pressure.windows import STEP_S, WINDOW_SAMPLES, PressureWindow, Sensor, WindowCutter

VALID_FOR_S = 28 * 86_400.0  # the error has been measured over four weeks, and no longer

SYSTOLIC_RANGE = (70, 250)
DIASTOLIC_RANGE = (30, 150)
_PULSE_PRESSURE_RANGE = (10, 150)

_FORMAT_VERSION = 1
_MOST_WINDOWS = 8
_MOST_SEARCHED = 75  # ten minutes; later signal says little about the moment of the reading


def is_plausible(systolic: float, diastolic: float) -> bool:
    """Whether a person who sits and measures can have this pressure. NaN is not plausible."""
    return bool(
        SYSTOLIC_RANGE[0] <= systolic <= SYSTOLIC_RANGE[1]
        and DIASTOLIC_RANGE[0] <= diastolic <= DIASTOLIC_RANGE[1]
        and _PULSE_PRESSURE_RANGE[0] <= systolic - diastolic <= _PULSE_PRESSURE_RANGE[1]
    )


@dataclass(frozen=True, slots=True)
class Cuff:
    """A reading in mmHg. Raises `PressureError` for one that is not plausible."""

    systolic: float
    diastolic: float

    def __post_init__(self) -> None:
        if not is_plausible(self.systolic, self.diastolic):
            limits = (*SYSTOLIC_RANGE, *DIASTOLIC_RANGE, *_PULSE_PRESSURE_RANGE)
            raise PressureError(
                f"{self.systolic}/{self.diastolic} is not a plausible cuff reading. In mmHg, systolic comes "
                "first and is {} to {}, diastolic is {} to {}, and they are {} to {} apart.".format(*limits)
            )


def parse_cuff(text: str) -> Cuff:
    """From "120/80", with or without spaces and "mmHg"."""
    number = r"\s*([0-9]{1,4}(?:[.,][0-9]{1,3})?)\s*"
    match = re.fullmatch(rf"{number}/{number}(?:mm ?hg\s*)?", unicodedata.normalize("NFKC", text).lower())
    if match is None:
        raise PressureError(
            f"Write the cuff reading as systolic/diastolic, such as 120/80, not {text[:40]!r}."
        )
    values = (float(part.replace(",", ".")) for part in match.groups())
    return Cuff(*(int(value) if value.is_integer() else value for value in values))


class _Stored(msgspec.Struct):
    version: int
    systolic: float
    diastolic: float
    taken_at: float
    expires_at: float
    sensor: Sensor
    windows: Annotated[
        list[Annotated[bytes, msgspec.Meta(min_length=4 * WINDOW_SAMPLES, max_length=4 * WINDOW_SAMPLES)]],
        msgspec.Meta(min_length=1, max_length=_MOST_WINDOWS),
    ]


@dataclass(frozen=True, slots=True, eq=False)
class PressureCalibration:
    """Holds unfiltered signal and nothing that a model computed, so it outlives a change of model."""

    cuff: Cuff
    taken_at: float
    expires_at: float
    sensor: Sensor
    windows: Floats  # rows of 7 s at 125 Hz

    def to_bytes(self) -> bytes:
        rows = [window.astype("<f4").tobytes() for window in self.windows]
        pressures = float(self.cuff.systolic), float(self.cuff.diastolic)
        return msgspec.msgpack.encode(
            _Stored(_FORMAT_VERSION, *pressures, self.taken_at, self.expires_at, self.sensor, rows)
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> "PressureCalibration":
        try:
            fields = msgspec.msgpack.decode(data, type=dict)
            if fields.get("version") != _FORMAT_VERSION:
                raise PressureError(
                    f"The calibration has format version {fields.get('version')!r:.20}; "
                    f"this Pulsegate reads version {_FORMAT_VERSION}. Calibrate again."
                )
            stored = msgspec.msgpack.decode(data, type=_Stored)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            raise PressureError(f"The calibration is damaged ({error}). Calibrate again.") from None
        windows = np.array([np.frombuffer(row, "<f4") for row in stored.windows])
        if not (np.isfinite(windows).all() and math.isfinite(stored.expires_at)):
            raise PressureError("The calibration is damaged (it holds no numbers). Calibrate again.")
        cuff = Cuff(stored.systolic, stored.diastolic)
        return cls(cuff, stored.taken_at, stored.expires_at, stored.sensor, windows.astype(np.float64))


def calibrate(
    blocks: Iterable[Block], cuff: Cuff, *, taken_at: float = 0.0, valid_for_s: float = VALID_FOR_S
) -> PressureCalibration:
    """Keeps the first 8 good windows of the `ppg` or `rgb` blocks. `taken_at` is on the blocks' clock."""
    seen = 0
    good: list[tuple[Sensor, Floats]] = []
    for window in islice(_windows(blocks), _MOST_SEARCHED):
        seen += 1
        if window.values is not None and prepare(window.values) is not None:
            good.append((window.sensor, window.values))
        if len(good) == _MOST_WINDOWS:
            break
    if not seen:
        raise PressureError(f"A calibration needs at least {STEP_S:.0f} s of PPG or camera signal.")
    if not good:
        raise PoorCalibrationError(
            "The calibration signal has no 7 s of clear pulse at 20 Hz or more. "
            "Sit still, check the sensor's fit, and record again."
        )
    sensor = good[0][0]
    windows = np.array([values for kind, values in good if kind == sensor])
    return PressureCalibration(cuff, taken_at, taken_at + valid_for_s, sensor, windows)


def _windows(blocks: Iterable[Block]) -> Iterator[PressureWindow]:
    cutter = WindowCutter()
    for block in blocks:
        if cutter.end is not None and not block.starts_at(cutter.end):
            cutter.interrupt(block)
        yield from cutter.feed(block)
    yield from cutter.finish()
