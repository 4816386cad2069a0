"""Empatica E4 exports: a file for each signal, whose first row is its start time and second its rate."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from itertools import pairwise
from pathlib import Path

from gateway.recordings.errors import RecordingError
from gateway.recordings.files import find_in
from gateway.recordings.recording import LATEST_START_S, Notes, Recording, Wanted
from gateway.recordings.table import cells
from gateway.recordings.table.layout import Layout, Source, track
from gateway.recordings.table.rows import text_rows
from gateway.recordings.table.syntax import Syntax, find_syntax
from gateway.recordings.table.text import Text, head_lines, open_text
from gateway.recordings.table.timing import Timing

PULSE_FILE = "BVP.csv"
_PULSE_HZ = 64.0
_RATES_HZ = (1.0, 4.0, 32.0, _PULSE_HZ)
_COMPANIONS = {
    "ACC.csv": Source("acc", (0, 1, 2), "g", 1 / 64),
    "TEMP.csv": Source("temp", (0,), "degC"),
    "EDA.csv": Source("eda", (0,), "uS"),
}
_EARLIEST_START_S = 1e8


@dataclass(frozen=True, slots=True)
class Heading:
    start_s: float  # NaN if a spreadsheet has respelled it
    rate_hz: float
    lines: int


def find_heading(lines: Sequence[str], *, named: bool) -> Heading | None:
    """What the first two rows say, if they are an E4's. In a file `named` as one, any start will do."""
    filled = [at for at, line in enumerate(lines[:20]) if re.search(r"\d", line)]
    for first, second in pairwise(filled[:4]):
        start, rate = (re.split("[,;\t]", lines[at])[0] for at in (first, second))
        start_s, rate_hz = cells.parse(start, cells.style_of([start])), cells.parse(rate, "point")
        if rate_hz in _RATES_HZ and (start_s > _EARLIEST_START_S or (named and len(start) > 7)):
            return Heading(start_s if start_s > _EARLIEST_START_S else math.nan, rate_hz, second + 1)
    return None


def open_e4(
    text: Text, lines: Sequence[str], heading: Heading, wanted: Wanted, folder: Path | None
) -> Recording:
    """The pulse in `text`, with the other signals of `folder` if one is given."""
    if heading.rate_hz != _PULSE_HZ:
        raise RecordingError(f"this Empatica E4 file holds no pulse; give {PULSE_FILE}, or the whole folder")
    if wanted.signal == "ecg":
        raise RecordingError("an Empatica E4 records no ECG; leave out --signal")
    notes = Notes()
    rate_hz = notes.choose_rate(heading.rate_hz, wanted.rate_hz) or heading.rate_hz
    rows = partial(text_rows, text, _syntax(lines, heading, 1))
    tracks = [track(rows, Layout(Timing(rate_hz)), Source("ppg", (0,)))]
    for name, source in _COMPANIONS.items() if folder else ():
        if folder is None or (path := find_in(folder, name)) is None:
            continue
        try:
            other = open_text(path)
            other_lines = head_lines(other)
            if (its := find_heading(other_lines, named=True)) is None:
                raise RecordingError("it does not begin with a start time and a rate")
            rows = partial(text_rows, other, _syntax(other_lines, its, len(source.columns)))
        except RecordingError as error:
            notes.warnings[name] = f"{name} is left out: {error}"
        else:
            later_s = its.start_s - heading.start_s
            tracks.append(
                track(rows, Layout(Timing(its.rate_hz)), source, 0.0 if math.isnan(later_s) else later_s)
            )
    start = datetime.fromtimestamp(heading.start_s) if heading.start_s < LATEST_START_S else None
    return Recording(tracks, notes, "empatica-e4", start)


def _syntax(lines: Sequence[str], heading: Heading, width: int) -> Syntax:
    syntax = find_syntax(lines[heading.lines :], Wanted(), width)
    if len(syntax.styles) != width:
        raise RecordingError(f"it has {len(syntax.styles)} columns instead of {width}")
    return replace(syntax, preamble=(*lines[: heading.lines], *syntax.preamble))
