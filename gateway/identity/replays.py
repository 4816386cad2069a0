"""The fingerprints of the recordings that a user has been seen with, and whether a probe repeats one."""

import time
from typing import Literal

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from gateway.store.tables import Fingerprint, User
from processors.blocks import Floats
from processors.identity.matcher import Features, extract
from processors.identity.replay import is_doubtful, is_replay

FingerprintKind = Literal["enrollment", "login", "session"]

# For each user, and for each kind apart, so that long sessions do not push logins out. The oldest go first.
FINGERPRINTS_KEPT: dict[FingerprintKind, int] = {"enrollment": 100, "login": 2000, "session": 1000}
_OTHER_SPEEDS = (0.85, 1.18)  # where a recording may still match, and its fingerprint no longer does


def remember_fingerprint(db: Session, user: str, kind: FingerprintKind, fingerprint: bytes) -> None:
    if db.get(User, user) is None:
        return
    db.add(Fingerprint(user=user, kind=kind, created_at=time.time(), value=fingerprint))
    alike = (Fingerprint.user == user, Fingerprint.kind == kind)
    newest = select(Fingerprint.id).where(*alike).order_by(Fingerprint.id.desc())
    if (surplus := db.scalar(newest.offset(FINGERPRINTS_KEPT[kind]).limit(1))) is not None:
        db.execute(delete(Fingerprint).where(*alike, Fingerprint.id <= surplus))


def at_any_speed(ecg: Floats, rate_hz: float, features: Features) -> list[bytes]:
    """The fingerprints to check for a probe. Whoever plays a recording sets its pace."""
    others = (extract(ecg, rate_hz * speed) for speed in _OTHER_SPEEDS)
    return [each.fingerprint for each in (features, *others) if isinstance(each, Features)]


def was_used(db: Session, user: str, fingerprints: list[bytes], started_at: float) -> bool:
    earlier = _earlier(db, user, started_at)
    return any(is_replay(fingerprint, earlier) for fingerprint in fingerprints)


def is_in_doubt(db: Session, user: str, features: Features, started_at: float) -> bool:
    """It may be an earlier recording, but is not enough like one to reject: more signal will tell."""
    earlier = _earlier(db, user, started_at)
    doubtful = is_doubtful(features.fingerprint, earlier, features.noise, features.seconds)
    return doubtful and not is_replay(features.fingerprint, earlier)


def _earlier(db: Session, user: str, started_at: float) -> list[bytes]:
    """What a live session noted during this very capture is the same heartbeats, and no replay."""
    meanwhile = (Fingerprint.kind == "session") & Fingerprint.created_at.between(started_at, time.time())
    return list(db.scalars(select(Fingerprint.value).where(Fingerprint.user == user, ~meanwhile)))
