"""Reads a request's body within limits of size, time and memory, before anything parses it."""

import asyncio
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.types import Receive

from gateway.common.errors import InvalidError, TooSoonError

TOKEN_IN_URL = "/v1/in/"
FILE_ROUTE = re.compile(r"/v1/users/[^/]+/imports")  # it reads its body itself, onto the disk
MAX_BODY_BYTES = 1 << 20
BODY_S = 30
MAX_VALUES = 10_000
MAX_BATCH_VALUES = 150_000  # 20,000 points of acceleration, with their times and statuses, are 120,000
MAX_HELD_BYTES = 64 * MAX_BODY_BYTES  # for one token, over all its connections


class Body:
    """What one request has sent, which counts toward its token's share."""

    def __init__(self, held: Counter[str], token_id: str) -> None:
        self.size = 0
        self._held = held
        self._token_id = token_id

    async def read(self, connection: HTTPConnection, receive: Receive) -> bytes | None:
        """None if the client has left."""
        length = connection.headers.get("content-length", "")
        _check_size(int(length) if length.isdigit() else 0)
        content, more = bytearray(), True
        try:
            async with asyncio.timeout(BODY_S):
                while more:
                    message = await receive()
                    if message["type"] == "http.disconnect":
                        return None
                    self._count(len(message.get("body", b"")))
                    content += message.get("body", b"")
                    more = message.get("more_body", False)
        except TimeoutError:
            detail = f"A request body must arrive within {BODY_S} s."
            raise HTTPException(408, detail, {"Connection": "close"}) from None
        path = connection.scope["path"]
        _check_values(content, is_batch=path.endswith("/samples") or path.startswith(TOKEN_IN_URL))
        return bytes(content)

    def _count(self, size: int) -> None:
        self.size += size
        self._held[self._token_id] += size
        _check_size(self.size)
        if size and self._held[self._token_id] > MAX_HELD_BYTES:
            message = f"One token may have at most {MAX_HELD_BYTES:,} bytes on their way at once."
            raise TooSoonError("rate_limit", message, 1)


class Bodies:
    def __init__(self) -> None:
        self._held: Counter[str] = Counter()

    @contextmanager
    def of(self, token_id: str) -> Iterator[Body]:
        body = Body(self._held, token_id)
        try:
            yield body
        finally:
            self._held[token_id] -= body.size
            if not self._held[token_id]:
                del self._held[token_id]


def _check_size(size: int) -> None:
    if size > MAX_BODY_BYTES:
        raise HTTPException(413, f"A request body may have at most {MAX_BODY_BYTES:,} bytes.")


def _check_values(content: bytearray, *, is_batch: bool) -> None:
    """Parsing costs by the value, and each value of a JSON text follows one of these marks."""
    limit = MAX_BATCH_VALUES if is_batch else MAX_VALUES
    if sum(content.count(mark) for mark in b",[{") > limit:
        raise InvalidError("invalid_request", f"This request's body may hold at most {limit:,} values.")
