"""Who had a device at a given time, and how a user's past is erased."""

import time
from bisect import bisect_right
from collections.abc import Collection

from sqlalchemy import delete, select, update
from sqlalchemy.orm import Session

from gateway.store.tables import Assignment, Device, HistoryEvent, Upload

_NOBODY = Assignment(user=None, erased=False)


class Assignments:
    def __init__(self, db: Session, devices: Collection[str]) -> None:
        self._of: dict[str, list[Assignment]] = {}
        query = select(Assignment).where(Assignment.device.in_(devices))
        for each in db.scalars(query.order_by(Assignment.since, Assignment.id)):
            self._of.setdefault(each.device, []).append(each)

    def at(self, device: str, t: float) -> Assignment:
        """Samples from before a device was first paired belong to the user it was paired with."""
        if not (known := self._of.get(device)):
            return _NOBODY
        return known[max(0, bisect_right(known, t, key=lambda each: each.since) - 1)]


def erase_user(db: Session, user: str) -> None:
    """Call it before the user's row is deleted, which takes their tracks with it."""
    now = time.time()
    db.execute(update(Assignment).where(Assignment.user == user).values(erased=True))
    db.execute(delete(HistoryEvent).where(HistoryEvent.user == user, HistoryEvent.type != "auth"))
    theirs = list(db.scalars(select(Device.id).where(Device.user == user)))
    db.add_all(Assignment(device=device, user=None, since=now) for device in theirs)
    waiting = db.execute(select(Upload.id, Upload.device, Upload.first_t, Upload.last_t)).all()
    assignments = Assignments(db, {upload.device for upload in waiting})
    for upload_id, device, *ends in waiting:
        if all(assignments.at(device, t).erased for t in ends):
            db.execute(delete(Upload).where(Upload.id == upload_id))
