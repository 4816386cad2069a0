"""Writes the audit log for every route: each request that is no GET, and each GET that gives a file."""

import asyncio
import json
import logging
import time
from contextlib import suppress
from typing import Any

from starlette.datastructures import Headers, QueryParams
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from api.bodies import FILE_ROUTE, TOKEN_IN_URL
from gateway.access import audit
from gateway.access.rate_limit import RateLimit
from gateway.common.errors import GatewayError, TooSoonError
from gateway.store.database import Database

log = logging.getLogger(__name__)

_REFUSALS = (403, 409, 429)  # a request that is malformed, or names nothing, is not recorded
_REFUSALS_PER_S = 1  # for one token, so that a token with no rights cannot fill the disk
_SUBJECTS = {"users": "user", "devices": "device"}
# The only fields whose values are kept. Of any other, which may be a secret or a name, only its name is.
_HARMLESS = ("scope", "level", "driver", "record", "everything")


class Auditor:
    """ASGI middleware behind the `Gate`. An entry is stored before the answer leaves."""

    def __init__(self, app: ASGIApp, database: Database) -> None:
        self._app = app
        self._database = database
        self._refusals = RateLimit(_REFUSALS_PER_S)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = scope.get("path", "")
        is_samples = path.startswith(TOKEN_IN_URL) or path.split("/")[2::2] == ["devices", "samples"]
        if scope["type"] != "http" or not path.startswith("/v1/") or is_samples:
            return await self._app(scope, receive, send)
        asked = b""
        held: list[Message] = []

        async def reading() -> Message:
            nonlocal asked
            message = await receive()
            if not FILE_ROUTE.fullmatch(path):
                asked += message.get("body", b"")
            return message

        async def sending(message: Message) -> None:
            if message["type"] == "http.response.start" and self._is_worth_it(scope, message):
                return held.append(message)
            if held:
                answer = b"" if scope["method"] == "GET" else message.get("body", b"")
                # In a task of its own, since the request's task stores nothing once its token is revoked.
                await asyncio.create_task(self._record(scope, held[0]["status"], asked, answer))
                await send(held.pop())
            return await send(message)

        return await self._app(scope, reading, sending)

    def _is_worth_it(self, scope: Scope, start: Message) -> bool:
        if scope["method"] == "GET":
            headers = Headers(raw=start["headers"])
            is_file = "content-disposition" in headers or "json" not in headers.get("content-type", "json")
            is_export = "export" in QueryParams(scope["query_string"])  # the app makes a file of the JSON
            return bool(start["status"] < 300) and (is_file or is_export)
        if start["status"] in _REFUSALS:
            with suppress(TooSoonError):
                self._refusals.spend(scope["state"]["caller"].token_id, time.monotonic())
                return True
        return bool(start["status"] < 300)

    async def _record(self, scope: Scope, status: int, asked: bytes, answer: bytes) -> None:
        caller, action = scope["state"]["caller"], scope["route"].name
        try:
            about = _about(scope, _object(asked), _object(answer))
            if status in _REFUSALS:
                about |= {"target": None, "details": {"reason": _object(answer).get("reason")}}
            await self._database.write(audit.record, caller, action, status, **about)
        except GatewayError as error:  # on a full disk, an admin must still be able to save and delete files
            log.error("The audit log lacks %s by the token %s. %s", action, caller.token_id, error)


def _about(scope: Scope, body: dict[str, Any], answer: dict[str, Any]) -> dict[str, Any]:
    """Whom and what a request was about, by its answer, its body and its path."""
    given = {**QueryParams(scope["query_string"]), **body}
    found = {name: answer.get(name) or given.get(name) for name in _SUBJECTS.values()}
    collection = scope["path"].split("/")[2]
    ids = dict(scope["path_params"])
    made = answer.get("id")
    if collection in _SUBJECTS:
        found[_SUBJECTS[collection]] = subject = ids.pop("id", made)
        made = None if made == subject else made
    found["device"] = ids.pop("device", found["device"])
    found["target"] = next(iter(ids.values()), made)
    details = {name: given[name] for name in _HARMLESS if _is_word(given.get(name))}
    if scope["method"] == "PATCH":
        details["fields"] = [name for name in body if _is_word(name)]
    ids = {name: str(value) for name, value in found.items() if isinstance(value, str | int)}
    return {name: value for name, value in ids.items() if value.isprintable()} | {"details": details}


def _is_word(value: object) -> bool:
    return isinstance(value, bool) or (isinstance(value, str) and len(value) <= 32 and value.isprintable())


def _object(content: bytes) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        if isinstance(parsed := json.loads(content), dict):
            return parsed
    return {}
