"""Notices when the rhythm in a PPG is likely to be that of steps."""

import math
from collections import deque

from processors.ppg.evidence import CLEAR, Evidence

_GROWN = 3.6  # times the usual swing
_RHYTHMIC = 0.0  # log odds; below this there is only clutter, through which the track coasts well
_FAST, _SLOW = 0.05, 0.01  # how much of a new swing the usual one takes on
_EXPOSURE_STEPS = 3  # so many plain pulses in a row at a new size mean that the sensor changed its gain
_LEAP_BPM = 28.0
_LEAP_STEPS = 6
_GLIDE_BPM = 12.0
_MAX_DOUBT_STEPS = 55
_STIR, _STIR_STEPS = 1.7, 15  # the signal changed size by this factor within so many windows
_PLAIN_PULSE = 6.5  # log odds that steps do not keep up


class CadenceWatch:
    """Without an accelerometer, steps can look just like a pulse. But a cadence appears all at once, with a
    stir, and then stays put, while a heart rate glides. So a rate reached by such a leap is doubted,
    and so is one that soon falls back to that cadence."""

    def __init__(self) -> None:
        self._trail: deque[float] = deque(maxlen=_LEAP_STEPS)
        self._swings: deque[float] = deque(maxlen=_STIR_STEPS)
        self._plainness = 0.0
        self._usual_swing = 0.0
        self._plain_run = 0
        self._cadence: float | None = None
        self._left = -math.inf  # the last cadence, if the rate moved away from it
        self._doubted = 0

    def doubts(self, bpm: float, evidence: Evidence) -> bool:
        self._plainness += (evidence.log_odds - self._plainness) / 5
        self._swings.append(evidence.swing)
        return self._grown(evidence) | self._leapt(bpm)

    def _grown(self, evidence: Evidence) -> bool:
        """A rhythm far larger than the pulse was a moment ago."""
        usual = self._usual_swing or evidence.swing
        grown = evidence.swing > _GROWN * usual
        self._plain_run = self._plain_run + 1 if grown and evidence.log_odds > _PLAIN_PULSE else 0
        if self._plain_run > _EXPOSURE_STEPS:
            self._usual_swing = evidence.swing
        elif evidence.log_odds > CLEAR:
            self._usual_swing = usual * (evidence.swing / usual) ** (_SLOW if grown else _FAST)
        return grown and evidence.log_odds > _RHYTHMIC

    def _leapt(self, bpm: float) -> bool:
        if self._cadence is None:
            leapt = len(self._trail) == _LEAP_STEPS and abs(bpm - self._trail[0]) > _LEAP_BPM
            is_back = len(self._trail) < _LEAP_STEPS and abs(bpm - self._left) < _GLIDE_BPM
            self._trail.append(bpm)
            if not is_back and (not leapt or max(self._swings) < _STIR * min(self._swings)):
                return False
            self._doubted = 0
        self._doubted += 1
        if self._cadence is None or self._doubted <= _LEAP_STEPS // 2:  # still landing
            self._cadence = bpm
        glided = abs(bpm - self._cadence) > _GLIDE_BPM
        if glided or self._plainness > _PLAIN_PULSE or self._doubted > _MAX_DOUBT_STEPS:
            self._left, self._cadence = self._cadence if glided else -math.inf, None
            self._trail.clear()
        return self._cadence is not None
