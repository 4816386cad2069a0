"""The files that Pulsegate recorded from one device, as one recording."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from gateway.recordings.errors import RecordingError
from gateway.recordings.recording import UNEVEN, Notes, Recording, Span, Track
from processors.blocks import Signal

_OVERLAP_S = 0.1


def join(parts: dict[str, Recording], notes: Notes) -> Recording:
    """`parts` by the names of their files. The time between two is a gap."""
    for name, part in parts.items():
        if part.start is None:
            raise RecordingError(f"{name} does not say when it was recorded; name the files one by one")
    dated = sorted((part.start.timestamp(), name) for name, part in parts.items() if part.start)
    first = parts[dated[0][1]]
    pieces: dict[Signal, list[tuple[str, float, Track]]] = {}
    for start_t, name in dated:
        signals = {track.signal for track in parts[name].tracks}
        if first.signal not in signals and not {first.signal, *signals} <= set(UNEVEN):
            raise RecordingError(
                f"{dated[0][1]} and {name} hold different signals, so they are not one device's; "
                "name the files one by one"
            )
        for track in parts[name].tracks:
            pieces.setdefault(track.signal, []).append((name, start_t - dated[0][0], track))
    tracks = [replace(found[0][2], read=partial(_read, found)) for found in pieces.values()]
    if len(parts) > 1:
        notes.decisions.append(f"the folder's {len(parts)} recordings are read as one")
    return Recording(tracks, notes, first.profile, first.start)


def _read(pieces: Sequence[tuple[str, float, Track]], notes: Notes) -> Iterator[Span]:
    """In order of time, not of files: a late upload fills a hole in the file that was open meanwhile."""
    waiting = deque(pieces)
    ahead: dict[str, tuple[Span, Iterator[Span]]] = {}  # of each open file
    current, due = "", -math.inf
    even = pieces[0][2].signal not in UNEVEN

    def advance(name: str, spans: Iterator[Span]) -> None:
        if span := next(spans, None):
            ahead[name] = span, spans

    while waiting or ahead:
        name = min(ahead, key=lambda name: ahead[name][0].t, default="")
        if current in ahead and ahead[current][0].t <= due + _OVERLAP_S:
            name = current
        elif waiting and (not name or waiting[0][1] <= ahead[name][0].t):
            advance(waiting[0][0], _spans(*waiting[0], notes, len(pieces)))
            waiting.popleft()
            continue
        span, spans = ahead.pop(name)
        advance(name, spans)
        if name != current and span.t < due - _OVERLAP_S:
            notes.warnings[name] = f"{name} overlaps another file; that time is read only once"
            skipped = round((due - span.t) * span.rate_hz) if even else len(span.values)
            span = replace(span, t=span.t + skipped / span.rate_hz, values=span.values[skipped:])
        if len(span.values):
            # A restart that shows in no time still must not join two beats.
            yield span if current in (name, "") else replace(span, after="blocks_lost")
            current, due = name, span.t + even * len(span.values) / span.rate_hz


def _spans(name: str, offset_s: float, track: Track, notes: Notes, files: int) -> Iterator[Span]:
    own, counted = Notes(), 0.0
    try:
        for span in track.read(own):
            notes.progress += (own.progress - counted) / files
            counted = own.progress
            yield replace(span, t=span.t + offset_s)
    except RecordingError as error:
        notes.warnings[name] = f"the rest of {name} is left out: {error}"
    notes.warnings |= {f"{name} {topic}": f"{name}: {text}" for topic, text in own.warnings.items()}
