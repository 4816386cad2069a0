"""Which devices are paired. The `devices` role of each gateway follows this table."""

import asyncio
import json
import time
from collections.abc import Callable, Mapping
from typing import Any

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from gateway.access import lockouts
from gateway.bus import topics
from gateway.bus.bus import Bus
from gateway.bus.events import Alert
from gateway.bus.live import LiveState
from gateway.common.errors import ConflictError, InvalidError
from gateway.common.ids import MAX_ID_LENGTH, new_id
from gateway.people import assignments, erasure
from gateway.people.roster import Roster
from gateway.sensors.drivers import DRIVERS, validate
from gateway.sensors.spec import DeviceConfigError, DeviceSpec
from gateway.store.database import Database, fetch
from gateway.store.tables import Device, DeviceState, HistoryEvent, User

MAX_DEVICES = 5000

_REST_S_A_DEVICE, _LONGEST_REST_S = 0.002, 0.5

Move = Callable[[Session, str, str | None, float], None]  # takes a device, a user and a time


def spec_of(device: Device) -> DeviceSpec:
    return DeviceSpec(device.id, device.driver, device.address, device.options)


def all_devices(db: Session) -> list[Device]:
    return list(db.scalars(select(Device).order_by(Device.id)))


async def rest_after_reading(devices: int) -> None:
    """For a role that reads the whole table at each change: pairing hundreds would fill its core."""
    await asyncio.sleep(min(devices * _REST_S_A_DEVICE, _LONGEST_REST_S))


def find_device(db: Session, device_id: str) -> Device:
    return fetch(db, Device, device_id, "device")


def is_phone_of(device: Device, user: str | None) -> bool:
    return device.driver == "phone" and user is not None and device.user == user


def phones_of(db: Session, user: str | None) -> set[str]:
    return {
        device.id
        for device in db.scalars(select(Device).where(Device.user == user))
        if is_phone_of(device, user)
    }


def clear_retained(bus: Bus, device_id: str) -> None:
    for kind in ("status", "wear", "summary"):
        bus.retain(topics.event(device_id, kind), b"")


class Pairing:
    def __init__(self, database: Database, bus: Bus, live: LiveState, roster: Roster) -> None:
        self._database = database
        self._bus = bus
        self._live = live
        self._roster = roster

    async def pair(
        self,
        spec: DeviceSpec,
        *,
        name: str | None = None,
        gateway: str | None = None,
        user: str | None = None,
        record: bool = False,
    ) -> Device:
        device = Device(id=spec.id, name=name, user=user, record=record, created_at=time.time())
        _set(device, await asyncio.to_thread(_checked, spec))
        device.gateway = None if DRIVERS[device.driver].remote else gateway or self._live.default_gateway()
        await self._database.write(_insert, device)
        await self._announce(device.id)
        return device

    async def ensure_phone(self, user: str) -> None:
        """Pair a `phone` device for the user, unless they have one."""
        if not await self._database.read(phones_of, user):
            devices = await self._database.read(all_devices)
            wanted = f"phone-{user}"
            free = len(wanted) <= MAX_ID_LENGTH and all(device.id != wanted for device in devices)
            await self.pair(DeviceSpec(wanted if free else f"phone-{new_id()}", "phone", ""), user=user)

    async def change(
        self,
        device_id: str,
        fields: Mapping[str, Any],
        options: Mapping[str, Any],
        since: float | None = None,
        move: Move | None = None,
    ) -> Device:
        """Set `fields` of the row, and merge `options` into its own; an option set to null is removed.

        With `since`, its user has had it from then on, and `move` gives it to them with what is stored.
        """
        if options or "address" in fields:
            old = await self._database.read(find_device, device_id)
            address = fields.get("address", old.address)
            if address != old.address:  # or the old USB device would still be found by its number
                options = {"serial_number": None, **options}
            merged = {name: value for name, value in {**old.options, **options}.items() if value is not None}
            spec = DeviceSpec(old.id, old.driver, address, merged)
            fields = {**fields, **await asyncio.to_thread(_checked, spec)}
        device = await self._database.write(_update, device_id, fields, since, move)
        await self._announce(device_id)
        return device

    async def unpair(self, device_id: str) -> None:
        await self._database.write(_remove, device_id)
        await self._announce(device_id)
        self._bus.note("tokens")
        clear_retained(self._bus, device_id)  # its own gateway does so too, but may be switched off

    async def _announce(self, device_id: str) -> None:
        self._bus.note("devices")
        await self._roster.refresh(device_id)  # so that the answer to the request already holds


def _checked(spec: DeviceSpec) -> dict[str, Any]:
    try:
        json.dumps(spec.options, ensure_ascii=False, allow_nan=False).encode()
    except ValueError as error:
        raise InvalidError(
            "bad_device", "An option holds NaN, an infinity, or text that is not Unicode."
        ) from error
    try:
        spec = validate(spec)
    except DeviceConfigError as error:
        raise InvalidError("bad_device", str(error)) from error
    return {"driver": spec.driver, "address": spec.address, "options": dict(spec.options)}


def _set(device: Device, fields: Mapping[str, Any]) -> None:
    for name, value in fields.items():
        setattr(device, name, value)


def _check_address_is_free(db: Session, device: Device, address: str) -> None:
    if device.gateway is not None and not DRIVERS[device.driver].simulated and device.driver != "camera":
        same = select(Device.id).where(Device.gateway == device.gateway, Device.address == address)
        if other := db.scalar(same):
            raise ConflictError("address_in_use", f"{address} is already paired as '{other}'.")


def _insert(db: Session, device: Device) -> None:
    if db.get(Device, device.id):
        raise ConflictError(
            "exists", f"There is already a device '{device.id}'. Choose another id, or remove it."
        )
    if db.execute(select(func.count(Device.id))).scalar_one() >= MAX_DEVICES:
        raise ConflictError("too_many", f"At most {MAX_DEVICES} devices can be paired.")
    _check_address_is_free(db, device, device.address)
    if device.user is not None:
        fetch(db, User, device.user, "user")
    erasure.retire_device(db, device.id)
    db.add(device)
    assignments.give(db, device.id, device.user, device.created_at)


def _update(
    db: Session, device_id: str, fields: Mapping[str, Any], since: float | None, move: Move | None
) -> Device:
    device = fetch(db, Device, device_id, "device", lock=True)
    if fields.get("address", device.address) != device.address:
        _check_address_is_free(db, device, fields["address"])
    if fields.get("user") is not None:
        fetch(db, User, fields["user"], "user")
    if since is not None and move is not None:
        move(db, device_id, fields["user"], since)
    elif fields.get("user", device.user) != device.user:
        assignments.give(db, device_id, fields["user"], time.time())
    _set(device, fields)
    return device


def _remove(db: Session, device_id: str) -> None:
    """Its alerts end with it, or whoever was told of one would wait for ever."""
    device, now = find_device(db, device_id), time.time()
    state, wearers = db.get(DeviceState, device_id), assignments.Assignments(db, [device_id])
    began: dict[Any, float] = state.alerts if state else {}
    db.delete(device)
    assignments.give(db, device_id, None, now)
    for reason, t in began.items():
        ended, user = Alert(now, reason, False).as_dict(device_id), wearers.at(device_id, t).user
        db.add(HistoryEvent(t=now, type="alert", device=device_id, user=user, body=ended, unsent=False))
    lockouts.clear(db, lockouts.of_device(device_id))
