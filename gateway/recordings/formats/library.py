"""Words what goes wrong while another library reads a file, and bounds what is read whole."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gateway.recordings.errors import RecordingError
from gateway.recordings.files import open_file

MAX_WHOLE_BYTES = 1 << 30


@contextmanager
def worded(kind: str) -> Iterator[None]:
    """`kind` is such as "WAV file". These libraries raise all sorts of errors on a damaged file."""
    try:
        yield
    except RecordingError:
        raise
    except ImportError as error:
        raise RecordingError(
            f"reading this {kind} needs the `formats` extra: pip install 'pulsegate[formats]'"
        ) from error
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise RecordingError(f"this {kind} is damaged, or of a kind that cannot be read ({cause})") from error


@contextmanager
def whole_file(path: Path, kind: str) -> Iterator[Any]:
    """The bytes of a file that a library will load into memory at once."""
    with open_file(path) as file, worded(kind), warnings.catch_warnings(action="ignore"):
        check_size(path.stat().st_size)
        yield file.stream


def check_size(size_bytes: int) -> None:
    if size_bytes > MAX_WHOLE_BYTES:
        raise RecordingError(
            f"a file of this format is read whole, and may hold {MAX_WHOLE_BYTES >> 30} GB; "
            "save it as EDF, Parquet or CSV, which have no limit"
        )
