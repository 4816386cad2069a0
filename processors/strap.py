"""The processors of a sensor that finds beats itself: any standard Bluetooth strap or watch."""

import math
from collections import deque

from processors.blocks import Block
from processors.events import Event, HeartRate, Quality, QualityState, Wear
from processors.hrv import HANDOVER_S, HrvTracker
from processors.profiles import Profile
from processors.verdict import SILENCE_S

_STEP_S = 2.0
_RECENT_S = 8.0
_STEPS_A_CHUNK = 6
_RR_MS = (250.0, 2500.0)
_BPM = (24.0, 240.0)
_MIN_INTERVALS = 3
_ODD_SHARE = 0.3  # an interval this far from the median has a missed or an extra beat in it
# Many straps have no contact sensor, and repeat their last rate when taken off. A live heart's intervals
# differ; its rounded rate may stand still for a while, but not for minutes.
_FRESH_RR_S = 10.0
_FROZEN_BPM_S = 120.0
_PACED_INTERVALS = 20

_HINTS: dict[QualityState, str | None] = {
    "good": None,
    "settling": "Waiting for the first beats.",
    "lead_off": "The sensor has no skin contact. Moisten the strap and tighten it.",
    "flat": "The sensor finds no heartbeat. Put it on, and moisten the strap.",
    "noisy": "The beats are uneven or some are missed. Moisten the strap and tighten it.",
}


class StrapChain:
    """Takes `rr` and `bpm`, one value a block. `lead_off` means that the sensor reports no skin contact."""

    def __init__(self, profile: Profile) -> None:
        self._restart()

    def _restart(self) -> None:
        self._hrv = HrvTracker()
        self._origin: float | None = None
        self._now = self._last_beat_t = -math.inf
        self._steps = 0
        self._intervals: deque[tuple[float, float]] = deque(maxlen=64)
        self._rates: deque[tuple[float, float]] = deque(maxlen=64)
        self._last: dict[str, tuple[float, float, int]] = {}  # each signal's value, since when, and how often
        self._broken = False
        self._lead_off = False
        self._worn: bool | None = None
        self._quality: QualityState | None = None

    def feed(self, block: Block) -> list[Event]:
        events: list[Event] = []
        if self._origin is not None and abs(block.t - self._now) > SILENCE_S:
            events += self.finish()
            self._restart()
        if self._origin is None:
            self._origin = self._now = block.t
        while (due := self._origin + (self._steps + 1) * _STEP_S) < block.t:
            self._steps += 1
            events += self._step(due)
        self._now = max(self._now, block.t)
        if block.lead_off and not self._lead_off:
            self._intervals.clear()
            self._rates.clear()
            self._last.clear()
            self._break()
            self._lead_off, self._worn = True, False
            events += [Wear(block.t, "non-wear", False, "lead_off"), *self._report(block.t, "lead_off", 0.0)]
        self._lead_off = block.lead_off
        if not block.lead_off:
            for value in block.values.tolist():
                events += self._take(block.signal, block.t, math.nan if block.fault else value)
        return events

    def interrupt(self, resumed: Block) -> list[Event]:
        if resumed.signal == "rr":
            self._break()
        return []

    def finish(self) -> list[Event]:
        if self._origin is None:
            return []
        return [HeartRate(self._now, self._bpm(self._now)), *self._hrv.finish()]

    def forget(self) -> None:
        self._hrv.forget()

    def _break(self) -> None:
        self._broken = True

    def _take(self, signal: str, t: float, value: float) -> list[Event]:
        last, since, count = self._last.get(signal, (math.nan, t, 0))
        self._last[signal] = (value, since, count + 1) if value == last else (value, t, 1)
        if signal == "bpm":
            if _BPM[0] <= value <= _BPM[1]:
                self._rates.append((t, value))
            return []
        if not value > 0 or self._last[signal][2] > _PACED_INTERVALS:
            self._break()
            return []
        rr_ms = round(value, 1) if _RR_MS[0] <= value <= _RR_MS[1] and not self._broken else None
        if self._broken and t - self._last_beat_t > HANDOVER_S:
            self.forget()
        self._broken, self._last_beat_t = False, t
        if rr_ms is not None:
            self._intervals.append((t, rr_ms))
        return self._hrv.add(t, rr_ms, "unsure" if rr_ms is None else "normal")

    def _step(self, t: float) -> list[Event]:
        events: list[Event] = []
        bpm = self._bpm(t)
        settling = self._worn is None and self._steps * _STEP_S < _RECENT_S
        if self._steps % _STEPS_A_CHUNK == 0 or (bpm is not None and not self._worn):
            self._worn = bpm is not None
            # Some sensors, such as Polar's Verity Sense, report a rate when nobody wears them.
            evidence = "pulse" if _since(self._intervals, t - _RECENT_S) else "rate_only"
            reason = evidence if self._worn else "lead_off" if self._lead_off else "no_pulse"
            events.append(Wear(t, "wear" if self._worn else "non-wear", self._worn, reason))
        if bpm is None:
            events += self._report(
                t, "lead_off" if self._lead_off else "settling" if settling else "flat", 0.0
            )
        else:
            intervals = _since(self._intervals, t - _RECENT_S)
            score = len(_ordinary(intervals)) / len(intervals) if intervals else 1.0
            events += self._report(t, "good" if score >= 0.7 else "noisy", score)
        return [*events, HeartRate(t, bpm)]

    def _bpm(self, t: float) -> float | None:
        """Unlike an ECG, a strap never shows whether an odd interval was real, so none of those counts."""
        intervals = _ordinary(_since(self._intervals, t - _RECENT_S))
        if len(intervals) >= _MIN_INTERVALS:
            return round(60_000 * len(intervals) / sum(intervals), 1)
        rates = _since(self._rates, t - _RECENT_S)
        if not rates:
            return None
        unchanged_s = t - self._last["bpm"][1]
        beats_stopped = bool(self._intervals) and t - self._intervals[-1][0] > _FRESH_RR_S
        if unchanged_s > (_FRESH_RR_S if beats_stopped else _FROZEN_BPM_S):
            return None
        return round(sum(rates) / len(rates), 1)

    def _report(self, t: float, state: QualityState, score: float) -> list[Event]:
        changed, self._quality = state != self._quality, state
        return [Quality(t, round(score, 2), state, _HINTS[state])] if changed else []


def _since(values: deque[tuple[float, float]], start: float) -> list[float]:
    return [value for t, value in values if t > start]


def _ordinary(intervals: list[float]) -> list[float]:
    median = sorted(intervals)[len(intervals) // 2] if intervals else 0.0
    return [interval for interval in intervals if abs(interval - median) <= _ODD_SHARE * median]
