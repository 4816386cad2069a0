"""The flags that overrule how a table is read, for every command that reads files."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

from gateway.recordings.recording import TableFlags


def _flag(name: str, metavar: str, text: str, kind: Any = str, **limits: Any) -> inspect.Parameter:
    option = typer.Option(metavar=metavar, help=text, rich_help_panel="How a table is read", **limits)
    annotation = Annotated[kind | None, option]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


_FLAGS = (
    _flag("time_column", "NAME|N", "The clock's column, its parts such as min,sec,ms, or none."),
    _flag("time_unit", "UNIT", "The clock's unit: s, ms, us, ns, min, or seconds such as 1/32768."),
    _flag("unit", "UNIT", "V, mV, uV or counts for an ECG; s, ms or 1/1024 for beat intervals."),
    _flag("lead_off", "NAME|N", "The lead-off flag's column, NAME=0 if 0 means off, or none."),
    _flag("rows", "KIND", "The kind of row to read, where several take turns, or all."),
    _flag("separator", "CHAR", "A character, or tab, space or none."),
    _flag("header_lines", "N", "How many lines stand above the first row of values.", int, min=0),
)


def with_table_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replaces the keyword `table` of `command` by a flag for each field of `TableFlags`."""

    @wraps(command)
    def run(**given: Any) -> None:
        table = TableFlags(**{flag.name: given.pop(flag.name) for flag in _FLAGS})
        command(**given, table=table)

    own = [one for one in inspect.signature(command).parameters.values() if one.name != "table"]
    vars(run)["__signature__"] = inspect.Signature([*own, *_FLAGS])
    run.__annotations__ = {one.name: one.annotation for one in (*own, *_FLAGS)}
    return run
