"""Finds the recordings in a person's export, which has a folder for each device that they wore."""

import re
import shutil
import zipfile
import zlib
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from pulsegate.errors import CommandError

_MARK = "person.json"
_RECORDING = re.compile(r"recordings/([a-z0-9][\w-]*)/(\w[\w-]*\.edf)")


def expanded(files: Sequence[str], stack: ExitStack) -> tuple[list[str], dict[str, Path]]:
    """`files`, with each export replaced by a name for each of its devices; and where those names lead.

    A zip is unpacked into a private folder that lasts as long as `stack`.
    """
    names: list[str] = []
    places: dict[str, Path] = {}
    for file in files:
        if (folder := _folder_of(Path(file), stack)) is None:
            names.append(file)
            continue
        devices = {str(Path(file, each.name)): each for each in sorted(folder.glob("recordings/*/"))}
        if not devices:
            raise CommandError(
                f"{file} holds no recordings, since no device of that person was recorded. "
                "Their wear time, heart rate and HRV are in its timeline.csv."
            )
        names += devices
        places |= devices
    return names, places


def _folder_of(path: Path, stack: ExitStack) -> Path | None:
    """None if `path` is no export."""
    try:
        if not (path.is_file() and zipfile.is_zipfile(path)):
            return path if (path / _MARK).is_file() else None
        archive = stack.enter_context(zipfile.ZipFile(path))
    except (
        OSError,
        ValueError,
        NotImplementedError,
        zipfile.BadZipFile,
    ):  # the file reader says what is wrong
        return None
    if _MARK not in archive.namelist():
        return None
    folder = Path(stack.enter_context(TemporaryDirectory(prefix="pulsegate-")))
    entries = [entry for entry in archive.infolist() if _RECORDING.fullmatch(entry.filename)]
    if sum(entry.file_size for entry in entries) > shutil.disk_usage(folder).free:
        raise CommandError(f"There is no room in {folder.parent} to unpack {path}.")
    try:
        archive.extractall(folder, entries)
    except (OSError, RuntimeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise CommandError(f"Cannot unpack {path}: {error}.") from error
    return folder
