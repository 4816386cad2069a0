"""The filters that the published methods name, with the gain that they have when run forward and backward."""

from collections.abc import Callable

import numpy as np

from processors.blocks import Floats
from processors.identity.cleaning import bridged
from processors.resampling import filter_by_gain, resample

Gain = Callable[[Floats], Floats]  # by frequency in Hz


def high_pass(corner_hz: float, order: int) -> Gain:
    """Butterworth."""
    return lambda hz: 1 - low_pass(corner_hz, order)(hz)


def low_pass(corner_hz: float, order: int) -> Gain:
    """Butterworth."""
    return lambda hz: 1 / (1 + (hz / corner_hz) ** (2 * order))


def notch(center_hz: float, quality: float) -> Gain:
    return lambda hz: 1 - 1 / (1 + (quality * (hz**2 - center_hz**2) / (center_hz * (hz + 1e-9))) ** 2)


def filtered(values: Floats, rate_hz: float, *gains: Gain, to_hz: float | None = None) -> Floats:
    """`values` through all `gains`, and at the rate `to_hz` if one is given. Bad samples are bridged."""
    values = bridged(values)
    count = round(len(values) * (to_hz or rate_hz) / rate_hz)
    hz = np.linspace(0, rate_hz / 2, len(values), endpoint=False)
    for gain in gains:
        values = filter_by_gain(values, gain(hz))
    return resample(values, count)
