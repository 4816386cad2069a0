"""An EDF+ file that is filled in place, and is whole after every write."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gateway.recordings.edf.conventions import Status
from gateway.recordings.edf.header import ANNOTATIONS, COUNT_OFFSET, EdfHeader, EdfSignal, field
from gateway.recordings.edf.records import annotation_bytes
from gateway.recordings.new_file import NewFile

RECORD_S = 2  # so that rates such as 12.5 and 512.5 Hz are a whole number of samples
_ANNOTATION_BYTES = 400
_LONGEST_PADDING = 30  # records; a longer hole makes the file EDF+D, which fewer programs read
_COPY_RECORDS = 256
_NOTES = EdfSignal(ANNOTATIONS, "", "", -1.0, 1.0, -32768, 32767, "", _ANNOTATION_BYTES // 2)

Digits = NDArray[np.int16]


class EdfStorage:
    """Time is counted in slots of `RECORD_S` from `start_s`. A slot in a long hole has no record."""

    def __init__(self, file: NewFile, header: EdfHeader, start_s: float) -> None:
        self._file, self._start_s = file, start_s
        self.header = replace(header, records=0, record_s=float(RECORD_S), signals=(_NOTES,))
        self._runs = [(0, 0)]  # the first slot and first record of each run of records
        self._note_at = self._note_bytes = 0  # the record that takes the next annotation, and what it holds
        self._waiting: list[bytes] = []
        file.write_at(0, self.header.to_bytes())

    @property
    def _next_slot(self) -> int:
        return self._runs[-1][0] + self.header.records - self._runs[-1][1]

    def put(self, index: int, position: int, digits: Digits) -> None:
        """Store samples of signal `index` from `position` on, counted from `start_s`."""
        size = self.header.signals[index].samples
        for slot in range(max(0, position // size), (position + len(digits) - 1) // size + 1):
            start = max(position, slot * size)
            if (record := self._record(slot)) is not None:
                part = digits[start - position : (slot + 1) * size - position]
                self._file.write_at(
                    self._place(record, index) + 2 * (start % size), part.astype("<i2").tobytes()
                )

    def annotate(self, t: float, text: str, *, extend: bool = False) -> None:
        """Note `text` at `t` from `start_s`. What finds no room waits for the next record."""
        if extend:
            self._record(max(0, int(t // RECORD_S)))
        self._waiting.append(annotation_bytes(self._start_s + t, text[:80]))
        self._store_waiting()

    def finish(self) -> None:
        while self._waiting:
            self._record(self._next_slot)

    def relayout(
        self, signals: Sequence[EdfSignal], convert: Callable[[EdfSignal, EdfSignal, Digits], Digits]
    ) -> None:
        """Rewrite the file with other signals. `convert` takes the old one, the new one and its records."""
        old, new = self.header, replace(self.header, signals=(*signals, _NOTES))
        labels = [signal.label for signal in old.signals]
        with self._file.rewritten(new.size + new.records * new.record_bytes) as fresh:
            fresh.write(new.to_bytes())
            for first in range(0, old.records, _COPY_RECORDS):
                count = min(_COPY_RECORDS, old.records - first)
                data = self._file.read_at(self._place(first, 0), count * old.record_bytes)
                rows = np.frombuffer(data, "<i2").reshape(count, -1)
                parts = []
                for signal in new.signals:
                    if signal.label in labels:
                        at = labels.index(signal.label)
                        part = rows[:, old.offset(at) // 2 : old.offset(at + 1) // 2]
                        parts.append(
                            part if old.signals[at] == signal else convert(old.signals[at], signal, part)
                        )
                    else:
                        parts.append(np.tile(blank(signal), (count, 1)))
                fresh.write(np.hstack(parts).astype("<i2").tobytes())
        self.header = new

    def _place(self, record: int, index: int) -> int:
        return self.header.size + record * self.header.record_bytes + self.header.offset(index)

    def _record(self, slot: int) -> int | None:
        if slot - self._next_slot > _LONGEST_PADDING:
            self.header = replace(self.header, variant="EDF+D")
            self._file.write_at(0, self.header.to_bytes())
            self._runs.append((slot - 1, self.header.records))  # one early, for signals that resume later
        while slot >= self._next_slot:
            self._append()
        run = bisect_right(self._runs, (slot, self.header.records)) - 1
        record = self._runs[run][1] + slot - self._runs[run][0]
        return None if run + 1 < len(self._runs) and record >= self._runs[run + 1][1] else record

    def _append(self) -> None:
        samples = b"".join(blank(signal).astype("<i2").tobytes() for signal in self.header.signals[:-1])
        timer = annotation_bytes(self._start_s + self._next_slot * RECORD_S)
        self._file.write_at(
            self._place(self.header.records, 0), samples + timer.ljust(_ANNOTATION_BYTES, b"\0")
        )
        self._note_at, self._note_bytes = self.header.records, len(timer)
        self.header = replace(self.header, records=self.header.records + 1)
        self._file.write_at(COUNT_OFFSET, field(self.header.records, 8))
        self._store_waiting()

    def _store_waiting(self) -> None:
        while (
            self.header.records
            and self._waiting
            and self._note_bytes + len(self._waiting[0]) <= _ANNOTATION_BYTES
        ):
            entry = self._waiting.pop(0)
            self._file.write_at(
                self._place(self._note_at, len(self.header.signals) - 1) + self._note_bytes, entry
            )
            self._note_bytes += len(entry)


def blank(signal: EdfSignal) -> Digits:
    return np.full(signal.samples, Status.MISSING if signal.label.startswith("Status") else 0, np.int16)
