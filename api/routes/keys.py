"""The keys that verify assertions."""

from fastapi import APIRouter, Depends
from pydantic import Field

from api.gate import Admin, Gateway, allow
from api.schemas.fields import Body, examples
from gateway.identity import assertions

public = APIRouter(tags=["Identity"])
router = APIRouter(prefix="/v1/keys", tags=["Identity"])

_VERIFIERS = [Depends(allow("site", "verify", "phone", "read"))]
_KeySet = dict[str, list[dict[str, str]]]


class Rotation(Body):
    model_config = examples({"keep_old_s": 86400})

    keep_old_s: float = Field(
        assertions.KEEP_OLD_S, ge=0, le=365 * 86400, description="How long the earlier keys stay listed."
    )


@public.get("/.well-known/jwks.json", openapi_extra={"security": []})
async def list_public_keys(service: Gateway) -> _KeySet:
    """The JSON Web Key Set that verifies assertions. It needs no token."""
    return {"keys": await service.database.read(assertions.public_keys)}


@router.get("", dependencies=_VERIFIERS)
async def list_keys(service: Gateway) -> _KeySet:
    """The same as /.well-known/jwks.json."""
    return await list_public_keys(service)


@router.post("", status_code=201)
async def rotate_signing_key(service: Gateway, _: Admin, body: Rotation | None = None) -> _KeySet:
    """Sign with a new key from now on. It is the first in the set."""
    keep_old_s = body.keep_old_s if body else assertions.KEEP_OLD_S
    await service.database.write(assertions.rotate, service.auth.vault, keep_old_s)
    return await list_public_keys(service)


@router.get("/successions", dependencies=_VERIFIERS)
async def list_successions(service: Gateway) -> list[str]:
    """For a verifier that pins a key: a JWT for each rotation, oldest first, by the key that was replaced.

    Its claim `next` is the new key.
    """
    return await service.database.read(assertions.successions)
