"""Tables that are not text: Excel workbooks and Parquet files."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from datetime import UTC, date, time, timedelta, tzinfo
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from gateway.recordings import names
from gateway.recordings.errors import RecordingError
from gateway.recordings.files import open_file
from gateway.recordings.formats.library import check_size, whole_file, worded
from gateway.recordings.recording import Notes
from gateway.recordings.table import cells
from gateway.recordings.table.grid import Grid, Rows, grid_of, plain_rows
from gateway.recordings.table.header import Header
from gateway.recordings.table.syntax import MAX_COLUMNS
from gateway.recordings.table.text import Text

_ROWS_AT_ONCE = 1 << 14


def workbook_text(path: Path) -> tuple[Text, str | None]:
    """The largest sheet as a text table, with its title if there are others."""
    with whole_file(path, "Excel workbook") as stream:
        import openpyxl

        check_size(sum(entry.file_size for entry in zipfile.ZipFile(stream).infolist()))
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        sheets = {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs state them wrongly
            text = io.StringIO()
            writer = csv.writer(text, delimiter="\t", lineterminator="\n")
            writer.writerows(map(_cell_text, row) for row in sheet.iter_rows(values_only=True) if row)
            sheets[sheet.title] = text.getvalue()
        title = max(sheets, key=lambda title: len(sheets[title]))
    several = sum(bool(text.strip()) for text in sheets.values()) > 1
    content = sheets[title]
    while content.strip() and not re.search(r"^[^\t\n]", content, re.M):  # empty columns on the left
        content = re.sub(r"^\t", "", content, flags=re.M)
    return Text(path, "utf-8", content.encode(errors="replace")), title if several else None


def _cell_text(value: object) -> str:
    if isinstance(value, timedelta):
        return str(value.total_seconds())
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else " ".join(str(value).split())


def parquet_grid(path: Path) -> Grid:
    with open_file(path) as file, worded("Parquet file"):
        import pyarrow.parquet
        from pyarrow import types

        table = pyarrow.parquet.ParquetFile(file.stream)
        first = next(table.iter_batches(2000), None)
        if first is None:
            raise RecordingError("there are no samples in this file")
        styles: dict[str, cells.Style] = {}
        zone: tzinfo | None = None
        for field, column in zip(first.schema, first.columns, strict=True):
            if types.is_timestamp(field.type):
                styles[field.name], zone = "clock", UTC if field.type.tz else None
            elif (
                types.is_integer(field.type) or types.is_floating(field.type) or types.is_duration(field.type)
            ):
                styles[field.name] = "point"
            elif types.is_nested(field.type):
                raise RecordingError(
                    f"column '{field.name[:40]}' holds a list in each cell. Save a row for each sample"
                )
            elif (style := cells.style_of(texts := _texts(column))) != "text":
                styles[field.name], zone = style, zone or cells.zone_of(texts[0])
            elif len(list(groupby(texts))) > 4 and names.says_kind(field.name, first.schema.names, texts):
                kinds = ", ".join(list(dict.fromkeys(texts))[:8])[:200]
                raise RecordingError(f"the rows are of several kinds ({kinds}). Save them apart, or as CSV")
    if not 0 < len(styles) <= MAX_COLUMNS:
        raise RecordingError(f"a table must have from 1 to {MAX_COLUMNS} columns of numbers")
    return grid_of(Header(tuple(styles)), list(styles.values()), partial(_read_parquet, path, styles), zone)


def _texts(column: Any) -> list[str]:
    return [_cell_text(int(value) if isinstance(value, bool) else value) for value in column.to_pylist()]


def _read_parquet(
    path: Path, styles: dict[str, cells.Style], wanted: Sequence[int], notes: Notes
) -> Iterator[Rows]:
    labels = [list(styles)[at] for at in wanted]
    with open_file(path) as file, worded("Parquet file"):
        import pyarrow.parquet

        table, done = pyarrow.parquet.ParquetFile(file.stream), 0
        for batch in table.iter_batches(_ROWS_AT_ONCE, columns=list(dict.fromkeys(labels))):
            notes.progress = (done := done + len(batch)) / table.metadata.num_rows
            yield plain_rows([_numbers(batch[label], styles[label]) for label in labels])


def _numbers(column: Any, style: cells.Style) -> np.ndarray:
    values: np.ndarray = column.to_numpy(zero_copy_only=False)
    if values.dtype.kind == "M":
        values = values - np.datetime64(0, "s")
    if values.dtype.kind == "m":
        return np.asarray(values / np.timedelta64(1, "s"))
    return values if values.dtype.kind in "iufb" else cells.parse_all(_texts(column), style)
