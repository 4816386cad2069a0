"""An unbroken segment of ECG from a file."""

import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from gateway.recordings.errors import RecordingError
from gateway.recordings.reader import Recording, open_recording
from gateway.recordings.recording import TableFlags
from processors.blocks import Floats
from pulsegate.cli.terminal import warn

ENROLL_S = 20.0
PROBE_S = 6.0

RateOption = Annotated[
    float | None, typer.Option(metavar="HZ", help="The sampling rate of the files that have no times.")
]
SameSensorFlag = Annotated[
    bool,
    typer.Option("--same-sensor", help="One sensor at one gain made the files, so their heights count too."),
]
ColumnOption = Annotated[
    str | None, typer.Option(metavar="NAME|N", help="The ECG's column or lead: its name, or place from 0.")
]


@dataclass(frozen=True, slots=True, eq=False)
class Segment:
    values: Floats
    rate_hz: float

    @property
    def seconds(self) -> float:
        return len(self.values) / self.rate_hz

    def part(self, start_s: float, seconds: float) -> "Segment":
        start = round(start_s * self.rate_hz)
        return Segment(self.values[start : start + round(seconds * self.rate_hz)], self.rate_hz)


def printable(path: str | Path) -> str:
    """`path` as it was typed, but for bytes that are not text."""
    return os.fsencode(path).decode(errors="replace")


def read_segment(
    path: str | Path, max_s: float, rate_hz: float | None, column: str | None, table: TableFlags | None = None
) -> Segment:
    """The first unbroken `max_s` of a file, or else its longest run. Raises `RecordingError`."""
    recording = _open_ecg(path, rate_hz, column, table)
    segment = Segment(*recording.longest_segment(max_s)).part(0, max_s)
    for warning in recording.warnings:
        warn(f"{printable(path)}: {warning}")
    return segment


def _open_ecg(
    path: str | Path, rate_hz: float | None, column: str | None, table: TableFlags | None
) -> Recording:
    opened = partial(open_recording, path, rate_hz=rate_hz, column=column, table=table, shared_rate=True)
    try:
        recording = opened(signal="ecg")
    except RecordingError as error:
        try:
            recording = opened()
        except RecordingError:
            raise error from None
    if recording.signal != "ecg":
        raise RecordingError(f"this holds {recording.signal.upper()}, and people are told apart by their ECG")
    return recording
