"""Text from the usual AD8232 sketches: one number a line, or `!` or `Leads off` in its place."""

import re
from collections.abc import Iterable
from itertools import groupby

import numpy as np

from gateway.common.readings import Reading, Samples
from gateway.recordings.lines import says_lead_off

_MAX_LINE = 80
# Noise on the wire spoils a value but leaves its place. Anything longer is a banner or garbage.
_MAX_SPOILED = 5
_NUMBER = re.compile(rb"-?\d{1,8}(?:\.\d{1,8})?")
_ONLY_NUMBERS = re.compile(rb"\n*(?:" + _NUMBER.pattern + rb"\n+)+")
_LEAD_OFF = b"!"
_SPOILED = b"nan"


class Ad8232Decoder:
    """Lines may end in CR, LF or both. The first is dropped, since it may be the tail of a longer one."""

    def __init__(self) -> None:
        self.dropped_bytes = 0
        self._partial = b""
        self._mid_line = True  # the start of the current line was missed or thrown away
        self._after_value = False

    def feed(self, data: bytes) -> list[Reading]:
        text = self._partial + data.replace(b"\r", b"\n")
        start = 0
        if self._mid_line:
            start = text.find(b"\n")
            self._mid_line = start < 0
            if self._mid_line:
                self.dropped_bytes += len(text)
                return []
            self.dropped_bytes += start
        stop = text.rfind(b"\n") + 1
        readings = self._read(text[start:stop])
        self._partial = text[stop:]
        if len(self._partial) > _MAX_LINE:
            self.dropped_bytes += len(self._partial)
            self._partial, self._mid_line, self._after_value = b"", True, False
        return readings

    def _read(self, lines: bytes) -> list[Reading]:
        if _ONLY_NUMBERS.fullmatch(lines):
            self._after_value = True
            return [_values(lines.split())]
        words = filter(None, map(self._word, lines.split(b"\n")))
        return [
            Samples("ecg", np.zeros(len(list(run))), "counts", lead_off=True, untimed=True)
            if off
            else _values(list(run))
            for off, run in groupby(words, _LEAD_OFF.__eq__)
        ]

    def _word(self, line: bytes) -> bytes | None:
        if not line:
            return None
        word = line.strip()
        if len(word) > _MAX_SPOILED and says_lead_off(word.decode(errors="replace")):
            word = _LEAD_OFF
        readable = len(line) <= _MAX_LINE and (word == _LEAD_OFF or _NUMBER.fullmatch(word) is not None)
        after_value, self._after_value = self._after_value, readable and word != _LEAD_OFF
        if readable:
            return word
        self.dropped_bytes += len(line)
        return _SPOILED if after_value and word and len(line) <= _MAX_SPOILED else None


def _values(words: list[bytes]) -> Samples:
    return Samples("ecg", np.array([float(word) for word in words]), "counts")


def encode(counts: Iterable[int | None]) -> bytes:
    """What a sketch prints for these ADC values; None is a moment with an electrode off."""
    return b"".join(_LEAD_OFF + b"\r\n" if count is None else b"%d\r\n" % count for count in counts)
