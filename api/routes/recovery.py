"""The way back for an owner who was refused."""

from typing import Annotated

from fastapi import APIRouter, Depends
from sqlalchemy.orm import Session

from api.gate import Gateway, allow
from api.problems import documented
from api.schemas.captures import CaptureView
from api.schemas.fields import PathId
from api.schemas.recovery import IssuedCodes, Proof, RecoveryView, RejectionView
from gateway.access import lockouts
from gateway.access.tokens import Caller
from gateway.identity import near_misses, recovery_codes
from gateway.people import visibility
from gateway.store.database import fetch
from gateway.store.tables import User

router = APIRouter(prefix="/v1", tags=["Identity"])

_Recovering = Annotated[Caller, Depends(allow("site", "phone"))]


@router.get("/users/{id}/recovery", responses=documented(404))
async def get_recovery(service: Gateway, caller: _Recovering, id: PathId) -> RecoveryView:
    """How many codes the user has left, and their recent rejections at any sensor."""
    visibility.require(caller, "sessions", id)

    def read(db: Session) -> RecoveryView:
        fetch(db, User, id, "user")
        rejections = [RejectionView.model_validate(each) for each in near_misses.unconfirmed(db, id)]
        return RecoveryView(codes_left=recovery_codes.left(db, id), rejections=rejections)

    return await service.database.read(read)


@router.post("/users/{id}/recovery-codes", status_code=201, responses=documented(404))
async def make_recovery_codes(service: Gateway, caller: _Recovering, id: PathId) -> IssuedCodes:
    """Ten codes, which replace the earlier ones. A phone may ask in the first five minutes of its session."""
    return IssuedCodes(codes=await service.database.write(recovery_codes.make, caller, id))


@router.post("/captures/{id}/confirmation", responses=documented(404, 409))
async def confirm_capture(
    service: Gateway, caller: _Recovering, id: PathId, body: Proof | None = None
) -> CaptureView:
    """Say that a rejected capture was its user's after all. A clean near miss becomes the entry `entry`.

    The capture stays rejected, and no session opens. What cannot be learned gets 409, with the reason.
    """
    code = body.recovery_code if body else None
    return CaptureView.of(caller, await near_misses.confirm(service.auth, caller, id, code))


@router.post("/users/{id}/unlock", status_code=204, responses=documented(404))
async def unlock_with_code(
    service: Gateway, caller: _Recovering, id: PathId, body: Proof | None = None
) -> None:
    """Forget the user's rejections, as `DELETE /v1/users/{id}/lockout` does. A phone gives a code."""
    code = body.recovery_code if body else None
    await recovery_codes.check(service.database, caller, id, code)

    def unlock(db: Session) -> None:
        fetch(db, User, id, "user", lock=True)
        recovery_codes.spend(db, id, code)
        lockouts.clear_user(db, id)

    await service.database.write(unlock)
