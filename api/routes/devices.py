"""Pairing, and the state of each device."""

import time
from typing import Any

from fastapi import APIRouter

from api.gate import Admin, Gateway, Observer
from api.problems import documented
from api.schemas.devices import DeviceChange, DeviceView, NewDevice
from api.schemas.fields import PathId
from gateway.access import lockouts
from gateway.access.tokens import Caller
from gateway.bus.client_queue import may_see
from gateway.bus.events import Status
from gateway.roles.api import Service
from gateway.sensors.drivers import driver_named, profile_of, signals_of
from gateway.sensors.pairing import all_devices, find_device, is_phone_of, spec_of
from gateway.sensors.spec import DeviceSpec
from gateway.store.tables import Device

router = APIRouter(prefix="/v1/devices", tags=["Devices"])

_JUST_PAIRED_S = 10


def _view(service: Service, caller: Caller, device: Device) -> DeviceView:
    own = [device.id] if is_phone_of(device, caller.user) else []
    state: dict[str, Any] = {
        kind: event
        for kind, event in service.live.current(device.id).items()
        if may_see(caller, own, service.live, kind, device.id)
    }
    if "status" not in state:
        starting = device.gateway is not None and time.time() - device.created_at < _JUST_PAIRED_S
        silence = (
            f"The gateway '{device.gateway}' has not reported it."
            if device.gateway
            else "It has not sent anything."
        )
        unknown = Status(time.time(), "connecting") if starting else Status(time.time(), "offline", silence)
        state["status"] = unknown.as_dict(device.id)
    spec = spec_of(device)
    return DeviceView(
        **{name: getattr(device, name) for name in ("id", "name", "driver", "gateway", "user", "record")},
        **state,
        signals=list(signals_of(spec)),
        profile=profile_of(spec).name,
        simulated=driver_named(device.driver).simulated,
        address=device.address if caller.is_admin else None,
        options=device.options if caller.is_admin else None,
        state=state["status"]["state"],
        worn=state.get("wear", {}).get("worn"),
    )


@router.get("")
async def list_devices(service: Gateway, caller: Observer) -> list[DeviceView]:
    """Every paired device, with its latest status, wear, quality and heart rate."""
    return [_view(service, caller, device) for device in await service.database.read(all_devices)]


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
    return _view(service, caller, await service.database.read(find_device, id))


@router.patch("/{id}", responses=documented(404, 409))
async def change_device(service: Gateway, caller: Admin, id: PathId, body: DeviceChange) -> DeviceView:
    """Rename a device, or change its settings. Its id and topics stay."""
    fields = body.model_dump(include={"name", "user", "record"}, exclude_unset=True)
    return _view(service, caller, await service.pairing.change(id, fields, body.all_options()))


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
