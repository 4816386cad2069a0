"""Pairing, and the state of each device."""

import time
from typing import Any

from fastapi import APIRouter
from sqlalchemy import select

from api.gate import Admin, Gateway, Observer
from api.problems import documented
from api.schemas.devices import DeviceChange, DeviceView, LockoutView, NewDevice, RecentEvents
from api.schemas.fields import PathId
from gateway.access import lockouts
from gateway.access.tokens import Caller
from gateway.bus.events import Status
from gateway.common.errors import NotFoundError
from gateway.people import visibility
from gateway.roles.api import Service
from gateway.sensors.drivers import driver_named, profile_of, signals_of
from gateway.sensors.pairing import find_device, spec_of
from gateway.sensors.spec import DeviceSpec
from gateway.store.tables import Device, DeviceState, Lockout

router = APIRouter(prefix="/v1/devices", tags=["Devices"])

_JUST_PAIRED_S = 10


def _lockout(row: Lockout | None) -> LockoutView | None:
    if row is None or not row.failures:
        return None
    retry_at = lockouts.retry_at(row.failures, row.failed_at)
    return LockoutView(
        failures=row.failures, locked=row.failures >= lockouts.FAILURES_TO_LOCK, retry_at=retry_at
    )


def _view(
    service: Service,
    caller: Caller,
    device: Device,
    stored: DeviceState | None = None,
    lockout: Lockout | None = None,
) -> DeviceView:
    in_full = visibility.may_see(caller, "admin", device.user)
    state: dict[str, Any] = {
        kind: event
        for kind, event in service.live.current(device.id).items()
        if service.roster.shows_event(caller, kind, device.id, event["t"])
    }
    if "status" not in state:
        starting = device.gateway is not None and time.time() - device.created_at < _JUST_PAIRED_S
        silence = (
            f"The gateway '{device.gateway}' has not reported it."
            if device.gateway
            else f"It has not sent anything{' lately' if stored and stored.last_seen else ''}."
        )
        unknown = Status(time.time(), "connecting") if starting else Status(time.time(), "offline", silence)
        state["status"] = unknown.as_dict(device.id)
    spec, battery = spec_of(device), state["status"].get("battery")
    streaming_at = state["status"]["t"] if state["status"]["state"] == "streaming" else None
    # No alert can be stored while SQLite's disk, which the recordings share, is full.
    disk_is_full = service.database.is_sqlite and service.database.refuses_writes
    stopped = disk_is_full or (stored is not None and "recording_stopped" in stored.alerts)
    return DeviceView(
        **{name: getattr(device, name) for name in ("id", "name", "driver", "gateway", "record")},
        user=device.user if visibility.may_see(caller, "device", device.user) else None,
        **state,
        recording=device.record and not stopped,
        signals=list(signals_of(spec)),
        profile=profile_of(spec).name,
        simulated=driver_named(device.driver).simulated,
        address=device.address if in_full else None,
        options=device.options if in_full else None,
        state=state["status"]["state"],
        worn=state.get("wear", {}).get("worn"),
        last_seen=(stored and stored.last_seen) or streaming_at,
        battery=stored.battery if stored and battery is None else battery,
        lockout=_lockout(lockout) if in_full else None,
    )


async def _full_view(service: Service, caller: Caller, device: Device) -> DeviceView:
    stored = await service.database.read(
        lambda db: (db.get(DeviceState, device.id), db.get(Lockout, lockouts.of_device(device.id)))
    )
    return _view(service, caller, device, *stored)


async def _known(service: Service, caller: Caller, device_id: str) -> Device:
    """Somebody else's device is answered like one that does not exist."""
    device = await service.database.read(find_device, device_id)
    if not service.roster.shows_device(caller, device_id):
        raise NotFoundError("device", device_id)
    return device


@router.get("")
async def list_devices(service: Gateway, caller: Observer) -> list[DeviceView]:
    """Every paired device that the token may see, with its latest status, wear, quality and heart rate."""
    query = (
        select(Device, DeviceState, Lockout)
        .select_from(Device)
        .outerjoin(DeviceState)
        .outerjoin(Lockout, Lockout.subject == lockouts.of_device("") + Device.id)
        .order_by(Device.id)
    )
    return [
        _view(service, caller, *row)
        for row in await service.database.read(lambda db: db.execute(query).all())
        if service.roster.shows_device(caller, row.Device.id)
    ]


@router.post("", status_code=201, responses=documented(404, 409))
async def pair_device(service: Gateway, caller: Admin, body: NewDevice) -> DeviceView:
    """Pair a device. It is stored, and from then on connects by itself."""
    spec = DeviceSpec(body.id, body.driver, body.address, body.all_options())
    device = await service.pairing.pair(
        spec, name=body.name, gateway=body.gateway, user=body.user, record=body.record
    )
    return _view(service, caller, device)


@router.get("/{id}", responses=documented(404))
async def get_device(service: Gateway, caller: Observer, id: PathId) -> DeviceView:
    return await _full_view(service, caller, await _known(service, caller, id))


@router.get("/{id}/recent", responses=documented(404))
async def list_recent_events(service: Gateway, caller: Observer, id: PathId) -> RecentEvents:
    """The `beat` events of the last 2 minutes and the `hrv` events of the last 30, to start a chart with."""
    await _known(service, caller, id)
    events, shows = service.live.recent(id), service.roster.shows_event
    return RecentEvents(events=[each for each in events if shows(caller, each["type"], id, each["t"])])


@router.patch("/{id}", responses=documented(404, 409))
async def change_device(service: Gateway, caller: Admin, id: PathId, body: DeviceChange) -> DeviceView:
    """Rename a device, change its settings, or correct who wore it. Its id and topics stay."""
    fields = body.model_dump(include={"name", "user", "address", "record"}, exclude_unset=True)
    if body.since is None:
        device = await service.pairing.change(id, fields, body.all_options())
    else:
        device = await service.people.correct(id, body.since, fields, body.all_options())
    return await _full_view(service, caller, device)


@router.delete("/{id}", status_code=204, responses=documented(404))
async def remove_device(service: Gateway, _: Admin, id: PathId) -> None:
    """Stop the device, forget it, and clear its retained messages."""
    await service.pairing.unpair(id)


@router.delete("/{id}/lockout", status_code=204, responses=documented(404))
async def unlock_device(service: Gateway, _: Admin, id: PathId) -> None:
    """Forget the rejections that were counted while this device identified. `ecg-sign` names that app."""
    if id == lockouts.ECG_SIGN:
        await service.database.write(lockouts.clear, lockouts.of_ecg_sign(None))
    else:
        await service.database.read(find_device, id)
    await service.database.write(lockouts.clear, lockouts.of_device(id))
