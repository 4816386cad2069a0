"""Blood pressure, which is experimental and off by default."""

from typing import Annotated

from fastapi import APIRouter, Depends, Request
from pydantic import Field

from api.gate import Gateway, Observer, allow
from api.hang_up import unless_hung_up
from api.problems import documented
from api.schemas.fields import Body, Id, PathId, View, examples
from gateway.access.tokens import Caller
from gateway.people import visibility
from gateway.roles import blood_pressure
from processors.pressure.chain import HONESTY, NOTICE

router = APIRouter(prefix="/v1", tags=["Blood pressure"])

_Owner = Annotated[Caller, Depends(allow("phone"))]
_CALIBRATION = {"device": "watch", "user": "alice", "created_at": 1767605400.0, "expires_at": 1770024600.0}


class CuffReading(Body):
    model_config = examples({"device": "watch", "systolic": 120, "diastolic": 80})

    device: Id
    systolic: float = Field(description="mmHg")
    diastolic: float = Field(description="mmHg")


class CalibrationView(View):
    model_config = examples(_CALIBRATION)

    device: str
    user: str
    created_at: float
    expires_at: float


class PressureView(View):
    model_config = examples(
        {"enabled": True, "notice": NOTICE, "accuracy": HONESTY, "calibrations": [_CALIBRATION]}
    )

    enabled: bool
    notice: str
    accuracy: str
    calibrations: list[CalibrationView] = Field(description="An admin sees all, and a phone its own user's.")


@router.get("/blood-pressure")
async def describe_blood_pressure(service: Gateway, caller: Observer) -> PressureView:
    rows = await service.database.read(blood_pressure.current)
    among = visibility.whose(caller, "account")
    visible = [CalibrationView.model_validate(row) for row in rows if among is None or row.user in among]
    return PressureView(
        enabled=service.policy.blood_pressure, notice=NOTICE, accuracy=HONESTY, calibrations=visible
    )


@router.post("/users/{id}/calibrations", status_code=201, responses=documented(404, 409))
async def calibrate(
    service: Gateway, caller: _Owner, id: PathId, body: CuffReading, request: Request
) -> CalibrationView:
    """Send it just after the cuff reading, while the user sits still.

    It listens for about 20 s. Hanging up meanwhile cancels it.
    """
    visibility.require(caller, "account", id)
    taking = blood_pressure.take(service.auth, caller, id, body.device, body.systolic, body.diastolic)
    return CalibrationView.model_validate(await unless_hung_up(request, taking))


@router.delete("/devices/{id}/calibration", status_code=204, responses=documented(404))
async def remove_calibration(service: Gateway, caller: _Owner, id: PathId) -> None:
    await service.database.write(blood_pressure.remove, caller, id)
    service.bus.note("devices")
