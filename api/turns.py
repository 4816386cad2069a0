"""Makes one token's requests wait for each other, so that live samples do not wait for all of them."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager
from weakref import WeakValueDictionary

from gateway.common.errors import UnavailableError

WAIT_S = 30


class Turns:
    def __init__(self, at_once: int) -> None:
        self._at_once = at_once
        self._places: WeakValueDictionary[str, asyncio.Semaphore] = WeakValueDictionary()

    @asynccontextmanager
    async def taking(self, token_id: str, longest_s: float) -> AsyncIterator[None]:
        """A request that lasts over `longest_s` is waiting for something, and gives its place to the next."""
        places = self._places.setdefault(token_id, asyncio.Semaphore(self._at_once))
        try:
            async with asyncio.timeout(WAIT_S):
                await places.acquire()
        except TimeoutError:
            message = "This token's earlier requests are not done yet. Try again shortly."
            raise UnavailableError("overloaded", message) from None
        with ExitStack() as place:
            place.callback(places.release)
            place.callback(asyncio.get_running_loop().call_later(longest_s, place.close).cancel)
            yield
