"""All that crosses a device's link, for whoever has to find out why a sensor does not work."""

import asyncio
from contextlib import suppress

import msgspec
from fastapi import APIRouter, WebSocket, WebSocketDisconnect

from api.gate import Admin, Gateway
from api.schemas.fields import PathId
from api.sockets import serve_socket
from gateway.common.errors import ConflictError
from gateway.sensors import raw
from gateway.sensors.drivers import CAMERAS, driver_named
from gateway.sensors.pairing import find_device

router = APIRouter(prefix="/v1", tags=["Devices"])

_MAX_WAITING = 2000
_SEND_S = 30


@router.websocket("/devices/{id}/raw")
async def raw_link(socket: WebSocket, service: Gateway, caller: Admin, id: PathId) -> None:
    device = await service.database.read(find_device, id)
    driver = driver_named(device.driver)
    is_relayed = device.driver == "phone" and device.options.get("decoder") not in CAMERAS
    if not (driver.protocol or driver.subscriber or "baud" in driver.options or is_relayed):
        raise ConflictError("no_link", f"'{id}' has no serial or Bluetooth link whose bytes could be saved.")
    waiting: asyncio.Queue[bytes] = asyncio.Queue(_MAX_WAITING)

    def heard(_: str, entry: bytes) -> None:
        with suppress(asyncio.QueueFull):  # `seq` shows the reader what it has missed
            waiting.put_nowait(entry)

    async def keep_asking() -> None:
        first = True
        while True:
            service.bus.publish(raw.ASK_TOPIC, msgspec.json.encode(raw.Ask(id, first)))
            first = False
            await asyncio.sleep(raw.ASK_EVERY_S)

    async def send() -> None:
        with suppress(TimeoutError):
            while True:
                entry = await waiting.get()
                async with asyncio.timeout(_SEND_S):
                    await socket.send_text(entry.decode())

    async def ignore_input() -> None:
        while (await socket.receive())["type"] != "websocket.disconnect":
            pass
        raise WebSocketDisconnect

    with service.bus.subscription(raw.entries_topic(id), heard):
        await service.bus.subscribed()
        await serve_socket(socket, service, caller, keep_asking, send, ignore_input)
