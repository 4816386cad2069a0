"""Small files that only their owner may read, and that are never seen half written."""

import os
import sys
import tempfile
from contextlib import suppress
from pathlib import Path


def write_private(path: Path, content: str, *, replace: bool = True) -> None:
    """With `replace` off an existing file stays, so that processes which start together agree on one."""
    path = path.resolve()  # a link, as to a key on another volume, stays a link
    path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
    handle, name = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    draft = Path(name)
    try:
        with os.fdopen(handle, "w", encoding="utf-8") as file:
            file.write(content)
            file.flush()
            os.fsync(handle)
        if replace:
            _keep_owner(path, draft)
            draft.replace(path)
        else:
            with suppress(FileExistsError):
                os.link(draft, path)
        _sync_folder(path.parent)
    finally:
        draft.unlink(missing_ok=True)


def _keep_owner(path: Path, draft: Path) -> None:
    """Or a command that root runs would lock the gateway's own account out."""
    if sys.platform != "win32":
        with suppress(OSError):
            os.chown(draft, path.stat().st_uid, path.stat().st_gid)


def _sync_folder(folder: Path) -> None:
    """Or a power cut could keep what was sealed, and lose the name of its new key. Windows cannot do this."""
    with suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def read_or_create(path: Path, content: str) -> str:
    if not path.exists():
        write_private(path, content, replace=False)
    return path.read_text(encoding="utf-8")
