"""Matches found beats with marked ones."""

from dataclasses import dataclass

import numpy as np

from datasets.ecg import Record
from processors.blocks import Floats


@dataclass(frozen=True)
class Tally:
    hits: int = 0
    extra: int = 0
    missed: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.hits + other.hits, self.extra + other.extra, self.missed + other.missed)

    @property
    def f1(self) -> float:
        """In percent."""
        return 200 * self.hits / (2 * self.hits + self.extra + self.missed)


def tally(record: Record, found_s: Floats, within_s: float) -> Tally:
    """Each mark takes at most one found beat, and each found beat at most one mark."""
    marks, found = (_scored(record, times).tolist() for times in (record.beats_s, found_s))
    hits = i = 0
    for mark in marks:
        while i < len(found) and found[i] < mark - within_s:
            i += 1
        if i < len(found) and found[i] <= mark + within_s:
            hits, i = hits + 1, i + 1
    return Tally(hits, len(found) - hits, len(marks) - hits)


def _scored(record: Record, times: Floats) -> Floats:
    for start, stop in record.unscored:
        times = times[(times < start) | (times > stop)]
    return np.sort(times)
