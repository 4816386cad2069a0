"""Finds the recordings in a gateway's data folder, which has a folder for each device."""

import re
import stat
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.common.errors import NotFoundError
from gateway.store.tables import Assignment, RecordingRow

_PLAIN_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9 ._()-]*")  # safe in a path and in a header
_PIECE_BYTES = 1 << 18


@dataclass(frozen=True, slots=True)
class RecordingFile:
    path: Path
    device: str
    name: str
    bytes: int
    modified: float


def find(folder: Path, device: str, name: str) -> RecordingFile:
    if _PLAIN_NAME.fullmatch(device) and _PLAIN_NAME.fullmatch(name):
        with suppress(OSError):
            facts = (path := folder / device / name).lstat()
            if stat.S_ISREG(facts.st_mode):
                return RecordingFile(path, device, name, facts.st_size, facts.st_mtime)
    raise NotFoundError("recording", f"{device}/{name}")


def listed(folder: Path, device: str | None) -> list[RecordingFile]:
    found = []
    for path in folder.glob(f"{device or '*'}/*"):
        with suppress(NotFoundError):
            found.append(find(folder, path.parent.name, path.name))
    return sorted(found, key=lambda each: (each.name, each.device), reverse=True)


def wearers(db: Session) -> dict[tuple[str, str], str | None]:
    """The user of each filed recording, by its device and name."""
    query = select(RecordingRow.device, RecordingRow.name, Assignment.user).join(Assignment)
    return {(device, name): user for device, name, user in db.execute(query)}


def of_user(db: Session, folder: Path, user: str) -> list[RecordingFile]:
    found = []
    for (device, name), wearer in sorted(wearers(db).items()):
        with suppress(NotFoundError):
            found += [find(folder, device, name)] if wearer == user else []
    return found


def elsewhere(db: Session, folder: Path, user: str) -> list[str]:
    """The user's recordings that are on the disk of another role."""
    theirs = (f"{device}/{name}" for (device, name), wearer in wearers(db).items() if wearer == user)
    return sorted(name for name in theirs if not (folder / name).exists())


def content(recording: RecordingFile) -> Iterator[bytes]:
    """As many bytes as it had when it was found."""
    left = recording.bytes
    with recording.path.open("rb") as file:
        while piece := file.read(min(left, _PIECE_BYTES)):
            left -= len(piece)
            yield piece
