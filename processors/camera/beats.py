"""The beats in a few seconds of a contact pulse, and how far they can be trusted."""

from dataclasses import dataclass

import numpy as np
from numpy import fft

from processors.blocks import Floats
from processors.ppg.waveform import RATE_HZ, band_pass, level, local_maxima, standardize
from processors.resampling import resample

_FINE = 4  # beats are placed on a grid this much finer than the signal's
_FINE_HZ = _FINE * RATE_HZ
_LAGS = np.arange(round(0.25 * _FINE_HZ), round(1.6 * _FINE_HZ))
_FEWEST_BEATS = 4


@dataclass(frozen=True, slots=True, eq=False)
class Beats:
    bpm: float
    onsets_s: Floats  # the steepest point of each beat
    likeness: float  # mean correlation of each beat's slopes with those of the others
    unevenness: float  # mean distance of the intervals from their median, as a share of it
    upright: bool  # the steep edge rises, as it does when the signal follows the blood volume

    @property
    def score(self) -> float:
        """Near 1 for a clean pulse. Noise of any color stays under 0.7 or so."""
        return max(0.0, self.likeness - self.unevenness)


def find_beats(values: Floats) -> Beats | None:
    """Takes 6 to 8 s at `RATE_HZ`, either way up."""
    # Slopes, because a beat's sharp onset sets it apart from wander, and times it best.
    slopes = np.gradient(level(band_pass(values, 0.7, 6.0)))
    slopes = standardize(resample(slopes, _FINE * len(slopes)))
    upright = bool(np.mean(np.clip(slopes, -4, 4) ** 3) >= 0)
    slopes = slopes if upright else -slopes
    period = _period(slopes)
    onsets = _onsets(slopes, period)
    if len(onsets) < _FEWEST_BEATS:
        return None
    intervals = np.diff(onsets)
    usual = float(np.median(intervals))
    if max(onsets[0], len(slopes) - onsets[-1]) > 2 * usual:
        return None
    regular = intervals[abs(intervals / usual - 1) < 0.35]  # not across a missed beat
    if not len(regular):
        return None
    unevenness = float(np.mean(abs(intervals / usual - 1)))
    bpm = 60 * _FINE_HZ / float(regular.mean())
    return Beats(bpm, onsets / _FINE_HZ, _likeness(slopes, onsets, usual), unevenness, upright)


def _period(slopes: Floats) -> int:
    """The shortest lag that repeats nearly as well as the best, once small changes of rhythm are blurred."""
    power = abs(fft.rfft(slopes, 2 * len(slopes))) ** 2
    hz = fft.rfftfreq(2 * len(slopes), 1 / _FINE_HZ)
    match = fft.irfft(power / (1 + (hz / 1.5) ** 2))[_LAGS]
    peaks = local_maxima(match)
    if not len(peaks):
        return int(_LAGS[-1])
    best = match[peaks].max()
    return int(_LAGS[peaks[match[peaks] >= best - 0.3 * abs(best)][0]])


def _onsets(slopes: Floats, period: int) -> Floats:
    peaks = local_maxima(slopes)
    chosen: list[int] = []
    for peak in peaks[np.argsort(-slopes[peaks])]:
        if all(abs(peak - other) > 0.62 * period for other in chosen):
            chosen.append(int(peak))
    if not chosen:
        return np.empty(0)
    heights = slopes[chosen]
    return np.sort(np.array(chosen, dtype=np.float64)[heights > 0.45 * np.median(heights)])


def _likeness(slopes: Floats, onsets: Floats, period: float) -> float:
    places = onsets[:, None].astype(int) + np.arange(-round(0.3 * period), round(0.6 * period))
    beats = standardize(slopes.take(places, mode="clip") * ((places >= 0) & (places < len(slopes))))
    others = standardize(beats.sum(axis=0) - beats)
    return float(np.mean(beats * others))
