"""Gives a device that sends by itself all that it needs: an address, a token and a certificate."""

import json
from dataclasses import dataclass

from fastapi import APIRouter, FastAPI, Request
from pydantic import BaseModel, Field
from starlette.datastructures import URL

from api.gate import Admin
from api.problems import documented
from api.schemas.fields import PathId, examples
from gateway.access import tokens
from gateway.bus import topics
from gateway.roles.api import Service
from gateway.sensors.pairing import find_device
from gateway.sensors.push import require_batches
from pulsegate.server.locations import LocalGateway
from pulsegate.server.phone import is_loopback, origin_for_others
from pulsegate.server.tls import Tls


@dataclass(frozen=True, slots=True)
class BrokerDoor:
    """Where a device reaches the broker. The embedded one has no `host` of its own."""

    port: int
    tls: bool
    host: str | None = None


class MqttSetup(BaseModel):
    model_config = examples(
        {
            "host": "192.168.1.20",
            "port": 8883,
            "tls": True,
            "username": "chest",
            "password": "pg_...",
            "topic": "pulsegate/in/chest",
        }
    )

    host: str
    port: int
    tls: bool
    username: str
    password: str | None = Field(description="Null on an outside broker, which has passwords of its own.")
    topic: str


class Setup(BaseModel):
    model_config = examples(
        {
            "id": "9c1f0a7be2d34c5a81e6f702",
            "token": "pg_...",
            "url": "https://192.168.1.20:8750/v1/in/pg_...",
            "reachable": True,
            "certificate": "-----BEGIN CERTIFICATE-----\n...",
            "mqtt": None,
            "sketch": None,
        }
    )

    id: str = Field(description="Of its token, which can be revoked.")
    token: str
    url: str = Field(description="For an app that posts.")
    reachable: bool = Field(description="False if the addresses work on the gateway's own machine alone.")
    certificate: str | None = Field(description="The gateway's authority in PEM, if it has one.")
    mqtt: MqttSetup | None = Field(description="For the driver `mqtt`.")
    sketch: str | None = Field(description="The same, as lines to paste into an Arduino sketch.")


def install(app: FastAPI, service: Service, local: LocalGateway, tls: Tls | None, door: BrokerDoor) -> None:
    authority = tls.authority.read_text() if tls and tls.authority else None
    router = APIRouter()

    @router.post("/v1/devices/{id}/setup", status_code=201, tags=["Devices"], responses=documented(404, 409))
    async def create_setup(_: Admin, id: PathId, request: Request) -> Setup:
        """A new `device` token, with what a board or an app must be told. It is shown once."""
        device = await service.database.read(find_device, id)
        require_batches(device)
        token, secret = await service.database.write(tokens.issue, "device", name="made at setup", device=id)
        origin, mqtt = origin_for_others(request, local), None
        if device.driver == "mqtt":
            mqtt = MqttSetup(
                host=door.host or (door.tls and URL(origin).hostname) or "127.0.0.1",
                port=door.port,
                tls=door.tls,
                username=id,
                password=None if door.host else secret,
                topic=topics.inbox(id).removesuffix("/#"),
            )
        return Setup(
            id=token.id,
            token=secret,
            url=f"{origin}/v1/in/{secret}",
            reachable=not is_loopback(origin) and bool(mqtt is None or door.host or door.tls),
            certificate=authority,
            mqtt=mqtt,
            sketch=_sketch(mqtt, tls.board_authority if tls and not door.host else None) if mqtt else None,
        )

    app.include_router(router, responses=documented(400, 401, 403, 413, 422, 429, 503))


def _sketch(mqtt: MqttSetup, authority: str | None) -> str:
    """A JSON string is a C string too."""
    texts = {"HOST": mqtt.host, "USER": mqtt.username, "PASSWORD": mqtt.password or "", "TOPIC": mqtt.topic}
    lines = [f"const char MQTT_{name}[] = {json.dumps(text)};" for name, text in texts.items()]
    lines[1:1] = f"const int MQTT_PORT = {mqtt.port};", f"const bool MQTT_TLS = {json.dumps(mqtt.tls)};"
    certificate = f'R"PEM(\n{authority})PEM"' if authority else '""'
    return "\n".join([*lines, f"const char MQTT_CERTIFICATE[] = {certificate};"])
