"""The stored queue of what each hook has yet to be sent. Its rules take the time as an argument.

A hook is sent one delivery at a time, by the process that holds its lease. While its receiver is away the
whole hook waits, which keeps the order. A delivery that the receiver refuses waits alone, and others pass it.
"""

import time
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, delete, event, insert, or_, select, update
from sqlalchemy.orm import InstrumentedAttribute, Session

from gateway.common import metrics
from gateway.common.ids import new_id
from gateway.history.events import as_stored
from gateway.integrations.hooks.channel import DeliveryError
from gateway.store.tables import Delivery, HistoryEvent, Hook

LEASE_S = 45
KEEP_S, MAX_WAITING = 3 * 86400, 10_000  # for each hook that fails
_FIRST_WAIT_S = 5
_LONGEST_AWAY_S, _LONGEST_REFUSED_S = 300, 3600  # between two tries


@dataclass(frozen=True, slots=True)
class Claim:
    hook: Hook
    delivery: Delivery
    event: dict[str, Any]


def follow_events() -> None:
    """From now on, whichever transaction of this process stores an event also stores its deliveries."""
    if not event.contains(HistoryEvent, "after_insert", _queue):
        event.listen(HistoryEvent, "after_insert", _queue)


def _queue(_: object, db: Connection, row: HistoryEvent) -> None:
    query = select(Hook.id, Hook.types).where(
        or_(Hook.user.is_(None), Hook.user == row.user), or_(Hook.device.is_(None), Hook.device == row.device)
    )
    about: dict[str, Any] = {"event_id": row.id}
    if row.body.get("reason") == "user_deleted":  # a door must still hear it, so it outlasts them, nameless
        about = {"parting": {**row.body, "user": None, "device": None}}
    # The lock keeps a hook that is removed just now from failing the event's transaction.
    for hook, types in db.execute(query.with_for_update(read=True, key_share=True)).all():
        if row.type in types:
            values = {"hook_id": hook, "message": f"msg_{new_id()}", "created_at": time.time(), **about}
            db.execute(insert(Delivery).values(values))


def _is_due(column: InstrumentedAttribute[float], now: float, longest_s: float) -> ColumnElement[bool]:
    """A time further ahead than any wait shows that the clock was set back."""
    return ~column.between(now + 1e-3, now + 2 * longest_s)


def due_hooks(db: Session, now: float) -> list[str]:
    waiting = select(Delivery.id).where(
        Delivery.hook == Hook.id, _is_due(Delivery.due_at, now, _LONGEST_REFUSED_S)
    )
    return list(
        db.scalars(select(Hook.id).where(_is_due(Hook.due_at, now, _LONGEST_AWAY_S), waiting.exists()))
    )


def claim(db: Session, hook_id: str, now: float) -> Claim | None:
    """The hook's next delivery, which no other process gets for `LEASE_S`."""
    due = select(Hook).where(Hook.id == hook_id, _is_due(Hook.due_at, now, _LONGEST_AWAY_S))
    if (hook := db.scalar(due.with_for_update(key_share=True))) is None:
        return None
    query = (
        select(Delivery, HistoryEvent)
        .outerjoin(HistoryEvent)
        .where(Delivery.hook == hook_id, _is_due(Delivery.due_at, now, _LONGEST_REFUSED_S))
    )
    while found := db.execute(query.order_by(Delivery.id).limit(1)).first():
        delivery, row = found
        if row is None or hook.user in (None, row.user):
            hook.due_at = now + LEASE_S
            return Claim(hook, delivery, as_stored(row) if row else dict(delivery.parting or {}))
        db.delete(delivery)  # a correction has given the event to somebody else
    return None


def release(db: Session, claimed: Claim) -> None:
    """End the lease, unless it has run out and another process has the hook."""
    db.execute(update(Hook).filter_by(id=claimed.hook.id, due_at=claimed.hook.due_at).values(due_at=0))


def settle(db: Session, claimed: Claim, failure: DeliveryError | None, now: float) -> None:
    """The hook or the delivery may have been erased since the claim."""
    hook, tries = claimed.hook.id, claimed.delivery.tries + 1
    release(db, claimed)
    note(db, hook, failure, now)
    if failure is None:
        db.execute(delete(Delivery).filter_by(id=claimed.delivery.id))
        return
    wait_s = _FIRST_WAIT_S * 2 ** min(tries - 1, 20)
    due_at = now + min(wait_s, _LONGEST_REFUSED_S) if failure.only_this else 0
    db.execute(update(Delivery).filter_by(id=claimed.delivery.id).values(tries=tries, due_at=due_at))
    if not failure.only_this:
        db.execute(update(Hook).filter_by(id=hook).values(due_at=now + min(wait_s, _LONGEST_AWAY_S)))
    _drop_oldest(db, hook, now)


def note(db: Session, hook_id: str, failure: DeliveryError | None, now: float) -> None:
    values = {"failed_at": now, "last_failure": str(failure)} if failure else {"delivered_at": now}
    db.execute(update(Hook).filter_by(id=hook_id).values(values))


def _drop_oldest(db: Session, hook: str, now: float) -> None:
    newest = select(Delivery.id).filter_by(hook=hook).order_by(Delivery.id.desc())
    excess = db.scalar(newest.offset(MAX_WAITING).limit(1)) or 0
    old = or_(Delivery.created_at < now - KEEP_S, Delivery.id <= excess)
    if dropped := db.connection().execute(delete(Delivery).where(Delivery.hook == hook, old)).rowcount:
        metrics.DROPS.labels("hooks").inc(dropped)
