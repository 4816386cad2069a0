"""Puts the routes together."""

from collections.abc import Awaitable, Callable, Sequence
from importlib.metadata import version

from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi_offline import FastAPIOffline

from api import openapi, problems
from api.auditor import Auditor
from api.gate import Gate
from api.routes import (
    audit,
    captures,
    devices,
    discovery,
    events,
    health,
    hooks,
    keys,
    pressure,
    push,
    raw,
    recordings,
    recovery,
    second_factor,
    timeline,
    tokens,
    users,
)
from gateway.access.tokens import Tokens
from gateway.roles.api import Service

_ROUTES = (
    discovery,
    devices,
    push,
    raw,
    users,
    captures,
    recovery,
    second_factor,
    keys,
    tokens,
    audit,
    events,
    timeline,
    hooks,
    recordings,
    pressure,
)
_DESCRIPTION = """
Turns heart sensors into events: who is wearing this, are they still, and what is their heart doing.

Send a token as `Authorization: Bearer TOKEN`. Times are Unix seconds. Errors are RFC 9457 problem documents.

`/v1/live` is a WebSocket that sends each event as JSON text. `?device=` and `?type=` narrow it,
`?waveforms=DEVICE` adds raw samples where the scope allows, and each may be repeated. A browser offers the
subprotocols `pulsegate` and `pulsegate.bearer.` followed by its token in base64url.

`/v1/devices/{id}/relay` is the WebSocket over which a phone relays a sensor's bytes.
`/v1/devices/{id}/raw` is one that gives an admin a copy of the bytes on a device's link.
"""


def create_app(
    service: Service | None,
    access: Tokens,
    check_health: Callable[[], Awaitable[None]],
    requests_per_s: float,
    origins: Sequence[str] = (),
) -> FastAPI:
    """Without a `service`, in a process that lacks the `api` role, it serves /healthz and /metrics alone."""
    app = FastAPIOffline(
        title="Pulsegate",
        version=version("pulsegate"),
        description=_DESCRIPTION,
        docs_url=None,  # the web app serves that page, under its security policy
        redoc_url=None,
        static_url="/swagger-ui",
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.openapi = lambda: openapi.complete(FastAPI.openapi(app))  # type: ignore[method-assign]
    app.state.service, app.state.check_health, app.state.socket_holders = service, check_health, []
    if service:
        app.add_middleware(Auditor, database=service.database)
        app.include_router(keys.public)
    app.add_middleware(Gate, tokens=access, requests_per_s=requests_per_s)
    if (
        origins
    ):  # outermost, since a browser's preflight has no token, and a page must be able to read a refusal
        app.add_middleware(
            CORSMiddleware,
            allow_origins=origins,
            allow_methods=["*"],
            allow_headers=["Authorization"],
            expose_headers=["Content-Disposition", "Location", "Retry-After"],
        )
    problems.install(app)
    app.include_router(health.public)
    for module in (*(_ROUTES if service else ()), health):
        app.include_router(module.router, responses=problems.documented(400, 401, 403, 413, 422, 429, 503))
    return app
