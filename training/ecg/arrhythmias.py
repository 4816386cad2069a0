"""Turns an ordinary recorded heart into one whose beats are easy to mistake for P waves, or the reverse."""

import numpy as np

from processors.blocks import Floats
from processors.ecg.grid import RATE_HZ

_QRS_S = (-0.06, 0.07)
_LONGEST_BEAT_S = 0.5  # from the R peak to the end of the T wave


def with_small_qrs(values: Floats, beats_s: Floats, share: float) -> Floats:
    """The same P and T waves around a QRS that is `share` as tall. The result is scaled to that QRS."""
    values = values.copy()
    for beat in beats_s:
        _scale(values, beat + _QRS_S[0], beat + _QRS_S[1], share)
    return values / share


def without_beats(values: Floats, beats_s: Floats, blocked: Floats) -> Floats:
    """The QRS and T wave of each `blocked` beat go. Its P wave stays, as in second-degree heart block."""
    values = values.copy()
    for beat in blocked:
        until_next_s = np.append(beats_s[beats_s > beat] - beat, 1.0)[0]
        _scale(values, beat - 0.09, beat + min(_LONGEST_BEAT_S, 0.7 * until_next_s), 0.0)
    return values


def _scale(values: Floats, start_s: float, stop_s: float, gain: float) -> None:
    """Scales a span about the straight line between its ends, so that no step is left."""
    span = values[max(0, round(start_s * RATE_HZ)) : round(stop_s * RATE_HZ) + 1]
    if len(span) > 1:
        chord = np.linspace(span[0], span[-1], len(span))
        span[:] = chord + gain * (span - chord)
