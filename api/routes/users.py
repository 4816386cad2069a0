"""Users."""

from dataclasses import replace
from typing import Annotated

from fastapi import APIRouter, Depends, Path
from fastapi.responses import StreamingResponse

from api.gate import Admin, Gateway, Manager
from api.problems import documented
from api.schemas.fields import PathId, Text
from api.schemas.people import HeartView, HoldingsView, NewUser, UserChange, UserView
from gateway.access import lockouts
from gateway.access.tokens import Caller
from gateway.common.errors import InvalidError
from gateway.common.ids import new_id
from gateway.history import person_export
from gateway.identity import enrollments, users
from gateway.people import visibility
from gateway.store.tables import User

router = APIRouter(prefix="/v1/users", tags=["Users"])


async def _managing(caller: Manager, id: PathId) -> Caller:
    visibility.require(caller, "user", id)
    return caller


_Managing = Annotated[Caller, Depends(_managing)]


def _view(caller: Caller, account: users.Account) -> UserView:
    known = tuple(other for other in account.resembles if visibility.may_see(caller, "user", other))
    return UserView.model_validate(replace(account, resembles=known))


@router.get("")
async def list_users(service: Gateway, caller: Manager, external_id: Text | None = None) -> list[UserView]:
    """A site gets its own users. `external_id` finds one by the site's own name for them."""
    where = [] if external_id is None else [User.external_id == external_id]
    if (among := visibility.whose(caller, "user")) is not None:
        where.append(User.id.in_(among))
    return [_view(caller, account) for account in await service.database.read(users.accounts, *where)]


@router.post("", status_code=201, responses=documented(409))
async def create_user(service: Gateway, caller: Manager, body: NewUser) -> UserView:
    """A user whom a site adds is that site's."""
    if caller.site is None or body.site not in (None, caller.site):
        visibility.require(caller, "admin")
    if body.id is None and body.external_id is None:
        raise InvalidError("invalid_request", "A user needs an `id`, or an `external_id`.")
    fields = body.id or new_id(), body.name, caller.site or body.site, body.external_id
    return _view(caller, await service.database.write(users.create, *fields))


@router.get("/{id}", responses=documented(404))
async def get_user(service: Gateway, caller: _Managing, id: PathId) -> UserView:
    return _view(caller, await service.database.read(users.account, id))


@router.patch("/{id}", responses=documented(404, 409))
async def change_user(service: Gateway, caller: _Managing, id: PathId, body: UserChange) -> UserView:
    """Only the fields that are given change, and null clears one."""
    if "site" in body.model_fields_set:
        visibility.require(caller, "admin")
    return _view(caller, await service.database.write(users.change, id, body.model_dump(exclude_unset=True)))


@router.delete("/{id}", status_code=204, responses=documented(404))
async def delete_user(service: Gateway, _: _Managing, id: PathId, everything: bool = False) -> None:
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
async def unlock_user(service: Gateway, _: _Managing, id: PathId) -> None:
    """Forget the user's rejections."""
    await service.database.read(users.account, id)
    await service.database.write(lockouts.clear_user, id)


@router.get("/{id}/enrollments", responses=documented(404))
async def list_enrollments(service: Gateway, caller: _Managing, id: PathId) -> HeartView:
    """The user's enrollments and learned entries, and how close a match they need. It gives no ECG."""
    heart = await service.database.read(users.heart, service.auth.enrollments, id)
    in_full = visibility.may_see(caller, "admin", id)
    return HeartView.model_validate(heart if in_full else users.Heart(heart.entries))


@router.delete("/{id}/learned", status_code=204, responses=documented(404))
async def forget_learned(service: Gateway, _: _Managing, id: PathId) -> None:
    """Erase what was learned of the user in sessions. Their enrollments stay."""
    await service.database.write(enrollments.forget_learned, id)
    await service.forget_erased()


@router.delete("/{id}/enrollments/{entry}", status_code=204, responses=documented(404))
async def remove_enrollment(
    service: Gateway, _: _Managing, id: PathId, entry: Annotated[int, Path(ge=0, le=1 << 53)]
) -> None:
    """Erase one enrollment, and what was learned from it. The user's sessions since it was made end."""
    await service.remove_enrollment(id, entry)
