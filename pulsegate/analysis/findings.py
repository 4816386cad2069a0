"""What was found in one recording, gathered from its blocks and events."""

import math
from array import array
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from operator import itemgetter
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from gateway.recordings.recording import UNEVEN
from processors.blocks import Block, Floats, Signal
from processors.events import (
    Beat,
    BeatKind,
    BloodPressure,
    Event,
    Gap,
    HeartRate,
    Hrv,
    Quality,
    Respiration,
    Wear,
)
from processors.hrv import EVERY_S, WINDOW_S

E = TypeVar("E", bound=Event)

_FULL_WINDOW_S = 0.8 * WINDOW_S
_RATE_WINDOW_S = 8.0  # that a `heart_rate` event looks back


class Series:
    """Values over time, at 16 bytes each. NaN stands for a null."""

    def __init__(self) -> None:
        self._pairs = array("d")

    def add(self, t: float, value: float | None) -> None:
        self._pairs.extend((t, math.nan if value is None else value))

    def __len__(self) -> int:
        return len(self._pairs) // 2

    @property
    def times(self) -> Floats:
        return np.array(self._pairs[::2])

    @property
    def values(self) -> Floats:
        return np.array(self._pairs[1::2])

    @property
    def known(self) -> Floats:
        values = self.values
        return values[~np.isnan(values)]


@dataclass(slots=True)
class Findings:
    name: str
    signal: Signal
    rate_hz: float
    profile: str
    duration_s: float = 0.0
    start: datetime | None = None  # with no time zone, in the local one
    gaps: list[Gap] = field(default_factory=list)
    beats: Series = field(default_factory=Series)  # with their intervals in ms
    kinds: list[BeatKind] = field(default_factory=list)  # of each of `beats`
    heart_rate: Series = field(default_factory=Series)
    breathing: Series = field(default_factory=Series)
    wear: list[Wear] = field(default_factory=list)
    quality: list[Quality] = field(default_factory=list)
    hrv: list[Hrv] = field(default_factory=list)
    pressure: BloodPressure | None = None  # the last estimate, or the last refusal if there was none
    warnings: list[str] = field(default_factory=list)
    decisions: list[str] = field(default_factory=list)

    def add_block(self, block: Block) -> None:
        if block.signal == self.signal:
            self.duration_s = block.t if block.signal in UNEVEN else block.end

    def add_event(self, event: Event) -> None:
        match event:
            case Beat():
                self.beats.add(event.t, event.rr_ms)
                self.kinds.append(event.kind)
            case HeartRate():
                self.heart_rate.add(event.t, event.bpm)
            case Respiration():
                self.breathing.add(event.t, event.breaths_per_min)
            case Wear():
                self.wear.append(event)
            case Quality():
                self.quality.append(event)
            case Hrv():
                self.hrv.append(event)
            case Gap() if event.signal == self.signal:
                self.gaps.append(event)
                self.heart_rate.add(event.t, None)
            case BloodPressure() if event.systolic or not (self.pressure and self.pressure.systolic):
                self.pressure = event

    def moment(self, t: float) -> datetime | None:
        """What a clock showed at `t`."""
        return self.start and datetime.fromtimestamp(self.start.timestamp() + t, self.start.tzinfo)

    def hrv_windows(self) -> list[Hrv]:
        """The regular ones. Only full ones count if there are any, since SDNN grows with its window."""
        regular = [event for event in self.hrv if event.rhythm == "regular"]
        return [event for event in regular if event.window_s >= _FULL_WINDOW_S] or regular

    def rhythm_spans(self) -> list[tuple[float, float, Hrv]]:
        """Each `hrv` event with the time since the one before, or since half a minute if that was missed."""
        befores = [-math.inf, *(event.t for event in self.hrv)]
        return [
            (before if event.t - before < 1.5 * EVERY_S else max(0.0, event.t - EVERY_S), event.t, event)
            for before, event in zip(befores, self.hrv, strict=False)
        ]

    def beat_events(self) -> Iterator[Beat]:
        for t, rr_ms, kind in zip(
            self.beats.times.tolist(), self.beats.values.tolist(), self.kinds, strict=True
        ):
            yield Beat(t, None if math.isnan(rr_ms) else rr_ms, kind)

    def normal_intervals(self) -> NDArray[np.bool_]:
        """For each beat, whether its interval is known and lies between two normal beats."""
        normal = np.array([True, *(kind == "normal" for kind in self.kinds)])
        return np.asarray(normal[1:] & normal[:-1] & np.isfinite(self.beats.values))

    def good_rates(self) -> Floats:
        """The values of `heart_rate`, with NaN for each that was measured on any poor signal.

        Noise is noticed a few seconds after it begins, so the rates just before it are left out too.
        """
        times, bpm = self.heart_rate.times, self.heart_rate.values
        for start, end, event in self.quality_spans():
            if event.state not in ("good", "settling"):
                bpm[slice(*times.searchsorted((start - _RATE_WINDOW_S / 2, end + _RATE_WINDOW_S)))] = np.nan
        return bpm

    def wear_spans(self) -> list[tuple[float, float, Wear]]:
        """Each verdict with the time that it stands for.

        A pulse is judged a chunk at a time, up to `t`. Leads are reported as they come off or on, from `t`.
        """
        times = [event.t for event in self.wear]
        if self.signal in ("ppg", "rgb"):
            return self._outside_gaps(zip([0.0, *times], times, self.wear, strict=False))
        return self._outside_gaps(
            zip([0.0, *times[1:]], [*times[1:], self.duration_s], self.wear, strict=False)
        )

    def quality_spans(self) -> list[tuple[float, float, Quality]]:
        """Each state with the time that it held, from its `t`."""
        ends = [*(event.t for event in self.quality[1:]), self.duration_s]
        return self._outside_gaps(
            (event.t, end, event) for end, event in zip(ends, self.quality, strict=False)
        )

    def _outside_gaps(self, spans: Iterable[tuple[float, float, E]]) -> list[tuple[float, float, E]]:
        """No verdict stands for a time without samples."""
        holes = [(gap.t, gap.t + gap.duration_s) for gap in self.gaps if gap.duration_s]
        parts = []
        for start, end, event in spans:
            at = bisect_right(holes, start, key=itemgetter(1))
            while at < len(holes) and holes[at][0] < end:
                if holes[at][0] > start:
                    parts.append((start, holes[at][0], event))
                start, at = holes[at][1], at + 1
            if start <= end:
                parts.append((start, end, event))
        return parts

    def usual_quality(self) -> tuple[Quality, float] | None:
        """The state that held longest once the signal had settled, and its share of that time."""
        seconds: Counter[str] = Counter()
        for start, end, event in self.quality_spans():
            if event.state != "settling":
                seconds[event.state] += max(1, round(1000 * (end - start)))
        if not seconds:
            return (self.quality[-1], 1.0) if self.quality else None
        state, longest = seconds.most_common(1)[0]
        return next(event for event in self.quality if event.state == state), longest / seconds.total()

    def worn_share(self) -> float | None:
        """Of the time that has a verdict."""
        verdicts = [event.worn for event in self.wear if event.worn is not None]
        spans = [
            (end - start, event.worn) for start, end, event in self.wear_spans() if event.worn is not None
        ]
        total_s = sum(length for length, _ in spans)
        if total_s <= 0:
            return float(verdicts[-1]) if verdicts else None
        return sum(length for length, worn in spans if worn) / total_s
