"""Samples from a device that posts them, such as an app on a Galaxy Watch."""

import asyncio
import time
from collections.abc import Callable
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Depends, Path, Request
from pydantic import Field

from api.gate import Gateway, allow
from api.problems import documented
from api.schemas.fields import Body, PathId, Text, View, examples
from gateway.access.tokens import Caller
from gateway.common.errors import ForbiddenError, InvalidError
from gateway.people import visibility
from gateway.roles.api import Service
from gateway.sensors import push, uploads
from gateway.sensors.batches import MAX_POINTS, BatchError, Delivery
from gateway.sensors.pairing import find_device, spec_of
from gateway.sensors.protocols.bodies import OwnBatch, own_batch, read_body
from gateway.sensors.spec import DeviceSpec

router = APIRouter(prefix="/v1", tags=["Devices"])

# Or each bad point would cost an error of its own.
_Numbers = Annotated[list[float | None], Field(fail_fast=True)]


class Batch(Body):
    model_config = examples(
        {
            "signal": "ppg",
            "t_ms": [1767605400000, 1767605400040, 1767605400080],
            "values": [2366943, 2366919, 2366870],
            "status": [0, 0, -999],
            "battery": 81,
        }
    )

    signal: Text | None = Field(
        None,
        description="`ppg` (the default), `ecg`, `acc` (x, y and z, in g), `rr` (ms), `bpm` or `worn`.",
    )
    t_ms: Annotated[list[float], Field(max_length=MAX_POINTS, fail_fast=True)] | float | None = Field(
        None,
        description="Each point's time or the first's, in Unix milliseconds or as a board's millis(). "
        "Without Unix times, the batch is timed by its arrival.",
    )
    values: _Numbers | Annotated[list[_Numbers], Field(fail_fast=True)] = Field(
        description="Null marks a bad point."
    )
    status: Annotated[list[int], Field(fail_fast=True)] | None = Field(
        None, description="The sensor's code for each point. 0 is good."
    )
    unit: Text | None = Field(None, description="For `ecg`: `counts` or `mV`.")
    battery: int | None = Field(None, ge=0, le=100)
    seq: int | None = Field(None, description="Counts this signal's batches, so that a lost one is a gap.")
    rate: float | None = Field(None, description="Samples a second.")
    lead_off: bool = Field(False, description="An electrode was off during the whole batch.")


class Receipt(View):
    model_config = examples({"accepted": 300, "ignored": 0})

    accepted: int
    ignored: int = Field(description="Points that had come before.")


class Waiting(View):
    model_config = examples(
        {
            "device": "wrist",
            "paired": True,
            "batches": 300,
            "points": 90000,
            "since": 1767605400,
            "until": 1767609000,
        }
    )

    device: str
    paired: bool = Field(description="An unpaired device's batches still reach the timeline.")
    batches: int
    points: int
    since: float = Field(description="The time of the earliest point that waits.")
    until: float


@router.post("/devices/{id}/samples", responses=documented(404, 409))
async def push_samples(
    service: Gateway, caller: Annotated[Caller, Depends(allow("device"))], id: PathId, body: Batch
) -> Receipt:
    """Post one batch of one signal. With Unix times it may be late, out of order or a repeat."""
    if not caller.is_admin and caller.device != id:
        raise ForbiddenError("other_device", f"This token is for '{caller.device}' alone.")
    return await _accept(service, id, partial(own_batch, OwnBatch(**dict(body))))


@router.post(
    "/in/{token}",
    responses=documented(404, 409),
    openapi_extra={
        "security": [],
        "requestBody": {"content": {"application/json": {"schema": {"type": "object"}}}},
    },
)
async def push_by_url(
    service: Gateway,
    caller: Annotated[Caller, Depends(allow("device"))],
    token: Annotated[str, Path(description="A `device` token. No other is taken.")],
    request: Request,
) -> Receipt:
    """For an app that can set only a URL. It takes a batch, or the body of one of the apps that we know."""
    assert caller.device is not None  # the gate has seen to that, and has taken the token out of the path
    return await _accept(service, caller.device, partial(read_body, await request.body()))


@router.get("/uploads")
async def list_uploads(
    service: Gateway, caller: Annotated[Caller, Depends(allow("read", "homeassistant"))]
) -> list[Waiting]:
    """For each device, what has been acknowledged and is not yet in the timeline."""
    visibility.require(caller, "history")
    return [Waiting.model_validate(each) for each in await service.database.read(uploads.backlog)]


async def _accept(service: Service, device_id: str, read: Callable[[DeviceSpec, float], Delivery]) -> Receipt:
    now_t = time.time()
    device = await service.database.read(find_device, device_id)
    push.require_batches(device)
    try:
        delivery = await asyncio.to_thread(read, spec_of(device), now_t)
        receipt = await push.accept(service.database, service.bus, device_id, delivery, now_t)
    except BatchError as error:
        raise InvalidError("bad_batch", str(error)) from error
    return Receipt.model_validate(receipt)
