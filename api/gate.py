"""What every request passes before a route sees it: the token, and the limits on rate and size."""

import base64
import time
from collections import OrderedDict
from collections.abc import Awaitable, Callable
from typing import Annotated

from fastapi import Depends
from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Message, Receive, Send
from starlette.types import Scope as AsgiScope

from api import problems
from gateway.access.tokens import Caller, Scope, Tokens
from gateway.common.errors import GatewayError, TooSoonError, UnauthorizedError
from gateway.common.token_bucket import TokenBucket
from gateway.roles.api import Service

MAX_BODY_BYTES = 1 << 20
SUBPROTOCOL = "pulsegate"
_BEARER_SUBPROTOCOL = "pulsegate.bearer."
_GUARDED = ("/v1", "/metrics")
_BURST_S = 4
_MAX_BUCKETS = 10_000


class RateLimit:
    """A token bucket for each key. The longest unused is forgotten first."""

    def __init__(self, per_s: float) -> None:
        self._per_s = per_s
        self._buckets: OrderedDict[str, TokenBucket] = OrderedDict()

    def spend(self, key: str, now_s: float) -> None:
        self._buckets[key] = bucket = self._buckets.pop(key, None) or TokenBucket(self._per_s, _BURST_S)
        if len(self._buckets) > _MAX_BUCKETS:
            self._buckets.popitem(last=False)
        if wait_s := bucket.spend(1, now_s):
            raise TooSoonError("rate_limit", f"More than {self._per_s:g} requests a second.", wait_s)


class Gate:
    """ASGI middleware, so that no route can forget it and no body is read for a stranger."""

    def __init__(self, app: ASGIApp, tokens: Tokens, requests_per_s: float) -> None:
        self._app = app
        self._tokens = tokens
        self._limit = RateLimit(requests_per_s)

    async def __call__(self, scope: AsgiScope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan" or not scope["path"].startswith(_GUARDED):
            return await self._app(scope, receive, send)
        connection = HTTPConnection(scope)
        try:
            connection.state.caller = await self._identify(connection)
            length = connection.headers.get("content-length", "")
            if length.isdigit() and int(length) > MAX_BODY_BYTES:
                raise _too_large()
        except (GatewayError, HTTPException) as error:
            return await (await problems.respond(connection, error))(scope, receive, send)
        # Every body is JSON, whatever `curl -d` calls it. No cookie is used, so the label guards nothing.
        MutableHeaders(scope=scope)["content-type"] = "application/json"
        return await self._app(scope, _capped(receive), _uncached(send))

    async def _identify(self, connection: HTTPConnection) -> Caller:
        try:
            caller = await self._tokens.check(secret_of(connection))
        except UnauthorizedError:
            self._limit.spend(connection.client.host if connection.client else "", time.monotonic())
            raise
        self._limit.spend(caller.token_id, time.monotonic())
        return caller


def secret_of(connection: HTTPConnection) -> str:
    """A browser cannot set a WebSocket's headers, so it offers its token as a subprotocol, in base64url."""
    for offer in connection.scope.get("subprotocols", ()):
        if offer.startswith(_BEARER_SUBPROTOCOL):
            try:
                return base64.urlsafe_b64decode(offer.removeprefix(_BEARER_SUBPROTOCOL) + "==").decode()
            except ValueError:
                break
    scheme, _, secret = Headers(scope=connection.scope).get("authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not secret.strip():
        raise UnauthorizedError("no_token", "Send a token, as 'Authorization: Bearer TOKEN'.")
    return secret.strip()


def _too_large() -> HTTPException:
    return HTTPException(413, f"A request body may have at most {MAX_BODY_BYTES:,} bytes.")


def _capped(receive: Receive) -> Receive:
    size = 0

    async def capped() -> Message:
        nonlocal size
        message = await receive()
        size += len(message.get("body", b""))
        if size > MAX_BODY_BYTES:
            raise _too_large()
        return message

    return capped


def _uncached(send: Send) -> Send:
    async def uncached(message: Message) -> None:
        if message["type"] == "http.response.start":
            MutableHeaders(scope=message).update(
                {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
            )
        await send(message)

    return uncached


def allow(*scopes: Scope) -> Callable[[HTTPConnection], Awaitable[Caller]]:
    """A dependency that gives the caller, who must be an admin or have one of `scopes`."""

    async def caller(connection: HTTPConnection) -> Caller:
        found: Caller = connection.state.caller
        found.require(*scopes)
        return found

    return caller


async def _service(connection: HTTPConnection) -> Service:
    service: Service = connection.app.state.service
    return service


Gateway = Annotated[Service, Depends(_service)]
Admin = Annotated[Caller, Depends(allow())]
Observer = Annotated[Caller, Depends(allow("read", "homeassistant", "phone"))]
Verifier = Annotated[Caller, Depends(allow("verify", "phone"))]
