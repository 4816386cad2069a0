"""JSON with packets of samples: Polar Recorder's, and any that keeps a list of them under a key."""

import json
import math
import re
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np

from gateway.recordings import names
from gateway.recordings.errors import RecordingError
from gateway.recordings.formats.library import check_size, worded
from gateway.recordings.polar import is_light
from gateway.recordings.recording import LATEST_START_S, Notes, Recording, Wanted
from gateway.recordings.table import cells
from gateway.recordings.table.grid import array_grid
from gateway.recordings.table.header import Header
from gateway.recordings.table.source import open_grid
from gateway.recordings.table.text import Text

_START = re.compile(r'\s*(?:\[\s*)*\{\s*"|\s*\[\s*\[\s*[-\d"].*?\]\s*,\s*\[', re.S)
_DECIMAL = re.compile(r"-?\d+(?:\.\d+)?")
_REMARKS = ("//", "#", "```")
_DEPTH = 5


@dataclass(slots=True)
class _Stream:
    """One signal. A row has a time, a value, and for a beat whether it is in doubt."""

    label: str
    clock: str = "time (s)"
    rate_hz: float | None = None
    start_t: float = math.nan
    rows: "array[float]" = field(default_factory=lambda: array("d"))
    packets: int = 0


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
    streams: dict[str, _Stream] = {}
    devices: set[str] = set()
    notes = Notes()
    with worded("JSON file"):
        for document in (document for text in parts for document in _documents(text, notes)):
            for one in document if isinstance(document, list) else [document]:
                if not isinstance(one, dict):
                    continue
                devices |= {str(one[key]) for key in ("deviceId", "device_id") if key in one}
                if not ({"dataType", "data"} <= one.keys() and _add_polar(one, streams)):
                    _add_lists(one, (), {}, streams)
            check_size(sum(8 * len(stream.rows) for stream in streams.values()))
    if len(devices) > 1:
        raise RecordingError(
            f"this holds several sensors ({', '.join(sorted(devices))[:80]}); save each apart"
        )
    stream = _choose({path: one for path, one in streams.items() if one.rows}, wanted)
    signal = wanted.signal or ("rr" if names.is_intervals(stream.label) else None)
    columns = list(np.frombuffer(stream.rows).reshape(-1, 3).T)
    labels = (stream.clock, stream.label, "artifact")[: 3 if columns[2].any() else 2]
    grid = array_grid(Header(labels, stream.rate_hz), columns[: len(labels)])
    recording = open_grid(grid, replace(wanted, signal=signal, column="1"), "")
    if 1e9 < stream.start_t < LATEST_START_S:
        recording.start = datetime.fromtimestamp(stream.start_t)
    if stream is streams.get("Polar PPG"):
        recording.profile = "polar-verity"
    recording.decisions += notes.warnings.values()
    return recording


def _choose(streams: dict[str, _Stream], wanted: Wanted) -> _Stream:
    """The list that the user or its name gives, or else the only one that comes in packets."""
    paths, found = list(streams), list(streams.values())
    if wanted.column is not None and len(found) > 1:
        return found[names.find_column(paths, wanted.column)]
    for signal in (wanted.signal,) if wanted.signal else ("ecg", "ppg", "rr"):
        if named := [one for one in found if names.heart_signal(one.label) == signal]:
            return named[0]
    unnamed = [one for one in found if not _tells(one.label)]
    if len(unnamed) == 1 and (unnamed[0].packets > 1 or wanted.signal or wanted.column):
        return unnamed[0]
    what = wanted.signal.upper() if wanted.signal else "ECG, PPG or beat intervals"
    remedy = f"Choose with --column: {names.list_columns(paths)}" if paths else "Save it as CSV"
    raise RecordingError(f"this JSON file holds no {what} as a list of samples under such a name. {remedy}")


def _is_sample(item: Any) -> bool:
    return type(item) in (int, float, type(None)) or (type(item) is str and bool(_DECIMAL.fullmatch(item)))


def _tells(name: str) -> bool:
    return names.role_of(name) != "unknown" or names.is_intervals(name)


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


def _add_polar(message: dict[str, Any], streams: dict[str, _Stream]) -> bool:
    """`data` has the samples of Polar's SDK, with nanoseconds on the sensor's clock. False for other data."""
    kind, data = str(message["dataType"]).strip(" .").upper(), message["data"]
    arrived_t = float(message.get("phoneTimestamp", "nan")) / 1000
    if not isinstance(data, list) or not all(isinstance(one, dict) for one in data):
        return False
    if kind == "ECG":
        label, rows = "ECG (uV)", [(float(one["timeStamp"]) / 1e9, one["voltage"], 0) for one in data]
    elif kind == "PPG":
        lit = [one for one in data if is_light(one["channelSamples"])]
        label, rows = "PPG", [(float(one["timeStamp"]) / 1e9, one["channelSamples"][0], 0) for one in lit]
    elif kind == "HR":
        label, rows = "RR", [(arrived_t, rr_ms, 0) for one in data for rr_ms in one.get("rrsMs", ())]
    elif kind == "PPI":
        label, rows = "PPI", [(arrived_t, one["ppi"], bool(one.get("blockerBit"))) for one in data]
    else:
        return True
    if rows:
        start_t = arrived_t - (rows[-1][0] - rows[0][0])
        stream = streams.setdefault(f"Polar {kind}", _Stream(label, start_t=start_t))
        stream.rows.extend(float(value) for row in rows for value in row)
    return True


def _add_lists(tree: Any, path: tuple[str, ...], facts: dict[str, Any], streams: dict[str, _Stream]) -> None:
    """Each list of numbers joins those under the same keys, with the time and the rate that stand nearest."""
    if not isinstance(tree, dict) or len(path) > _DEPTH:
        return
    facts = dict(facts)
    for key, value in reversed(tree.items()):
        is_time = names.role_of(key) == "time" or key.lower() == "start"
        if isinstance(value, str) and names.says_kind(key, ()):
            path += (value,)
        elif isinstance(value, int | float) and names.is_sampling_rate(key):
            facts["rate_hz"] = float(value) if value > 0 else None
        elif is_time and isinstance(value, int | float | str):
            t = cells.parse(value, cells.style_of([value])) if isinstance(value, str) else float(value)
            facts |= {} if math.isnan(t) else {"t": t, "clock": f"time {key}"}
        elif is_time and isinstance(value, list) and set(map(type, value)) <= {int, float}:
            facts |= {"times": value, "clock": key}
    for key, value in tree.items():
        items = value if isinstance(value, list) else [value]
        if items is value and all(map(_is_sample, items)):
            # The innermost name that tells something counts: {"ecg": {"data": [...]}} is an ECG.
            label = next((name for name in (key, *path[::-1]) if _tells(name)), key)
            stream = _Stream(label, facts.get("clock", "time"), facts.get("rate_hz"))
            stream = streams.setdefault(".".join((*path, key)), stream)
            times = facts["times"] if len(facts.get("times", ())) == len(items) > 0 else facts.get("t")
            rows = np.zeros((len(items), 3))
            rows[:, 0], rows[:, 1], stream.packets = times, items, stream.packets + 1
            stream.rows.frombytes(rows.tobytes())
        else:
            for inner in items:
                _add_lists(inner, (*path, key), facts, streams)
