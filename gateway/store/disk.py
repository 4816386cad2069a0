"""How much room is left on a disk, and how much of it is kept for the timeline."""

import shutil
from pathlib import Path

from sqlalchemy import text
from sqlalchemy.orm import Session

# What can wait, such as an upload, leaves this much free. Working off an upload writes before it deletes.
RESERVE_BYTES = 64_000_000


def free_bytes(path: Path) -> int:
    """The free room on the disk that holds `path`, which need not exist yet. Blocks."""
    existing = next(each for each in (path, *path.absolute().parents) if each.exists())
    return shutil.disk_usage(existing).free


def database_room_bytes(db: Session) -> int | None:
    """What SQLite can still store, with the pages of deleted rows. None for PostgreSQL, which cannot tell."""
    url = db.get_bind().engine.url
    if url.get_backend_name() != "sqlite":
        return None
    reusable: int = db.scalar(
        text("SELECT freelist_count * page_size FROM pragma_freelist_count, pragma_page_size")
    )
    return free_bytes(Path(url.database or "")) + reusable
