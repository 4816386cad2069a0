"""Turns one stream's blocks and events into what is known of each second. It has no clock of its own."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from msgspec import structs

from processors.blocks import UNEVEN, Block, Signal
from processors.events import Beat, Event, HeartRate, Hrv, Quality, Respiration, RhythmState, Wear

_EVEN: tuple[Signal, ...] = ("ecg", "ppg", "rgb", "resp")
_JOINS_S = 0.1
_UNEVEN_JOINS_S = 8.0  # a strap's values stand for the time between them, up to the span of one heart rate
_SET_BACK_S = 2.0
_CHUNK_S = 12.0
_SLACK_S = 0.5
_STRAGGLER_S = 5  # a beat is confirmed a little after its time, when its second may have been given out
_MAX_UNJUDGED = 60
_RATE_WINDOW_S = 8.0  # that a `heart_rate` event looks back
_RHYTHM_HOLDS_S = 35.0  # until the next `hrv` event, which waits for a beat
_BEAT_WAITS_S = 15.0  # for a second to take it, if its own has been given out or had no samples


@dataclass(slots=True)
class Second:
    """The second from `t` on, in which there were samples."""

    t: int
    worn: bool | None = None
    good: bool = False
    bpm: float | None = None
    hrv_ms: tuple[float, float] | None = None  # RMSSD and SDNN
    breaths_per_min: float | None = None
    bands_ms2: tuple[float | None, float | None] = (None, None)  # LF and HF
    rhythm: RhythmState | None = None
    after_poor_signal: bool = False  # so soon after it that the rate was measured on some of it
    beats: tuple[Beat, ...] = ()


class SecondTracker:
    """Gives out each second once, when a `wear` event has judged it. `offset_s` is added to every time."""

    def __init__(self, offset_s: float = 0.0) -> None:
        self._offset_s = offset_s
        self._open: dict[int, Second] = {}
        self._ends: dict[Signal, float] = {}
        self._next: float = -math.inf  # the first second that has not been given out
        self._verdict: tuple[float, bool | None] = (-math.inf, None)
        self._state = "settling"
        self._poor_t = -math.inf  # the last second of poor signal
        self._quality_changes: deque[tuple[float, str]] = deque(maxlen=1000)
        self._rhythm: tuple[float, RhythmState | None] = (-math.inf, None)
        self._rhythms: deque[tuple[float, RhythmState]] = deque(maxlen=1000)
        self._beats: deque[Beat] = deque(maxlen=4000)

    def add(self, block: Block | None, events: Iterable[Event]) -> list[Second]:
        """Take a block with the events that it caused, or the last events of a stream."""
        done = [] if block is None else self._cover(block)
        verdicts = []
        for event in events:
            if isinstance(event, Wear):
                verdicts.append(event)
            elif isinstance(event, Quality):
                self._quality_changes.append((event.t + self._offset_s, event.state))
            elif isinstance(event, Beat):
                self._beats.append(structs.replace(event, t=event.t + self._offset_s))
            elif isinstance(event, HeartRate | Hrv | Respiration):
                self._measure(event)
        for verdict in verdicts:
            done += self._judge(verdict)
        if len(self._open) > _MAX_UNJUDGED:
            done += self._close(sorted(self._open)[-_MAX_UNJUDGED // 2])
        return done

    def flush(self) -> list[Second]:
        """The samples have stopped: give out the rest. The last verdict holds for one more chunk."""
        done = self._close(math.inf)
        if done:  # a strap's last beat ends its last second
            done[-1].beats += tuple(self._beats)
            self._beats.clear()
        return done

    def _cover(self, block: Block) -> list[Second]:
        even = block.signal in _EVEN
        if not even and block.signal not in UNEVEN:
            return []
        start = block.t + self._offset_s
        end = block.end + self._offset_s if even else start
        before = self._ends.get(block.signal, -math.inf)
        done = []
        if start < before - _SET_BACK_S:
            done = self.flush()
            self._next, self._verdict, self._ends = -math.inf, (-math.inf, None), {}
            self._rhythm, self._poor_t = (-math.inf, None), -math.inf
            for waiting in (self._quality_changes, self._rhythms, self._beats):
                waiting.clear()
        elif start - before <= (_JOINS_S if even else _UNEVEN_JOINS_S):
            start = before
        self._ends[block.signal] = end
        seconds = range(_second_at(start), _second_at(end))
        if seconds and (block.lead_off or not np.isnan(block.values).all()):
            for t in seconds:
                if t >= self._next and t not in self._open:
                    self._open[t] = Second(t)
        return done

    def _measure(self, event: HeartRate | Hrv | Respiration) -> None:
        t = _second_at(event.t + self._offset_s) - 1
        if isinstance(event, Hrv):
            self._rhythms.append((t, event.rhythm))
        near = (t, t - 1, *range(t + 1, t + _STRAGGLER_S))
        second = next((self._open[each] for each in near if each in self._open), None)
        if second is None:
            return
        if isinstance(event, Hrv):
            if event.rhythm == "regular":
                second.hrv_ms, second.bands_ms2 = (
                    (event.rmssd_ms, event.sdnn_ms),
                    (event.lf_ms2, event.hf_ms2),
                )
        elif isinstance(event, HeartRate):
            second.bpm = event.bpm or second.bpm
        else:
            second.breaths_per_min = event.breaths_per_min

    def _judge(self, wear: Wear) -> list[Second]:
        """A verdict at a chunk's end is about that chunk. One in between marks the moment of a change."""
        t, (before_t, before) = wear.t + self._offset_s, self._verdict
        worn = None if wear.state == "error" and not wear.worn else wear.worn
        sudden = before is not None and t - before_t < _CHUNK_S - _SLACK_S
        done = self._close(_second_at(t if sudden else t - _CHUNK_S - _SLACK_S))
        for second in (judged := self._close(_second_at(t))):
            second.worn = worn
        self._verdict = t, worn
        return done + judged

    def _close(self, until: float) -> list[Second]:
        verdict_t, worn = self._verdict
        done = [self._open.pop(t) for t in sorted(self._open) if t < until]
        for second in done:
            self._describe(second)
            second.worn = worn if second.t < verdict_t + _CHUNK_S else None
            self._next = second.t + 1
        return done

    def _describe(self, second: Second) -> None:
        """Give it the quality and the rhythm that held then, and the beats up to its end."""
        while self._quality_changes and self._quality_changes[0][0] <= second.t + 1:
            self._state = self._quality_changes.popleft()[1]
        if self._state not in ("good", "settling"):
            self._poor_t = second.t
        second.good, second.after_poor_signal = (
            self._state == "good",
            second.t <= self._poor_t + _RATE_WINDOW_S,
        )
        while self._rhythms and self._rhythms[0][0] <= second.t:
            self._rhythm = self._rhythms.popleft()
        second.rhythm = self._rhythm[1] if second.t < self._rhythm[0] + _RHYTHM_HOLDS_S else None
        while self._beats and self._beats[0].t < second.t + 1:
            if (beat := self._beats.popleft()).t > second.t - _BEAT_WAITS_S:
                second.beats += (beat,)


def _second_at(t: float) -> int:
    """The first second whose middle is not before `t`."""
    return math.ceil(t - 0.5)
