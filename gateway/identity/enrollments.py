"""Enrollments, encrypted at rest, and the gallery that probes are matched against."""

import logging
import struct
import threading
import time

import numpy as np
from sqlalchemy import delete, func, select
from sqlalchemy.orm import Session

from gateway.common.errors import UnavailableError
from gateway.store.database import Database, fetch
from gateway.store.tables import Enrollment, User
from gateway.store.vault import Vault
from processors.blocks import Floats
from processors.identity.matcher import MODEL, Features, Gallery, Refusal, Vector, extract

log = logging.getLogger(__name__)

MAX_PER_USER = 10  # a further one replaces the oldest

# A stored recording: its format, its rate, then the samples as they came, in little-endian float64.
_HEADER = struct.Struct("<Bd")
_FORMAT = 1
_VECTOR = np.dtype("<f4")


def count(db: Session, user: str | None) -> int:
    """How many enrollments a user has; with None, everybody."""
    query = select(func.count(Enrollment.id))
    return db.execute(query if user is None else query.where(Enrollment.user == user)).scalar_one()


class Enrollments:
    """Methods that take a `Session` run in the database's threads."""

    def __init__(self, vault: Vault) -> None:
        self._vault = vault
        self._lock = threading.Lock()
        self._version: tuple[object, ...] = ()
        self._entries: dict[int, tuple[str, Vector]] = {}
        self._gallery = Gallery([])

    def add(
        self,
        db: Session,
        user: str,
        ecg: Floats,
        rate_hz: float,
        features: Features,
        *,
        device: str,
        source: str,
    ) -> None:
        fetch(db, User, user, "user", lock=True)
        recording = _HEADER.pack(_FORMAT, rate_hz) + ecg.astype("<f8").tobytes()
        row = Enrollment(user=user, device=device, source=source, created_at=time.time())
        row.recording = self._vault.seal(recording, f"recording:{user}")
        self._set_vector(row, features)
        db.add(row)
        newest = select(Enrollment.id).where(Enrollment.user == user).order_by(Enrollment.id.desc())
        db.execute(delete(Enrollment).where(Enrollment.id.in_(db.scalars(newest).all()[MAX_PER_USER:])))

    def gallery(self, db: Session) -> Gallery:
        """Everybody's vectors. Only those that are new since the last call are decrypted."""
        usable = Enrollment.model == MODEL
        with self._lock:
            version = tuple(db.execute(select(func.count(), func.max(Enrollment.id)).where(usable)).one())
            if version != self._version:
                rows = db.execute(
                    select(Enrollment.id, Enrollment.user, Enrollment.vector).where(usable)
                ).all()
                known, self._entries = self._entries, {}
                for key, user, sealed in rows:
                    try:
                        self._entries[key] = known.get(key) or (user, self._open_vector(user, sealed))
                    except UnavailableError as error:
                        log.error("%s", error)
                self._gallery = Gallery(list(self._entries.values()))
                self._version = version if len(self._entries) == len(rows) else ()
            return self._gallery

    def vectors(self, db: Session, user: str) -> list[Vector]:
        """One user's vectors. Raises UnavailableError if they cannot be decrypted, or are out of date."""
        rows = db.scalars(
            select(Enrollment.vector).where(Enrollment.user == user, Enrollment.model == MODEL)
        ).all()
        if not rows:
            message = (
                f"No enrollment of '{user}' is ready for this release's model. Try again, or enroll again."
            )
            raise UnavailableError("not_ready", message)
        return [self._open_vector(user, sealed) for sealed in rows]

    async def bring_up_to_date(self, database: Database) -> None:
        """Compute, from the stored recordings, the vectors that an earlier model made."""
        stale = select(Enrollment.id).where(Enrollment.model != MODEL)
        for key in await database.read(lambda db: db.scalars(stale).all()):
            await database.write(self._recompute, key)

    def _recompute(self, db: Session, key: int) -> None:
        row = db.get(Enrollment, key, with_for_update=True)
        if row is None or row.model == MODEL:
            return
        try:
            recording = self._vault.open(row.recording, f"recording:{row.user}")
        except UnavailableError as error:
            log.error("%s", error)
            return
        _, rate_hz = _HEADER.unpack_from(recording)
        features = extract(np.frombuffer(recording, "<f8", offset=_HEADER.size).copy(), rate_hz)
        if isinstance(features, Refusal):
            log.warning(
                "An enrollment of '%s' is kept, but this model cannot use it: %s", row.user, features.reason
            )
        else:
            self._set_vector(row, features)

    def _set_vector(self, row: Enrollment, features: Features) -> None:
        row.model = MODEL
        row.vector = self._vault.seal(features.vector.astype(_VECTOR).tobytes(), f"vector:{row.user}")

    def _open_vector(self, user: str, sealed: bytes) -> Vector:
        return np.frombuffer(self._vault.open(sealed, f"vector:{user}"), _VECTOR)
