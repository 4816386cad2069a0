"""The timeline as CSV, which pandas and R read with no options. Write it as UTF-8."""

from collections.abc import Iterable
from datetime import UTC, datetime

from msgspec.structs import astuple

from gateway.history.totals import Row

# Columns that were added since the first export follow `simulated`, so that the others keep their places.
_MARK_AT = Row.__struct_fields__.index("lf_ms2")
FIRST_COLUMNS = ",".join(("time", "device", "user", *Row.__struct_fields__[:_MARK_AT], "simulated"))
HEADER = ",".join((FIRST_COLUMNS, *Row.__struct_fields__[_MARK_AT:])) + "\n"

_FORMULA_STARTS = ("=", "+", "-", "@")


def lines(
    rows: Iterable[Row], device: str, user: str | None = None, *, simulated: bool = False, dated: bool = True
) -> str:
    """What follows `HEADER`. Unless `dated`, `t` counts from the first sample and `time` is empty."""
    names, mark = f"{_text(device)},{_text(user)}", "TRUE" if simulated else "FALSE"
    return "".join(f"{_iso(row.t) if dated else ''},{names},{_cells(row, mark)}\n" for row in rows)


def _cells(row: Row, mark: str) -> str:
    cells = ["" if value is None else str(value) for value in astuple(row)]
    cells.insert(_MARK_AT, mark)
    return ",".join(cells)


def _iso(t: int) -> str:
    return datetime.fromtimestamp(t, UTC).isoformat().replace("+00:00", "Z")


def _text(name: str | None) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    if name is None:
        return ""
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    guard = "'" if name.lstrip().startswith(_FORMULA_STARTS) else ""
    return '"' + guard + name.replace('"', '""') + '"'
