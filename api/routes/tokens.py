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
from gateway.identity import enrollments
from gateway.store.tables import Token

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
async def revoke_token(service: Gateway, _: Admin, id: PathId) -> None:
    """Revoke a token. Its connections close, and its captures and sessions end."""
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
    return Me(scope=caller.scope, user=caller.user, device=caller.device, enrollments=count)
