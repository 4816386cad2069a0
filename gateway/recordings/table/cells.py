"""Reads the numbers and clock times in cells, however they are spelled."""

import math
import re
import unicodedata
import warnings
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import Literal

import numpy as np

from processors.blocks import Floats

# How a column is written: numbers by their decimal mark (the other mark groups thousands), or clock times.
Style = Literal["point", "comma", "clock", "text"]

LEAD_OFF = "!"
DAY_S = 86_400.0
_LARGEST = 1e30  # beyond any sensor and any timestamp, and safe to square
_PADDING = " \t\"'[](){}=\xa0"
_MISSING = re.compile(
    r"|[+-]?(?:nan|inf|infinity)|n/?a|<na>|null|none|ovf|#[^\s]{2,12}|[-?.\u2013\u2014]+", re.I
)
# "ECG:512" as Arduino's plotter takes it, and "0.5 mV".
_NUMBER = re.compile(
    r"(?:>?(?P<label>[^\W\d][\w +-]{0,30}?) ?[:=] *)?"
    r"(?P<number>[+-]?(?:\d{1,3}(?:[ '\u2019\xa0\u202f]\d{3})+(?:[.,]\d+)?|[.,]?\d[\d.,]*)(?:[eE][+-]?\d+)?)"
    r" ?(?P<unit>[mµμun]?[Vs])?"
)
_ACCOUNTING = re.compile(r" *(?:\((\d[\d.,]*)\)|(\d[\d.,]*)-) *")
_ERROR = re.compile(r"#(?:N/?[AVD]\b|[^\W\d_a-z][^\s,;a-z]{1,10}[!?])")
_GROUPING = re.compile("[ '\u2019\xa0\u202f]")
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,9})?(?P<zone>Z|[+-]\d\d:?\d\d|)")
_CLOCK = re.compile(
    r"(?:\d+ days?,? )?"
    r"(?P<date>(?P<iso>\d{4}[-/.]\d\d?[-/.]\d\d?)[T _]+|\w{1,9}[-/. ]\w{1,9}[-/., ]+\d{2,4},? +)?"
    r"(?:(?P<h>\d{1,4}):)?(?P<m>\d{1,4}):(?P<s>\d\d?)(?:[.,](?P<fraction>\d+)|:(?P<ms>\d{3}))?"
    r"\s?(?P<half>[AaPp])?(?:\.?[Mm]\.?)? ?(?:Z|UTC|GMT)?(?:(?P<zone>[+-]\d\d):?(?P<zone_m>\d\d)?)?"
    r"(?: \d\d?/\d\d?/\d{4})?"
)


def bare(cell: str) -> str:
    """`cell` without quotes and brackets, and with its digits and sign written the plain way."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    if negative := _ACCOUNTING.fullmatch(cell):
        return f"-{negative[1] or negative[2]}"
    return cell.strip(_PADDING)


def is_comment(line: str) -> bool:
    """A spreadsheet's error values, such as #N/A, begin with the same mark."""
    return line.lstrip().startswith("#") and not _ERROR.match(line.lstrip())


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(bare(cell)) is not None


def is_value(cell: str) -> bool:
    """Whether `cell` is a number or a time in any style."""
    numbers = parse(cell, "point"), parse(cell, "comma")
    return bool(_CLOCK.fullmatch(bare(cell))) or not all(map(math.isnan, numbers))


def label_of(cell: str) -> str:
    """The name and unit that a cell carries beside its number."""
    match = _NUMBER.fullmatch(bare(cell))
    return f"{match['label'] or ''} {match['unit'] or ''}".strip() if match else ""


def style_of(cells: Sequence[str]) -> Style:
    filled = [text for cell in cells if (text := bare(cell)) != LEAD_OFF and not _MISSING.fullmatch(text)]
    if not any(map(bare, cells)):
        return "text"
    if sum(_CLOCK.fullmatch(text) is not None for text in filled) > len(filled) / 2:
        return "clock"
    numbers = [match["number"] for text in filled if (match := _NUMBER.fullmatch(text))]
    styles: tuple[Style, Style] = ("point", "comma")
    point, comma = (sum(not math.isnan(parse(text, style)) for text in numbers) for style in styles)
    if max(point, comma) < len(filled) / 2:
        return "text"
    if point != comma:
        return "point" if point > comma else "comma"
    # Every mark is followed by three digits. Next to "987", "1,004" is a thousand and four; else it is 1.004.
    mark = "," if sum("," in text for text in numbers) > sum("." in text for text in numbers) else "."
    unmarked = [abs(parse(text, "point")) for text in numbers if mark not in text]
    marked = [abs(parse(text, "comma" if mark == "," else "point")) for text in numbers if mark in text]
    groups = bool(unmarked and marked) and max(unmarked) < 1000
    groups = groups and (max(unmarked) > 100 * min(marked) or len(set(unmarked)) > len(marked))
    return "comma" if (mark == ",") != groups else "point"


def parse(cell: str, style: Style) -> float:
    """The number in `cell`, or its time in seconds; NaN if it holds neither."""
    if style == "clock":
        return _seconds(cell)
    match = _NUMBER.fullmatch(bare(cell))
    if not match or style == "text":
        return math.nan
    text = _GROUPING.sub("", match["number"])
    group, decimal = ".," if style == "comma" else ",."
    if group in text:
        if not re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+(?:[{decimal}]\d*)?", text):
            return math.nan
        text = text.replace(group, "")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


def parse_all(cells: Sequence[str], style: Style) -> Floats:
    if style == "point":
        with suppress(ValueError):
            return tame(np.array(cells, dtype=np.float64))
    if style == "clock" and (seconds := _iso_seconds(cells)) is not None:
        return seconds
    parsed = {cell: parse(cell, style) for cell in set(cells)}
    return tame(np.array([parsed[cell] for cell in cells], dtype=np.float64))


def _iso_seconds(cells: Sequence[str]) -> Floats | None:
    """NumPy's fast parser, where all are ISO 8601 times of one length and zone."""
    match = _ISO.fullmatch(cells[0]) if cells else None
    end = match.start("zone") if match else 0
    if not match or len({(len(cell), cell[end:]) for cell in cells}) > 1:
        return None
    try:
        with warnings.catch_warnings(action="error"):
            moments = np.array([cell[:end] for cell in cells] if match["zone"] else cells, "datetime64[us]")
    except (ValueError, Warning):
        return None
    seconds = moments.astype(np.int64) / 1e6
    return np.asarray(seconds + np.round(_seconds(cells[0]) - seconds[0]))


def tame(values: Floats) -> Floats:
    """Infinite and absurd values are bad samples."""
    return np.where(np.abs(values) < _LARGEST, values, np.nan)


def _seconds(cell: str) -> float:
    """A date counts only with the year first. Others are ambiguous, and midnight is noticed anyway."""
    match = _CLOCK.fullmatch(bare(cell))
    if not match:
        return math.nan
    dated, iso, hour, minute, second, fraction, ms, half, zone, zone_minutes = match.groups("")
    if not hour and (dated or half) and not fraction:
        hour, minute, second = minute, second, "0"
    hours = int(hour or 0)
    if half:
        hours = hours % 12 + 12 * (half in "Pp")
    seconds = hours * 3600 + int(minute) * 60 + int(second) + float(f"0.{fraction or ms or 0}")
    if zone:
        seconds -= int(zone) * 3600 + int(zone[0] + (zone_minutes or "0")) * 60
    return seconds + _day_s(iso) if iso else seconds


def zone_of(cell: str) -> tzinfo | None:
    """The time zone that a clock time names."""
    match = _CLOCK.fullmatch(text := bare(cell))
    if match and match["zone"]:
        minutes = 60 * int(match["zone"]) + int(match["zone"][0] + (match["zone_m"] or "0"))
        return timezone(timedelta(minutes=minutes)) if abs(minutes) < 24 * 60 else UTC
    return UTC if match and text.endswith(("Z", "UTC", "GMT")) else None


@lru_cache(maxsize=16)
def _day_s(iso: str) -> float:
    try:
        return (date(*map(int, re.split("[-/.]", iso))) - date(1970, 1, 1)).days * DAY_S
    except ValueError:
        return math.nan
