"""The process around a gateway: its event loop, its limits and its signals."""

import asyncio
import gc
import logging
import os
import selectors
import signal
import sys
import time
from contextlib import suppress

from gateway.common.errors import GatewayError
from gateway.common.metrics import watch_process
from gateway.common.tasks import Job, running
from pulsegate.errors import CommandError

log = logging.getLogger(__name__)

_STARTED_S = 5
_STOP_S = 30
_YOUNG_OBJECTS = 2000  # between collections, once the start is over
_SOCKETS_AT_ONCE = 512  # what select() takes on Windows
_POLL_S = 0.005


class ManySockets(selectors.SelectSelector):
    """For Windows, where one socket too many would end the process. Past that, it asks in groups."""

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if len(self.get_map()) <= _SOCKETS_AT_ONCE:
            return super().select(timeout)
        keys, ready = list(self.get_map().values()), []
        for start in range(0, len(keys), _SOCKETS_AT_ONCE):
            with selectors.SelectSelector() as group:
                for key in keys[start : start + _SOCKETS_AT_ONCE]:
                    group.register(key.fileobj, key.events, key.data)
                ready += group.select(0)
        if not ready:
            time.sleep(_POLL_S if timeout is None else min(timeout, _POLL_S))
        return ready


def run_until_stopped(job: Job) -> None:
    """Ctrl-C or SIGTERM cancels `job`, which then stops cleanly. A second one ends the process at once."""
    _allow_many_files()
    # The event loop lets go of the GIL at each system call, and would then wait 5 ms for any busy thread.
    sys.setswitchinterval(0.0002)
    selector = ManySockets() if sys.platform == "win32" else None
    # The same loop everywhere. The broker starts TLS on a socket before that loop has read from it.
    with asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(selector)) as runner:
        try:
            runner.run(_supervise(job))
        except GatewayError as error:
            raise CommandError(str(error)) from error


async def _supervise(job: Job) -> None:
    loop, task = asyncio.get_running_loop(), asyncio.create_task(job, name="gateway")
    signals = signal.SIGINT, signal.SIGTERM

    def stop(*_: object) -> None:
        # `make` and terminals may deliver one Ctrl-C twice, so only a later one is taken as impatience.
        for number in signals:
            signal.signal(number, signal.SIG_IGN)
            loop.call_soon_threadsafe(loop.call_later, 1, signal.signal, number, signal.SIG_DFL)
        loop.call_soon_threadsafe(task.cancel)
        loop.call_soon_threadsafe(loop.call_later, _STOP_S, _give_up)

    for number in signals:
        signal.signal(number, stop)
    loop.call_later(_STARTED_S, _freeze_libraries)
    async with running(watch_process(), "metrics"):
        while not task.done():  # waking now and then lets Windows deliver signals
            await asyncio.wait([task], timeout=0.5)
    with suppress(asyncio.CancelledError):
        task.result()


def _give_up() -> None:
    """Whatever was acknowledged is on disk already, so ending here loses nothing."""
    stuck = sorted(task.get_name() for task in asyncio.all_tasks())
    log.error("Could not stop within %d s. Still running: %s", _STOP_S, ", ".join(stuck))
    os._exit(1)


def _freeze_libraries() -> None:
    """A full collection over the libraries would stall every device, so they are left out of it."""
    gc.freeze()
    gc.collect()  # or Python still counts them, and puts off full collections for hours
    gc.set_threshold(_YOUNG_OBJECTS)


def _allow_many_files() -> None:
    """Each serial port takes five descriptors."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        with suppress(ValueError, OSError):
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (max(soft, min(65536, hard if hard > 0 else 10240)), hard)
            )
