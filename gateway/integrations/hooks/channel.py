"""What the two ways of sending have in common: their failure, and a thread that nothing else needs."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")


class DeliveryError(Exception):
    """Its text is stored and shown, so it holds no part of a URL.

    `only_this` says that the receiver is there and refused this message, so it may well take the next.
    """

    def __init__(self, message: str, *, only_this: bool = False) -> None:
        super().__init__(message)
        self.only_this = only_this


def in_own_thread(work: Callable[[], T]) -> asyncio.Future[T]:
    """In a pool, dead receivers would take every thread, and would hold up the gateway's exit."""
    future: Future[T] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, name="hook", daemon=True).start()
    return asyncio.wrap_future(future)
