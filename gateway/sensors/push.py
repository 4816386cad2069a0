"""Takes in what a device posts: leaves out repeats, stores the rest, and tells the device's owner.

All that it remembers is in the database, so a device may post to any copy of the API.
"""

import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sqlalchemy.orm import Session

from gateway.bus.bus import Bus
from gateway.common.errors import ConflictError
from gateway.sensors import uploads
from gateway.sensors.batches import MAX_AHEAD_S, UNITS, Batch, BatchError, Delivery
from gateway.sensors.drivers import driver_named, signals_of
from gateway.sensors.pairing import spec_of
from gateway.sensors.spec import DeviceSpec
from gateway.sensors.timing.points import Spans
from gateway.store.database import Database, fetch
from gateway.store.tables import Device, Sender
from processors.blocks import UNEVEN

_REMEMBERED_BATCHES = 16

# For each signal: its `unit`, the `spans` that its points have covered, and the `sums` of its last batches.
Seen = dict[str, dict[str, Any]]


@dataclass(frozen=True, slots=True)
class Receipt:
    accepted: int
    ignored: int  # points that came before


def takes_batches(driver: str) -> bool:
    return driver_named(driver).remote and driver != "phone"


def require_batches(device: Device) -> None:
    if not takes_batches(device.driver):
        message = (
            f"'{device.id}' has the driver {device.driver}. Only push, galaxy-watch and mqtt take batches."
        )
        raise ConflictError("wrong_driver", message)


async def accept(database: Database, bus: Bus, device_id: str, delivery: Delivery, now_t: float) -> Receipt:
    """Returns once the batches are on disk. After an error none of them is, and they must be sent again."""
    receipt = await database.write(store, device_id, delivery, now_t)
    if bus.problem is None:
        bus.note("uploads", device_id)
    return receipt


def store(db: Session, device_id: str, delivery: Delivery, now_t: float) -> Receipt:
    device = fetch(db, Device, device_id, "device", lock=True)
    require_batches(device)
    recent = all(batch.t is None or now_t - batch.t[0] <= uploads.LIVE_S for batch in delivery.batches)
    uploads.require_room(db, device_id, recent=recent)
    sender = db.get(Sender, device_id) or Sender(device=device_id)
    if sender.paired_at != device.created_at:
        sender.paired_at, sender.seen, sender.battery = device.created_at, {}, None
    sender.driver, sender.options, sender.record = device.driver, device.options, device.record
    sender.battery = sender.battery if delivery.battery is None else delivery.battery
    seen, accepted = dict(sender.seen), 0
    for batch in delivery.batches:
        if new := without_repeats(spec_of(device), batch, seen, now_t):
            uploads.put(db, device_id, new, now_t)
            accepted += len(new.values)
    sender.seen = seen
    db.add(sender)
    return Receipt(accepted, sum(batch.sent_points for batch in delivery.batches) - accepted)


def without_repeats(spec: DeviceSpec, batch: Batch, seen: Seen, now_t: float) -> Batch | None:
    """The part of the batch that is new, which is added to `seen`. Raises `BatchError`."""
    if batch.signal not in (signals := signals_of(spec)):
        raise BatchError(f"signal: This device sends {', '.join(signals)}, not {batch.signal!r}.")
    known = dict(seen.get(batch.signal, {}))
    known["unit"] = batch.unit or known.get("unit", UNITS[batch.signal][0])
    seen[batch.signal], batch = known, replace(batch, unit=known["unit"])
    if batch.t is not None and batch.signal not in UNEVEN:
        # A span that ends in the future dates from before the clock was set back, and its times come again.
        spans = Spans([span for span in known.get("spans", ()) if span[1] <= now_t + MAX_AHEAD_S])
        if not (new := ~spans.covers(batch.t)).any():
            return None
        spans.add(batch.t[new])
        known["spans"] = spans.as_list()
        return batch.part(new)
    marks = [each for each in (batch.t, batch.device_t, batch.seq) if each is not None]
    if marks:  # with none of them, equal batches may well be a flat signal
        checksum = zlib.crc32(np.hstack([*marks, batch.values.ravel()]).tobytes())
        if checksum in known.get("sums", ()):
            return None
        known["sums"] = [*known.get("sums", ()), checksum][-_REMEMBERED_BATCHES:]
    return batch
