"""The beat intervals that sports watches keep: FIT, and Polar's .hrm."""

import math
import re
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from gateway.recordings.errors import RecordingError
from gateway.recordings.formats.library import whole_file
from gateway.recordings.intervals import MOST_BEATS, interval_recording
from gateway.recordings.recording import Notes, Recording
from gateway.recordings.table.text import Text

_HRM_INTERVALS = "238"  # in the place of the seconds between two heart rates
_FIT_LOSS_S = 10.0  # a watch may write a record only every several seconds
_NO_INTERVALS = "holds no beat intervals; record with a chest strap, and with the watch set to log"


def open_fit(path: Path) -> Recording:
    """`hrv` messages have no time of their own, so each takes that of the `record` before it."""
    rr_ms: list[float] = []
    stamps_s: list[float] = []
    now_s, notes = math.nan, Notes()
    stored: list[tuple[int, float]] = []
    with whole_file(path, "FIT file") as stream:
        import fitdecode

        try:
            for frame in fitdecode.FitReader(stream):
                if not isinstance(frame, fitdecode.FitDataMessage):
                    continue
                if frame.name == "hrv":
                    found = frame.get_value("time", fallback=None)
                    seconds = [one for one in (found if isinstance(found, tuple) else (found,)) if one]
                    rr_ms += [1000 * one for one in seconds]
                    stamps_s += [now_s] * len(seconds)
                elif frame.name == "hr":
                    _add_stored_beats(frame, stored)
                elif frame.name in ("record", "event"):
                    moment = frame.get_value("timestamp", fallback=None)
                    now_s = moment.timestamp() if isinstance(moment, datetime) else now_s
        except fitdecode.FitEOFError:
            notes.warnings["short"] = "the file is cut short; what came before is read"
    if not rr_ms:
        pairs = [
            (now - before, t) for (before, _), (now, t) in pairwise(stored) if 0 < now - before < 1 << 12
        ]
        rr_ms, stamps_s = [ticks / 1.024 for ticks, _ in pairs], [t for _, t in pairs]
    if not rr_ms:
        raise RecordingError(f"this FIT file {_NO_INTERVALS} HRV")
    start = next((datetime.fromtimestamp(t) for t in stamps_s if not math.isnan(t)), None)
    return interval_recording(np.array(rr_ms), notes, np.array(stamps_s), start=start, loss_s=_FIT_LOSS_S)


def _add_stored_beats(message: Any, beats: list[tuple[int, float]]) -> None:
    """Each beat that a strap has stored, on its own clock in 1/1024 s and as a Unix time.

    A message with a `timestamp` ties the two clocks. Most others hold only the low 12 bits of each beat.
    """

    def raw(name: str) -> list[int | None]:
        value = message.get_raw_value(name, fallback=None)
        return list(value) if isinstance(value, tuple) else [] if value is None else [value]

    moment, packed = message.get_value("timestamp", fallback=None), raw("event_timestamp_12")
    bits = int.from_bytes(bytes(0xFF if byte is None else byte for byte in packed), "little")
    count = min(len(packed) * 2 // 3, sum(bpm is not None for bpm in raw("filtered_bpm")) or len(packed))
    lows = [bits >> 12 * at & 0xFFF for at in range(count)]
    for ticks in lows if packed else [one for one in raw("event_timestamp") if one is not None]:
        last, last_s = beats[-1] if beats else (ticks, math.nan)
        now = last + (ticks - last) % (1 << 12) if packed else ticks
        beats.append(
            (now, moment.timestamp() if isinstance(moment, datetime) else last_s + (now - last) / 1024)
        )
        moment = None


def is_hrm(lines: Sequence[str]) -> bool:
    return any(line.strip(' \t,;"').lower() == "[params]" for line in lines[:5])


def open_hrm(text: Text) -> Recording:
    section, settings = "", {}
    rr_ms: list[float] = []
    for lines in text.lines(Notes()):
        for line in (line.strip(' \t,;"').lower() for line in lines):
            if line.startswith("["):
                section = line
            elif section == "[params]":
                key, _, value = line.partition("=")
                settings[key.strip()] = value.strip()
            elif section == "[hrdata]" and (number := re.match(r"\d{1,9}", line)):
                rr_ms.append(float(number[0]))
        if len(rr_ms) > MOST_BEATS:
            break
    if settings.get("interval") != _HRM_INTERVALS:
        raise RecordingError(f"this .hrm file {_NO_INTERVALS} R-R")
    try:
        moment = f"{settings.get('date')} {settings.get('starttime', '').partition('.')[0]}"
        start = datetime.strptime(moment, "%Y%m%d %H:%M:%S")
    except ValueError:
        start = None
    return interval_recording(
        np.array(rr_ms), Notes(), start=start if start and 1971 < start.year < 2300 else None
    )
