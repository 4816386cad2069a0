"""Fits a sensor's clock to the times at which its samples arrived, live or in a file.

Data can arrive late for many reasons, but never before it was sampled. So the sensor's clock is the line
that lies under all arrivals, and stalls, bursts and backlogs, which only add delay, do not move it.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

Point = tuple[int, float]  # the count of samples so far, and when the last of them arrived

PARTS = 4
_TIMER_NOISE_S = 0.003
_USUAL_DELAY_S = 0.03


class Fit(NamedTuple):
    period_s: float
    offset_s: float
    doubt: float  # how far off the period may be, as a fraction of it

    def time_of(self, count: float) -> float:
        return self.offset_s + count * self.period_s

    def delay_s(self, point: Point) -> float:
        return point[1] - (self.offset_s + point[0] * self.period_s)


def fit_line(points: Sequence[Point]) -> Fit | None:
    """The edge of the lower convex hull at mid-time; None if the points are too bunched to tell.

    If the sensor kept one pace, some arrival in each quarter of the span lies close to that line. The
    quarter that stays farthest from it gives the doubt.
    """
    if len(points) < PARTS - 1:
        return None
    start_t, span_s = points[0][1], points[-1][1] - points[0][1]
    if span_s <= 0:
        return None
    middle_t = start_t + span_s / 2
    (count_0, t_0), (count_1, t_1) = next(e for e in pairwise(_lower_hull(points)) if e[1][1] >= middle_t)
    period_s = (t_1 - t_0) / (count_1 - count_0)
    offset_s = t_0 - count_0 * period_s

    nearest: dict[int, float] = {}
    for count, t in points:
        part = min(int((t - start_t) / span_s * PARTS), PARTS - 1)
        nearest[part] = min(nearest.get(part, span_s), t - offset_s - count * period_s)
    if len(nearest) < PARTS - 1:
        return None
    return Fit(period_s, offset_s, (max(nearest.values()) + _TIMER_NOISE_S) / span_s)


def chord(points: Sequence[Point]) -> Fit | None:
    """The line from the first point to the last, for when there are too few for a better one."""
    if not points or points[-1][1] <= points[0][1]:
        return None
    (count_0, t_0), (count_1, t_1) = points[0], points[-1]
    period_s = (t_1 - t_0) / (count_1 - count_0)
    return Fit(period_s, t_1 - count_1 * period_s, _USUAL_DELAY_S / (t_1 - t_0))


def _lower_hull(points: Sequence[Point]) -> list[Point]:
    hull: list[Point] = []
    for count, t in points:
        while len(hull) > 1:
            (count_0, t_0), (count_1, t_1) = hull[-2:]
            if (t_1 - t_0) * (count - count_0) < (t - t_0) * (count_1 - count_0):
                break
            hull.pop()
        hull.append((count, t))
    return hull
