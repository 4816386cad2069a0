"""The users' entries, encrypted at rest, and the gallery that probes are matched against.

An entry is an enrollment, or was learned: in a session, or from a rejected login that somebody confirmed.
A learned one is erased with its enrollment.
"""

import logging
import threading
import time
from dataclasses import replace

from sqlalchemy import ColumnElement, delete, func, select
from sqlalchemy.orm import Session

from gateway.common.errors import NotFoundError, UnavailableError
from gateway.identity import entry_format
from gateway.store.database import Database, fetch
from gateway.store.tables import CaptureRow, Device, Enrollment, User
from gateway.store.vault import Vault
from processors.blocks import Floats
from processors.identity import learning
from processors.identity.fusion import Sensor
from processors.identity.matcher import MODEL, Features, Gallery, Refusal, Vector, extract

log = logging.getLogger(__name__)

MAX_PER_USER = 10  # a further one replaces the oldest

IS_LEARNED = Enrollment.learned_from.is_not(None)
_IS_CONFIRMED = Enrollment.misses.is_not(None)
_FROM_SESSION = IS_LEARNED & ~_IS_CONFIRMED

_OTHER_HEART = Refusal("other_heart", "This heartbeat could be taken for another user's. Ask an admin.")


def count(db: Session, user: str | None) -> int:
    """How many enrollments a user has; with None, everybody."""
    query = select(func.count(Enrollment.id)).where(~IS_LEARNED)
    return db.execute(query if user is None else query.where(Enrollment.user == user)).scalar_one()


def entries(db: Session, user: str) -> list[Enrollment]:
    """The oldest first."""
    return list(db.scalars(select(Enrollment).where(Enrollment.user == user).order_by(Enrollment.id)))


def forget_learned(db: Session, user: str) -> None:
    fetch(db, User, user, "user", lock=True)
    db.execute(delete(Enrollment).where(Enrollment.user == user, IS_LEARNED))


def remove(db: Session, user: str, entry: int) -> Enrollment:
    """Erase one entry, what was learned from it, and the finding that it resembled other users."""
    fetch(db, User, user, "user", lock=True)
    row = db.get(Enrollment, entry)
    if row is None or row.user != user:
        raise NotFoundError("enrollment", f"{user}/{entry}")
    db.execute(delete(Enrollment).where((Enrollment.id == entry) | (Enrollment.learned_from == entry)))
    if row.confirmed:  # any later session may have been opened with it
        db.execute(delete(Enrollment).where(Enrollment.user == user, Enrollment.id > entry, _FROM_SESSION))
    made_it = CaptureRow.created_at <= row.created_at, CaptureRow.lease_until >= row.created_at
    enrolled = CaptureRow.user == user, CaptureRow.device == row.device, CaptureRow.state == "enrolled"
    for capture in db.scalars(select(CaptureRow).where(*enrolled, *made_it)):
        if (findings := capture.findings or {}).get("entry", entry) == entry:
            capture.findings = {**findings, "resembles": []}
    return row


def _keep_newest(db: Session, user: str, which: ColumnElement[bool], most: int) -> None:
    newest = select(Enrollment.id).where(Enrollment.user == user, which).order_by(Enrollment.id.desc())
    surplus = db.scalars(newest).all()[most:]
    db.execute(delete(Enrollment).where(Enrollment.id.in_(surplus) | Enrollment.learned_from.in_(surplus)))


def _confirmed(db: Session, user: str) -> list[Enrollment]:
    return list(
        db.scalars(select(Enrollment).where(Enrollment.user == user, _IS_CONFIRMED).order_by(Enrollment.id))
    )


def _prune_confirmed(db: Session, user: str) -> None:
    rows = _confirmed(db, user)
    kept = learning.still_kept([row.misses or 0 for row in rows])
    for at, row in enumerate(rows):
        if at not in kept:
            db.delete(row)


class Enrollments:
    """Methods that take a `Session` run in the database's threads."""

    def __init__(self, vault: Vault) -> None:
        self._vault = vault
        self._lock = threading.Lock()
        self._version: tuple[object, ...] = ()
        self._entries: dict[int, tuple[str, Features]] = {}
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
    ) -> int:
        """Gives the new entry's id."""
        fetch(db, User, user, "user", lock=True)
        self._store(db, row := Enrollment(user=user, device=device, source=source), ecg, rate_hz, features)
        _keep_newest(db, user, ~IS_LEARNED, MAX_PER_USER)
        return row.id

    def is_unlike(self, db: Session, user: str, features: Features) -> bool:
        """True if the user has entries, and this heart could not log in with them."""
        gallery = self.gallery(db)
        return user in gallery.users and gallery.judge(features, user, "default", True).verdict != "accept"

    def learn(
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
        """Keep it, unless it is too far from what the user enrolled, or could be taken for another user."""
        fetch(db, User, user, "user", lock=True)
        enrolled = self._enrolled(db, user)
        tie = learning.tied_to(list(enrolled.values()), features.vector)
        if tie is not None and not self.gallery(db).same_heart(features.vector, but=user):
            row = Enrollment(user=user, device=device, source=source, learned_from=list(enrolled)[tie])
            self._store(db, row, ecg, rate_hz, features)
            _keep_newest(db, user, _FROM_SESSION, learning.MAX_PER_USER)

    def tie_near_miss(self, db: Session, user: str, features: Features) -> int | Refusal:
        """The id of the enrollment that a rejected login would be tied to, or why it cannot be learned."""
        enrolled = self._enrolled(db, user)
        tie = learning.near_miss(list(enrolled.values()), features)
        if isinstance(tie, Refusal):
            return tie
        return _OTHER_HEART if self.gallery(db).same_heart(features.vector, but=user) else list(enrolled)[tie]

    def add_near_miss(
        self, db: Session, capture: CaptureRow, user: str, ecg: Floats, rate_hz: float, features: Features
    ) -> int | Refusal:
        """Gives the new entry's id. The caller has locked the user, and ruled out a replay."""
        tie = self.tie_near_miss(db, user, features)
        if isinstance(tie, Refusal):
            return tie
        row = Enrollment(user=user, device=capture.device, source=capture.source, learned_from=tie, misses=0)
        self._store(db, row, ecg, rate_hz, features)
        _prune_confirmed(db, user)
        return row.id

    def note_login(self, db: Session, user: str, login: Vector) -> None:
        """Count an accepted login against each confirmed entry, and erase those that no longer match."""
        for row in _confirmed(db, user):
            if self._is_usable(row):
                row.misses = learning.misses_after(
                    row.misses or 0, self._open(user, row.vector).vector, login
                )
        _prune_confirmed(db, user)

    def gallery(self, db: Session) -> Gallery:
        """Everybody's vectors. Only those that are new since the last call are decrypted."""
        usable = Enrollment.model == MODEL
        with self._lock:
            version = tuple(db.execute(select(func.count(), func.max(Enrollment.id)).where(usable)).one())
            if version != self._version:
                rows = db.execute(
                    select(Enrollment.id, Enrollment.user, Enrollment.vector, _IS_CONFIRMED).where(usable)
                ).all()
                known, self._entries = self._entries, {}
                for key, user, sealed, confirmed in rows:
                    try:
                        self._entries[key] = known.get(key) or (user, self._open(user, sealed, confirmed))
                    except UnavailableError as error:
                        log.error("%s", error)
                self._gallery = Gallery(list(self._entries.values()))
                self._version = version if len(self._entries) == len(rows) else ()
            return self._gallery

    def vectors(self, db: Session, user: str) -> list[Vector]:
        """One user's, oldest first. Raises UnavailableError if they cannot be read, or are out of date."""
        rows = db.scalars(
            select(Enrollment.vector)
            .where(Enrollment.user == user, Enrollment.model == MODEL)
            .order_by(Enrollment.id)
        ).all()
        if not rows:
            message = (
                f"No enrollment of '{user}' is ready for this release's model. Try again, or enroll again."
            )
            raise UnavailableError("not_ready", message)
        readable = [sealed for sealed in rows if self._vault.can_open(sealed)]  # a key may have been lost
        return [self._open(user, sealed).vector for sealed in readable or rows]

    async def bring_up_to_date(self, database: Database, user: str | None = None) -> None:
        """Compute again the vectors that an earlier model made, of `user` or of everybody."""
        stale = select(Enrollment.id).where(Enrollment.model != MODEL)
        if user is not None:
            stale = stale.where(Enrollment.user == user)
        for key in await database.read(lambda db: db.scalars(stale).all()):
            await database.write(self._recompute, key)

    def _enrolled(self, db: Session, user: str) -> dict[int, Vector]:
        """The user's usable enrollments by their ids, without the learned entries."""
        rows = (row for row in entries(db, user) if row.learned_from is None and self._is_usable(row))
        return {row.id: self._open(user, row.vector).vector for row in rows}

    def _is_usable(self, row: Enrollment) -> bool:
        return row.model == MODEL and self._vault.can_open(row.vector)

    def _recompute(self, db: Session, key: int) -> None:
        row = db.get(Enrollment, key, with_for_update=True)
        if row is None or row.model == MODEL:
            return
        try:
            recording = self._vault.open(row.recording, f"recording:{row.user}")
        except UnavailableError as error:
            log.error("%s", error)
            return
        features = extract(*entry_format.unpack_recording(recording))
        if isinstance(features, Refusal):
            log.warning(
                "An enrollment of '%s' is kept, but this model cannot use it: %s", row.user, features.reason
            )
        else:
            self._set_vector(db, row, features)

    def _store(self, db: Session, row: Enrollment, ecg: Floats, rate_hz: float, features: Features) -> None:
        recording = entry_format.pack_recording(ecg, rate_hz, features.sensor)
        row.created_at, row.recording = time.time(), self._vault.seal(recording, f"recording:{row.user}")
        self._set_vector(db, row, features)
        db.add(row)

    def _set_vector(self, db: Session, row: Enrollment, features: Features) -> None:
        if features.sensor is None:  # its gain is not known, but its device still says of which kind it was
            device = db.get(Device, row.device)
            sensor = entry_format.sensor_of(device, None) if device else Sensor(row.source)
            features = replace(features, sensor=sensor)
        row.model = MODEL
        row.vector = self._vault.seal(entry_format.pack_features(features), f"vector:{row.user}")

    def _open(self, user: str, sealed: bytes, confirmed: bool = False) -> Features:
        features = entry_format.unpack_features(self._vault.open(sealed, f"vector:{user}"))
        return replace(features, confirmed=confirmed)
