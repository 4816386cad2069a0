"""Events: the stored ones by page, and the live ones over a WebSocket."""

import asyncio
from contextlib import suppress
from typing import Annotated, Literal

from fastapi import APIRouter, Query, WebSocket, WebSocketDisconnect
from pydantic import BaseModel, Field

from api.gate import Gateway, Observer
from api.openapi import AnyEvent
from api.schemas.fields import Id, examples
from api.sockets import serve_socket
from gateway.bus.feed import Feed, TooSlowError
from gateway.common.errors import NotFoundError
from gateway.history import events as history
from gateway.people import visibility
from gateway.sensors.pairing import all_devices

router = APIRouter(prefix="/v1", tags=["Events"])

_SEND_S = 30
_TRY_AGAIN_LATER = 1013
_Time = Annotated[float | None, Query(allow_inf_nan=False, description="Unix seconds.")]


class EventPage(BaseModel):
    model_config = examples(
        {
            "events": [
                {
                    "type": "wear",
                    "device": "watch",
                    "t": 1767605412.0,
                    "state": "non-wear",
                    "worn": False,
                    "reason": "still",
                }
            ],
            "next": 1041,
        }
    )

    events: list[AnyEvent] = Field(description="The newest comes first.")
    next: int | None = Field(description="Pass it as `before` for the next page. Null on the last one.")


@router.get("/events")
async def list_events(
    service: Gateway,
    caller: Observer,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    before: Annotated[int | None, Query(ge=0, le=1 << 53)] = None,
    device: Id | None = None,
    user: Id | None = None,
    type: Literal["wear", "auth", "alert"] | None = None,
    since: _Time = None,
    until: _Time = None,
) -> EventPage:
    """Changes of the steady wear verdict, alerts and `auth` events. `user` finds their devices' too."""
    if user is not None:
        visibility.require(caller, "history", user)
    events, following = await service.database.read(
        history.page,
        limit=limit,
        among=visibility.whose(caller, "history"),
        before=before,
        since=since,
        until=until,
        device=device,
        user=user,
        type=type,
    )
    return EventPage(events=events, next=following)


@router.websocket("/live")
async def live(
    socket: WebSocket,
    service: Gateway,
    caller: Observer,
    device: Annotated[tuple[Id, ...], Query()] = (),
    type: Annotated[tuple[Id, ...], Query()] = (),
    waveforms: Annotated[tuple[Id, ...], Query()] = (),
) -> None:
    if waveforms:
        visibility.require(caller, "waveform", caller.user)
    devices = await service.database.read(all_devices)
    known = {each.id for each in devices if service.roster.shows_device(caller, each.id)}
    for unknown in {*device, *waveforms} - known:
        raise NotFoundError("device", unknown)
    feed = Feed(service.live, caller, service.roster, set(device), set(type))

    async def send() -> None:
        try:
            while True:
                text = await feed.next()
                async with asyncio.timeout(_SEND_S):
                    await socket.send_text(text)
        except (TooSlowError, TimeoutError):
            with suppress(TimeoutError):
                async with asyncio.timeout(1):
                    await socket.close(_TRY_AGAIN_LATER, "too slow")

    async def ignore_input() -> None:
        while (await socket.receive())["type"] != "websocket.disconnect":
            pass
        raise WebSocketDisconnect

    with feed.following(service.bus, set(waveforms)):
        await serve_socket(socket, service, caller, send, ignore_input)
