"""Enrollment, authentication, and the sessions that follow."""

import time
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response

from api.gate import Gateway, Verifier, allow, secret_of
from api.problems import documented
from api.schemas.captures import CaptureView, NewAuthentication, NewEnrollment, SessionView
from api.schemas.fields import PathId
from gateway.access.tokens import Caller
from gateway.common.tasks import pause
from gateway.identity import captures, guards, sessions
from gateway.people import visibility
from gateway.roles.api import Service

router = APIRouter(prefix="/v1", tags=["Identity"])

MAX_WAIT_S = 60
_POLL_S = 1

_Wait = Annotated[float, Query(ge=0, le=MAX_WAIT_S, description="Seconds to wait for its end.")]


async def _start(service: Service, request: guards.CaptureRequest, response: Response) -> CaptureView:
    visibility.require(request.caller, "logins", request.user)
    capture = await service.start_capture(request)
    response.headers["Location"] = f"/v1/captures/{capture.id}"
    return CaptureView.of(request.caller, capture)


@router.post("/users/{id}/enrollments", status_code=202, responses=documented(404, 409))
async def enroll(
    service: Gateway,
    caller: Annotated[Caller, Depends(allow("site", "phone"))],
    id: PathId,
    body: NewEnrollment,
    response: Response,
) -> CaptureView:
    """Start a capture: up to 5 s of settling, then 20 s of ECG. A user may enroll several times."""
    request = guards.CaptureRequest("enrollment", caller, user=id, **body.model_dump())
    return await _start(service, request, response)


@router.post("/authentications", status_code=202, responses=documented(404, 409))
async def authenticate(
    service: Gateway, caller: Verifier, body: NewAuthentication, response: Response
) -> CaptureView:
    """Start a capture: up to 5 s of settling, then 6 s of ECG, or up to 20 s while the gateway is unsure."""
    return await _start(
        service, guards.CaptureRequest("authentication", caller, **body.model_dump()), response
    )


@router.get("/captures")
async def list_captures(service: Gateway, caller: Verifier) -> list[CaptureView]:
    """The running captures that this token may see. A phone finds here one that its user's site started."""
    return [
        CaptureView.of(caller, each) for each in await service.database.read(captures.running_for, caller)
    ]


@router.get("/captures/{id}", responses=documented(404))
async def get_capture(
    service: Gateway,
    caller: Verifier,
    id: PathId,
    request: Request,
    wait: _Wait = 0,
) -> CaptureView:
    """The token that started it can follow it, and so can its user's phone and site."""
    found = await service.capture(caller, id, wait)
    if wait:
        await service.tokens.check(secret_of(request))  # it may have been revoked meanwhile
    return CaptureView.of(caller, *found)


@router.delete("/captures/{id}", status_code=204, responses=documented(404))
async def cancel_capture(service: Gateway, caller: Verifier, id: PathId) -> None:
    """Cancel the capture. One that has ended keeps its result."""
    await service.cancel_capture(caller, id)


@router.post("/captures/{id}/keep", status_code=204, responses=documented(404, 409))
async def keep_capture(
    service: Gateway, caller: Annotated[Caller, Depends(allow("site", "phone"))], id: PathId
) -> None:
    """Keep an enrollment that is `asking`. Canceling it, or two minutes without an answer, discards it."""
    await service.database.write(captures.keep, caller, id)


@router.get("/sessions")
async def list_sessions(
    service: Gateway,
    caller: Verifier,
    ended: Annotated[int, Query(ge=0, le=100, description="Also give this many that ended last.")] = 0,
) -> list[SessionView]:
    """The active sessions that this token may see."""
    found = await service.database.read(sessions.seen_by, caller)
    if ended:
        found += await service.database.read(sessions.last_ended, caller, ended)
    return [SessionView.of(session) for session in found]


@router.get("/sessions/{id}", responses=documented(404))
async def get_session(service: Gateway, caller: Verifier, id: PathId, wait: _Wait = 0) -> SessionView:
    """An ended session still answers, with the reason."""
    deadline = time.monotonic() + wait
    with service.bus.waking("sessions") as wake:
        while True:
            session = SessionView.of(await service.database.read(sessions.find, caller, id))
            if not session.active or time.monotonic() >= deadline:
                return session
            await pause(min(_POLL_S, deadline - time.monotonic()), wake)


@router.delete("/sessions/{id}", status_code=204, responses=documented(404))
async def end_session(service: Gateway, caller: Verifier, id: PathId) -> None:
    await service.end_session(caller, id)
