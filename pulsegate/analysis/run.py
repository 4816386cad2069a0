"""Feeds a recording to the same pipeline that live sensors get."""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import msgspec

from gateway.history import csv_text, intervals
from gateway.history.seconds import Second, SecondTracker
from gateway.history.totals import Minutes
from gateway.recordings.errors import RecordingError
from gateway.recordings.reader import Recording, open_recording
from gateway.recordings.recording import UNEVEN, TableFlags
from processors.blocks import BLOCK_S, Block, Signal, keep_freed_memory
from processors.chain import Chain, SignalRefusedError
from processors.events import Event
from processors.pipeline import Pipeline
from processors.profiles import Profile, parse_profile
from processors.verdict import SOURCE_OF
from pulsegate.analysis.findings import Findings
from pulsegate.analysis.waveform import Strips
from pulsegate.errors import CommandError
from pulsegate.reports.page import NO_HTML, Html
from pulsegate.reports.recording import recording_section

_MAX_PROFILE_BYTES = 1 << 20
_ECG_BLOCK_S, _OTHER_BLOCK_S, _SHORT_BLOCK_S = 120.0, 60.0, 4.0
_PROGRESS_EVERY = 10  # blocks
_ENCODER = msgspec.json.Encoder()


@dataclass(frozen=True, slots=True)
class Options:
    """How every file of one command is read. Without a `profile`, each file's format picks its own."""

    signal: Signal | None = None
    rate_hz: float | None = None
    column: str | None = None
    profile: str | None = None  # a name, or the JSON of a calibrated profile
    wear_method: str | None = None
    block_s: float | None = None
    places: Mapping[str, Path] = field(default_factory=dict)  # where the names from inside an export lead
    table: TableFlags | None = None
    shared_rate: bool = False  # there are several files

    def open(self, path: str) -> Recording:
        named = parse_profile(self.profile).name if self.profile else None
        # Every profile but the generic one describes an optical sensor.
        signal = self.signal or (None if named in (None, "generic") else "ppg")
        return open_recording(
            self.places.get(path, path),
            signal=signal,
            rate_hz=self.rate_hz,
            column=self.column,
            finger=named == "finger-camera",
            table=self.table,
            shared_rate=self.shared_rate,
        )

    def profile_for(self, recording: Recording) -> Profile:
        """Raises `ValueError` when the wear method needs thresholds that the profile lacks."""
        return parse_profile(self.profile or recording.profile, self.wear_method)


def read_profile(argument: str) -> str:
    """The checked name, or the content of the file that `argument` names."""
    path = Path(argument)
    try:
        if path.suffix.lower() == ".json" or (path.is_file() and path.suffix):
            with path.open("rb") as file:
                data = file.read(_MAX_PROFILE_BYTES)
            argument = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        parse_profile(argument)
    except OSError as error:
        raise CommandError(f"Cannot read the profile {path}: {error.strerror}.") from error
    except ValueError as error:
        raise CommandError(f"--profile: {error}") from error
    return argument


@dataclass(frozen=True, slots=True)
class Outputs:
    """What is wanted of each file, beside its findings."""

    events: bool = False
    report: bool = False
    timeline: bool = False
    intervals: bool = False


@dataclass(slots=True)
class Result:
    """All that is kept of one file. It has `findings` unless it could not be opened, even with an `error`."""

    name: str
    findings: Findings | None = None
    error: str = ""
    section: Html = NO_HTML
    timeline: str = ""
    intervals: str = ""


def analyze_file(
    path: str,
    options: Options,
    outputs: Outputs,
    events_out: Callable[[str], object],
    extras: Mapping[Signal, Chain] | None = None,
    on_progress: Callable[[float], object] | None = None,
) -> Result:
    """Events go to `events_out` as JSON Lines, while the file is read."""
    keep_freed_memory()
    result = Result(printable(path))
    try:
        recording = options.open(path)
        try:
            profile = options.profile_for(recording)
        except ValueError as error:
            raise RecordingError(str(error)) from error
    except RecordingError as error:
        return replace(result, error=str(error))
    findings = Findings(result.name, recording.signal, recording.rate_hz, profile.name, start=recording.start)
    strips, minutes = Strips(), Minutes()
    seconds = SecondTracker(recording.start.timestamp() if recording.start else 0.0)
    blocks = recording.blocks(result.name, _block_s(recording, options, outputs))
    try:
        for block, events in _processed(blocks, Pipeline(profile, extras)):
            for event in events:
                findings.add_event(event)
            if outputs.events and events:
                events_out(_ENCODER.encode_lines([event.as_dict(result.name) for event in events]).decode())
            if outputs.timeline:
                minutes.add(seconds.add(block, events))
            if block and block.signal == recording.signal:
                findings.add_block(block)
                if outputs.report and block.signal not in UNEVEN:
                    strips.add(block)
                if on_progress and block.seq % _PROGRESS_EVERY == 0:
                    on_progress(recording.progress)
    except (RecordingError, SignalRefusedError) as error:
        result.error = str(error)
    findings.warnings, findings.decisions = recording.warnings, recording.decisions
    result.findings = findings
    if outputs.report and not result.error:
        result.section = recording_section(findings, strips)
    if outputs.timeline and not result.error:
        minutes.add(seconds.flush())
        result.timeline = csv_text.lines(minutes.rows(), result.name, dated=recording.start is not None)
    if outputs.intervals and not result.error:
        result.intervals = intervals.lines(intervals.of_events(findings.beat_events()))
    return result


def seconds_of(recording: Recording, options: Options, start_t: float) -> Iterator[Second]:
    """The recording's timeline, as `--csv` has it. Raises `RecordingError` and `SignalRefusedError`."""
    try:
        pipeline = Pipeline(options.profile_for(recording))
    except ValueError as error:
        raise RecordingError(str(error)) from error
    seconds, blocks = (
        SecondTracker(start_t),
        recording.blocks("", _block_s(recording, options, Outputs(timeline=True))),
    )
    for block, events in _processed(blocks, pipeline):
        yield from seconds.add(block, events)
    yield from seconds.flush()


def printable(path: str) -> str:
    """`path` as it was typed, but for bytes that are not text."""
    return os.fsencode(path).decode(errors="replace")


def _block_s(recording: Recording, options: Options, outputs: Outputs) -> float:
    """The processors are faster on long blocks. Only an ECG's verdicts come soon enough for a timeline."""
    if len({SOURCE_OF[track.signal] for track in recording.tracks if track.signal in SOURCE_OF}) > 1:
        return BLOCK_S  # the signals must keep pace with each other, as they do live
    if outputs.timeline and [track.signal for track in recording.tracks] != ["ecg"]:
        return min(options.block_s or _SHORT_BLOCK_S, _SHORT_BLOCK_S)
    return options.block_s or (_ECG_BLOCK_S if recording.signal == "ecg" else _OTHER_BLOCK_S)


def _processed(blocks: Iterator[Block], pipeline: Pipeline) -> Iterator[tuple[Block | None, list[Event]]]:
    for block in blocks:
        yield block, pipeline.feed(block)
    yield None, pipeline.finish()
