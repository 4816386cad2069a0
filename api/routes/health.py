"""Whether this process is ready, and its counters. Every role can serve these two."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Depends, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.responses import PlainTextResponse

from api.gate import allow
from api.problems import documented
from gateway.access.tokens import Caller
from gateway.common.errors import UnavailableError
from gateway.common.metrics import WAITING_BATCHES, WAITING_POINTS
from gateway.people import visibility
from gateway.sensors import uploads

_BACKLOG_WAIT_S = 2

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
async def metrics(request: Request, caller: Annotated[Caller, Depends(allow("read"))]) -> Response:
    """Counters in the Prometheus text format."""
    visibility.require(caller, "metrics")
    if service := request.app.state.service:
        with suppress(
            UnavailableError, TimeoutError
        ):  # the other figures matter most when the database is away
            async with asyncio.timeout(_BACKLOG_WAIT_S):
                waiting = await service.database.read(uploads.backlog)
            WAITING_POINTS.set(sum(each.points for each in waiting))
            WAITING_BATCHES.set(sum(each.batches for each in waiting))
    return Response(generate_latest(), media_type=CONTENT_TYPE_LATEST)
