"""The `pulsegate` command."""

import os
import sys
from importlib import import_module
from importlib.metadata import version
from typing import Annotated

import typer

from pulsegate.cli.terminal import err, out, plain
from pulsegate.errors import CommandError

# Each is a module of `pulsegate.commands`. Only the one that runs is imported, which keeps start-up quick.
_COMMANDS = (
    *("demo", "serve", "scan", "pair", "devices", "enroll", "auth", "watch", "record", "token", "doctor"),
    *("analyze", "compare", "evaluate", "calibrate", "backup", "restore", "rotate-key"),
)
_INTERRUPTED = 130


def _show_version(wanted: bool) -> None:
    if wanted:
        out.print(f"pulsegate {version('pulsegate')}")
        raise typer.Exit


def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Turn heart sensors into events: who is wearing this, are they still, and what is their heart doing."""


def _build(arguments: list[str]) -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_options)
    for name in arguments[:1] if arguments and arguments[0] in _COMMANDS else _COMMANDS:
        app.add_typer(import_module(f"pulsegate.commands.{name.replace('-', '_')}").app)
    return app


def main() -> None:
    # The arrays are small: a pool of BLAS threads would cost memory and gain nothing.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        _build(sys.argv[1:])(prog_name="pulsegate")
    except CommandError as error:
        err.print(f"Error: {plain(error)}", style="red")
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
