"""An open recording, whatever its format."""

import heapq
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from operator import attrgetter
from typing import Literal

import numpy as np

from gateway.recordings import names
from gateway.recordings.errors import Part, RecordingError
from processors.blocks import BLOCK_S, Block, Floats, Signal

MAX_RATE_HZ = 100_000.0
SLOWEST_PULSE_HZ = 9.5
LATEST_START_S = 4e9
UNEVEN: dict[Signal, str] = {"rr": "ms", "bpm": "bpm", "worn": "flag"}  # with their units
_SAME_TIME_S = 2e-6  # stored times have microseconds
_SAME_RATE = 1e-9
_FASTEST_BLOCK_HZ = 2000.0  # the most that the processors take

# A break that the times need not show. It becomes a jump in `seq`, which the pipeline reports as a gap.
Break = Literal["", "restarted", "blocks_lost"]


def as_break(text: str) -> Break:
    return "restarted" if text == "restarted" else "blocks_lost" if text == "blocks_lost" else ""


def seconds_in(unit: str) -> float:
    """The length of a unit of time that the user gave, such as "ms", "0.004" or "1/1024"."""
    number = re.fullmatch(r"(1/)?(\d{1,12}(?:\.\d{1,12})?) ?s?", unit)
    if number and float(number[2]):
        return float(number[2]) ** (-1 if number[1] else 1)
    if unit.isalpha() and (seconds := names.seconds_per_unit(unit)):
        return seconds
    raise RecordingError(
        f"'{unit[:40]}' is no unit of time; give s, ms, us, ns, min, or seconds such as 1/1024"
    )


@dataclass(frozen=True, slots=True)
class TableFlags:
    """What the user said about a table, as it was typed. Each overrules one part of the guess."""

    separator: str | None = None
    header_lines: int | None = None
    rows: str | None = None
    time_column: str | None = None
    time_unit: str | None = None
    unit: str | None = None
    lead_off: str | None = None

    @property
    def unit_s(self) -> float | None:
        return seconds_in(self.time_unit) if self.time_unit else None


@dataclass(frozen=True, slots=True)
class Wanted:
    """What the user said about a file. `column` is a name, or a position counted from 0."""

    signal: Signal | None = None
    rate_hz: float | None = None
    column: str | None = None
    table: TableFlags = TableFlags()
    shared_rate: bool = False  # `rate_hz` was given for several files, of which some may have times


@dataclass(slots=True)
class Notes:
    """What reading has turned up so far. A later warning on a topic replaces the earlier one."""

    warnings: dict[str, str] = field(default_factory=dict)
    decisions: list[str] = field(default_factory=list)  # what the file left open, and how it was settled
    layout: list[Part] = field(default_factory=list)  # of a table
    progress: float = 0.0

    def choose_rate(self, declared_hz: float | None, wanted_hz: float | None) -> float | None:
        """The user's word wins over the header's."""
        if declared_hz and wanted_hz and not math.isclose(declared_hz, wanted_hz, rel_tol=1e-3):
            self.warnings["rate"] = f"the file says {declared_hz:g} Hz; using --rate {wanted_hz:g} instead"
        return wanted_hz or declared_hz


@dataclass(frozen=True, slots=True, eq=False)
class Span:
    """Evenly spaced samples, any number of them."""

    t: float
    rate_hz: float
    values: Floats
    lead_off: bool = False
    fault: str = ""
    after: Break = ""


@dataclass(frozen=True, slots=True)
class Track:
    """One signal of a recording. `read` starts from the beginning each time."""

    signal: Signal
    unit: str
    rate_hz: float
    read: Callable[[Notes], Iterator[Span]]


class Recording:
    """The first track is the main signal. Nothing stays open between calls.

    `start` is the moment of `t` 0, where the file tells it. With no time zone it is in the local one.
    """

    def __init__(
        self, tracks: Sequence[Track], notes: Notes, profile: str = "generic", start: datetime | None = None
    ) -> None:
        for track in tracks:
            if not 0 < track.rate_hz <= MAX_RATE_HZ:
                raise RecordingError(f"a rate of {track.rate_hz:g} Hz is not that of a heart sensor")
        self.tracks = tuple(tracks)
        self.signal = tracks[0].signal
        self.rate_hz = tracks[0].rate_hz
        self.profile = profile
        self.start = start
        self.decisions = notes.decisions
        self.layout = notes.layout
        self._notes = notes

    @property
    def warnings(self) -> list[str]:
        """More may turn up while the blocks are read."""
        return list(self._notes.warnings.values())

    @property
    def progress(self) -> float:
        """How far the reading has come, from 0 to 1."""
        return self._notes.progress

    def blocks(self, device: str, block_s: float = BLOCK_S) -> Iterator[Block]:
        """All signals in order of time, from `t` 0. Raises `RecordingError` where the file is damaged."""
        self._notes.progress = 0.0
        streams = [
            _cut(track.read(Notes() if index else self._notes), track, device, block_s)
            for index, track in enumerate(self.tracks)
        ]
        merged = heapq.merge(*streams, key=attrgetter("t"))
        if (first := next(merged, None)) is None:
            raise RecordingError("there are no usable samples in this file")
        yield first
        yield from merged
        self._notes.progress = 1.0

    def longest_segment(self, max_s: float = 3600.0) -> tuple[Floats, float]:
        """The main signal's longest run without a gap or lead-off, up to `max_s` of it, and its rate in Hz.

        Single bad samples stay NaN. The array is empty when the leads were never on.
        """
        best: list[Block] = []
        run: list[Block] = []
        for block in _cut(self.tracks[0].read(self._notes), self.tracks[0], "", block_s=1.0):
            usable = not (block.lead_off or block.fault or np.isnan(block.values).all())
            if run and (not usable or block.seq != run[-1].seq + 1 or not block.starts_at(run[-1].end)):
                run = []
            if usable:
                run.append(block)
                if not best or block.end - run[0].t > best[-1].end - best[0].t:
                    best = run
                if block.end - run[0].t >= max_s:
                    break
        if not best:
            return np.empty(0), self.rate_hz
        values = np.concatenate([block.values for block in best])
        rate_hz = len(values) / (best[-1].end - best[0].t)
        return values, self.rate_hz if math.isclose(rate_hz, self.rate_hz, rel_tol=_SAME_RATE) else rate_hz


def _averaged(spans: Iterable[Span], count: int) -> Iterator[Span]:
    """The mean of every `count` samples. What would alias onto a heart's few Hz averages to nothing."""
    rest: Span | None = None
    for span in spans:
        if rest and not span.after and (span.lead_off, span.fault) == (rest.lead_off, rest.fault):
            t = span.t - len(rest.values) / span.rate_hz
            if abs(t - rest.t) < count / span.rate_hz:
                span = replace(span, t=t, values=np.concatenate([rest.values, span.values]), after=rest.after)
        whole = len(span.values) // count * count
        rest = replace(span, t=span.t + whole / span.rate_hz, values=span.values[whole:])
        if whole:
            means = span.values[:whole].reshape(-1, count, *span.values.shape[1:]).mean(axis=1)
            t = span.t + (count - 1) / 2 / span.rate_hz
            yield replace(span, t=t, rate_hz=span.rate_hz / count, values=means)
            rest = replace(rest, after="")


def _cut(spans: Iterable[Span], track: Track, device: str, block_s: float) -> Iterator[Block]:
    """Blocks of `block_s`, shorter only where the next span does not simply continue."""
    if track.rate_hz > _FASTEST_BLOCK_HZ:
        spans = _averaged(spans, int(2 * track.rate_hz / _FASTEST_BLOCK_HZ))
    seq = done = 0
    first = Span(
        0.0, 1.0, np.empty(0)
    )  # the span that began the current run, of which `done` samples are out
    held = first.values

    def take(count: int) -> Block:
        nonlocal seq, done, held
        t = first.t + done / first.rate_hz
        values, held = held[:count], held[count:]
        block = Block(
            device, track.signal, seq, t, first.rate_hz, track.unit, values, first.lead_off, first.fault
        )
        seq, done = seq + 1, done + count
        return block

    for span in spans:
        due = first.t + (done + len(held)) / first.rate_hz
        alike = (span.rate_hz, span.lead_off, span.fault) == (first.rate_hz, first.lead_off, first.fault)
        if seq + len(held) and alike and not span.after and abs(span.t - due) < _SAME_TIME_S:
            held = np.concatenate([held, span.values])
        else:
            if len(held):
                yield take(len(held))
            first, held, done = span, span.values, 0
            seq = {"": seq, "restarted": 0, "blocks_lost": seq + 1}[span.after]
        size = 1 if track.signal in UNEVEN else max(1, round(block_s * first.rate_hz))
        while len(held) >= size:
            yield take(size)
    if len(held):
        yield take(len(held))
