"""Notes whose each recording is, cuts one that spans two wearers, and deletes an erased user's."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from sqlalchemy import delete, func, select
from sqlalchemy.orm import Session

from gateway.common.ids import new_id
from gateway.history import recordings
from gateway.people.assignments import Assignments
from gateway.recordings.background import BackgroundRecorder, free_name
from gateway.recordings.errors import RecordingError
from gateway.recordings.new_file import DRAFT_SUFFIX
from gateway.store.database import Database
from gateway.store.tables import Assignment, RecordingRow

log = logging.getLogger(__name__)

_SLIVER_S = 0.5  # a block may reach this far past a change of wearer, which is no reason to cut a file


@dataclass(frozen=True, slots=True)
class _Part:
    """The samples of one wearer in a file."""

    assignment: int
    first_t: float
    last_t: float


class Filer:
    """`recorders` gives those of this process that write into a device's folder."""

    def __init__(
        self, database: Database, folder: Path, recorders: Callable[[str], Collection[BackgroundRecorder]]
    ) -> None:
        self._database = database
        self._folder = folder
        self._recorders = recorders
        self._filed: dict[str, object] = {}  # for each device, the state in which it was last filed
        self._filing = asyncio.Lock()

    async def file(self, may_cut: Callable[[str], bool]) -> None:
        """Go through the folders that have changed. `may_cut` is false where another process may record."""
        async with self._filing:
            if not (folders := await asyncio.to_thread(self._folders)):
                return
            versions = await self._database.read(_versions)
            for device, changed_ns in folders.items():
                state = changed_ns, versions.get(device), may_cut(device)
                if self._filed.get(device) != state and await self._file_folder(device, may_cut(device)):
                    self._filed[device] = state
            self._filed = {device: state for device, state in self._filed.items() if device in folders}

    def _folders(self) -> dict[str, int]:
        found = {}
        for path in self._folder.glob("*/"):
            with suppress(FileNotFoundError):
                found[path.name] = path.stat().st_mtime_ns
        return found

    async def _file_folder(self, device: str, may_cut: bool) -> bool:
        """False if it needs another look."""
        assignments = await self._database.read(Assignments, [device], -math.inf, now=time.time())
        owners = await self._database.read(_owners, device)
        paths = {
            each.name: each.path for each in await asyncio.to_thread(recordings.listed, self._folder, device)
        }
        rows, whole = [], True
        for name, path in paths.items():
            is_open = not may_cut or any(each.path == path for each in self._recorders(device))
            with suppress(FileNotFoundError):  # an admin has just deleted it
                if name in owners:
                    if (row := owners[name][0]).last_t is None and not is_open:
                        row.last_t = max(end for _, end in await asyncio.to_thread(_spans, path))
                        rows.append(row)
                elif device in assignments:
                    new = await self._rows_for(path, assignments, may_cut, is_open)
                    rows, whole = rows + new, whole and bool(new)
        gone = owners.keys() - paths.keys()
        if rows or gone:
            whole &= await self._database.write(_note, device, assignments.version(device), rows, gone)
        for row, owner in (await self._database.read(_owners, device)).values():
            if owner.purged or owner.device != device:
                await self._take_away(row, owner)
        return whole or not may_cut

    async def _rows_for(
        self, path: Path, assignments: Assignments, may_cut: bool, is_open: bool
    ) -> list[RecordingRow]:
        """A row for each file that `path` becomes, and none if it cannot be filed now."""
        device, parts = path.parent.name, await asyncio.to_thread(_parts, path, assignments)
        if len(parts) == 1:
            last_t = None if is_open else parts[0].last_t
            return [
                RecordingRow(device=device, name=path.name, assignment=parts[0].assignment, last_t=last_t)
            ]
        if not (parts and may_cut):
            return []
        await self._close(path)
        try:
            named = await asyncio.to_thread(lambda: _cut(path, _parts(path, assignments)))
        except (OSError, RecordingError) as error:
            log.warning("Cannot cut %s where its wearer changes, and will try again: %s", path, error)
            return []
        return [
            RecordingRow(device=device, name=name, assignment=part.assignment, last_t=part.last_t)
            for name, part in named.items()
        ]

    async def _take_away(self, row: RecordingRow, owner: Assignment) -> None:
        """Delete an erased user's file, or move a removed device's to the name under which that is kept."""
        path = self._folder / row.device / row.name
        await self._close(path)
        target = None if owner.purged else self._folder / owner.device / row.name
        await asyncio.to_thread(_move, path, target)

        def note(db: Session) -> None:
            db.execute(delete(RecordingRow).filter_by(device=row.device, name=row.name))
            if target is not None:
                db.merge(
                    RecordingRow(device=owner.device, name=row.name, assignment=owner.id, last_t=row.last_t)
                )

        await self._database.write(note)

    async def _close(self, path: Path) -> None:
        for recorder in list(self._recorders(path.parent.name)):
            if recorder.path == path:
                await recorder.flush()  # it may be about to begin the next wearer's file by itself
            if recorder.path == path:
                await recorder.flush(close=True)


def _versions(db: Session) -> dict[str, tuple[int, int]]:
    """What changes when a device gets a new assignment, or one of its wearers is erased."""
    purged = func.count().filter(Assignment.purged)
    query = select(Assignment.device, func.max(Assignment.id), purged).group_by(Assignment.device)
    return {device: (newest, count) for device, newest, count in db.execute(query)}


def _owners(db: Session, device: str) -> dict[str, tuple[RecordingRow, Assignment]]:
    query = select(RecordingRow, Assignment).join(Assignment).where(RecordingRow.device == device)
    return {row.name: (row, owner) for row, owner in db.execute(query)}


def _note(
    db: Session, device: str, version: int | None, rows: list[RecordingRow], gone: Collection[str]
) -> bool:
    """False if the device's assignments have changed since the rows were made."""
    db.execute(delete(RecordingRow).where(RecordingRow.device == device, RecordingRow.name.in_(gone)))
    if db.scalar(select(func.max(Assignment.id)).where(Assignment.device == device)) != version:
        return False
    for row in rows:
        db.merge(row)
    return True


def _spans(path: Path) -> list[tuple[float, float]]:
    """A file that cannot be read, or has no samples yet, is dated by its last change."""
    from gateway.recordings.edf.cutting import sampled_spans

    with suppress(RecordingError):
        if spans := sampled_spans(path):
            return spans
    return [(changed_t := path.stat().st_mtime, changed_t)]


def _parts(path: Path, assignments: Assignments) -> list[_Part]:
    found: dict[float, _Part] = {}  # by the start of its stretch
    for first_t, last_t in _spans(path):
        for stretch in assignments.between(path.parent.name, first_t, math.nextafter(last_t, math.inf)):
            since, until = max(first_t, stretch.since), min(math.nextafter(last_t, math.inf), stretch.until)
            if earlier := found.get(stretch.since):
                since, until = min(since, earlier.first_t), max(until, earlier.last_t)
            if stretch.assignment is not None:
                found[stretch.since] = _Part(stretch.assignment, since, until)
    parts = [found[since] for since in sorted(found)]
    longest_s = max((part.last_t - part.first_t for part in parts), default=0)
    return [part for part in parts if part.last_t - part.first_t >= min(longest_s, _SLIVER_S)]


def _cut(path: Path, parts: list[_Part]) -> dict[str, _Part]:
    """The file keeps the first part, and is replaced last, so that a crash loses nothing."""
    from gateway.recordings.edf.cutting import copy_part

    drafts = [path.with_name(f".pulsegate-{new_id()}{DRAFT_SUFFIX}") for _ in parts]
    try:
        for part, draft in zip(parts, drafts, strict=True):
            copy_part(path, draft, part.first_t, part.last_t)
        named = {}
        for part, draft in zip(parts[1:], drafts[1:], strict=True):
            named[draft.replace(free_name(path.parent, part.first_t)).name] = part
        return {drafts[0].replace(path).name: parts[0], **named}
    finally:
        for draft in drafts:
            draft.unlink(missing_ok=True)


def _move(path: Path, target: Path | None) -> None:
    """With no `target` it is deleted. An empty folder goes too, since its name may be a person's."""
    with suppress(FileNotFoundError):
        if target is None:
            path.unlink()
        else:
            target.parent.mkdir(exist_ok=True, mode=0o700)
            path.replace(target)
    with suppress(OSError):
        path.parent.rmdir()
