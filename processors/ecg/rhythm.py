"""Turns R peaks into `beat` events, a heart rate and its variability."""

import math
from collections import deque
from statistics import fmean, median

from processors.ecg.detector import Peak
from processors.events import Beat, Event
from processors.hrv import HrvTracker

_WINDOW_S = 8.0
_MIN_INTERVALS = 3
_STALE_S = 3.5
_SHORTEST_S, _LONGEST_S = 0.15, 8.0
_PLAUSIBLE_BPM = (20.0, 300.0)
_TRUSTED = 0.7  # the confidence of both beats of an interval that HRV uses


class Rhythm:
    def __init__(self) -> None:
        self._recent: deque[tuple[float, float]] = deque(maxlen=64)  # the end and length of each interval
        self._last = Peak(-math.inf, 0.0, "new")
        self._broken_at = -math.inf
        self._hrv = HrvTracker()

    def add(self, beat: Peak, clean: bool) -> list[Event]:
        last, rr_s = self._last, beat.t - self._last.t
        if abs(rr_s) < _SHORTEST_S:  # one QRS, seen on both sides of a gap
            return []
        self._last = beat
        if not 0 < rr_s < _LONGEST_S or last.t < self._broken_at <= beat.t:
            return [Beat(beat.t, None), *self._hrv.add(beat.t, None)]
        self._recent.append((beat.t, rr_s))
        rr_ms = round(1000 * rr_s, 1)
        trusted = (
            clean and last.shape == beat.shape == "usual" and min(last.confidence, beat.confidence) > _TRUSTED
        )
        return [Beat(beat.t, rr_ms), *self._hrv.add(beat.t, rr_ms if trusted else None)]

    def interrupt(self, t: float) -> None:
        """Beats may have been missed at `t`, so no interval spans it."""
        if self._broken_at <= self._last.t or t < self._broken_at:
            self._broken_at = t

    def bpm(self, t: float, clean: bool) -> float | None:
        """In noise, only the intervals near the median count, and they must be most of them."""
        while self._recent and self._recent[0][0] < t - _WINDOW_S:
            self._recent.popleft()
        intervals = [rr_s for end, rr_s in self._recent if t - _WINDOW_S <= end - rr_s < t]
        if len(intervals) < _MIN_INTERVALS or t - self._last.t > _STALE_S:
            return None
        if not clean:
            usual = median(intervals)
            regular = [rr_s for rr_s in intervals if 0.75 * usual < rr_s < 1.3 * usual]
            if len(regular) < max(_MIN_INTERVALS, 0.6 * len(intervals)):
                return None
            intervals = regular
        bpm = 60 / fmean(intervals)
        return round(bpm, 1) if _PLAUSIBLE_BPM[0] <= bpm <= _PLAUSIBLE_BPM[1] else None

    def finish(self) -> list[Event]:
        return list(self._hrv.finish())
