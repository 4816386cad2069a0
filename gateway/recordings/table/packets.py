"""Tables whose rows are not single samples of one source: rows of several kinds, and lists in a row."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice, pairwise, zip_longest
from statistics import mode

import numpy as np

from gateway.recordings import names
from gateway.recordings.errors import RecordingError
from gateway.recordings.recording import Notes, Wanted
from gateway.recordings.table import cells
from gateway.recordings.table.grid import Grid, Rows, grid_of, plain_rows, unix_unit_s
from gateway.recordings.table.header import Header
from gateway.recordings.table.syntax import Syntax, carries_on
from gateway.recordings.table.text import Text
from gateway.recordings.table.timing import is_clock, is_counter
from processors.blocks import Floats

_REMEDY = "Save it with a row for each sample and a column for each signal"
_ITEM = r"(?:-?\d[\d.eE+-]*+|nan|NaN|null|None)"
_LIST = re.compile(rf"(?<=[,;\t]) ?[\"'\[({{]++ ?((?:{_ITEM}(?:[,;|] ?| +)){{2,}}+{_ITEM}?) ?[\"'\])}}]*")
_INTERVALS = re.compile(r"\d{3,4}(?:\.\d+)?(?:(?:[ ;|]+|, *)\d{3,4}(?:\.\d+)?)*")
_MOST_KINDS = 40
_ROWS = 2000


def one_kind(lines: Sequence[str], syntax: Syntax, header: Header, wanted: Wanted) -> tuple[int, str] | None:
    """The column that sorts the rows by sensor or signal, and what it says in the rows to read."""
    asked, labels = wanted.table.rows, header.names
    if asked == "all" or (len(labels) == 1 and not asked):
        return None
    leads = [at for at, name in enumerate(labels) if names.fold(name) in ("lead", "channel")]
    rows = map(syntax.split, unlisted(lines[len(syntax.preamble) : None if leads else _ROWS]))
    table = np.array(list(zip_longest(*(row for row in rows if row[1:]), fillvalue=""))[:20], dtype=object)
    times = [column for column, name in zip(table, labels, strict=False) if names.role_of(name) == "time"]
    for at, (column, label, style) in enumerate(zip(table, labels, syntax.styles, strict=False)):
        tags = [cells.bare(cell) for cell in column] if len(set(column)) <= _MOST_KINDS else []
        kinds = [
            tag for tag, count in Counter(tags).items() if (count > 1 or len(tags) < 10) and 0 < len(tag) < 40
        ]
        signals = (wanted.signal,) if wanted.signal else ("ecg", "ppg", "rr")
        found = [tag for signal in signals for tag in kinds if names.heart_signal(tag) == signal]
        is_text, changes = style == "text", sum(one != other for one, other in pairwise(tags))
        if asked and is_text and asked in tags:
            return at, asked
        if not kinds or sum(map(cells.is_missing, tags)) > 0.1 * len(tags):
            continue  # remarks are mostly missing
        may_say = is_text or at in leads or re.search("^device$| id$", names.fold(label))
        says = may_say and names.says_kind(label, labels, kinds)
        # Leads that were sampled at the same times are as columns, of which the first is read.
        together = kinds[1:] and any(len({one[tags.index(tag)] for tag in kinds}) == 1 for one in times)
        if together if at in leads else found and names.says_kind(label, ()):
            return at, asked or (found or kinds)[0]
        if len(kinds) < 2 or changes < 4:
            continue  # the names of phases change seldom
        often, parts = changes > 0.1 * len(tags), [np.array(tags) == kind for kind in kinds]
        widths = {mode(np.sum(table[:, part] != "", axis=0).tolist()) for part in parts}
        cycles = often and ((is_text and not label and len(kinds) > 2) or _jumps(table, syntax, parts))
        differ = cycles or ((often or is_text) and len(widths) > 1)
        if says or (
            differ and not names.is_heart_rate(label) and "rr" not in map(names.heart_signal, labels)
        ):
            unknown = [tag for tag in kinds if names.role_of(tag) == "unknown"]
            found = found or (unknown if len(unknown) == 1 else [])
            if asked in kinds or (found and not asked and at not in leads):
                return at, asked or found[0]
            listed = ", ".join(kinds[:8])
            raise RecordingError(f"the rows are of several kinds ({listed}). Choose one with --rows")
    if asked:
        raise RecordingError(f"no column sorts the rows into kinds such as '{asked}'; leave out --rows")
    return None


def is_of_kind(syntax: Syntax, column: int, tag: str, line: str) -> bool:
    found = syntax.split(line[:2000])[column:]
    return not found or cells.bare(found[0]).lower() == tag.lower() or line in syntax.preamble


def _jumps(table: np.ndarray, syntax: Syntax, parts: Sequence[np.ndarray]) -> bool:
    """Whether some value lies far nearer to the last of its own kind than to the one in the row above."""
    for column, style in zip(table, syntax.styles, strict=False):
        if len(set(column)) > _MOST_KINDS and not is_clock(values := cells.parse_all(list(column), style)):
            within = np.nan_to_num(np.concatenate([np.diff(values[part]) for part in parts]))
            between = np.nan_to_num(np.diff(values)[np.diff(parts).any(axis=0)])
            if np.median(np.abs(between)) > 5 * np.percentile(np.abs(within), 75) > 0:
                return True
    return False


def holds_lists(lines: Sequence[str]) -> bool:
    """Whether most of the text is in rows with a cell of nine numbers or more."""
    found = ((line, _LIST.findall(line[:5000])) for line in lines[:_ROWS])
    long = (len(line) for line, lists in found if any(len(re.split("[,;| ]+", one)) > 8 for one in lists))
    return sum(long) > 0.5 * sum(map(len, lines[:_ROWS]))


def unlisted(lines: Sequence[str]) -> Sequence[str]:
    """`lines` with only the first number of each list, which makes them a plain table."""
    shortened = (_LIST.sub(lambda match: re.split("[,;| ]", match[1][:40])[0], line) for line in lines)
    return list(shortened) if holds_lists(lines) else lines


def unpacked(text: Text, lines: Sequence[str], syntax: Syntax, header: Header, wanted: Wanted) -> Grid | None:
    """A grid with a row for each value, if a row of the table holds several samples or intervals."""
    labels, listed = list(header.names), holds_lists(lines)

    def split(line: str) -> list[str]:
        line = _LIST.sub(lambda match: re.sub("[,;| ]+", "~", match[1]), line) if listed else line
        return (row := syntax.split(line)) + [""] * (len(labels) - len(row))

    signals = [names.heart_signal(label) for label in labels]
    if not listed and (syntax.along_rows or set(signals) - {None} != {"rr"}):
        return None
    rows = [split(line) for line in lines[len(syntax.preamble) :] if line.strip()]
    rows = [row for row in rows if "~" in "".join(row)] or rows
    rates = [at for at, name in enumerate(labels) if listed and names.is_sampling_rate(name)][:1]
    stated_hz = [cells.parse(rows[0][at], "point") for at in rates]
    header = replace(header, rate_hz=header.rate_hz or next((one for one in stated_hz if one > 0), None))
    rate_hz, sizes = wanted.rate_hz or header.rate_hz, [cell.count("~") for cell in rows[0][: len(labels)]]
    if wanted.column is not None:
        place = names.find_column(labels, wanted.column)
    elif listed:
        named = (at for at, size in enumerate(sizes) if size and signals[at] == (wanted.signal or "ecg"))
        place = next(named, sizes.index(max(sizes)))
    else:
        place = max(range(len(labels)), key=lambda at: (bool(signals[at]), "ms" in labels[at].lower()))
    is_stream = signals[place] == "rr" or (text.keep and len(rows) > 9)
    if listed and rows[1:] and not (rate_hz or wanted.column or is_stream):
        raise RecordingError(
            "each row holds a whole list of samples. If these are packets of one recording, give "
            f"--column {place}; if each is a recording, give its --rate"
        )
    # Further intervals stand in the same cell, in "rr2" and "rr3", or in cells without a name.
    stems = [names.fold(name).rstrip(" 0123456789") for name in labels]
    others = (at for at in range(place + 1, len(stems)) if listed or stems[at] not in (stems[place], ""))
    taken = slice(place, next(others, None))
    if not any(len(_values(row[taken], listed)) > 1 for row in rows):
        return None
    # The other columns keep their places, but only times are read.
    roles = [names.role_of(label) for label in labels]
    kept = [one == "clock" or role == "time" for one, role in zip(syntax.styles, roles, strict=True)]
    styles = [one if keep else "text" for one, keep in zip(syntax.styles, kept, strict=True)]
    styles[place] = "point"
    status = next((at for at, role in enumerate(roles) if role == "status" and signals[at]), None)
    if status is not None:  # a Galaxy Watch lists a status for each interval, which is 0 for a good one
        styles[status], labels[status] = "point", "artifact"

    def column(at: int, row: list[str], values: list[str]) -> Floats:
        if at in (place, status):
            codes = values if at == place else re.findall(r"\d+", row[at])
            return cells.parse_all(codes if len(codes) == len(values) else ["0"] * len(values), "point")
        stamps = np.full(len(values), cells.parse(row[at], styles[at]))
        if rate_hz and len(values) > 3 * rate_hz:  # no packet is this long, so a recording began then
            stamps += np.arange(len(values)) / rate_hz / (unix_unit_s(stamps) or 1.0)
        return stamps

    def read(columns: Sequence[int], notes: Notes) -> Iterator[Rows]:
        for row in map(split, islice(chain.from_iterable(text.lines(notes)), len(syntax.preamble), None)):
            if any(row[at] not in ("", rows[0][at]) for at in rates):
                notes.warnings["rates"] = f"left out the recordings whose rate is not {rows[0][rates[0]]}"
            elif values := _values(row[taken], listed):
                yield plain_rows([column(at, row, values) for at in columns])

    return grid_of(replace(header, names=tuple(labels)), styles, read)


def _values(found: Sequence[str], listed: bool) -> list[str]:
    texts = [text for text in map(cells.bare, found) if re.search(r"\d", text)]
    if listed:
        return [value for text in texts for value in text.split("~") if value]
    # "812,500" is one interval with a decimal comma.
    texts = [text.replace(",", ".") if re.fullmatch(r"\d+,\d*[05]0", text) else text for text in texts]
    return re.findall(r"[\d.]+", " ".join(filter(_INTERVALS.fullmatch, texts)))


def refuse_separate_rows(lines: Sequence[str], syntax: Syntax, head: Floats) -> None:
    """Samples that run along the rows must carry on from one row to the next."""
    rows = [row for row in map(syntax.split, lines[len(syntax.preamble) :][:100]) if len(row) > 1]
    if len(rows) > 1 and is_clock(head[:200]):
        raise RecordingError(f"the times run along a row. {_REMEDY}")
    if sum(len(row) > 1100 for row in rows) > 1:  # a logger may write a second at 1 kHz in a row
        raise RecordingError(f"each row of this table holds a whole recording or channel. {_REMEDY}")
    if len(values := [cells.parse_all(row, syntax.styles[0]) for row in rows]) > 4:
        along = np.abs(np.concatenate([np.diff(row) for row in values]))
        around = np.abs([after[0] - before[-1] for before, after in pairwise(values)])
        if np.median(np.nan_to_num(around)) > 3 * np.percentile(np.nan_to_num(along), 90) > 0:
            raise RecordingError(f"the rows are separate pieces of signal, such as single beats. {_REMEDY}")


def refuse_packet_rows(grid: Grid) -> None:
    """A time, and then many samples of one signal."""
    moving = [at for at in grid.numeric if np.ptp(np.nan_to_num(grid.head[:, at])) > 0]
    places = [at for at in moving if not is_clock(grid.head[:, at]) and not is_counter(grid.head[:, at])]
    rows = grid.head[:_ROWS, places]
    if len(places) > 3 and len(rows := rows[np.isfinite(rows).all(axis=1)]) > 3 and carries_on(rows):
        raise RecordingError(f"each row is a packet of {len(places)} samples of one signal. {_REMEDY}")
