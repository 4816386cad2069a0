"""Whether this process is ready, and its counters. Every role can serve these two."""

from collections.abc import Awaitable, Callable
from typing import Annotated

from fastapi import APIRouter, Depends, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.responses import PlainTextResponse

from api.gate import allow
from api.problems import documented
from gateway.access.tokens import Caller
from gateway.common.errors import UnavailableError
from gateway.people import visibility

public = APIRouter(tags=["Operation"])
router = APIRouter(tags=["Operation"])


@public.get("/healthz", responses=documented(503), openapi_extra={"security": []})
async def health(request: Request) -> dict[str, str]:
    """Needs no token. 200 while the broker answers, and the database is whole and can store."""
    check: Callable[[], Awaitable[None]] = request.app.state.check_health
    try:
        await check()
    except UnavailableError as error:
        if error.reason in ("database_full", "database_damaged"):
            raise
        # Any other message may name hosts, which is not for strangers.
        part = error.reason.partition("_")[0]
        raise UnavailableError(
            error.reason, f"The {part} is unavailable. The gateway's log has the cause."
        ) from error
    return {"status": "ok"}


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(caller: Annotated[Caller, Depends(allow("read"))]) -> Response:
    """Counters in the Prometheus text format."""
    visibility.require(caller, "metrics")
    return Response(generate_latest(), media_type=CONTENT_TYPE_LATEST)
