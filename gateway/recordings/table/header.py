"""Reads what the lines above a table say: column names, the sampling rate and the unit."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from gateway.recordings import names
from gateway.recordings.errors import RecordingError
from gateway.recordings.recording import Wanted
from gateway.recordings.table import cells
from gateway.recordings.table.syntax import Syntax, find_syntax, split

_NUMBER = r"(?<!\d)([1-9] 000|\d{1,9}(?:[.,]\d+)?(?:e[+-]?\d{1,2})?)"
_HERTZ = r"(k?)(?:hz|hertz|herz|hercios?|гц|герц|赫兹|赫茲|ヘルツ|헤르츠|sps|samples? ?(?:/|per) ?s)"
_SAMPLING = (
    r"sampl\w*[ _-]*(?:rate|freq)|\bfs\b|\bsrate|\bsfreq|\bsr\b|^\W*(?:rate|freq(?:uency)?)\b|"
    r"abtast(?:rate|freq)|messrate|chantillonnage|muestreo|amostragem|campionamento|дискретизац|"
    r"采样[率频]|取樣|サンプ[ルリ]"
)
_RATE = re.compile(rf"(?:{_SAMPLING})\D{{0,30}}?{_NUMBER}\W{{0,2}}(?:{_HERTZ})?")
_ANY_HERTZ = re.compile(rf"{_NUMBER}[\s,;\"]{{0,2}}{_HERTZ}")
_INTERVAL = re.compile(
    rf"(?:sampl\w*[ _-]*(?:interval|period)|^\W*interval|abtastintervall)"
    rf"(\D{{0,20}}){_NUMBER}(.{{0,14}})"
)
_NOT_SAMPLING = re.compile(r"filt|notch|pass|mains|power|line|netz|band|cut|heart|pulse|фильтр|hum\b")
_UNIT_ALONE = re.compile(
    r"[mun]? ?v|(?:mi[ck]ro|milli)?volts?|мк? ?в|[mun]?s|sec|seconds|m?g|hh mm ss.*|a u|adc|counts"
)
_UNIT_KEY = re.compile(r"unit|einheit|unidad|eenheid|enhet|jednost|единиц|単位|单位")
_SIGNAL_WORD = re.compile("e[ck]g|ppg|pleth|bvp")
_BIOPAC = re.compile(r"\W*(\d[\d.,]*(?:e-?\d+)?) *(m?)sec/sample\W*\n\W*(\d{1,3}) channels?\W*", re.I)
_KEY = re.compile(r"^[\s#%/*]*(?:(?:format|columns?|labels?|fields?|header|channeltitle)\s*[:=]+)?\s*", re.I)


@dataclass(frozen=True, slots=True)
class Header:
    names: tuple[str, ...]  # empty for a column without one; a unit given apart is added to the name
    rate_hz: float | None = None
    unit: str = ""  # of the signal, where a line of its own gives it


def syntax_and_header(lines: Sequence[str], wanted: Wanted) -> tuple[Syntax, Header]:
    """The exports of LabChart and BIOPAC name their channels on lines of their own."""
    if wanted.table.header_lines is not None or not (heading := _biopac_heading(lines)):
        syntax = find_syntax(lines, wanted)
        header = _read_header(syntax, [] if syntax.along_rows else syntax.split(lines[len(syntax.preamble)]))
        return syntax, _labchart(syntax, header) or header
    header, above = heading
    syntax = find_syntax(lines[above:], wanted, len(header.names))
    # BIOPAC's times have too few digits for a long recording, and its interval is exact, so they go unread.
    unread: list[cells.Style] = ["text"] * (len(syntax.styles) - len(header.names))
    labels = (*["time"] * len(unread), *header.names)[: len(syntax.styles)]
    styles, preamble = (*unread, *syntax.styles[len(unread) :]), (*lines[:above], *syntax.preamble)
    return replace(syntax, styles=styles, preamble=preamble), replace(header, names=labels)


def _read_header(syntax: Syntax, first_row: Sequence[str]) -> Header:
    lines = [line[:20_000] for line in syntax.preamble if line.strip(" \t,;")]
    width = len(syntax.styles)
    unnamed_first = syntax.styles[0] == "clock" or [cells.bare(cell) for cell in first_row[:1]] == ["1"]
    found = _opensignals_names(lines, width) or _names(lines, syntax, width, unnamed_first)
    labels = [cells.label_of(cell) for cell in first_row[:width]] + [""] * width
    named = tuple(f"{name} {labels[at]}".strip() for at, name in enumerate(found or [""] * width))
    return Header(named, _rate_hz(lines), _unit(lines))


def _names(lines: Sequence[str], syntax: Syntax, width: int, unnamed_first: bool) -> list[str] | None:
    """The line that names the columns, joined with a line of units under it."""
    above = enumerate(reversed(lines[-20:]))
    fitted = (_fitted(line, syntax.separator, width, unnamed_first, at == 0) for at, line in above)
    nearest_first = list(filter(None, fitted))
    if not nearest_first:
        return None
    nearest, *earlier = nearest_first
    if width == 1:  # every line fits, and a remark may mention a pulse or a date
        return next((row for row in nearest_first if _SIGNAL_WORD.search(names.fold(row[0]))), nearest)
    known = [row for row in earlier if _names_a_signal(row)]
    has_units = any(_UNIT_ALONE.fullmatch(names.fold(cell)) for cell in nearest)
    if earlier and has_units and not _names_a_signal(nearest):
        return [f"{name} ({unit})" for name, unit in zip(earlier[0], nearest, strict=True)]
    # A title or a "key, value" line can have as many cells as the table.
    is_remark = width == 2 and (_rate_hz([" ".join(nearest)]) or cells.is_value(nearest[1]))
    if known and (is_remark or not any(names.role_of(name) != "unknown" for name in nearest)):
        return known[0]
    return None if is_remark else nearest


def _names_a_signal(row: Sequence[str]) -> bool:
    return any(names.role_of(name) in ("ecg", "ppg") for name in row)


def _fitted(line: str, separator: str, width: int, unnamed_first: bool, is_last: bool) -> list[str] | None:
    """`line` as a name for each column, if it can be that. The line just above the rows gets some leeway."""
    for found in _ways_to_split(_KEY.sub("", line), separator):
        row = [cell.strip(" \t\"'") for cell in found]
        filled = [cell for cell in row if not cells.is_missing(cell)]
        if not filled or (cells.is_value(filled[0]) and not cells.label_of(filled[0])):
            continue
        if is_last and min(len(row), width) > 1:
            if len(row) * 2 == width and separator == ",":
                raise RecordingError(
                    f"the rows have {width} cells for {len(row)} names: commas seem to be both the separator "
                    "and the decimal mark. Save the file with semicolons or with decimal points"
                )
            if len(row) == width - 1:
                # R's row numbers and a serial monitor's timestamps have no name over them.
                row = ["", *row] if unnamed_first else [*row, ""]
            elif separator != " ":
                row = row[:width]  # the last columns are empty
        if len(row) == width:
            return row
    return None


def _ways_to_split(text: str, separator: str) -> list[list[str]]:
    if separator != " ":
        return [split(text, separator)]
    spaced = re.sub(r"\s+(?=[(\[])", "_", text.strip())
    return [split(spaced, " "), re.split(r"\s{2,}|\t", text.strip()), split(text, ",")]


def _opensignals_names(lines: Sequence[str], width: int) -> list[str] | None:
    """OpenSignals describes the device in a line of JSON, which says what sensor is on each channel."""
    for line in lines:
        if (start := line.find("{")) < 0:
            continue
        try:
            text = line[start : line.rfind("}") + 1]
            found = []
            for device in json.loads(text.replace('""', '"') if line.startswith('"') else text).values():
                sensors = dict(zip(device["label"], device["sensor"], strict=False))
                found += [f"{column} {sensors.get(column, '')}".strip() for column in device["column"]]
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            continue
        if len(found) == width:
            return found
    return None


def _rate_hz(lines: Sequence[str]) -> float | None:
    texts = [line.lower().replace("\xa0", " ") for line in lines]
    plain = [text for text in texts if not _NOT_SAMPLING.search(text)]
    for match in filter(None, map(_RATE.search, texts)):
        kilo = match[2] or "khz" in match[0]
        return _number(match[1]) * (1000 if kilo else 1) or None
    for match in filter(None, map(_INTERVAL.search, plain)):
        if (unit_s := names.seconds_per_unit(f"{match[1]} {match[3]}")) and _number(match[2]):
            return 1 / (_number(match[2]) * unit_s)
    found = (pair for text in plain for pair in _ANY_HERTZ.findall(text))
    rates = {_number(number) * (1000 if kilo else 1) for number, kilo in found}
    return (rates.pop() or None) if len(rates) == 1 else None


def _number(text: str) -> float:
    """No sensor of hearts runs at 1 or 2 Hz, so "1,000" is a thousand."""
    if re.fullmatch(r"[1-9][,. ]000", text):
        return float(text[0]) * 1000
    return float(text.replace(",", "."))


def _unit(lines: Sequence[str]) -> str:
    for line in reversed(lines):
        parts = [part for part in re.split(r"[,;\t:=\"]", line) if part.strip()]
        if len(parts) == 2 or (parts and _UNIT_KEY.search(names.fold(line))):
            last = parts[-1].split()[-1]
            alone = len(parts[-1].split()) == 1 or len(parts) == 1
            if alone and _UNIT_ALONE.fullmatch(names.fold(last)) and names.millivolts_per_unit(last):
                return last
    return ""


def _labchart(syntax: Syntax, header: Header) -> Header | None:
    """`ChannelTitle=` has the names, and `UnitName=` or `Range=` the units. Times come first."""
    rows = (syntax.split(line) for line in syntax.preamble)
    keys = {row[0].strip(' "').lower(): [cell.strip(' "') for cell in row[1:]] for row in rows if row}
    titles = keys.get("channeltitle=")
    if not titles or len(titles) > len(syntax.styles):
        return None
    # A column of comments may follow.
    before = max(0, len(syntax.styles) - (syntax.styles[-1] == "text") - len(titles))
    labels = []
    for at, title in enumerate(titles):
        units = [keys[key][at] for key in ("unitname=", "range=") if at < len(keys.get(key, ()))]
        unit = next((unit.split()[-1] for unit in units if unit.strip("* ")), "")
        labels.append(f"{title} ({unit})" if unit else title)
    labels = [*["time"] * before, *labels, ""]
    return Header(tuple(labels[: len(syntax.styles)]), header.rate_hz)


def _biopac_heading(lines: Sequence[str]) -> tuple[Header, int] | None:
    """The channels, and the number of lines above the samples.

    After the interval and the number of channels come a name and a unit for each, a line each. Then may come
    a row of "CH1", "CH2" and so on, and one that counts each channel's samples.
    """
    filled = [at for at, line in enumerate(lines[:12]) if line.strip(" \t,;")]
    for first, second in pairwise(filled):
        if not (match := _BIOPAC.fullmatch(f"{lines[first]}\n{lines[second]}")):
            continue
        step_s = cells.parse(match[1].replace(",", "."), "point") / (1000 if match[2] else 1)
        end = second + 1 + 2 * int(match[3])
        texts = [line.strip(' \t,;"') for line in lines[second + 1 : end]]
        labels = tuple(f"{name} ({unit})" for name, unit in zip(texts[::2], texts[1::2], strict=False))
        if end < len(lines) and re.search(r"\bCH\d", lines[end]):
            end += 1
        if end < len(lines) and re.fullmatch(r"(?:[\s,;\"]*[1-9]\d+(?!\d))+[\s,;\"]*", lines[end]):
            end += 1
        return Header(labels, round(1 / step_s, 6) if step_s > 0 else None), end
    return None
