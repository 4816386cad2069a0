"""Follows the pulse rate from window to window.

Clear beats are counted, which is right for any rhythm. Under noise and motion the rate is a line in the
spectrum, which only an even rhythm has. A camera has its own reader: see `processors.camera.pulse`.
"""

import math
from collections.abc import Sequence

import numpy as np

from processors.blocks import Floats
from processors.ppg.beats import Upstrokes
from processors.ppg.cadence import CadenceWatch
from processors.ppg.evidence import CLEAR, Evidence
from processors.ppg.features import BPM

_DRIFT_BPM = 2.6  # the usual change from one window to the next
_DRIFT = np.exp(-np.abs(BPM[:, None] - BPM) / _DRIFT_BPM)
_DRIFT /= _DRIFT.sum(axis=0)
_JUMP = 1e-4  # the chance that the track is on the wrong line altogether
_FLOOR = 1e-3  # no single window can rule a rate out
# Below 1, since successive windows share three quarters of their samples. The lower one is for motion that no
# accelerometer has measured.
_TRUST, _TRUST_IN_MOTION = 0.7, 0.35
_NEAR_BPM = 7.5
_MIN_MASS = 0.5
_MIN_SUPPORT = 0.15  # the share of recent windows' own belief that lay near the track

# An arm swings up to 62 times a minute in a walk and 100 in a run, and its trace can pass for a slow pulse.
_WALKING_SWING_BPM, _RUNNING_SWING_BPM = 62.0, 100.0
_RUNNING_G = 0.95
_SLOWING = 0.8  # of the calm rate: a heart seldom drops below this at once
_UNLIKELY = 0.01
# The network does not know that hard work of the arm comes with a fast heart. Over this range of effort, the
# odds of a rate come to rise with its fourth power, up to 150 bpm.
_EFFORT_G = (0.3, 0.8)
_AT_WORK = np.minimum(BPM / 150, 1.0) ** 4

_SURE_COUNT, _FAIR_COUNT = 0.03, 0.12  # the most doubt in a count of beats
_SAME_SHARE, _OTHER_SHARE, _FAR_SHARE = 0.04, 0.1, 0.3  # between the line and the count
_EVEN_SHARE = 0.62  # of the intervals fit one rate
_STEPS_A_COUNT, _UNEVEN_STEPS = 4, 15  # so long after uneven beats, a line alone is not believed


class RateTracker:
    """A belief over rates, which drifts between windows and is sharpened by each."""

    def __init__(self) -> None:
        self._belief = np.full(len(BPM), 1 / len(BPM))
        self._cadence = CadenceWatch()
        self._calm_bpm = 0.0
        self._effort_g = 0.0
        self._support = 1.0
        self._uneven = 0

    def skip(self) -> None:
        """A window was lost."""
        self._belief = _DRIFT @ self._belief

    def update(self, scores: Floats, evidence: Evidence, motion_g: Sequence[float]) -> float | None:
        """Takes the rate network's scores for the next window. Gives the rate, or None when unsure."""
        seen = np.exp(scores[:-1] - scores[:-1].max())
        seen[-2:] = seen[-3]  # the last rates also stand for all faster ones
        seen += 1e-30
        clear = evidence.log_odds > CLEAR
        likely = seen * self._odds_of_rates(math.hypot(*motion_g))
        likely /= likely.sum()
        belief = _DRIFT @ self._belief + clear * _JUMP * likely
        belief *= (likely + _FLOOR) ** (_TRUST if clear or motion_g else _TRUST_IN_MOTION)
        self._belief = belief / belief.sum()

        near = np.abs(BPM - BPM[np.convolve(self._belief, np.ones(5), "same").argmax()]) <= _NEAR_BPM
        mass = self._belief[near].sum()
        bpm = float(self._belief[near] @ BPM[near] / mass)
        self._support += (seen[near].sum() / seen.sum() - self._support) / 4
        bpm, sure, counted = self._against_beats(bpm, bool(mass > _MIN_MASS), evidence.upstrokes)
        unsupported = self._support < _MIN_SUPPORT and not counted
        doubted = unsupported if motion_g else self._cadence.doubts(bpm, evidence)
        if clear and not doubted:
            self._calm_bpm += (bpm - self._calm_bpm) / 15
        return bpm if sure and not doubted else None

    def _against_beats(
        self, line: float, sure: bool, upstrokes: Upstrokes | None
    ) -> tuple[float, bool, bool]:
        """The rate, whether it is sure, and whether it was counted."""
        self._uneven = max(0, self._uneven - 1)
        count = upstrokes.bpm if upstrokes and upstrokes.is_pulse else None
        if upstrokes is None or count is None or upstrokes.doubt > _FAIR_COUNT:
            return line, sure and self._uneven < _STEPS_A_COUNT, False
        # In an even rhythm, a hole is more often a beat too weak to feel than a pause.
        even = upstrokes.share_at(line) > _EVEN_SHARE and count < (1 + _OTHER_SHARE) * line
        if upstrokes.doubt > _SURE_COUNT and not self._uneven:
            far = not even and abs(line - count) > _FAR_SHARE * count and upstrokes.doubt < 2 * _SURE_COUNT
            return line, sure and not far, False
        if upstrokes.doubt <= _SURE_COUNT and not even and upstrokes.share_at(count) < _EVEN_SHARE:
            self._uneven = min(self._uneven + _STEPS_A_COUNT, _UNEVEN_STEPS)
        return line if even or abs(line - count) < _SAME_SHARE * count else count, True, True

    def _odds_of_rates(self, motion_g: float) -> Floats:
        """How well each rate fits the arm's recent effort. A slow rhythm is more likely the arm's own."""
        self._effort_g += (min(motion_g, 2 * _RUNNING_G) - self._effort_g) / 12
        running = self._effort_g > _RUNNING_G
        slowest_bpm = _RUNNING_SWING_BPM if running else min(_WALKING_SWING_BPM, _SLOWING * self._calm_bpm)
        work = np.interp(self._effort_g, _EFFORT_G, (0.0, 1.0))
        return np.asarray(np.where(slowest_bpm > BPM, _UNLIKELY, 1.0) * _AT_WORK**work)
