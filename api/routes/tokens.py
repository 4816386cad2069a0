"""Tokens, and the one-time code with which a phone gets its own."""

from typing import Annotated

from fastapi import APIRouter, Depends

from api.gate import Admin, Gateway, allow
from api.problems import documented
from api.schemas.fields import PathId
from api.schemas.people import IssuedToken, Joining, Me, NewToken, TokenView
from gateway.access import tokens
from gateway.access.tokens import Caller
from gateway.common.errors import ForbiddenError
from gateway.common.policy import zone_name
from gateway.identity import enrollments
from gateway.people import visibility
from gateway.store.tables import Token, User

router = APIRouter(prefix="/v1", tags=["Tokens"])


def _issued(token: Token, secret: str) -> IssuedToken:
    return IssuedToken(**TokenView.model_validate(token).model_dump(), token=secret)


@router.post("/tokens", status_code=201, responses=documented(404))
async def create_token(service: Gateway, _: Admin, body: NewToken) -> IssuedToken:
    """A token of scope `join` is a code that lasts five minutes, and that `/v1/join` takes once."""
    return _issued(*await service.database.write(tokens.issue, **body.model_dump()))


@router.get("/tokens")
async def list_tokens(service: Gateway, _: Admin) -> list[TokenView]:
    return [TokenView.model_validate(token) for token in await service.database.read(tokens.listed)]


@router.delete("/tokens/{id}", status_code=204, responses=documented(404))
async def revoke_token(
    service: Gateway, caller: Annotated[Caller, Depends(allow("phone"))], id: PathId
) -> None:
    """Revoke a token. Its connections close, and its captures and sessions end. A phone may end its own."""
    if id != caller.token_id:
        visibility.require(caller, "admin")
    await service.revoke_token(id)


@router.post("/join", status_code=201)
async def join(
    service: Gateway, code: Annotated[Caller, Depends(allow("join"))], body: Joining | None = None
) -> IssuedToken:
    """Trade a join code, sent as the bearer token, for a phone token. The user gets a `phone` device too."""
    if code.user is None:
        raise ForbiddenError("scope", "This needs a join code.")
    await service.pairing.ensure_phone(code.user)
    return _issued(*await service.database.write(tokens.redeem, code, body.name if body else None))


@router.get("/me")
async def describe_token(
    service: Gateway,
    caller: Annotated[Caller, Depends(allow("site", "verify", "phone", "read", "device", "homeassistant"))],
) -> Me:
    """What the token that asks is for."""
    count = await service.database.read(enrollments.count, caller.user) if caller.user else None
    user = await service.database.read(lambda db: db.get(User, caller.user)) if caller.user else None
    return Me(
        id=caller.token_id,
        scope=caller.scope,
        user=caller.user,
        user_name=(user.name or user.external_id) if user else None,
        device=caller.device,
        enrollments=count,
        timezone=zone_name(service.policy.timezone),
    )
