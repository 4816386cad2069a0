"""Error rates from a table of scores.

A refused capture is a failure for its owner. It is no attempt by a stranger, which would flatter the rate of
false accepts.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np
from numpy.typing import NDArray

from processors.blocks import Floats
from processors.identity.heartbeat import Indices

_RESAMPLES = 300
_Z = 1.96


@dataclass(frozen=True, slots=True)
class Estimate:
    """A share, with its 95% confidence interval."""

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        digits = 2 if self.high < 0.03 else 1
        return f"{self.value:.{digits}%} ({100 * self.low:.{digits}f} to {100 * self.high:.{digits}f})"


class Trials:
    """Every probe (a row) against every person (a column); NaN where a capture was refused.

    `weights` counts each person that many times, which is how people are resampled.
    """

    def __init__(self, scores: Floats, owners: Indices) -> None:
        self.scores, self.owners = scores, owners
        self.people = scores.shape[1]
        own = owners[:, None] == np.arange(self.people)
        self.genuine: Floats = np.where(np.isnan(scores[own]), -np.inf, scores[own])
        rows, columns = np.nonzero(~own & ~np.isnan(scores))
        order = np.argsort(scores[rows, columns])
        self.strangers: Floats = scores[rows, columns][order]
        self._pairs = owners[rows[order]], columns[order]

    def errors(self, thresholds: Floats, weights: Floats | None = None) -> tuple[Floats, Floats]:
        """The shares of false accepts and of false rejects at each threshold."""
        weights = np.ones(self.people) if weights is None else weights
        order = np.argsort(self.genuine)
        rejects = _share_below(self.genuine[order], weights[self.owners[order]], thresholds)
        pairs = weights[self._pairs[0]] * weights[self._pairs[1]]
        return 1 - _share_below(self.strangers, pairs, thresholds), rejects

    def equal_error(self, weights: Floats | None = None) -> float:
        """Where the two rates cross."""
        accepts, rejects = self.errors(self.steps, weights)
        return float(np.interp(0, rejects - accepts, (accepts + rejects) / 2))

    @cached_property
    def steps(self) -> Floats:
        """The thresholds at which the curve of the two rates turns."""
        scores = self.genuine[np.isfinite(self.genuine)]
        return np.unique([np.finfo(float).min, *scores, *np.nextafter(scores, np.inf), np.inf])

    @cached_property
    def rivals(self) -> Indices:
        """For each probe, how many others score as high as its owner; all of them if it was refused."""
        ahead = np.count_nonzero(self.scores >= self.genuine[:, None], axis=1) - 1
        return np.asarray(np.where(np.isfinite(self.genuine), ahead, self.people - 1))

    def rank_1(self, weights: Floats | None = None) -> float:
        counted = np.ones(len(self.owners)) if weights is None else weights[self.owners]
        return float(counted @ (self.rivals == 0) / max(1, counted.sum()))

    def rank_1_among(self, people: int) -> float:
        """The mean over every group of that many people that holds the owner."""
        others = self.people - 1
        return float(
            np.mean([comb(others - int(n), people - 1) / comb(others, people - 1) for n in self.rivals])
        )

    def confusion(self) -> NDArray[np.int64]:
        """Probes by owner and by best match. The last column counts those with no score."""
        counts = np.zeros((self.people, self.people + 1), np.int64)
        padded = np.column_stack([np.nan_to_num(self.scores, nan=-np.inf), np.full(len(self.owners), -1e300)])
        np.add.at(counts, (self.owners, padded.argmax(axis=1)), 1)
        return counts

    def estimate(self, rate: Callable[[Floats | None], float], count: int) -> Estimate:
        """People are resampled, since their probes are not independent.

        That gives no width without errors, so the interval is at least Wilson's for `count` trials.
        """
        draws = np.random.default_rng(0).multinomial(self.people, [1 / self.people] * self.people, _RESAMPLES)
        useful = [
            draw for draw in draws.astype(float) if np.count_nonzero(draw) > 1 and draw[self.owners].any()
        ]
        low, high = np.quantile([rate(draw) for draw in useful], [0.025, 0.975])
        least = wilson(rate(None), count)
        return Estimate(least.value, min(float(low), least.low), max(float(high), least.high))


def wilson(share: float, count: int) -> Estimate:
    if count == 0:
        return Estimate(share, 0.0, 1.0)
    middle = (share * count + _Z**2 / 2) / (count + _Z**2)
    half = _Z * (share * (1 - share) * count + _Z**2 / 4) ** 0.5 / (count + _Z**2)
    return Estimate(share, max(0.0, min(share, middle - half)), min(1.0, max(share, middle + half)))


def _share_below(ordered: Floats, weights: Floats, thresholds: Floats) -> Floats:
    totals = np.concatenate([[0], np.cumsum(weights)])
    if totals[-1] == 0:
        return np.ones(len(thresholds))
    return np.asarray(totals[np.searchsorted(ordered, thresholds)] / totals[-1])
