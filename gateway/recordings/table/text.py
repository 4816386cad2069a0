"""Turns a file's bytes into text, in whichever encoding and line endings it was saved."""

import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from gateway.recordings import names
from gateway.recordings.errors import RecordingError
from gateway.recordings.files import in_memory, open_file
from gateway.recordings.recording import Notes

CHUNK_CHARS = 1 << 15  # small, since each replayed device holds a piece, at ten times this size
_SNIFF_BYTES = 1 << 14
_HEAD_LINES = 20_000
_HEAD_CHARS = 1 << 20
_MAX_LINE_CHARS = 1 << 26
_CODE_PAGES = ("cp1252", "cp1251", "cp850", "gb18030", "cp932", "cp949", "cp950", "cp1253", "cp866")
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")
_INVISIBLE = "\x00\x1a\ufeff\u200b\u200e\u200f"
_BREAKS = "\n;\t, "


@dataclass(frozen=True, slots=True)
class Text:
    path: Path
    encoding: str
    content: bytes | None = None  # stands in for the file's own, where that had to be converted
    keep: Callable[[str], bool] | None = None  # says which lines belong to it

    def lines(self, notes: Notes) -> Iterator[list[str]]:
        """Whole lines, some at a time."""
        held: list[str] = []
        for chunk in self.chunks(notes):
            held.append(chunk)
            if "\n" in chunk:
                *whole, rest = "".join(held).split("\n")
                held = [rest]
                yield whole
            elif len(held) * CHUNK_CHARS > _MAX_LINE_CHARS:
                raise RecordingError(f"a line is longer than the limit of {_MAX_LINE_CHARS >> 20} MB")
        yield ["".join(held)]

    def chunks(self, notes: Notes) -> Iterator[str]:
        """Pieces that end with a line, or with a cell when a line is longer than a piece."""
        if self.keep:
            for lines in replace(self, keep=None).lines(notes):
                yield "".join(f"{line}\n" for line in filter(self.keep, lines))
            return
        with open_file(self.path) if self.content is None else in_memory(self.content) as file:
            stream = io.TextIOWrapper(file.stream, self.encoding, errors="replace")  # type: ignore[type-var]
            held = ""
            while fresh := stream.read(CHUNK_CHARS):
                notes.progress = file.progress
                held += fresh
                for char in _INVISIBLE:
                    held = held.replace(char, "")
                if len(fresh) == CHUNK_CHARS:
                    start = len(held) // 2
                    end = next((at for char in _BREAKS if (at := held.rfind(char, start) + 1)), 0)
                    if not end:
                        raise RecordingError("this is not a table: it has no line breaks or separators")
                    yield held[:end]
                    held = held[end:]
            if held:
                yield held


def head_lines(text: Text) -> list[str]:
    head = ""
    for chunk in text.chunks(Notes()):
        head += chunk
        if len(head) >= _HEAD_CHARS or head.count("\n") >= _HEAD_LINES:
            break
    return head.split("\n", _HEAD_LINES)[:_HEAD_LINES]


def open_text(path: Path) -> Text:
    with open_file(path) as file:
        start = file.stream.read(_SNIFF_BYTES)
    if not start:
        raise RecordingError("the file is empty")
    encoding = _encoding(start)
    text = start.decode(encoding, errors="replace").strip("\0")  # a logger may pad its file
    if len(_CONTROL.findall(text)) > 0.05 * len(text) + 50:
        raise RecordingError(
            "this is not a text table, nor another format that Pulsegate reads; export it as CSV or EDF"
        )
    return Text(path, encoding)


def _encoding(start: bytes) -> str:
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8"):
        if start.startswith("\ufeff".encode(encoding)):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    # A table is nearly all digits, which leaves statistical detectors nothing to go on. What matters is only
    # that its few words are understood, so the encoding wins in which the most names and units are.
    words = [word for word in re.split(rb"[\r\n\t,;]", start) if not word.isascii()][:50]
    try:
        b"\n".join(words[:-1] if len(start) == _SNIFF_BYTES and len(words) > 1 else words).decode()
    except UnicodeDecodeError:
        return max((*_CODE_PAGES, "utf-8"), key=lambda page: sum(_understood(word, page) for word in words))
    return "utf-8"


def _understood(word: bytes, encoding: str) -> int:
    name = word[:100].decode(encoding, errors="replace")
    # A mangled "µV" leaves a bare "V" behind, which must not count.
    volts = names.millivolts_per_unit(name) not in (None, 1e3)
    return (names.role_of(name) != "unknown") + volts + (names.seconds_per_unit(name) not in (None, 1.0))
