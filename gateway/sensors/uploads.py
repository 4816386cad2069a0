"""Posted batches wait in the database, from their acknowledgement until their seconds are in the timeline.

A row is new until the device's owner has seen it. The owner plays a recent one at once, and leaves an old one
to the late lane. Either way the row stays for a little longer, so that a crash loses nothing.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import islice

import numpy as np
from sqlalchemy import ColumnElement, delete, exists, func, or_, select, update
from sqlalchemy.orm import Session

from gateway.common.errors import UnavailableError
from gateway.sensors.batches import Batch
from gateway.store.disk import RESERVE_BYTES, database_room_bytes
from gateway.store.tables import Device, Sender, Upload
from processors.blocks import Signal

LIVE_S = 75.0  # a batch that reaches further back is late
# Processed points are kept this long. After a crash, they bring the processors up to the chunk that was open.
KEPT_S = 48.0

# For each device. A night of ECG at 500 Hz has 14 million points, and a week in 12 s batches 50,000 a signal.
MAX_WAITING_POINTS = 30_000_000
MAX_WAITING_BATCHES = 120_000

_QUIET_S = 5  # an upload is taken up once it pauses, so that its batches can be put in order
_PATIENCE_S = 60  # or once a batch has waited this long
_WINDOW_S = 300
_WINDOW_BATCHES, _WINDOW_POINTS = 500, 400_000
_LIVE_AT_ONCE_S = 400  # of signal, whose blocks fit in the bus's queue
_IDS_AT_ONCE = 2000

_WAITS = Upload.next_t.is_not(None)
_IS_LATE = _WAITS & ~Upload.is_new
_IS_PAIRED = exists().where(Device.id == Sender.device, Device.created_at == Sender.paired_at)
_HAS_ROWS = exists().where(Upload.device == Sender.device)


@dataclass(frozen=True, slots=True)
class Stored:
    """A row's batch, or a part of it. A batch with no times has that of its arrival."""

    id: int
    device: str
    batch: Batch
    received_at: float
    last_t: float


@dataclass(frozen=True, slots=True)
class News:
    live: list[Stored]
    uploading: set[str]  # the devices that have sent late batches
    batteries: dict[str, int]
    has_more: bool


@dataclass(frozen=True, slots=True)
class Window:
    """A device's earliest waiting points."""

    device: str
    parts: list[Stored]
    start_t: float
    end_t: float
    last_t: dict[int, float]  # of each row that has points in it

    @property
    def kept_t(self) -> float:
        """Once the window has been processed, no earlier point is needed."""
        return min(self.end_t, max(self.last_t.values(), default=self.start_t)) - KEPT_S


@dataclass(frozen=True, slots=True)
class Backlog:
    device: str
    paired: bool
    batches: int
    points: int
    since: float  # the time of the earliest point
    until: float


def require_room(db: Session, device: str, *, recent: bool) -> None:
    """Recent batches soon leave again, so they are still taken when a backlog or the disk stops late ones."""
    room_bytes = database_room_bytes(db)
    if room_bytes is not None and room_bytes < (RESERVE_BYTES / 2 if recent else RESERVE_BYTES):
        raise UnavailableError("disk_full", "The gateway's disk is nearly full. Send this batch again later.")
    query = select(func.count(), func.sum(Upload.count)).where(Upload.device == device)
    batches, points = db.execute(query.where(Upload.is_new) if recent else query).one()
    if batches >= MAX_WAITING_BATCHES or (points or 0) >= MAX_WAITING_POINTS:
        raise UnavailableError("overloaded", "Its earlier uploads are not done yet. Try again shortly.")


def put(db: Session, device: str, batch: Batch, now_t: float) -> None:
    t = np.full(len(batch.values), now_t) if batch.t is None else batch.t
    first_t, last_t = (float(t[0]), float(t[-1])) if len(t) else (now_t, now_t)
    columns = (t, batch.values) if batch.device_t is None else (t, batch.values, batch.device_t)
    clock = "unix" if batch.t is not None else "none" if batch.device_t is None else "own"
    upload = Upload(device=device, signal=batch.signal, unit=batch.unit, received_at=now_t, is_new=True)
    upload.first_t, upload.next_t, upload.last_t = first_t, first_t, last_t
    upload.count, upload.points = len(t), np.column_stack(columns).astype("<f8").tobytes()
    upload.details = {"clock": clock, "seq": batch.seq, "rate": batch.rate_hz, "lead_off": batch.lead_off}
    db.add(upload)


def _stored(upload: Upload, from_t: float = -np.inf, until_t: float = np.inf) -> Stored:
    details = upload.details or {"clock": "unix"}
    signal: Signal = upload.signal  # type: ignore[assignment]
    table = (
        np.frombuffer(upload.points, "<f8").reshape(upload.count, -1) if upload.count else np.empty((0, 2))
    )
    table = table[(table[:, 0] >= from_t) & (table[:, 0] < until_t)]
    batch = Batch(
        signal,
        table[:, 1:4] if signal == "acc" else table[:, 1],
        upload.unit,
        table[:, 0] if details["clock"] == "unix" else None,
        table[:, -1] if details["clock"] == "own" else None,
        details.get("seq"),
        details.get("rate"),
        details.get("lead_off", False),
    )
    return Stored(upload.id, upload.device, batch, upload.received_at, upload.last_t)


def with_news(db: Session) -> set[str]:
    return set(db.scalars(select(Upload.device).where(Upload.is_new).distinct()))


def take_news(
    db: Session, devices: Collection[str], live: Collection[str], gone: Collection[str], now_t: float
) -> News:
    """Takes the recent rows of the `live` devices. Others stay new until they are old or `gone`."""
    is_late = Upload.device.in_(devices) & ((Upload.first_t < now_t - LIVE_S) | Upload.device.in_(gone))
    late = db.execute(
        select(Upload.id, Upload.device).where(Upload.is_new, is_late).limit(_IDS_AT_ONCE)
    ).all()
    db.execute(update(Upload).where(Upload.id.in_([row.id for row in late])).values(is_new=False))
    query = select(Upload.id, Upload.last_t - Upload.first_t, Upload.count).where(
        Upload.device.in_(live), ~is_late
    )
    ids, total_s, total_points = [], 0.0, 0
    recent = db.execute(query.where(Upload.is_new).order_by(Upload.id).limit(_WINDOW_BATCHES + 1)).all()
    for row, span_s, count in recent[:_WINDOW_BATCHES]:
        if total_s < _LIVE_AT_ONCE_S and total_points < _WINDOW_POINTS:
            ids.append(row)
        total_s, total_points = total_s + span_s, total_points + count
    rows = [_stored(row) for row in db.scalars(select(Upload).where(Upload.id.in_(ids)).order_by(Upload.id))]
    db.execute(update(Upload).where(Upload.id.in_(ids)).values(is_new=False, next_t=None))
    levels = db.execute(select(Sender.device, Sender.battery).where(Sender.device.in_(devices)))
    batteries = {device: level for device, level in levels if level is not None}
    has_more = len(recent) > len(rows) or len(late) == _IDS_AT_ONCE
    return News(rows, {row.device for row in late}, batteries, has_more)


def make_late(db: Session, ids: Collection[int]) -> None:
    for some in _in_groups(ids):
        db.execute(update(Upload).where(some).values(next_t=Upload.first_t))


def has_rows(db: Session, devices: Collection[str]) -> set[str]:
    return set(db.scalars(select(Upload.device).where(Upload.device.in_(devices)).distinct()))


def start_over(db: Session, devices: Collection[str]) -> None:
    """What an earlier owner had processed may not have reached the timeline, which counts a second once."""
    begun = or_(Upload.next_t.is_(None), Upload.next_t > Upload.first_t)
    db.execute(update(Upload).where(Upload.device.in_(devices), begun).values(next_t=Upload.first_t))


def waiting(db: Session, now: float) -> dict[str, bool]:
    """The devices that have late points waiting, and whether those are due."""
    query = select(Upload.device, func.min(Upload.received_at), func.max(Upload.received_at)).where(_IS_LATE)
    return {
        device: abs(now - last) >= _QUIET_S or now - first >= _PATIENCE_S
        for device, first, last in db.execute(query.group_by(Upload.device))
    }


def next_window(db: Session, device: str) -> Window | None:
    query = select(Upload.id, Upload.next_t, Upload.count).where(Upload.device == device, _IS_LATE)
    if not (earliest := db.execute(query.order_by(Upload.next_t).limit(_WINDOW_BATCHES + 1)).all()):
        return None
    start_t = earliest[0].next_t
    end_t, total = start_t + _WINDOW_S, 0
    ids: list[int] = []
    for upload_id, next_t, count in earliest:
        assert next_t is not None
        if next_t >= end_t or len(ids) == _WINDOW_BATCHES or total >= _WINDOW_POINTS:
            end_t = min(end_t, max(next_t, start_t + 1))
            break
        ids.append(upload_id)
        total += count
    rows = db.scalars(select(Upload).where(Upload.id.in_(ids)).order_by(Upload.id))
    parts = [_stored(row, row.next_t or 0, end_t) for row in rows]
    filled = [part for part in parts if len(part.batch.values) or part.batch.t is None]
    return Window(device, filled, start_t, end_t, {part.id: part.last_t for part in parts})


def finish(db: Session, windows: Iterable[Window], spent: Collection[int]) -> None:
    """Notes that the windows have been processed, and deletes the rows that are no longer needed."""
    for window in windows:
        rows, kept_t = update(Upload).where(Upload.id.in_(window.last_t)), window.kept_t
        db.execute(rows.where(Upload.last_t < window.end_t).values(next_t=None))
        db.execute(rows.where(Upload.last_t >= window.end_t).values(next_t=window.end_t))
        db.execute(rows.where(Upload.first_t < kept_t, Upload.last_t >= kept_t).values(first_t=kept_t))
    for some in _in_groups(spent):
        db.execute(delete(Upload).where(some))


def _in_groups(ids: Collection[int]) -> Iterable[ColumnElement[bool]]:
    rest = iter(ids)
    while some := list(islice(rest, _IDS_AT_ONCE)):
        yield Upload.id.in_(some)


def unpaired(db: Session) -> list[Device]:
    """The devices, as they were, whose batches still wait although they have been unpaired."""
    return [
        Device(id=each.device, driver=each.driver, address="", options=each.options, record=each.record,
               created_at=each.paired_at)
        for each in db.scalars(select(Sender).where(~_IS_PAIRED, _HAS_ROWS))
    ]  # fmt: skip


def any_drained(db: Session) -> bool:
    return db.scalar(select(Sender.device).where(~_IS_PAIRED, ~_HAS_ROWS).limit(1)) is not None


def forget_drained(db: Session) -> None:
    db.execute(delete(Sender).where(~_IS_PAIRED, ~_HAS_ROWS))


def backlog(db: Session) -> list[Backlog]:
    """What has been acknowledged and not yet processed."""
    totals = func.count(), func.sum(Upload.count), func.min(Upload.next_t), func.max(Upload.last_t)
    query = select(Upload.device, *totals).where(_WAITS).group_by(Upload.device).order_by(Upload.device)
    rows = db.execute(query).all()
    paired = set(db.scalars(select(Device.id).where(Device.id.in_([row.device for row in rows]))))
    return [
        Backlog(device, device in paired, batches, int(points), since or 0, until)
        for device, batches, points, since, until in rows
    ]
