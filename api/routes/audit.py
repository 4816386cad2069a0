"""The audit log, which api/auditor.py writes."""

from typing import Annotated, Any

from fastapi import APIRouter, Query
from pydantic import Field

from api.gate import Admin, Gateway
from api.schemas.fields import Text, View, examples
from gateway.access import audit
from gateway.store.tables import AuditEntry

router = APIRouter(prefix="/v1", tags=["Tokens"])

_Time = Annotated[float | None, Query(allow_inf_nan=False)]
_ENTRY = {
    "id": 41,
    "t": 1767605400.0,
    "token": "5b0e77a1c94d2f6e03b8a1d4",
    "scope": "admin",
    "action": "create_token",
    "status": 201,
    "user": "alice",
    "device": None,
    "target": "9c1f0a7be2d34c5a81e6f702",
    "details": {"scope": "read"},
}


class AuditView(View):
    model_config = examples(_ENTRY)

    id: int
    t: float
    token: str = Field(description="The id of the token that asked.")
    scope: str
    action: str = Field(description="The route's operation id.")
    status: int = Field(description="Of the answer. From 400 on, the request was refused.")
    user: str | None = Field(description="`(erased)` once the user is.")
    device: str | None
    target: str | None = Field(description="The id of the token, capture, file or other thing.")
    details: dict[str, Any]


class AuditPage(View):
    model_config = examples({"entries": [_ENTRY], "next": None})

    entries: list[AuditView]
    next: int | None = Field(description="Give it as `before` for the next page.")


@router.get("/audit")
async def list_audit(
    service: Gateway,
    _: Admin,
    token: Text | None = None,
    user: Text | None = None,
    device: Text | None = None,
    action: Text | None = None,
    since: _Time = None,
    until: _Time = None,
    before: Annotated[int | None, Query(ge=0, le=1 << 53)] = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> AuditPage:
    """Who changed, exported or asked for what, the newest first. `token` is a token's id."""
    wanted = {"token": token, "user": user, "device": device, "action": action}
    where = [getattr(AuditEntry, name) == value for name, value in wanted.items() if value is not None]
    where += [] if since is None else [AuditEntry.t >= since]
    where += [] if until is None else [AuditEntry.t < until]
    where += [] if before is None else [AuditEntry.id < before]
    entries, following = await service.database.read(audit.page, limit, *where)
    return AuditPage.model_validate({"entries": entries, "next": following})
