"""Users."""

from typing import Annotated

from fastapi import APIRouter, Path
from fastapi.responses import StreamingResponse

from api.gate import Admin, Gateway
from api.problems import documented
from api.schemas.fields import PathId
from api.schemas.people import HeartView, HoldingsView, NewUser, UserView
from gateway.access import lockouts
from gateway.history import person_export
from gateway.identity import enrollments, users

router = APIRouter(prefix="/v1/users", tags=["Users"])


@router.get("")
async def list_users(service: Gateway, _: Admin) -> list[UserView]:
    return [UserView.model_validate(account) for account in await service.database.read(users.accounts)]


@router.post("", status_code=201, responses=documented(409))
async def create_user(service: Gateway, _: Admin, body: NewUser) -> UserView:
    return UserView.model_validate(await service.database.write(users.create, body.id, body.name))


@router.get("/{id}", responses=documented(404))
async def get_user(service: Gateway, _: Admin, id: PathId) -> UserView:
    return UserView.model_validate(await service.database.read(users.account, id))


@router.delete("/{id}", status_code=204, responses=documented(404))
async def delete_user(service: Gateway, _: Admin, id: PathId, everything: bool = False) -> None:
    """Erase the user's enrollments and timeline, revoke their tokens and end their sessions.

    Their devices become shared, and are no longer recorded. With `everything`, those are unpaired, and the
    user's recordings and logins are erased too.
    """
    await service.delete_user(id, everything=everything)


@router.get("/{id}/holdings", responses=documented(404))
async def count_holdings(service: Gateway, _: Admin, id: PathId) -> HoldingsView:
    """What the gateway has of the user, which is what `everything` would erase."""
    return HoldingsView.model_validate(await service.people.holdings(id))


@router.get(
    "/{id}/export",
    response_class=StreamingResponse,
    responses={200: {"content": {"application/zip": {"schema": {"type": "string"}}}}, **documented(404)},
)
async def export_user(service: Gateway, _: Admin, id: PathId) -> StreamingResponse:
    """A zip of `person.json`, `timeline.csv`, `events.csv` and the user's recordings."""
    await service.database.read(users.account, id)
    await service.people.settle()
    return StreamingResponse(
        person_export.zip_pieces(service.read_history, service.recordings, id),
        media_type="application/zip",
        headers={"Content-Disposition": f'attachment; filename="{id}.zip"'},
    )


@router.delete("/{id}/lockout", status_code=204, responses=documented(404))
async def unlock_user(service: Gateway, _: Admin, id: PathId) -> None:
    """Forget the user's rejections."""
    await service.database.read(users.account, id)
    await service.database.write(lockouts.clear_user, id)


@router.get("/{id}/enrollments", responses=documented(404))
async def list_enrollments(service: Gateway, _: Admin, id: PathId) -> HeartView:
    """The user's enrollments and learned entries, and how close a match they need. It gives no ECG."""
    return HeartView.model_validate(await service.database.read(users.heart, service.auth.enrollments, id))


@router.delete("/{id}/learned", status_code=204, responses=documented(404))
async def forget_learned(service: Gateway, _: Admin, id: PathId) -> None:
    """Erase what was learned of the user in sessions. Their enrollments stay."""
    await service.database.write(enrollments.forget_learned, id)
    await service.forget_erased()


@router.delete("/{id}/enrollments/{entry}", status_code=204, responses=documented(404))
async def remove_enrollment(
    service: Gateway, _: Admin, id: PathId, entry: Annotated[int, Path(ge=0, le=1 << 53)]
) -> None:
    """Erase one enrollment, and what was learned from it. The user's sessions since it was made end."""
    await service.remove_enrollment(id, entry)
