"""The `pulsegate` command."""

import gc
import os
import sys
from collections.abc import Callable
from importlib import import_module
from importlib.metadata import version
from typing import Annotated, Any

import typer

from pulsegate.cli.terminal import err, out, plain
from pulsegate.errors import CommandError

# Each is a module of `pulsegate.commands`. Only the one that runs is imported, which keeps start-up quick.
_COMMANDS = (
    *("demo", "serve", "status", "scan", "pair", "devices", "users", "enroll", "auth", "lock", "pam"),
    *(
        "watch",
        "record",
        "import",
        "export",
        "token",
        "keys",
        "audit",
        "notifications",
        "webhooks",
        "alert-delays",
        "doctor",
    ),
    *("analyze", "compare", "evaluate", "calibrate", "backup", "restore", "rotate-key"),
)
_HELP: dict[str, Any] = {"help_option_names": ["-h", "--help"]}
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


def _build(arguments: list[str]) -> Callable[..., object]:
    app = typer.Typer(
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings=_HELP,
    )
    app.callback()(_options)
    for name in arguments[:1] if arguments and arguments[0] in _COMMANDS else _COMMANDS:
        app.add_typer(import_module(f"pulsegate.commands.{name.replace('-', '_')}").app)
    group: Any = typer.main.get_command(app)
    for command in (group, *group.commands.values()):
        for parameter in command.get_params(typer.Context(command, **_HELP)):
            _tidy_help(parameter)
    return group  # type: ignore[no-any-return]


def _tidy_help(parameter: Any) -> None:
    """Typer would show a flag as `--json <bool>`, and a default in words as `[default: (8750)]`."""
    if getattr(parameter, "is_flag", False):
        parameter.metavar = ""
    elif parameter.multiple and parameter.metavar is None:
        parameter.metavar = "<str>"
    if isinstance(parameter.show_default, str):
        parameter.help = f"{parameter.help} Default: {parameter.show_default}."
        parameter.show_default = False


def main() -> None:
    # The arrays are small: a pool of BLAS threads would cost memory and gain nothing.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)  # looking for garbage among the libraries as they load is a tenth of the start
    try:
        _build(sys.argv[1:])(prog_name="pulsegate")
    except CommandError as error:
        err.print(f"Error: {plain(error)}", style="red")
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    finally:
        gc.freeze()  # and as much again at the end
