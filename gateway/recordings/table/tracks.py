"""Reads the chosen columns of a table as signals in time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from gateway.camera.grid import RATE_HZ as GRID_HZ
from gateway.recordings.recording import Notes, Span, Track
from gateway.recordings.table import clock
from gateway.recordings.table.columns import Source
from gateway.recordings.table.grid import ReadRows
from gateway.recordings.table.timing import Timing
from gateway.recordings.video import frame_spans
from processors.blocks import Floats

_GOOD_STATUS = (0, 500)  # of a Galaxy Watch, where 500 says that it has no status to give


@dataclass(frozen=True, slots=True)
class Table:
    rows: ReadRows
    timing: Timing
    status: int | None = None
    lead_off: tuple[int, ...] = ()

    def track(self, source: Source, start_s: float = 0.0) -> Track:
        if source.signal == "rgb":
            return Track("rgb", source.unit, GRID_HZ, partial(self._read_frames, source))
        return Track(source.signal, source.unit, self.timing.rate_hz, partial(self._read, source, start_s))

    def _read_frames(self, source: Source, notes: Notes) -> Iterator[Span]:
        return frame_spans((times, values[:, :-1]) for times, values in self._timed(source, notes))

    def _timed(self, source: Source, notes: Notes) -> Iterator[tuple[Floats, Floats]]:
        """The pieces with their timestamps in seconds."""
        if self.timing.pace is None:
            for span in _evenly((values for _, values in self._pieces(source, notes)), self.timing.rate_hz):
                yield span.t + np.arange(len(span.values)) / span.rate_hz, span.values
        else:
            for stamps, values in clock.unwrap(self._pieces(source, notes), self.timing.periods):
                yield stamps * self.timing.unit_s, values

    def _read(self, source: Source, start_s: float, notes: Notes) -> Iterator[Span]:
        if self.timing.pace is None:
            spans = _evenly((values for _, values in self._pieces(source, notes)), self.timing.rate_hz)
        else:
            spans = clock.follow(self._timed(source, notes), self.timing.pace, notes)
        for span in spans:
            off = span.values[:, -1] > 0
            values = span.values[:, 0] if len(source.columns) == 1 else span.values[:, :-1]
            for start, stop in pairwise([0, *(np.flatnonzero(np.diff(off)) + 1).tolist(), len(off)]):
                t = start_s + span.t + start / span.rate_hz
                after = "" if start else span.after
                yield Span(t, span.rate_hz, values[start:stop] * source.scale, bool(off[start]), after=after)

    def _pieces(self, source: Source, notes: Notes) -> Iterator[tuple[Floats, Floats]]:
        """Timestamps, and the source's columns with one more for lead-off."""
        used = [
            at for at in (*source.columns, *self.lead_off, self.status, self.timing.column) if at is not None
        ]
        place: dict[int | None, int] = {column: at for at, column in enumerate(used)}
        for rows in self.rows(used, notes):
            values = rows.values[:, [place[column] for column in source.columns]]
            off = rows.lead_off | (rows.values[:, [place[column] for column in self.lead_off]] > 0).any(
                axis=1
            )
            if self.status is not None and source.signal == "ppg":
                values[~np.isin(np.nan_to_num(rows.values[:, place[self.status]]), _GOOD_STATUS)] = np.nan
            values[off] = np.nan_to_num(values[off])
            yield rows.values[:, place.get(self.timing.column, 0)], np.column_stack([values, off])


def _evenly(pieces: Iterable[Floats], rate_hz: float) -> Iterator[Span]:
    done = 0
    for values in pieces:
        yield Span(done / rate_hz, rate_hz, values)
        done += len(values)
