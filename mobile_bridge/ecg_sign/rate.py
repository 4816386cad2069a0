"""How fast a capture was sampled, which the protocol does not say.

The matcher needs the rate to within a tenth. Worse, beats that are squeezed by too high a rate all look
alike to it. So one rate is settled before any user is looked at, and a doubtful one is marked as such.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from gateway.common.line import Point, fit_line
from processors.blocks import Floats
from processors.identity.heartbeat import TIMES_S, Refusal, find_heartbeat

NOMINAL_HZ = 500.0
_FASTEST_SKETCH_HZ = 200.0  # 9600 baud carries 192 of its lines a second
_TRIED_HZ = (95.0, 135.0, 190.0, 300.0, NOMINAL_HZ)  # far from its rate, a T wave can pass for a QRS
_SLOW_HZ = (50.0, 375.0)  # a sender that aims at 500 Hz by sleeping between samples falls this far short
_MAX_DOUBT = 0.04
# As factors between a rate and the one at which the beats look typical.
_POSSIBLE = 1.6  # midway between the sketch's 190 Hz and the nominal rate
_USUAL = 1.3
# Medians of ECG-ID, and the weight of each in a guess. The heart rate varies more from day to day.
_RR_S, _RR_WEIGHT = 0.8, 0.3
_QRS_S, _QRS_WEIGHT = 0.0114, 0.9
_QRS = np.abs(TIMES_S) <= 0.1


@dataclass(frozen=True, slots=True)
class Rate:
    hz: float
    basis: Literal["arrivals", "nominal", "signal"]
    doubtful: bool = False


def settle(values: Floats, arrivals: Sequence[Point]) -> Rate:
    """A pace that the sketch can have is believed. Any other rate must also suit the beats themselves."""
    timed_hz = _timed_hz(arrivals)
    if timed_hz is not None and timed_hz <= _FASTEST_SKETCH_HZ:
        found = _corrected(values, timed_hz)
        return Rate(timed_hz, "arrivals", doubtful=found is None or timed_hz / found[1] > _USUAL)
    typical_hz = _guess_hz(values)
    if typical_hz is None:
        return Rate(NOMINAL_HZ, "nominal", doubtful=True)
    rates = [Rate(timed_hz, "arrivals")] if timed_hz else []
    for rate in (*rates, Rate(NOMINAL_HZ, "nominal")):
        if 1 / _POSSIBLE < rate.hz / typical_hz < _POSSIBLE:
            return replace(rate, doubtful=rate.hz / typical_hz > _USUAL)
    return Rate(typical_hz, "signal", doubtful=True)


def _timed_hz(arrivals: Sequence[Point]) -> float | None:
    """None if the samples came in too few bursts to tell, or about as fast as the nominal rate or faster."""
    fit = fit_line(arrivals)
    if fit and fit.doubt <= _MAX_DOUBT and 1 / _SLOW_HZ[1] < fit.period_s <= 1 / _SLOW_HZ[0]:
        return 1 / fit.period_s
    return None


def _guess_hz(values: Floats) -> float | None:
    """The rate at which the heart rate and the width of the QRS are most typical; None without beats."""
    tries = [found for hz in _TRIED_HZ if (found := _corrected(values, hz))]
    return min(tries)[1] if tries else None


def _corrected(values: Floats, rate_hz: float) -> tuple[float, float] | None:
    """How odd the beats look at this rate, and a better rate."""
    found = find_heartbeat(values, rate_hz)
    if isinstance(found, Refusal):
        return None
    beat = found[1]
    height, slope = beat.shape - np.median(beat.shape), np.gradient(beat.shape, TIMES_S)
    qrs_s = float(np.linalg.norm(height[_QRS]) / np.linalg.norm(slope[_QRS]))
    slow, wide = math.log(beat.rr_s / _RR_S), math.log(qrs_s / _QRS_S)
    return math.hypot(slow, wide), rate_hz * math.exp(_RR_WEIGHT * slow + _QRS_WEIGHT * wide)
