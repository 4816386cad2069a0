"""Says when a gateway's recording has samples, and copies a part of it, sample for sample."""

import math
import sys
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from gateway.recordings.edf import conventions
from gateway.recordings.edf.conventions import Status
from gateway.recordings.edf.header import EdfHeader, read_header
from gateway.recordings.edf.reader import zero_t
from gateway.recordings.edf.records import Records, read_records
from gateway.recordings.edf.storage import RECORD_S, EdfStorage, blank
from gateway.recordings.edf.writer import new_storage
from gateway.recordings.errors import RecordingError
from gateway.recordings.new_file import NewFile
from gateway.recordings.recording import Notes


def sampled_spans(path: Path) -> list[tuple[float, float]]:
    """The Unix times at which each run of samples starts and ends. Raises `RecordingError`."""
    header, _ = _own_header(path)
    spans: list[tuple[float, float]] = []
    for records, t, offset_s in _dated(path, header):
        for at, signal in enumerate(header.signals):
            if signal.label.startswith("Status"):
                present = np.concatenate(([False], records.digital(at) != Status.MISSING, [False]))
                edges = t + np.flatnonzero(np.diff(present)) * RECORD_S / signal.samples
                spans += zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True)
        spans += [(offset_s + s, offset_s + s) for s, text in records.annotations() if " value " in text]
    return spans


def copy_part(path: Path, target: Path, since: float, until: float) -> None:
    """Write what `path` holds from `since` up to `until` to a new file. Both are Unix times within it."""
    header, profile = _own_header(path)
    signals = header.signals[:-1]
    storage: EdfStorage | None = None
    start_t = 0.0
    with closing(NewFile(target, sys.maxsize)) as file:
        for records, t, offset_s in _dated(path, header):
            if t > until + 30 * RECORD_S:  # an annotation may be stored some records after its time
                break
            if t + RECORD_S * len(records.data) <= since:
                continue
            if storage is None:
                start_t = t + RECORD_S * math.floor((since - t) / RECORD_S)
                storage = new_storage(file, start_t, profile)
                storage.relayout(signals, lambda _, __, digits: digits)
            for row in range(len(records.data)):
                one = replace(records, data=records.data[row : row + 1])
                slot = round((t - start_t) / RECORD_S) + row
                begins = t + RECORD_S * row
                for at, signal in enumerate(signals) if since - RECORD_S < begins < until else ():
                    times = begins + np.arange(signal.samples) * RECORD_S / signal.samples
                    kept = (times >= since) & (times < until)
                    digits = np.where(kept, one.digital(at), blank(signal)).astype(np.int16)
                    storage.put(at, slot * signal.samples, digits)
                for s, text in one.annotations():
                    if since <= offset_s + s < until:
                        storage.annotate(offset_s + s - start_t, text, extend=True)
        if storage is not None:
            storage.finish()


def _own_header(path: Path) -> tuple[EdfHeader, str]:
    """The header, and the profile that it names."""
    with path.open("rb") as file:
        header = read_header(file)
    own = conventions.EQUIPMENT.search(header.recording)
    if own is None or header.start is None or header.record_s != RECORD_S:
        raise RecordingError("a gateway did not record it")
    return header, own[2]


def _dated(path: Path, header: EdfHeader) -> Iterator[tuple[Records, float, float]]:
    """Records with the Unix time of their start, and that of the file's 0."""
    offset_s = zero_t(path, header)
    return ((records, offset_s + records.t, offset_s) for records in read_records(path, header, Notes()))
