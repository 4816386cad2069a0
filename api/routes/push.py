"""Samples from a device that posts them, such as an app on a Galaxy Watch."""

from typing import Annotated

from fastapi import APIRouter, Depends
from pydantic import Field

from api.gate import Gateway, allow
from api.problems import documented
from api.schemas.fields import Body, PathId, Text, View, examples
from gateway.access.tokens import Caller
from gateway.common.errors import ForbiddenError, InvalidError
from gateway.sensors.push import MAX_POINTS, BatchError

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

    signal: Text = Field("ppg", description="`ppg`, `acc` (x, y and z, in g) or `ecg`.")
    t_ms: list[float] = Field(
        max_length=MAX_POINTS, fail_fast=True, description="Each point's time, in Unix milliseconds."
    )
    values: _Numbers | Annotated[list[_Numbers], Field(fail_fast=True)] = Field(
        description="Null marks a bad point."
    )
    status: Annotated[list[int], Field(fail_fast=True)] | None = Field(
        None, description="The sensor's code for each point. 0 is good."
    )
    unit: Text | None = Field(None, description="For `ecg`: `counts` or `mV`.")
    battery: int | None = Field(None, ge=0, le=100)


class Receipt(View):
    model_config = examples({"accepted": 300, "ignored": 0})

    accepted: int
    ignored: int = Field(description="Points that had come before.")


@router.post("/devices/{id}/samples", responses=documented(404, 409))
async def push_samples(
    service: Gateway, caller: Annotated[Caller, Depends(allow("device"))], id: PathId, body: Batch
) -> Receipt:
    """Post one batch of one signal. It may be late, out of order or a repeat, so retry freely."""
    if not caller.is_admin and caller.device != id:
        raise ForbiddenError("other_device", f"This token is for '{caller.device}' alone.")
    times = [t_ms / 1000 for t_ms in body.t_ms]
    try:
        receipt = await service.pushing.add(
            id, body.signal, times, body.values, status=body.status, unit=body.unit, battery=body.battery
        )
    except BatchError as error:
        raise InvalidError("bad_batch", str(error)) from error
    return Receipt.model_validate(receipt)
