"""Where the gateway keeps its data, and how a command finds the gateway that runs on this machine."""

import json
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from urllib.parse import urlsplit

import platformdirs

from gateway.store.private_files import write_private

DEFAULT_PORT = 8750


def default_data_dir() -> Path:
    return platformdirs.user_data_path("pulsegate", appauthor=False)


def _shared_folder() -> Path:
    return platformdirs.user_state_path("pulsegate", appauthor=False) / "running"


@dataclass(frozen=True, slots=True)
class LocalGateway:
    url: str
    token: str  # an admin token that is made at each start, and dies with the process
    ca_file: str | None = None
    lan_url: str | None = None


@contextmanager
def announced(gateway: LocalGateway, data_dir: Path) -> Iterator[None]:
    """Leave a note, which only this user can read, in the data folder and in the user's own."""
    name = f"{urlsplit(gateway.url).port}.json"
    notes = [data_dir / "running" / name, _shared_folder() / name]
    for note in notes:
        with suppress(OSError):  # a service may have no home, and a full disk must not stop the gateway
            write_private(note, json.dumps(asdict(gateway)))
    try:
        yield
    finally:
        for note in notes:
            with suppress(OSError):
                note.unlink()


def local_gateways(data_dir: Path | None) -> Iterator[LocalGateway]:
    """Those that are listening, the newest first: a killed gateway's note may name a reused port."""
    notes: list[tuple[float, Path]] = []
    for folder in [data_dir / "running"] if data_dir else [default_data_dir() / "running", _shared_folder()]:
        with suppress(OSError):
            notes += [(note.stat().st_mtime, note) for note in folder.glob("*.json")]
    for _, note in sorted(notes, reverse=True):
        with suppress(OSError, ValueError, TypeError):
            gateway = LocalGateway(**json.loads(note.read_text(encoding="utf-8")))
            address = urlsplit(gateway.url)
            socket.create_connection((address.hostname, address.port or 0), timeout=2).close()
            yield gateway
