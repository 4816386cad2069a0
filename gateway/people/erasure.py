"""Erases what is stored about a user, and keeps a later user or device with the same id apart from it."""

import math
import time
from collections.abc import Collection
from itertools import count

import numpy as np
from sqlalchemy import delete, select, update
from sqlalchemy.orm import InstrumentedAttribute, Session

from gateway.access import audit, lockouts
from gateway.common.ids import MAX_ID_LENGTH
from gateway.people import assignments
from gateway.people.assignments import Assignments
from gateway.store.tables import (
    Assignment,
    CaptureRow,
    Delivery,
    Device,
    HistoryEvent,
    LoginSession,
    RecordingRow,
    Sender,
    Track,
    Upload,
    User,
)

# The type under which an erased user's `auth` event waits for the broker. A door must still hear it.
PARTING = "parting"


def erase(db: Session, user: User, *, everything: bool) -> list[str]:
    """Delete the user, whose sessions must have ended. Gives the ids of the devices that went with them.

    Their tokens, enrollments, hooks and timeline go with their row. With `everything`, so do their logins
    and devices, and their recordings are marked for `gateway/history/filing.py` to delete.
    """
    audit.forget_user(db, user.id)
    uploads = waiting_uploads(db, user.id)
    worn = set(db.scalars(select(Assignment.device).where(Assignment.user == user.id)))
    db.execute(update(Assignment).where(Assignment.user == user.id).values(erased=True, purged=everything))
    db.execute(delete(Delivery).where(Delivery.event.in_(select(HistoryEvent.id).filter_by(user=user.id))))
    db.execute(delete(HistoryEvent).where(HistoryEvent.user == user.id, HistoryEvent.type != "auth"))
    removed = []
    for device in db.scalars(select(Device).where(Device.user == user.id).with_for_update()).all():
        if everything or device.driver == "phone":
            db.delete(device)
            lockouts.clear(db, lockouts.of_device(device.id))
            removed.append(device.id)
        else:
            device.record = False
            assignments.give(db, device.id, None, time.time())
    _erase_uploads(db, Assignments(db, worn), uploads)
    if everything:
        _erase_logins(db, user.id, Assignments(db, worn, -math.inf))
    lockouts.clear_user(db, user.id)
    db.flush()
    db.delete(user)
    return removed


def waiting_uploads(db: Session, user: str) -> list[int]:
    """The batches that have samples of the user."""
    known = Assignments(db, set(db.scalars(select(Assignment.device).where(Assignment.user == user))))
    query = select(Upload.id, Upload.device, Upload.first_t, Upload.last_t).where(
        Upload.device.in_(list(known))
    )
    return [
        upload
        for upload, device, first_t, last_t in db.execute(query)
        if any(each.user == user for each in known.between(device, first_t, math.nextafter(last_t, math.inf)))
    ]


def _erase_uploads(db: Session, known: Assignments, uploads: list[int]) -> None:
    """A batch that reaches into another wearer's time keeps that part."""
    for upload_id in uploads:
        if (upload := db.get(Upload, upload_id)) is None:
            continue
        table = np.empty((0, 1))
        if upload.count and not all(
            each.erased for each in known.between(upload.device, upload.first_t, upload.last_t)
        ):
            table = np.frombuffer(upload.points, "<f8").reshape(upload.count, -1)
            table = table[
                [t >= upload.first_t and not known.at(upload.device, t).erased for t in table[:, 0]]
            ]
        if len(table):
            upload.first_t, upload.last_t = float(table[0, 0]), float(table[-1, 0])
            upload.next_t = upload.next_t and min(max(upload.next_t, upload.first_t), upload.last_t)
            upload.points, upload.count = table.tobytes(), len(table)
        else:
            db.delete(upload)
        db.flush()


def _erase_logins(db: Session, user: str, known: Assignments) -> None:
    theirs = HistoryEvent.user == user
    db.execute(update(HistoryEvent).where(theirs, HistoryEvent.unsent).values(type=PARTING, user=None))
    db.execute(delete(HistoryEvent).where(theirs))
    db.execute(delete(LoginSession).where(LoginSession.user == user))
    for device in known:  # the tries at their own sensors in which nobody was identified
        for owner in known.owners_between(device, -math.inf, math.inf):
            if owner.purged:
                since, until = max(owner.since, 0), min(owner.until, 1e12)
                event, capture = (
                    HistoryEvent.t.between(since, until),
                    CaptureRow.created_at.between(since, until),
                )
                db.execute(
                    delete(HistoryEvent).filter_by(device=device, user=None, unsent=False).where(event)
                )
                db.execute(delete(CaptureRow).filter_by(device=device, user=None).where(capture))
    for row in db.scalars(select(CaptureRow).where(CaptureRow.state == "enrolled")):
        if row.findings and user in (twins := row.findings.get("resembles", ())):
            row.findings = {**row.findings, "resembles": [other for other in twins if other != user]}


def forget_devices(db: Session) -> None:
    """Forget even the ids of removed devices that only erased users had, once their files are gone."""
    devices = set(db.scalars(select(Assignment.device).where(Assignment.purged)))
    others = select(Assignment.device).where(
        ~Assignment.purged, Assignment.erased | Assignment.user.is_not(None)
    )
    devices -= set(db.scalars(others))
    for column in (Device.id, Track.device, HistoryEvent.device, RecordingRow.device, Upload.device):
        devices -= set(db.scalars(select(column).where(column.in_(devices)).distinct()))
    db.execute(delete(Sender).where(Sender.device.in_(devices)))
    db.execute(delete(Assignment).where(Assignment.device.in_(devices)))


def retire_user(db: Session, user: str) -> None:
    """Call it before a user is created. The logins of an earlier user with that id get another id."""
    _retire(db, user, User.id, (HistoryEvent.user, LoginSession.user))


def retire_device(db: Session, device: str) -> None:
    """Call it before a device is paired. The history of an earlier one with that id gets another id."""
    traces = Assignment.device, HistoryEvent.device  # a timeline alone was made for this one, as in the demo
    if any(db.scalar(select(column).where(column == device).limit(1)) for column in traces):
        _retire(
            db,
            device,
            Device.id,
            (Assignment.device, Track.device, HistoryEvent.device, Upload.device, Sender.device),
        )


def _retire(
    db: Session,
    name: str,
    present: InstrumentedAttribute[str],
    columns: Collection[InstrumentedAttribute[str] | InstrumentedAttribute[str | None]],
) -> None:
    def is_used(each: str) -> bool:
        return any(db.scalar(select(column).where(column == each).limit(1)) for column in (present, *columns))

    if not is_used(name):
        return
    endings = ("-removed" if number == 1 else f"-removed-{number}" for number in count(1))
    names = (name[: MAX_ID_LENGTH - len(ending)] + ending for ending in endings)
    retired = next(each for each in names if not is_used(each))
    for column in columns:
        db.execute(update(column.class_).where(column == name).values({column: retired}))
