"""`Client` for programs without asyncio. Its methods are made from those of `Client`."""

import asyncio
import functools
import inspect
import ssl
import threading
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import AbstractAsyncContextManager, contextmanager
from typing import TYPE_CHECKING, Any, Self

from pulsegate.client import Client

_CLEANUP_S = 3  # in which an interrupted capture is canceled at the gateway
_END = object()


class BlockingClient:
    """Use it as `with BlockingClient(url, token) as client`, or call `close`. Threads may share one.

    It has every method of `Client`, with no `await`, and with `for` and `with` in place of their async forms.
    """

    def __init__(
        self, url: str, token: str, *, tls: ssl.SSLContext | None = None, timeout_s: float = 60
    ) -> None:
        self._client = Client(url, token, tls=tls, timeout_s=timeout_s)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="pulsegate-client", daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._thread.is_alive():
            self._wait(self._finish)
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Callable[..., Any]: ...

    async def _finish(self) -> None:
        if calls := asyncio.all_tasks() - {asyncio.current_task()}:
            _, late = await asyncio.wait(calls, timeout=_CLEANUP_S)
            for call in late:
                call.cancel()
            await asyncio.gather(*late, return_exceptions=True)
        await self._loop.shutdown_asyncgens()
        await self._client.__aexit__(None, None, None)

    def _wait(self, work: Callable[..., Awaitable[Any]], *arguments: Any) -> Any:
        if not self._thread.is_alive():
            raise RuntimeError("This client is closed, or was made before the process forked.")
        if threading.current_thread() is self._thread:
            raise RuntimeError("A progress callback cannot use the client that calls it.")

        async def call() -> Any:
            return await work(*arguments)

        future = asyncio.run_coroutine_threadsafe(call(), self._loop)
        try:
            return self._unwrap(future.result())
        finally:
            future.cancel()  # after Ctrl-C

    def _unwrap(self, value: Any) -> Any:
        if isinstance(value, AbstractAsyncContextManager):
            return self._entered(value)
        return self._items(value) if isinstance(value, AsyncIterator) else value

    def _items(self, items: AsyncIterator[Any]) -> Iterator[Any]:
        while (item := self._wait(anext, items, _END)) is not _END:
            yield item

    @contextmanager
    def _entered(self, manager: AbstractAsyncContextManager[Any]) -> Iterator[Any]:
        value = self._wait(manager.__aenter__)
        try:
            yield value
        finally:
            self._wait(manager.__aexit__, None, None, None)


def _blocking(method: Callable[..., Any]) -> Callable[..., Any]:
    signature = inspect.signature(method)
    # A callback that `Client` awaits, such as a question to the user, is a plain function here.
    awaited = [name for name, each in signature.parameters.items() if "Awaitable" in str(each.annotation)]

    @functools.wraps(method)
    def twin(self: BlockingClient, /, *arguments: Any, **options: Any) -> Any:
        given = signature.bind(self._client, *arguments, **options)
        for name in awaited:
            if callback := given.arguments.get(name):
                given.arguments[name] = functools.partial(asyncio.to_thread, callback)

        async def call() -> Any:
            result = method(*given.args, **given.kwargs)
            return await result if inspect.isawaitable(result) else result

        return self._wait(call)

    return twin


for _name, _method in inspect.getmembers(Client, inspect.isfunction):
    if not _name.startswith("_"):
        setattr(BlockingClient, _name, _blocking(_method))
