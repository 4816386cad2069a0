"""Fit the weights in processors/identity/fusion.py: `python -m training.identity.fusion`. It prints them.

The networks were tuned on these people, so the owners' scores are too good to fit to. The weights rest only
on the heights themselves, and on the scores of strangers.
"""

import numpy as np
from scipy.optimize import minimize

from processors.blocks import Floats
from processors.identity import network
from processors.identity.fusion import MOST_HEIGHT_CHANGE, MOST_RATE_CHANGE
from training.identity import real_visits

_BINS = 6


def _log_odds_slope(own: Floats, other: Floats) -> float:
    """By logistic regression: how fast the odds of an owner fall as a change grows."""

    def loss(line: Floats) -> float:
        missed = np.logaddexp(0, line[0] * own - line[1]).mean()
        return float(missed + np.logaddexp(0, line[1] - line[0] * other).mean())

    return float(minimize(loss, np.zeros(2)).x[0])


def main() -> None:
    people = real_visits.on_other_days()
    rows = [(who, day, beat) for who, own in enumerate(people) for day, e in enumerate(own) for beat in e]
    who, day = np.array([row[:2] for row in rows]).T
    vectors = np.array([network.embed(beat) for *_, beat in rows])
    heights, rates = np.log([(beat.height, beat.rr_s) for *_, beat in rows]).T
    height_change, rate_change = (np.abs(each[:, None] - each) for each in (heights, rates))
    evidence = -np.log(1 - network.similarity(vectors, vectors.T).clip(max=0.999))
    strangers, owners = who[:, None] != who, (who[:, None] == who) & (day[:, None] != day)

    # A unit of evidence is worth this much in log odds: how fast strangers thin out as the score rises.
    worth = np.log(10) / np.diff(np.quantile(evidence[strangers], [0.98, 0.998]))[0]
    own, other = (height_change[each].clip(max=MOST_HEIGHT_CHANGE) for each in (owners, strangers))
    print(f"Height weight: {_log_odds_slope(own, other) / worth:.2f}")
    # The closest strangers score less at another rate, and the rate's weight gives that much back.
    groups = np.array_split(np.argsort(rate_change[strangers]), _BINS)
    changes = [rate_change[strangers][group].clip(max=MOST_RATE_CHANGE).mean() for group in groups]
    closest = [np.quantile(evidence[strangers][group], 0.99) for group in groups]
    print(f"Rate weight: {-np.polyfit(changes, closest, 1)[0]:.2f}")


if __name__ == "__main__":
    main()
