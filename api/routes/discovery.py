"""Sensors that are near a gateway, whichever machine it runs on."""

from typing import Any, Literal

from fastapi import APIRouter, Request
from pydantic import BaseModel, Field

from api.gate import Admin, Gateway
from api.hang_up import unless_hung_up
from api.problems import documented
from api.schemas.fields import Body, Id, Text, examples
from gateway.bus.rpc import call
from gateway.common.errors import ConflictError
from gateway.sensors.pairing import all_devices

router = APIRouter(prefix="/v1/discovery", tags=["Devices"])

_SCAN_S = 20
_LISTEN_S = 55


class Candidate(BaseModel):
    link: Literal["serial", "ble"]
    address: str
    name: str | None
    driver: str | None = Field(description="A guess from its name.")
    serial_number: str | None
    rssi_dbm: int | None
    gateway: str
    paired_as: str | None


class Discovery(BaseModel):
    model_config = examples(
        {
            "devices": [
                {"link": "serial", "address": "/dev/ttyACM0", "name": "Arduino Uno", "driver": "ad8232"}
                | {"serial_number": "8573531", "rssi_dbm": None, "gateway": "gateway-3fa2", "paired_as": None}
            ],
            "notices": ["This machine has no Bluetooth."],
        }
    )

    devices: list[Candidate]
    notices: list[str] = Field(description="Why the list may be incomplete.")


class SensorGateway(BaseModel):
    model_config = examples({"id": "gateway-3fa2", "online": True})

    id: str
    online: bool


class Probe(Body):
    model_config = examples({"address": "/dev/ttyACM0"})

    address: Text
    gateway: Id | None = None


class Heard(BaseModel):
    model_config = examples({"driver": "ad8232", "options": {"baud": 9600}})

    driver: str
    options: dict[str, Any]


@router.get("")
async def discover(service: Gateway, _: Admin) -> Discovery:
    """Serial ports and BLE devices, each with a guessed driver. It takes a few seconds."""
    paired = {
        (device.gateway, device.address): device.id for device in await service.database.read(all_devices)
    }
    gateways = service.live.sensor_gateways()
    found = Discovery(devices=[], notices=[] if gateways else ["No gateway with the devices role is online."])
    for answer in await call(service.bus, gateways, "discover", "", _SCAN_S):
        where = f"{answer.gateway}: " if len(gateways) > 1 or answer.error else ""
        found.notices += [
            where + each for each in ([answer.error] if answer.error else answer.value["notices"])
        ]
        for each in () if answer.error else answer.value["candidates"]:
            paired_as = paired.get((answer.gateway, each["address"]))
            found.devices.append(Candidate(**each, gateway=answer.gateway, paired_as=paired_as))
    return found


@router.get("/gateways")
async def list_gateways(service: Gateway, _: Admin) -> list[SensorGateway]:
    """Where a sensor can be paired: each gateway that is online and reads sensors, or has one paired."""
    online = set(service.live.sensor_gateways())
    used = {device.gateway for device in await service.database.read(all_devices) if device.gateway}
    return [SensorGateway(id=name, online=name in online) for name in sorted(online | used)]


@router.post("/probes", responses=documented(409))
async def probe(service: Gateway, _: Admin, body: Probe, request: Request) -> Heard:
    """Listen to a device that is not paired, to find its driver and options.

    It can take 40 s. Hanging up meanwhile frees the port.
    """
    gateway = body.gateway or service.live.default_gateway()
    if gateway not in service.live.sensor_gateways():
        raise ConflictError("gateway_offline", f"The gateway '{gateway}' is not online.")
    (answer,) = await unless_hung_up(request, call(service.bus, [gateway], "listen", body.address, _LISTEN_S))
    if answer.error:
        raise ConflictError("not_recognized", answer.error)
    return Heard(**answer.value)
