"""Gives a device one wear verdict, one heart rate and one source of beats, however many signals it sends.

It has no clock: time is that of the blocks. The findings of a device with one signal pass through unchanged.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from msgspec import structs

from processors.blocks import Block, Signal
from processors.events import Beat, Event, HeartRate, Hrv, Quality, Wear

# The signals that can show wear, each with the name under which its chain's findings count.
SOURCE_OF: dict[Signal, str] = {
    "ecg": "ecg",
    "ppg": "ppg",
    "rgb": "rgb",
    "rr": "rr",
    "bpm": "rr",
    "worn": "worn",
}

# The first row that a source matches, by its own `worn` or by its reason, speaks for the device.
PRECEDENCE: tuple[tuple[str, bool | str | None], ...] = (
    # A heart that one signal shows is there, whatever the others miss.
    ("ecg", True),
    ("rr", True),
    ("ppg", True),
    ("rgb", True),
    # A device's own flag counts for less than a pulse, and for more than a missing one.
    ("worn", True),
    ("worn", False),
    ("ppg", False),
    # Many sensors repeat their last rate when they are taken off.
    ("rr", "rate_only"),
    ("rr", False),
    ("ppg", None),
    ("rr", None),
    # A watch shows an ECG only while a finger is on it, and a camera sees a pulse only while it is faced.
    ("ecg", False),
    ("rgb", False),
    ("ecg", None),
    ("rgb", None),
    ("worn", None),
)
_RANK = {row: rank for rank, row in enumerate(PRECEDENCE)}

SILENCE_S = 30.0  # after this long without samples, nothing that was known of a device still holds
LATE_S = 15.0  # a verdict on samples older than this is fresh for that much less
_SOURCE_HOLDS_S = 14.0  # while the device's other signals go on; a watch may send 12 s of each in turn
_TRAILS_S = 3.0  # how far one signal's samples may trail another's, until it is seen to come in batches
_SLACK_S = 1.0
# The least time between the last event of one source and the first of the next. A pulse follows its own R
# peak by up to half a second, and a rate comes every 2 s.
_APART_S: dict[type[Event], float] = {Beat: 0.5, HeartRate: 1.9}
# How long a source stays the one for beats or rates without giving another. An ECG outlasts a pause of 8 s.
_HOLDS_S: dict[type[Event], float] = {Beat: 10.0, HeartRate: 3.5}
_SETTLING = Wear(-math.inf, "invalid", None, "settling")


def expires_at(wear: Wear, now: float) -> float:
    """When a verdict that is published at `now` says nothing of the present any more."""
    return min(now, wear.t + LATE_S) + SILENCE_S


def worn_by(signal: Signal, wear: Mapping[str, Any]) -> bool | None:
    """What `signal` itself shows in a published `wear` event, whatever the device's other signals show."""
    worn: bool | None = wear.get("worn")
    return wear["signals"].get(signal) and worn if "signals" in wear else worn


@dataclass(slots=True, eq=False)
class _Source:
    """The latest findings of one chain."""

    name: str
    end_t: float  # of its samples
    heard_t: float  # how far the samples of all signals had come, when its last block came
    batch_s: float = 0.0  # the furthest that the other signals have run on between two of its blocks
    closed_t: float = -math.inf  # the verdict on its samples up to here has been ended
    wear: Wear = _SETTLING
    quality: Quality | None = None
    found_t: dict[type[Event], float] = field(default_factory=dict)  # of its last beat, and its last rate

    def rank(self) -> int:
        return _RANK.get((self.name, self.wear.reason), _RANK[self.name, self.wear.worn])

    def is_flagged_off(self) -> bool:
        """A flag may be sent only when it changes, so "not worn" holds while any other signal goes on."""
        return self.name == "worn" and self.wear.worn is False

    def holds_at(self, t: float) -> bool:
        return self.is_flagged_off() or t < self.heard_t + self.batch_s + _SOURCE_HOLDS_S

    def covers(self, event: Event) -> bool:
        """True if this source has given, or can be expected to give, such an event for that time."""
        kind = type(event)
        until_t = min(self.found_t.get(kind, -math.inf) + _HOLDS_S[kind], self.end_t + _TRAILS_S)
        return event.t < until_t + self.batch_s


class Verdict:
    """Takes the findings of each of a device's chains, and gives the events to publish."""

    def __init__(self) -> None:
        self.wear = _SETTLING  # the last one given
        self._quality: Quality | None = None
        self._sources: dict[str, _Source] = {}
        self._live: list[_Source] = []  # those that have not expired, in order of precedence
        self._end_t = -math.inf  # of the samples of all signals
        self._given: dict[type[Event], tuple[_Source, float]] = {}  # the last beat, and the last rate

    def has_judged(self, name: str) -> bool:
        """True if that source has a verdict of its own."""
        return name in self._sources and self._sources[name].wear.worn is not None

    def follows_silence(self, block: Block) -> bool:
        """True if `block` comes after a long gap in all signals, or after the clock was set far back."""
        if abs(block.t - self._end_t) <= SILENCE_S or block.signal not in SOURCE_OF:
            return False
        source = self._sources.get(SOURCE_OF[block.signal])
        return block.t > self._end_t or bool(source and source.end_t - block.t > SILENCE_S)

    def pause(self, reason: str) -> Wear | None:
        """The samples have stopped. Gives the event that ends the verdict where they did, if it was known."""
        for source in self._live:
            source.wear, source.closed_t = _SETTLING, source.end_t
        self._live = []
        if self.wear.worn is None:
            return None
        self.wear = Wear(max(self._end_t, self.wear.t), "error", None, reason)
        return self.wear

    def take(self, name: str, findings: list[Event], span: tuple[float, float] | None = None) -> list[Event]:
        """Take what the chain of source `name` has found. `span` is that of its own new samples, if any."""
        source = self._sources.get(name)
        if span and source and self._live and len(self._sources) == 1 and abs(span[0] - source.end_t) < 1:
            source.end_t = source.heard_t = self._end_t = span[1]  # the usual block: one signal goes on
            if not findings:
                return findings
            events = []
        else:
            events = self._hear(name, *span) if span else []
            source = self._sources.get(name)
        if source is None:  # such as breathing, which says nothing of wear
            return [finding for finding in findings if not isinstance(finding, Wear | Quality)]
        for at, finding in enumerate(findings, 1):
            if isinstance(finding, (Beat, HeartRate)):
                events += self._measure(source, finding)
            elif isinstance(finding, Wear):
                events += self._judge(source, finding)
            elif isinstance(finding, Quality):
                source.quality = finding
            elif not isinstance(finding, Hrv) or self._given.get(Beat, (source,))[0] is source:
                events.append(finding)
            # A change of wear and its change of quality have one time, and come in either order.
            if len(self._sources) == 1 or at == len(findings) or findings[at].t != finding.t:
                events += self._tell_quality(self._live[0] if self._live else source, finding.t)
        if span:
            source.closed_t = -math.inf  # a chain gives all that it held back when its next block comes
        return events

    def _hear(self, name: str, t: float, end_t: float) -> list[Event]:
        """Note that a source has samples. Gives the new verdict if it joins others, or if another expires."""
        source = self._sources.get(name)
        if source is None:
            source = self._sources[name] = _Source(name, t, max(self._end_t, t))
        live = self._live
        if abs(t - source.end_t) <= _TRAILS_S:
            source.batch_s = max(source.batch_s, min(self._end_t - source.heard_t, SILENCE_S))
        elif abs(t - source.end_t) > _SOURCE_HOLDS_S and not (source.is_flagged_off() and t > source.end_t):
            if live != [source]:
                source.closed_t = source.end_t
            if t < source.end_t:  # the clock was set back
                self._end_t, self._given, self._live = t, {}, []
            source.wear, source.found_t = _SETTLING, {}
        source.end_t = end_t
        source.heard_t = self._end_t = max(self._end_t, source.end_t)
        if len(self._sources) == 1:
            self._live = [source]
            return []
        others = [each for each in self._live if each.holds_at(t)]
        self._live = sorted({source, *others}, key=_Source.rank)
        if self._live == live:
            return []
        known = self.wear.worn is not None or self._live[0].wear.worn is not None
        return (self._tell_wear(t) if known else []) + self._tell_quality(self._live[0], t)

    def _judge(self, source: _Source, wear: Wear) -> list[Event]:
        if wear.t <= source.closed_t + _SLACK_S:
            return []
        changed, source.wear = wear.worn != source.wear.worn, wear
        if len(self._sources) == 1:
            self.wear = wear
            return [wear]
        self._live.sort(key=_Source.rank)
        if source not in self._live:
            return []
        first = self._live[0]
        is_news = (
            changed or source is first or (first.name == "worn" and wear.t > first.end_t + _SOURCE_HOLDS_S)
        )
        return self._tell_wear(wear.t) if is_news else []

    def _tell_wear(self, t: float) -> list[Event]:
        """One signal's findings can come later than another's, but the verdict never steps back in time."""
        t = max(t, min(self.wear.t, self._end_t))
        signals = {source.name: source.wear.worn for source in self._live}
        self.wear = structs.replace(self._live[0].wear, t=t, signals=signals)
        return [self.wear]

    def _tell_quality(self, first: _Source, t: float) -> list[Event]:
        """The device's quality is that of the source which gives its verdict."""
        if first.quality is None or first.quality is self._quality:
            return []
        self._quality = first.quality
        return [structs.replace(first.quality, t=t)]

    def _measure(self, source: _Source, event: Beat | HeartRate) -> list[Event]:
        """A beat or a rate is given by the first source that has any, and never twice for one time."""
        kind = type(event)
        if self._live and self._live[0] is not source and self.wear.worn is False:
            return []
        unsure = isinstance(event, HeartRate) and event.bpm is None
        source.found_t[kind] = -math.inf if unsure else event.t
        if len(self._live) > 1 and source in self._live:
            above = self._live[: self._live.index(source)]
            if any(other.covers(event) for other in (self._live if unsure else above)):
                return []
            if unsure and any(kind in other.found_t for other in above):
                return []
        before, before_t = self._given.get(kind, (source, event.t))
        if before is not source:
            if event.t < before_t + _APART_S[kind]:
                return []
            event = structs.replace(event, rr_ms=None) if isinstance(event, Beat) else event
        self._given[kind] = source, event.t
        return [event]
