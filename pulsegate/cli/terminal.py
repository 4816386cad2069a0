"""What commands print with. Results go to standard output; progress, warnings and errors do not."""

import io
import json
import sys
from collections.abc import Iterable, Sequence
from typing import Annotated

import msgspec
import typer
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn
from rich.table import Table
from rich.text import Text


def _survive_any_text(stream: object) -> None:
    """A Windows pipe is cp1252, which lacks most of the world's letters. Those come out as escapes."""
    if isinstance(stream, io.TextIOWrapper) and not _is_unicode(stream):
        stream.reconfigure(errors="backslashreplace")


def _is_unicode(stream: object) -> bool:
    return (getattr(stream, "encoding", None) or "utf-8").lower().startswith("utf")


_survive_any_text(sys.stdout)

# Markup is off, so that names and paths are printed as they are.
out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)

_PIPED_WIDTH = 250

JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON Lines and nothing else.")]


def print_json(value: object) -> None:
    """Where the output is not UTF-8 it is plain ASCII, which every reader decodes alike."""
    text = msgspec.json.encode(value).decode()
    if not (text.isascii() or _is_unicode(sys.stdout)):
        text = json.dumps(json.loads(text), separators=(",", ":"))
    sys.stdout.write(text + "\n")


def plain(value: object) -> str:
    """`value` as text that cannot steer a terminal."""
    text = "-" if value is None else str(value)
    return "".join(char if char.isprintable() or char == "\n" else "\ufffd" for char in text)


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None) -> None:
    table = Table(box=box.SIMPLE_HEAD, title=title and Text(plain(title)), title_justify="left")
    for column in columns:
        table.add_column(column, overflow="fold")
    for row in rows:
        table.add_row(*(Text(plain(cell)) for cell in row))
    console = out if out.is_terminal else Console(width=_PIPED_WIDTH)
    console.print(table, soft_wrap=False)


def warn(message: str) -> None:
    err.print(f"Warning: {plain(message)}", style="yellow")


def can_ask() -> bool:
    """Whether a person is there to answer. A script is never asked."""
    return bool(sys.stdin) and sys.stdin.isatty() and sys.stderr.isatty()


def progress_bar() -> Progress:
    """A bar that shows only on a terminal, and leaves nothing behind."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    return Progress(*columns, console=err, transient=True, disable=not err.is_terminal, redirect_stdout=False)
