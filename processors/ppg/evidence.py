"""How strongly one window speaks for a wrist under the sensor."""

from dataclasses import dataclass

import numpy as np

from processors.blocks import Floats
from processors.ppg.beats import Upstrokes
from processors.ppg.features import BINS
from processors.ppg.measures import SWINGING_G, Measures
from processors.ppg.waveform import band_pass, power_spectrum
from processors.ppg.windows import RECENT_S, Window
from processors.profiles import Profile

CLEAR = 1.5  # log odds beyond which the evidence is more than a hint

_CERTAIN = 10.0
_BRIEF = 0.6  # the networks are too sure of a few beats
_PLAIN_BEATS, _HISS = 4.0, -2.5
# The two networks see the same signal, so their log odds overlap and are not simply added.
_SHAPE_WEIGHT, _RHYTHM_WEIGHT = 0.55, 0.8
_STILL_G, _MOVING_G = 0.012, 0.08
_TOO_SMALL, _TOO_LARGE = -3.5, -0.7

# On a wrist an E4 reads 27 to 36 degrees and nearly always over 0.05 uS; off it, under 0.03 uS.
_COLD_C, _WARM_C = 25.0, 27.0
_DRY_US, _MOIST_US = 0.035, 0.08
_SKIN_WEIGHT = 1.25


@dataclass(frozen=True, slots=True)
class Evidence:
    log_odds: float
    reason: str
    at_rest: bool  # no motion could be hiding a pulse
    swing: float = 0.0
    quiet_swing: float = 0.0
    upstrokes: Upstrokes | None = None  # unless the arm swings, when they may be steps


def weigh(window: Window, seen: Measures, profile: Profile) -> Evidence:
    """From the PPG and the acceleration."""
    swing = seen.swing
    if swing == 0 or window.saturated:
        return Evidence(-_CERTAIN, "saturated" if swing else "flat", True)
    if profile.contact:
        log_odds, at_rest = _SHAPE_WEIGHT * seen.shape + _RHYTHM_WEIGHT * seen.rhythm, seen.lying
    else:
        log_odds, at_rest = _rhythm_alone(window.ppg), False
    if log_odds > 0 and window.good_s < RECENT_S - 1:
        log_odds *= _BRIEF
    motion_g = max(window.motion_g, default=0.0)
    upstrokes = seen.upstrokes if profile.contact and motion_g < SWINGING_G else None
    if upstrokes and upstrokes.is_plain:  # the other two networks know only even rhythms
        log_odds = max(log_odds, _PLAIN_BEATS)
    elif log_odds < -1 and seen.hiss:
        log_odds, at_rest = log_odds + _HISS, True
    log_odds += profile.pulse_bias
    if window.acc is not None:
        at_rest = bool(motion_g < (_MOVING_G if at_rest else _STILL_G))
    reason = "no_pulse" if at_rest else "motion"
    if profile.low is not None and swing < profile.low:
        log_odds, reason, at_rest = log_odds + _TOO_SMALL * (log_odds < 2 * CLEAR), "too_small", True
    elif profile.high is not None and swing > profile.high:
        log_odds, reason = log_odds + _TOO_LARGE, "too_large"
    if log_odds >= -CLEAR:
        reason = "pulse" if log_odds > CLEAR else "unclear"
    return Evidence(log_odds, reason, at_rest, swing, seen.quiet_swing, upstrokes)


def skin_log_odds(window: Window) -> float:
    """Warmth lingers after a watch is taken off, so it counts for a wrist only beside conductance."""
    temp_c, eda_us = window.temp_c, window.eda_us
    cold, warm = temp_c is not None and temp_c < _COLD_C, temp_c is not None and temp_c > _WARM_C
    dry, moist = eda_us is not None and eda_us < _DRY_US, eda_us is not None and eda_us > _MOIST_US
    return _SKIN_WEIGHT * (moist + (moist and warm) - cold - (dry and not warm))


def _rhythm_alone(ppg: Floats) -> float:
    """From the share of the power that lies within 9 bpm of one rate: under 0.35 for most noise."""
    power = power_spectrum(band_pass(ppg, 0.6, 4.0))[BINS]
    return float(20 * (np.convolve(power, np.ones(13), "same").max() / (power.sum() + 1e-300) - 0.42))
