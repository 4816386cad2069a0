"""Late points wait in the database, from the answer to their batch until they are in the timeline."""

import time
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from sqlalchemy import delete, func, select, update
from sqlalchemy.orm import Session

from gateway.store.tables import Device, Upload
from processors.blocks import Floats, Signal

# For each device. A night of ECG at 500 Hz has 14 million points, and a week in 12 s batches 50,000 a signal.
MAX_WAITING_POINTS = 30_000_000
MAX_WAITING_BATCHES = 120_000

_QUIET_S = 5  # an upload is taken up once it pauses, so that its batches can be put in order
_PATIENCE_S = 60  # or once a batch has waited this long
_WINDOW_S = 300
_WINDOW_BATCHES, _WINDOW_POINTS = 500, 400_000


@dataclass(frozen=True, slots=True, eq=False)
class Points:
    """At least one, in the order of `t`."""

    signal: Signal
    unit: str
    t: Floats
    values: Floats


@dataclass(frozen=True, slots=True)
class UploadWindow:
    """A device's earliest waiting points."""

    points: list[Points]
    start_t: float
    end_t: float
    received_at: float
    ids: list[int]


def put(db: Session, device: str, batches: Iterable[Points]) -> None:
    if db.get(Device, device) is None:
        return
    for each in batches:
        about = {"first_t": float(each.t[0]), "last_t": float(each.t[-1]), "count": len(each.t)}
        points = np.column_stack((each.t, each.values)).astype("<f8").tobytes()
        kind = {"device": device, "signal": each.signal, "unit": each.unit}
        db.add(Upload(received_at=time.time(), points=points, **kind, **about))


def is_full(db: Session, device: str) -> bool:
    batches, points = db.execute(
        select(func.count(), func.sum(Upload.count)).where(Upload.device == device)
    ).one()
    return bool(batches >= MAX_WAITING_BATCHES or (points or 0) >= MAX_WAITING_POINTS)


def waiting(db: Session, now: float) -> dict[str, bool]:
    """The devices that have points waiting, and whether those are due."""
    query = select(Upload.device, func.min(Upload.received_at), func.max(Upload.received_at))
    return {
        device: abs(now - last) >= _QUIET_S or now - first >= _PATIENCE_S
        for device, first, last in db.execute(query.group_by(Upload.device))
    }


def next_window(db: Session, device: str) -> UploadWindow | None:
    query = select(Upload.id, Upload.first_t, Upload.count).where(Upload.device == device)
    if not (earliest := db.execute(query.order_by(Upload.first_t).limit(_WINDOW_BATCHES + 1)).all()):
        return None
    start_t = earliest[0][1]
    end_t, total = start_t + _WINDOW_S, 0
    ids: list[int] = []
    for upload_id, first_t, count in earliest:
        if first_t >= end_t or len(ids) == _WINDOW_BATCHES or total >= _WINDOW_POINTS:
            end_t = min(end_t, max(first_t, start_t + 1))
            break
        ids.append(upload_id)
        total += count
    points, received_at = [], 0.0
    for upload in db.scalars(select(Upload).where(Upload.id.in_(ids)).order_by(Upload.id)):
        table = np.frombuffer(upload.points, "<f8").reshape(upload.count, -1)
        table = table[(table[:, 0] >= upload.first_t) & (table[:, 0] < end_t)]
        received_at = max(received_at, upload.received_at)
        if len(table):
            values = table[:, 1:] if upload.signal == "acc" else table[:, 1]
            points.append(Points(upload.signal, upload.unit, table[:, 0], values))  # type: ignore[arg-type]
    return UploadWindow(points, start_t, end_t, received_at, ids)


def finish(db: Session, window: UploadWindow) -> None:
    db.execute(delete(Upload).where(Upload.id.in_(window.ids), Upload.last_t < window.end_t))
    db.execute(update(Upload).where(Upload.id.in_(window.ids)).values(first_t=window.end_t))
