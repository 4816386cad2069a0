"""What the score leaves out: the height of the QRS, and the heart rate. They move the score that is needed.

Evidence is counted in -log(1 - score), in which it adds up. `python -m training.identity.fusion` fits the
weights.
"""

from dataclasses import dataclass

import numpy as np

from processors.blocks import Floats

MOST_HEIGHT_CHANGE = 0.8  # as a log ratio; a larger change says no more
MOST_RATE_CHANGE = 0.7

_HEIGHT_WEIGHT, _RATE_WEIGHT = 0.91, 0.31
_EVEN_HEIGHT_CHANGE = 0.3  # it speaks neither for nor against; set with the thresholds


@dataclass(frozen=True, slots=True)
class Sensor:
    kind: str  # the users of one kind are a cohort for each other; empty if it is not known
    gain: str | None = None  # equal where two recordings' heights can be compared; None if that is not known


def credit(height_change: Floats, rate_change: Floats) -> Floats:
    """The evidence for the owner, from the log ratios of probe to entry. One that is NaN adds none.

    A person's QRS keeps its height on one sensor, and a match in spite of another heart rate says more.
    """
    height = _HEIGHT_WEIGHT * (_EVEN_HEIGHT_CHANGE - np.minimum(np.abs(height_change), MOST_HEIGHT_CHANGE))
    rate = _RATE_WEIGHT * np.minimum(np.abs(rate_change), MOST_RATE_CHANGE)
    return np.asarray(np.nan_to_num(height) + np.nan_to_num(rate))


def needed(threshold: Floats | float, credit: Floats | float) -> Floats:
    """The score that a probe with this `credit` has to reach."""
    return np.asarray(1 - (1 - threshold) * np.exp(credit))
