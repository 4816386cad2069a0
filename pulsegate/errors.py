"""Errors that end a command with a message instead of a traceback."""

import difflib
from collections.abc import Collection
from importlib.util import find_spec

_MOST_LISTED = 20


class CommandError(Exception):
    """The command cannot go on. The message names the cause and, where there is one, the remedy."""


def require_extra(extra: str, *modules: str) -> None:
    """Say how to install `extra` unless all of its `modules` can be imported."""
    if missing := [module for module in modules if find_spec(module) is None]:
        raise CommandError(
            f"This needs {', '.join(missing)}, from the '{extra}' extra. "
            f"In the Pulsegate checkout, run: pip install '.[{extra}]'"
        )


def nearest(name: str, known: Collection[str]) -> str:
    """A sentence that offers the name that was probably meant, or else the first few that there are."""
    by_lower = {each.lower(): each for each in known}
    if close := difflib.get_close_matches(name.lower(), by_lower, n=1):
        return f"Did you mean '{by_lower[close[0]]}'?"
    listed = ", ".join(sorted(known)[:_MOST_LISTED]) + (", ..." if len(known) > _MOST_LISTED else "")
    return f"There are: {listed}." if known else "There are none yet."
