"""Why a recording cannot be read or written."""

from collections.abc import Sequence
from typing import NamedTuple


class Part(NamedTuple):
    """One thing that was decided about a file, and the flag that changes it."""

    name: str
    value: str
    flag: str


class RecordingError(Exception):
    """The message names the cause and, where there is one, the remedy. The caller names the file."""

    layout: Sequence[Part] = ()  # as much as was known of a table


class RecordingFullError(RecordingError):
    """The file has reached its size cap. It is complete and readable up to there."""
