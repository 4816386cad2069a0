"""The JSON that Polar Recorder and Movesense's apps write. Any other JSON is refused."""

import json
import re
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np

from gateway.recordings.errors import RecordingError
from gateway.recordings.formats.library import check_size, worded
from gateway.recordings.intervals import interval_recording
from gateway.recordings.recording import LATEST_START_S, Notes, Recording, Wanted
from gateway.recordings.table.grid import array_grid
from gateway.recordings.table.header import Header
from gateway.recordings.table.source import open_grid
from gateway.recordings.table.text import Text
from processors.blocks import Signal

_START = re.compile(r'\s*(?:\[\s*)*\{\s*"|\s*\[\s*\[\s*[-\d"].*?\]\s*,\s*\[', re.S)
_REMARKS = ("//", "#", "```")
_DEPTH = 4
_NOT_UNDERSTOOD = (
    "this is JSON in a layout that Pulsegate does not know; it reads Polar Recorder's and Movesense's. "
    "Save it as CSV, with a row for each sample"
)


@dataclass(slots=True)
class _Stream:
    """One signal. A row has a time in seconds, a value, and for a beat whether it is in doubt."""

    label: str
    rows: "array[float]" = field(default_factory=lambda: array("d"))
    start_t: float | None = None


def is_json(lines: Sequence[str]) -> bool:
    """A bare list of numbers is a table, and so are the lines of a sketch that prints only numbers."""
    lines = [line for line in lines[:40] if not line.startswith(_REMARKS)]
    if not _START.match("\n".join(line[:200] for line in lines[:20])):
        return False
    objects = [_parsed(line) for line in lines[:20] if line.strip()]
    flat = [
        one
        for one in objects
        if isinstance(one, dict) and all(isinstance(v, int | float) for v in one.values())
    ]
    below = [line for line in lines[1:20] if re.fullmatch(r"[\w\s.,;:+-]+", line)]
    is_heading = isinstance(objects[0], dict) and len(below) > 10
    return not (is_heading or len(flat) > max(1, 0.8 * len(objects)))


def open_json(parts: Sequence[Text], wanted: Wanted) -> Recording:
    """`parts` follow each other in time."""
    streams: dict[Signal, _Stream] = {}
    devices: set[str] = set()
    notes = Notes()
    with worded("JSON file"):
        for document in (document for text in parts for document in _documents(text, notes)):
            for one in document if isinstance(document, list) else [document]:
                if isinstance(one, dict) and {"dataType", "data"} <= one.keys():
                    devices.add(str(one.get("deviceId")))
                    _add_polar(one, streams)
                else:
                    _add_movesense(one, "", _DEPTH, streams)
            check_size(sum(8 * len(stream.rows) for stream in streams.values()))
    if len(devices) > 1:
        raise RecordingError(
            f"this holds several sensors ({', '.join(sorted(devices))[:80]}); save each apart"
        )
    kinds: tuple[Signal, ...] = (wanted.signal,) if wanted.signal else ("ecg", "ppg", "rr")
    signal = next((kind for kind in kinds if kind in streams and streams[kind].rows), None)
    if signal is None:
        missing = wanted.signal.upper() if wanted.signal else "ECG, PPG or beat intervals"
        raise RecordingError(f"this file holds no {missing}" if streams or devices else _NOT_UNDERSTOOD)
    stream = streams[signal]
    start = (
        datetime.fromtimestamp(stream.start_t)
        if 1e9 < (stream.start_t or 0) < LATEST_START_S and stream.start_t
        else None
    )
    stamps_s, values, doubtful = np.frombuffer(stream.rows).reshape(-1, 3).T
    if signal == "rr":
        return interval_recording(values, notes, stamps_s, doubtful > 0, start)
    grid = array_grid(Header(("time (s)", stream.label)), [stamps_s - np.nan_to_num(stamps_s[0]), values])
    recording = open_grid(grid, Wanted(signal, wanted.rate_hz), "")
    recording.start, recording.profile = start, "polar-verity" if signal == "ppg" else "generic"
    recording.decisions += notes.warnings.values()
    return recording


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def _documents(text: Text, notes: Notes) -> Iterator[Any]:
    """One a line, or one in all."""
    lines = (
        line for some in text.lines(notes) for line in some if line.strip() and not line.startswith(_REMARKS)
    )
    first = next(lines, "")
    if (document := _parsed(first)) is None:
        check_size(8 * text.path.stat().st_size)
        yield json.loads("\n".join([first, *lines]))
        return
    yield document
    broken = 0
    for line in lines:
        if (document := _parsed(line)) is None:
            broken += 1
            notes.warnings["junk"] = f"skipped {broken} line(s) that are not whole JSON"
        yield document


def _add_polar(message: dict[str, Any], streams: dict[Signal, _Stream]) -> None:
    """`data` has the samples of Polar's SDK, with nanoseconds on the sensor's clock."""
    kind, data = str(message["dataType"]).strip(" .").upper(), message["data"]
    arrived_t = float(message.get("phoneTimestamp", "nan")) / 1000
    signal: Signal
    if kind == "ECG":
        signal, label, rows = (
            "ecg",
            "ECG (uV)",
            [(float(one["timeStamp"]) / 1e9, one["voltage"], 0) for one in data],
        )
    elif kind == "PPG":
        signal, label = "ppg", "PPG"
        rows = [(float(one["timeStamp"]) / 1e9, one["channelSamples"][0], 0) for one in data]
    elif kind == "HR":
        signal, label = "rr", "RR"
        rows = [(arrived_t, rr_ms, 0) for one in data for rr_ms in one.get("rrsMs", ())]
    elif kind == "PPI":
        signal, label = "rr", "PPI"
        rows = [(arrived_t, one["ppi"], bool(one.get("blockerBit"))) for one in data]
    else:
        return
    stream = streams.setdefault(signal, _Stream(label))
    if rows and stream.label == label:
        if not stream.rows:
            stream.start_t = arrived_t - (rows[-1][0] - rows[0][0])
        stream.rows.extend(float(value) for row in rows for value in row)


def _add_movesense(tree: Any, path: str, depth: int, streams: dict[Signal, _Stream]) -> None:
    """Packets lie under `data`, `Meas` or `Body`. An ECG's has the milliseconds of its first sample."""
    if isinstance(tree, dict) and isinstance(tree.get("rrData"), list):
        rows = streams.setdefault("rr", _Stream("RR")).rows
        rows.extend(value for rr_ms in tree["rrData"] for value in (np.nan, float(rr_ms), 0))
    elif isinstance(tree, dict) and isinstance(tree.get("Samples"), list) and "ecg" in path.lower():
        rows, t = streams.setdefault("ecg", _Stream("ECG")).rows, float(tree.get("Timestamp", "nan")) / 1000
        rows.extend(value for sample in tree["Samples"] for value in (t, float(sample), 0))
    elif isinstance(tree, dict) and depth:
        for key, inner in tree.items():
            _add_movesense(inner, f"{path} {tree.get('Uri', '')} {key}", depth - 1, streams)
    elif isinstance(tree, list) and depth:
        for inner in tree:
            _add_movesense(inner, path, depth - 1, streams)
