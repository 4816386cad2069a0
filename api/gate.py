"""What every request passes before a route sees it: the token, and the limits on rate and size."""

import asyncio
import base64
import time
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import (
    AbstractAsyncContextManager,
    AsyncExitStack,
    ExitStack,
    asynccontextmanager,
    contextmanager,
)
from typing import Annotated
from weakref import WeakValueDictionary

from fastapi import Depends
from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Message, Receive, Send
from starlette.types import Scope as AsgiScope

from api import problems
from api.bodies import FILE_ROUTE, TOKEN_IN_URL, Bodies
from gateway.access.rate_limit import RateLimit
from gateway.access.tokens import Caller, Scope, Tokens, invalid_token
from gateway.common.errors import (
    ForbiddenError,
    GatewayError,
    TooSoonError,
    UnauthorizedError,
    UnavailableError,
)
from gateway.people import visibility
from gateway.roles.api import Service

MAX_OPEN_REQUESTS = 500  # for one token
SUBPROTOCOL = "pulsegate"
_BEARER_SUBPROTOCOL = "pulsegate.bearer."
_GUARDED = ("/v1", "/metrics")
_AT_ONCE_S = 0.002  # a body that takes no longer came with its headers
REQUESTS_AT_ONCE = 4  # for one token; and of those with a large body, or from a device, one
_LARGE_BYTES = 1 << 15
_TURN_S, _POLL_TURN_S = 1.0, 0.02
TURN_WAIT_S = 30


class Gate:
    """ASGI middleware, so that no route can forget it and no body is read for a stranger."""

    def __init__(self, app: ASGIApp, tokens: Tokens, requests_per_s: float) -> None:
        self._app = app
        self._tokens = tokens
        self._limit = RateLimit(requests_per_s)
        self._bodies = Bodies()
        self._turns, self._costly_turns = Turns(REQUESTS_AT_ONCE), Turns(1)
        self._open: Counter[str] = Counter()
        tokens.limit_guesses(requests_per_s)

    async def __call__(self, scope: AsgiScope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan" or not scope["path"].startswith(_GUARDED):
            return await self._app(scope, receive, send)
        in_url = _take_from_url(scope)
        connection = HTTPConnection(scope)
        async with AsyncExitStack() as stack:
            try:
                secret = secret_of(connection) if in_url is None else in_url
                caller = await self._tokens.check(secret, connection.client.host if connection.client else "")
                if in_url is not None and caller.scope != "device":
                    raise ForbiddenError(
                        "scope", "A token in a URL must have the scope device. Revoke this one."
                    )
                self._limit.spend(caller.token_id, time.monotonic())
                if scope["type"] == "http":
                    stack.enter_context(self._counted(caller))
                if scope["type"] == "http" and not FILE_ROUTE.fullmatch(scope["path"]):
                    body, started_s = stack.enter_context(self._bodies.of(caller.token_id)), time.monotonic()
                    if (content := await body.read(connection, receive)) is None:
                        return None
                    await stack.enter_async_context(self._turn(caller, scope["path"], len(content)))
                    if time.monotonic() - started_s > _AT_ONCE_S:
                        caller = await self._tokens.check(secret)
                    receive = _replaying(content, receive)
            except (GatewayError, HTTPException) as error:
                return await (await problems.respond(connection, error))(scope, receive, send)
            connection.state.caller = caller
            # Every body is JSON, whatever `curl -d` calls it. No cookie is used, so the label guards nothing.
            MutableHeaders(scope=scope)["content-type"] = "application/json"
            stack.enter_context(self._tokens.acting(caller))
            if scope.get("method") != "GET":
                return await self._app(scope, receive, _uncached(send))
            answer = _Answer(connection, receive, _uncached(send))
            with self._tokens.watching(caller, answer.revoke):
                return await answer.give(self._app)

    def _turn(self, caller: Caller, path: str, size: int) -> AbstractAsyncContextManager[None]:
        if size > _LARGE_BYTES or caller.scope == "device":
            return self._costly_turns.taking(caller.token_id, _TURN_S)
        is_poll = path.startswith(("/v1/captures/", "/v1/sessions/"))
        return self._turns.taking(caller.token_id, _POLL_TURN_S if is_poll else _TURN_S)

    @contextmanager
    def _counted(self, caller: Caller) -> Iterator[None]:
        """Or one token's long polls could take every connection."""
        if self._open[caller.token_id] >= MAX_OPEN_REQUESTS:
            raise TooSoonError(
                "rate_limit", f"One token may have {MAX_OPEN_REQUESTS} requests open at once.", 1
            )
        self._open[caller.token_id] += 1
        try:
            yield
        finally:
            self._open[caller.token_id] -= 1
            if not self._open[caller.token_id]:
                del self._open[caller.token_id]


class _Answer:
    """A long wait or a long download, which stops when its token is revoked."""

    def __init__(self, connection: HTTPConnection, receive: Receive, send: Send) -> None:
        self._connection = connection
        self._receive = receive
        self._send = send
        self._deadline = asyncio.timeout(None)
        self._started = self._ended = False

    def revoke(self) -> None:
        if not self._ended:
            self._deadline.reschedule(0)

    async def give(self, app: ASGIApp) -> None:
        scope = self._connection.scope
        try:
            async with self._deadline:
                await app(scope, self._receive, self._pass_on)
        except TimeoutError:
            if not self._deadline.expired():
                raise
            if not self._started:  # otherwise the server hangs up, so that a part is not taken for the whole
                refusal = await problems.respond(self._connection, invalid_token())
                await refusal(scope, self._receive, self._send)

    async def _pass_on(self, message: Message) -> None:
        self._started = True
        await self._send(message)
        self._ended = message["type"] == "http.response.body" and not message.get("more_body")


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


def _take_from_url(scope: AsgiScope) -> str | None:
    """The token of /v1/in/TOKEN. It is blotted out of the server's own scope, so that nothing can log it."""
    if not scope["path"].startswith(TOKEN_IN_URL):
        return None
    secret: str = scope["path"].removeprefix(TOKEN_IN_URL).rstrip("/")
    scope.update(path=f"{TOKEN_IN_URL}-", raw_path=f"{TOKEN_IN_URL}-".encode(), query_string=b"")
    return secret


def _replaying(content: bytes, receive: Receive) -> Receive:
    unread: list[Message] = [{"type": "http.request", "body": content, "more_body": False}]

    async def replay() -> Message:
        return unread.pop() if unread else await receive()

    return replay


def _uncached(send: Send) -> Send:
    async def uncached(message: Message) -> None:
        if message["type"] == "http.response.start":
            MutableHeaders(scope=message).update(
                {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
            )
        await send(message)

    return uncached


def allow(*scopes: Scope) -> Callable[[HTTPConnection], Awaitable[Caller]]:
    """A dependency that gives the caller, who must be an admin or have one of `scopes`.

    It only says who may call a route. The route must still ask `visibility` what the caller may see there.
    """

    async def caller(connection: HTTPConnection) -> Caller:
        found: Caller = connection.state.caller
        found.require(*scopes)
        return found

    return caller


async def _admin(caller: Annotated[Caller, Depends(allow())]) -> Caller:
    visibility.require(caller, "admin")
    return caller


async def _service(connection: HTTPConnection) -> Service:
    service: Service = connection.app.state.service
    return service


Gateway = Annotated[Service, Depends(_service)]
Admin = Annotated[Caller, Depends(_admin)]
Observer = Annotated[Caller, Depends(allow("read", "homeassistant", "phone"))]
Verifier = Annotated[Caller, Depends(allow("site", "verify", "phone"))]
Manager = Annotated[Caller, Depends(allow("site"))]


class Turns:
    """Makes one token's requests wait for each other, so that live samples do not wait for all of them."""

    def __init__(self, at_once: int) -> None:
        self._at_once = at_once
        self._places: WeakValueDictionary[str, asyncio.Semaphore] = WeakValueDictionary()

    @asynccontextmanager
    async def taking(self, token_id: str, longest_s: float) -> AsyncIterator[None]:
        """A request that lasts over `longest_s` is waiting for something, and gives its place to the next."""
        places = self._places.setdefault(token_id, asyncio.Semaphore(self._at_once))
        try:
            async with asyncio.timeout(TURN_WAIT_S):
                await places.acquire()
        except TimeoutError:
            message = "This token's earlier requests are not done yet. Try again shortly."
            raise UnavailableError("overloaded", message) from None
        with ExitStack() as place:
            place.callback(places.release)
            place.callback(asyncio.get_running_loop().call_later(longest_s, place.close).cancel)
            yield
