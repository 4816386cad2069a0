"""Says of each beat whether it came on time, from the intervals before it. It never waits for later ones."""

from collections import deque

from processors.events import BeatKind

PLAUSIBLE_MS = (250.0, 2500.0)

_LEAST_INTERVALS, _LEAST_STEPS = 3, 7
_ODD_SHARE = 0.2  # the usual rule: a normal interval lies within 20% of those around it
# How early and how late a normal beat may come, as shares of the usual interval. The first limit is that of
# a heart that hardly varies. It widens to the second with the heart's ordinary steps, or with its spread.
_EARLY_SHARES, _LATE_SHARES = (0.1, 0.3), (_ODD_SHARE, 0.5)
_EARLY_SPREADS, _LATE_SPREADS = 0.9, 2.0  # a healthy heart slows far more suddenly than it speeds up
_ORDINARY_STEPS = 5.5  # times the step that a third stay under, which frequent ectopic beats do not raise
_SPREAD_BEATS = 60
_FEW_ECTOPIC = 3  # of those beats; with more, the spread may come from others that passed as normal
_SHORT_SHARE = 0.93  # an interval under this share of the usual one may have ended in a slightly early beat


class Timing:
    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=11)
        self._steps: deque[float] = deque(maxlen=31)
        self._normal: deque[float] = deque(maxlen=_SPREAD_BEATS)
        self._after_ectopic: deque[bool] = deque(maxlen=_SPREAD_BEATS)
        self._ordinary_ms = 0.0
        self._spread_ms = 0.0  # from the 10th to the 90th percentile of the normal intervals
        self._last_kind: BeatKind = "normal"
        self._last_normal_ms = 0.0

    def kind(self, rr_ms: float, after_ectopic: bool, steady: bool) -> BeatKind:
        """Of the beat that ends this interval. In a heart not known to be `steady`, early may be ordinary."""
        if not PLAUSIBLE_MS[0] <= rr_ms <= PLAUSIBLE_MS[1]:
            return "unsure"
        recent, kind = self._recent, self._judge(rr_ms, after_ectopic, steady)
        if len(recent) > 1:  # in bigeminy every step is large, but not that from the last interval but one
            self._steps.append(min(abs(rr_ms - recent[-1]), 1.5 * abs(rr_ms - recent[-2])))
            self._ordinary_ms = _ORDINARY_STEPS * sorted(self._steps)[len(self._steps) // 3]
        recent.append(rr_ms)
        self._after_ectopic.append(after_ectopic)
        if sum(self._after_ectopic) > _FEW_ECTOPIC:
            self._spread_ms = 0.0
        elif kind == self._last_kind == "normal" and not after_ectopic:
            self._normal.append(rr_ms)
            ordered, tenth = sorted(self._normal), len(self._normal) // 10
            self._spread_ms = ordered[-1 - tenth] - ordered[tenth]
        self._last_kind = kind
        self._last_normal_ms = rr_ms if kind == "normal" and not after_ectopic else 0.0
        return kind

    def _judge(self, rr_ms: float, after_ectopic: bool, steady: bool) -> BeatKind:
        if len(self._recent) < _LEAST_INTERVALS:
            return "normal" if abs(rr_ms / (self._last_normal_ms or rr_ms) - 1) < _ODD_SHARE else "unsure"
        usual_ms = sorted(self._recent)[len(self._recent) // 2]
        last_ms = self._last_normal_ms or usual_ms
        ordinary_ms = self._ordinary_ms if len(self._steps) >= _LEAST_STEPS else _ODD_SHARE * usual_ms
        early_ms = min(last_ms, usual_ms) - rr_ms
        if early_ms > _limit(max(ordinary_ms, _EARLY_SPREADS * self._spread_ms), usual_ms, _EARLY_SHARES):
            return "ectopic" if steady or early_ms > ordinary_ms else "unsure"
        late_ms = rr_ms - (last_ms if last_ms < _SHORT_SHARE * usual_ms else max(last_ms, usual_ms))
        most_ms = _limit(max(ordinary_ms, _LATE_SPREADS * self._spread_ms), usual_ms, _LATE_SHARES)
        return "unsure" if late_ms > most_ms and not after_ectopic else "normal"


def _limit(own_ms: float, usual_ms: float, shares: tuple[float, float]) -> float:
    return min(max(own_ms, shares[0] * usual_ms), shares[1] * usual_ms)
