"""Says of each beat whether it came on time, from the intervals before it. It never waits for later ones."""

from collections import deque

from processors.events import BeatKind

PLAUSIBLE_MS = (250.0, 2500.0)

_LEAST_INTERVALS, _LEAST_STEPS = 3, 7
_PREMATURE_SHARE = 0.13  # the least drop from one interval to the next that counts as an early beat
_ODD_SHARE = 0.2  # the usual rule: a normal interval lies within 20% of those around it
_MOST_SHARE = 0.3  # deep breathing swings a young heart by more, so the limit widens with its ordinary steps
_ORDINARY_STEPS = 5.5  # times the step that a third stay under, which frequent ectopic beats do not raise
_SHORT_SHARE = 0.93  # an interval under this share of the usual one may have ended in a slightly early beat


class Timing:
    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=11)
        self._steps: deque[float] = deque(maxlen=31)
        self._ordinary_ms = 0.0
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
        self._last_normal_ms = rr_ms if kind == "normal" and not after_ectopic else 0.0
        return kind

    def _judge(self, rr_ms: float, after_ectopic: bool, steady: bool) -> BeatKind:
        if len(self._recent) < _LEAST_INTERVALS:
            return "normal" if abs(rr_ms / (self._last_normal_ms or rr_ms) - 1) < _ODD_SHARE else "unsure"
        usual_ms = sorted(self._recent)[len(self._recent) // 2]
        last_ms, most_ms = self._last_normal_ms or usual_ms, _MOST_SHARE * usual_ms
        ordinary_ms = self._ordinary_ms if len(self._steps) >= _LEAST_STEPS else _ODD_SHARE * usual_ms
        early_ms = min(last_ms, usual_ms) - rr_ms
        if early_ms > min(max(ordinary_ms, _PREMATURE_SHARE * usual_ms), most_ms):
            return "ectopic" if steady or early_ms > ordinary_ms else "unsure"
        late_ms = rr_ms - (last_ms if last_ms < _SHORT_SHARE * usual_ms else max(last_ms, usual_ms))
        if not after_ectopic and late_ms > min(max(ordinary_ms, _ODD_SHARE * usual_ms), most_ms):
            return "unsure"
        return "normal"
