"""Opens a file that may be compressed, and words what can go wrong with that."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import BufferedIOBase, BytesIO
from pathlib import Path

from gateway.recordings.errors import RecordingError

_GZIP_MAGIC = b"\x1f\x8b\x08"


@dataclass(frozen=True, slots=True)
class OpenFile:
    stream: BufferedIOBase
    _stored: BufferedIOBase
    _stored_bytes: int

    @property
    def progress(self) -> float:
        return min(1.0, self._stored.tell() / max(1, self._stored_bytes))


@contextmanager
def open_file(path: Path, *, may_be_gzipped: bool = True) -> Iterator[OpenFile]:
    """The bytes of `path`. Gzip is known by content, so raw samples that could look like it must opt out."""
    try:
        if path.exists() and not path.is_file():
            raise RecordingError("this is not a regular file; save it as one first")
        with path.open("rb") as stored:
            gzipped = may_be_gzipped and stored.read(len(_GZIP_MAGIC)) == _GZIP_MAGIC
            stored.seek(0)
            yield OpenFile(gzip.GzipFile(fileobj=stored) if gzipped else stored, stored, path.stat().st_size)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise RecordingError(f"the gzip file is cut short or damaged ({error})") from error
    except OSError as error:
        raise RecordingError((error.strerror or str(error)).lower()) from error


@contextmanager
def in_memory(content: bytes) -> Iterator[OpenFile]:
    with BytesIO(content) as stream:
        yield OpenFile(stream, stream, len(content))


def plain_name(path: Path) -> str:
    """The name in lower case, without `.gz`."""
    return path.name.lower().removesuffix(".gz")


def find_in(folder: Path, name: str) -> Path | None:
    """The file `name` in `folder`, in any letter case, gzipped or not."""
    if (folder / name).is_file():
        return folder / name
    return min((path for path in folder.iterdir() if plain_name(path) == name.lower()), default=None)
