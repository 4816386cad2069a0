"""Reads the lines that Arduino sketches print, whether they come from a port or from a saved log."""

import re
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

MAX_LINE_CHARS = 400

_LARGEST = 1e30  # beyond any sensor, and safe to square
_NUMBER = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d{1,3})?"
_SEPARATORS = " \t,;|"
_ONLY_NUMBERS = re.compile(rf"{_NUMBER}(?:[{_SEPARATORS}]+{_NUMBER})*", re.ASCII | re.IGNORECASE)
_BETWEEN = re.compile(f"[{_SEPARATORS}]+")
_MONITOR_STAMP = re.compile(r"\d\d:\d\d:\d\d\.\d{3} -> ?")
_FIELD = re.compile(
    rf"""
    (?: (?P<label> [^\W\d] \w{{0,30}} (?:[ ][^\W\d]\w{{0,30}}){{0,3}} [+-]? (?:[ ]?\([^()]{{1,8}}\))? )
        "? \s* [:=\[] [\s"]*                                # ECG:512, "ecg": 512, ir=512, IR[512]
      | (?P<word> [^\W\d]{{1,30}} (?:[ ][^\W\d]{{1,30}}){{0,3}} ) [ ]?     # S512, Signal 512
    )?
    (?P<number> {_NUMBER} | \b(?a:nan|inf|ovf)\b )          # Arduino prints these three for a bad float
    (?: [ ]? (?:[mu\xb5]?V|ms|bpm|%) (?![\w:=\[]) (?![ ][:=\d]) )?
    """,
    re.VERBOSE | re.IGNORECASE,
)
_LEAD_OFF = re.compile(
    r"""
    ^!+$
    | (?<![a-z]) (?:leads?|electrodes?|pads?|lo[+-]?) [ _-]? (?:(?:is|are)[ ])?
      (?:off|disconnected|detached|loose|not[ ](?:connected|attached|detected))
    | \b(?:check|connect|attach)[ ](?:the[ ]|your[ ])?(?:leads?|electrodes?)\b
    | \bno[ ]finger | \bfinger[ ](?:not|removed|off) | \bplace[ ](?:your[ ])?(?:index[ ])?finger
    """,
    re.VERBOSE | re.IGNORECASE,
)
_DENIED = re.compile(r"\b(?:false|no|none)\W*$|\bno leads?\b", re.IGNORECASE)
_FLAG = re.compile(r"leads?[ _-]?off.*|lod?[ _]?(?:[+-]|plus|minus|pos|neg|[pmn12])?", re.IGNORECASE)


class Line(NamedTuple):
    """A banner has no values, or labels that no other line has. A value without a label has ""."""

    labels: tuple[str, ...]
    values: tuple[float, ...]
    lead_off: bool = False  # in words, as "!", or by a flag that is labelled as such


def parse_line(text: str) -> Line:
    """`512`, `20,512`, `ECG:512`, `S512`, `red=1, ir=2`, `R[1] IR[2]`, `{"ecg": 512}` or `Leads off`."""
    if len(text) > MAX_LINE_CHARS:
        return Line((), ())
    text = text.strip(_SEPARATORS + "\r\n\0")
    if stamp := _MONITOR_STAMP.match(text):
        text = text[stamp.end() :]
    if _ONLY_NUMBERS.fullmatch(text):
        values = tuple(map(_number, _BETWEEN.split(text)))
        return Line(("",) * len(values), values)
    if "\ufffd" in text or not text.replace("\t", " ").isprintable():
        return Line((), ())  # noise on the wire, or the wrong baud rate
    fields = list(_FIELD.finditer(text))
    labels = tuple(field["label"] or field["word"] or "" for field in fields)
    values = tuple(_number(field["number"]) for field in fields)
    flagged = any(value > 0 and _is_flag(label) for label, value in zip(labels, values, strict=True))
    rest = text[fields[-1].end() :] if fields else text
    return Line(labels, values, flagged or _says_lead_off(rest.strip()))


def says_lead_off(text: str) -> bool:
    """Whether the line stands in the place of a sample, while an electrode or the finger is off."""
    line = parse_line(text)
    return line.lead_off and all(map(_is_flag, line.labels))


def _says_lead_off(words: str) -> bool:
    return bool(words) and _LEAD_OFF.search(words) is not None and not _DENIED.search(words)


@lru_cache(maxsize=256)
def _is_flag(label: str) -> bool:
    return _FLAG.fullmatch(label) is not None


def _number(text: str) -> float:
    value = float("nan" if text.lower() == "ovf" else text)
    return value if abs(value) < _LARGEST else float("nan")


class Column(NamedTuple):
    """One series of values. A sketch may print several on one line, or each on a line of its own."""

    labels: tuple[str, ...]  # of the lines that hold it
    position: int

    @property
    def label(self) -> str:
        return self.labels[self.position]

    @property
    def name(self) -> str:
        """Its label if that tells it from the others, or else its position from 0."""
        return self.label if self.label and self.labels.count(self.label) == 1 else str(self.position)

    def value_in(self, line: Line) -> float | None:
        if line.labels == self.labels:
            return line.values[self.position]
        if self.name == self.label and self.label in line.labels:  # on a beat, some lines carry more
            return line.values[line.labels.index(self.label)]
        return None


def columns_of(lines: Iterable[Line]) -> list[Column]:
    """The columns that come regularly. Banners, spoiled lines and a rate printed on each beat do not."""
    shapes = Counter(line.labels for line in lines if line.values).most_common()
    columns: dict[str, Column] = {}
    for labels, count in shapes:
        if count >= max(2, shapes[0][1] / 3):
            for position in range(len(labels)):
                column = Column(labels, position)
                columns.setdefault(column.name, column)
    return list(columns.values())
