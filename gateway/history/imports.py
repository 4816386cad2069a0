"""Puts the seconds of an imported recording into a person's timeline.

It writes the timeline alone. No event is stored or published, so no live state, alert or hook changes.
"""

from collections.abc import Sequence

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from gateway.common.errors import ConflictError, NotFoundError, UnavailableError
from gateway.common.ids import MAX_ID_LENGTH
from gateway.history import packing, timeline
from gateway.history.seconds import Second
from gateway.people.assignments import Assignments
from gateway.store.database import fetch
from gateway.store.disk import RESERVE_BYTES, database_room_bytes
from gateway.store.tables import DeviceState, Track, TrackHour, User

_FILES = "-files"


def usual_device(user: str) -> str:
    """The name under which a person's files stand in the timeline, unless they name a device."""
    return user[: MAX_ID_LENGTH - len(_FILES)] + _FILES


def require_user(db: Session, user: User, *, lock: bool = False) -> None:
    """Somebody who got the id of a deleted user must not get their file."""
    if fetch(db, User, user.id, "user", lock=lock).created_at != user.created_at:
        raise NotFoundError("user", user.id)


def require_device(db: Session, user: str, device: str, since: int, until: int) -> None:
    """A device has one wearer at a time, or its own timeline would count that time twice."""
    known = Assignments(db, [device], since)
    others = select(TrackHour.hour, TrackHour.minutes).join(Track).where(Track.device == device)
    others = others.where(
        Track.user.is_distinct_from(user), TrackHour.hour.between(since // 3600, (until - 1) // 3600)
    )
    if (device in known and any(each.user != user for each in known.between(device, since, until))) or any(
        packing.unpack_seen(minutes)[max(0, since - 3600 * hour) : until - 3600 * hour].any()
        for hour, minutes in db.execute(others).all()
    ):
        message = f"The device '{device}' was not that of '{user}' at the time. Name another device, or none."
        raise ConflictError("other_wearer", message)


def store(db: Session, user: User, device: str, seconds: Sequence[Second], now: float) -> int:
    """Stores seconds of one hour, and gives the number of those that were new."""
    require_user(db, user, lock=True)
    if (room_bytes := database_room_bytes(db)) is not None and room_bytes < RESERVE_BYTES:
        raise UnavailableError(
            "disk_full", "The gateway's disk is nearly full. Make room, and import it again."
        )
    db.get(DeviceState, device, with_for_update=True)  # so that no live second is being stored meanwhile
    which = {"device": device, "user": user.id, "simulated": False}
    if (track := db.scalars(select(Track).filter_by(**which)).first()) is None:
        db.add(track := Track(**which))
        db.flush()
    added = timeline.add(db, {track.id: seconds})
    db.flush()
    db.execute(update(TrackHour).filter_by(track=track.id, hour=seconds[0].t // 3600).values(imported_at=now))
    return added
