"""Opens an EDF, EDF+ or BDF file as a recording."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from functools import partial
from itertools import pairwise
from operator import itemgetter
from pathlib import Path

import numpy as np

from gateway.recordings.channels import Channel, choose_tracks
from gateway.recordings.edf import conventions
from gateway.recordings.edf.conventions import Status
from gateway.recordings.edf.header import EdfHeader, is_edf, read_header
from gateway.recordings.edf.records import read_records
from gateway.recordings.errors import RecordingError
from gateway.recordings.files import open_file
from gateway.recordings.native import check_version, native_recording
from gateway.recordings.recording import UNEVEN, Notes, Recording, Span, Track, Wanted, as_break
from gateway.recordings.table import cells

_ZONE_STEP_S = 900
_Marks = Sequence[tuple[float, str]]


def open_edf(path: Path, wanted: Wanted) -> Recording:
    with open_file(path) as file:
        header = read_header(file.stream)
    places = [at for at, signal in enumerate(header.signals) if not signal.is_annotations]
    if header.record_s > 0 and (own := conventions.EQUIPMENT.search(header.recording)):
        check_version(own[1], conventions.VERSION)
        return native_recording(_native_tracks(path, header), own[2], wanted, zero_t(path, header))
    if not places or header.record_s <= 0:
        raise RecordingError("this EDF file holds annotations only")
    signals = [header.signals[at] for at in places]
    channels = [
        Channel(one.label, one.unit, one.samples / header.record_s, one.is_damaged) for one in signals
    ]
    notes = Notes()
    return Recording(
        choose_tracks(channels, partial(_read, path, header, places), wanted, notes),
        notes,
        start=header.start,
    )


def is_native_edf(path: Path) -> bool:
    with open_file(path) as file:
        start = file.stream.read(256)
    return is_edf(start) and conventions.EQUIPMENT.search(start[88:168].decode("latin-1").strip()) is not None


def zero_t(path: Path, header: EdfHeader) -> float:
    """The header has the gateway's local time. Its zone shows in the name, which a gateway gives in UTC."""
    if header.start is None:
        return math.nan
    here_t, as_utc_t = header.start.timestamp(), header.start.replace(tzinfo=UTC).timestamp()
    try:
        named_t = datetime.strptime(path.name[:16], "%Y%m%dT%H%M%S%z").timestamp()
    except ValueError:
        return here_t
    there_t = as_utc_t + _ZONE_STEP_S * round((named_t - as_utc_t) / _ZONE_STEP_S)
    return there_t if abs(there_t - named_t) < 120 and abs(there_t - as_utc_t) <= 14 * 3600 else here_t


def _read(
    path: Path, header: EdfHeader, places: Sequence[int], indexes: Sequence[int], notes: Notes
) -> Iterator[Span]:
    rate_hz = header.signals[places[indexes[0]]].samples / header.record_s
    origin: float | None = None
    for records in read_records(path, header, notes):
        origin = records.t if origin is None else origin
        yield Span(
            records.t - origin, rate_hz, np.column_stack([records.physical(places[at]) for at in indexes])
        )


def _native_tracks(path: Path, header: EdfHeader) -> list[Track]:
    marks: dict[tuple[str, str], list[tuple[float, str]]] = defaultdict(list)
    for records in read_records(path, header, Notes()):
        for t, text in records.annotations():
            if match := conventions.MARK.fullmatch(text):
                marks[match[1], match[2]].append((t, match[3]))
    for found in marks.values():
        found.sort(key=itemgetter(0))
    labels = [signal.label for signal in header.signals]
    tracks = []
    for signal, own_labels in conventions.LABELS.items():
        needed = (*own_labels, conventions.status_label(signal))
        if set(needed) <= set(labels):
            places = [labels.index(label) for label in needed]
            if len({header.signals[at].samples for at in places}) > 1:
                raise RecordingError(f"the EDF header is damaged: the channels of {signal} differ in rate")
            if any(header.signals[at].is_damaged for at in places):
                raise RecordingError(f"the EDF header is damaged: {signal} has no samples or no range")
            first = header.signals[places[0]]
            read = partial(_read_own, path, header, places, marks[signal, "starts"], marks[signal, "fault"])
            tracks.append(Track(signal, first.unit, first.samples / header.record_s, read))
    for signal, unit in UNEVEN.items():
        if values := marks[signal, "value"]:
            tracks.append(Track(signal, unit, 1.0, partial(_read_uneven, values, marks[signal, "starts"])))
    return tracks


def _read_own(
    path: Path, header: EdfHeader, places: Sequence[int], starts: _Marks, faults: _Marks, notes: Notes
) -> Iterator[Span]:
    rate_hz = header.signals[places[0]].samples / header.record_s
    shift_s = 0.0
    for records in read_records(path, header, notes):
        values = np.column_stack([records.physical(at) for at in places[:-1]])
        status = records.digital(places[-1])
        values[status == Status.BAD] = np.nan
        status[status == Status.BAD] = Status.GOOD
        begun = _by_sample(starts, records.t, rate_hz, len(status))
        changes = (np.flatnonzero(np.diff(status)) + 1).tolist()
        cuts = {0, len(status), *changes, *begun, *_by_sample(faults, records.t, rate_hz, len(status))}
        for start, stop in pairwise(sorted(cuts)):
            t = records.t + start / rate_hz
            true_t, after = begun.get(start, (t + shift_s, ""))
            shift_s = true_t - t
            if status[start] != Status.MISSING:
                fault = ""
                if status[start] == Status.FAULT:
                    at = bisect_right(faults, t + 0.51 / rate_hz, key=itemgetter(0))
                    fault = faults[at - 1][1] if at else "fault"
                part = values[start:stop, 0] if len(places) == 2 else values[start:stop]
                yield Span(
                    true_t, rate_hz, part, bool(status[start] == Status.LEAD_OFF), fault, as_break(after)
                )


def _by_sample(marks: _Marks, t: float, rate_hz: float, count: int) -> dict[int, tuple[float, str]]:
    """The marks that are nearest to one of the `count` samples from `t` on."""
    first, last = (bisect_left(marks, t + at / rate_hz, key=itemgetter(0)) for at in (-1, count))
    placed = {math.floor((mark[0] - t) * rate_hz + conventions.ROUNDING): mark for mark in marks[first:last]}
    return {at: mark for at, mark in placed.items() if 0 <= at < count}


def _read_uneven(values: _Marks, starts: _Marks, notes: Notes) -> Iterator[Span]:
    breaks = dict(starts)
    for index, (t, detail) in enumerate(values):
        notes.progress = index / len(values)
        number, _, state = detail.partition(" ")
        value = cells.parse_all([number], "point")
        yield Span(t, 1.0, value, state == "lead_off", after=as_break(breaks.pop(t, "")))
