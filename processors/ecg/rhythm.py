"""Turns R peaks into `beat` events, a heart rate and its variability."""

import math
from collections import deque
from pathlib import Path
from statistics import fmean, median

from processors.ecg.detector import Peak
from processors.events import BeatKind, Event
from processors.hrv import HANDOVER_S, HrvTracker

_WINDOW_S = 8.0
_MIN_INTERVALS = 3
_STALE_S = 3.5
_SHORTEST_S, _LONGEST_S = 0.15, 8.0
_PLAUSIBLE_BPM = (20.0, 300.0)
_TRUSTED = 0.7  # the least confidence of a beat that HRV uses
_VENTRICULAR = 0.2  # the chance above which a beat is called ectopic


class Rhythm:
    def __init__(self, models: Path) -> None:
        self._models = models
        self._recent: deque[tuple[float, float]] = deque(maxlen=64)  # the end and length of each interval
        self._last_t = -math.inf
        self._broken_at = -math.inf
        self._hrv = HrvTracker(models)

    def add(self, beat: Peak, clean: bool) -> list[Event]:
        last_t, rr_s = self._last_t, beat.t - self._last_t
        if abs(rr_s) < _SHORTEST_S:  # one QRS, seen on both sides of a gap
            return []
        self._last_t, rr_ms = beat.t, None
        if 0 < rr_s < _LONGEST_S and not last_t < self._broken_at <= beat.t:
            self._recent.append((beat.t, rr_s))
            rr_ms = round(1000 * rr_s, 1)
        elif rr_s > HANDOVER_S:
            self.forget()
        if beat.shape != "usual" and beat.oddness.ventricular_chance(self._models) > _VENTRICULAR:
            return self._hrv.add(beat.t, rr_ms, "ectopic", clear=False)
        clear = clean and beat.confidence > _TRUSTED
        looks: BeatKind = "normal" if clear and beat.shape == "usual" else "unsure"
        return self._hrv.add(beat.t, rr_ms, looks, clear)

    def forget(self) -> None:
        self._hrv.forget()

    def interrupt(self, t: float) -> None:
        """Beats may have been missed at `t`, so no interval spans it."""
        if self._broken_at <= self._last_t or t < self._broken_at:
            self._broken_at = t

    def bpm(self, t: float, clean: bool) -> float | None:
        """In noise, only the intervals near the median count, and they must be most of them."""
        while self._recent and self._recent[0][0] < t - _WINDOW_S:
            self._recent.popleft()
        intervals = [rr_s for end, rr_s in self._recent if t - _WINDOW_S <= end - rr_s < t]
        if len(intervals) < _MIN_INTERVALS or t - self._last_t > _STALE_S:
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
