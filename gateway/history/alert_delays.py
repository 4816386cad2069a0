"""How long a device may be unworn or silent. Its own delay comes before its owner's, and the setting's."""

from collections.abc import Collection, Mapping

from sqlalchemy import func, or_, select
from sqlalchemy.orm import Session

from gateway.common.policy import Policy
from gateway.store.database import fetch
from gateway.store.tables import Device, User

_DELAYS = ("alert_not_worn_s", "alert_silent_s")  # the names of the settings, and of the columns


def policies(db: Session, devices: Collection[str], policy: Policy) -> dict[str, Policy]:
    """The policy of each device whose delays are not simply the settings."""
    columns = (func.coalesce(getattr(Device, name), getattr(User, name)) for name in _DELAYS)
    query = select(Device.id, *columns).outerjoin(User).where(Device.id.in_(devices))
    found = {}
    for device, *delays in db.execute(query):
        if own := {name: delay for name, delay in zip(_DELAYS, delays, strict=True) if delay is not None}:
            found[device] = policy.model_copy(update=own)
    return found


def change(
    db: Session, table: type[User] | type[Device], key: str, delays: Mapping[str, float | None]
) -> None:
    row = fetch(db, table, key, table.__name__.lower())
    for name, delay in delays.items():
        setattr(row, name, delay)


def listed(db: Session, table: type[User] | type[Device]) -> dict[str, dict[str, float | None]]:
    """The users or the devices that have a delay of their own."""
    columns = [getattr(table, name) for name in _DELAYS]
    query = select(table.id, *columns).where(or_(*(each.is_not(None) for each in columns))).order_by(table.id)
    return {key: dict(zip(_DELAYS, delays, strict=True)) for key, *delays in db.execute(query)}
