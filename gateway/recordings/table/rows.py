"""Parses the rows of a table into arrays, a piece of text at a time."""

import re
import warnings
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial

import numpy as np

from gateway.recordings.lines import says_lead_off
from gateway.recordings.recording import Notes
from gateway.recordings.table import cells
from gateway.recordings.table.grid import Rows, plain_rows
from gateway.recordings.table.syntax import Syntax
from gateway.recordings.table.text import Text

_GARBLED_SAMPLE = re.compile(r"(?=.*\d)[^\s]{1,8}")


def text_rows(text: Text, syntax: Syntax, columns: Sequence[int], notes: Notes) -> Iterator[Rows]:
    """The rows after the preamble. Lines that are no rows are left out, with a warning."""
    preamble, count, example = len(syntax.preamble), 0, ""
    for chunk in text.chunks(notes):
        *dropped, chunk = chunk.split("\n", preamble)
        preamble -= len(dropped)
        if syntax.along_rows:
            chunk = _one_to_a_line(chunk, syntax.separator)
        elif not chunk.endswith("\n"):
            chunk = _without_cut_line(chunk, notes)
        junk: list[str] = []
        rows = _parse_clean(chunk, syntax, columns) or _parse_any(chunk, syntax, columns, junk)
        if junk:
            example, count = example or junk[0], count + len(junk)
            notes.warnings["junk"] = f"skipped {count} line(s) without samples, such as {example[:40]!r}"
        if len(rows.values):
            yield rows


def _one_to_a_line(text: str, separator: str) -> str:
    if separator == " ":
        return "\n".join(text.split())
    mark = re.escape(separator)
    text = "\n".join(line.rstrip(separator + " ") for line in text.split("\n") if not cells.is_comment(line))
    text = re.sub(rf"(?<={mark}) *(?={mark})", "nan", text)
    if '"' in text:
        return re.sub(rf'("[^"\n]*")|{mark}', lambda match: match[1] or "\n", text)
    return text.replace(separator, "\n")


def _without_cut_line(text: str, notes: Notes) -> str:
    """A last line with no line break is whole, unless it is shorter than every row before it."""
    before, _, last = text.rpartition("\n")
    lengths = [len(line) for line in before[-20_000:].split("\n")[1:] if re.search(r"\d", line)]
    if lengths and re.search(r"\d", last) and len(last) < sorted(lengths)[len(lengths) // 100]:
        notes.warnings["cut"] = f"left out the last line, which is cut short: {last[:40]!r}"
        return before
    return text


def _parse_clean(text: str, syntax: Syntax, columns: Sequence[int]) -> Rows | None:
    """The fast parser, for text that holds nothing but plain numbers and times in these columns."""
    numeric = [column for column in columns if syntax.styles[column] != "clock"]
    styles = {syntax.styles[column] for column in numeric}
    if styles == {"comma"} and syntax.separator != "," and "." not in text:
        text = text.replace(",", ".")
    elif styles != {"point"}:
        return None
    if "->" in text or cells.LEAD_OFF in text or "#" in text:
        return None
    separator = None if syntax.separator == " " else syntax.separator
    load = partial(np.loadtxt, text.split("\n"), delimiter=separator, ndmin=2, comments=None, quotechar='"')
    try:
        with warnings.catch_warnings(action="ignore"):
            found = dict(zip(numeric, load(usecols=numeric).T, strict=True))
            for at in set(columns) - set(numeric):
                found[at] = cells.parse_all(load(dtype=object, usecols=[at])[:, 0].tolist(), "clock")
    except ValueError:
        return None
    rows = plain_rows([found[at] for at in columns])
    return None if len(numeric) < len(columns) and np.isnan(rows.values).any() else rows


@lru_cache(maxsize=256)
def _is_lead_off(text: str) -> bool:
    return not cells.is_comment(text) and says_lead_off(cells.bare(text))


def _parse_any(text: str, syntax: Syntax, columns: Sequence[int], junk: list[str]) -> Rows:
    lines = [line for line in text.split("\n") if line and not line.isspace()]
    rows = [syntax.split(line) for line in lines]
    texts = {at: [row[at] if at < len(row) else "" for row in rows] for at in columns}
    values = np.column_stack([cells.parse_all(texts[at], syntax.styles[at]) for at in columns])
    lead_off = np.zeros(len(rows), dtype=bool)
    keep = np.ones(len(rows), dtype=bool)
    for index in np.flatnonzero(np.isnan(values).any(axis=1)):
        row = rows[index]
        if any(map(_is_lead_off, row)) or (len(row) > 1 and _is_lead_off(lines[index])):
            lead_off[index] = True
            continue
        words = [texts[at][index] for at, bad in zip(columns, np.isnan(values[index]), strict=True) if bad]
        if np.isnan(values[index]).all() and not any(map(cells.is_value, row)):
            words = row
        if not row or cells.is_comment(lines[index]):
            keep[index] = False
        elif not all(cells.is_missing(word) or _GARBLED_SAMPLE.fullmatch(word.strip()) for word in words):
            keep[index] = False
            junk.append(lines[index].strip())
    return Rows(values[keep], lead_off[keep])
