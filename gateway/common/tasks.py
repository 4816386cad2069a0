"""How long-lived tasks start, repeat and stop."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
from typing import Any

from gateway.common.errors import UnavailableError

log = logging.getLogger(__name__)

Job = Coroutine[Any, Any, object]


@asynccontextmanager
async def running(job: Job, name: str) -> AsyncIterator[None]:
    """Run `job` beside the body, and cancel it after. If it fails, so does the body."""
    try:
        async with asyncio.TaskGroup() as group:
            task = group.create_task(job, name=name)
            try:
                yield
            finally:
                task.cancel()
    except BaseExceptionGroup as failures:
        if len(failures.exceptions) > 1:
            raise
        raise failures.exceptions[0] from failures.exceptions[0].__cause__


async def pause(seconds: float, wake: asyncio.Event) -> None:
    """Sleep, unless `wake` is or gets set."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await wake.wait()
    wake.clear()


async def repeat(
    step: Callable[[], Awaitable[object]], every_s: float, wake: asyncio.Event | None = None
) -> None:
    """Call `step` for ever, at once when woken. A failed step is tried again, and logged once in a row."""
    wake = wake or asyncio.Event()
    failing = False
    while True:
        try:
            await step()
        except Exception as error:
            if not failing:
                name = getattr(step, "__qualname__", "A task")
                log.warning(
                    "%s will retry: %s", name, error, exc_info=not isinstance(error, UnavailableError)
                )
            failing = True
        else:
            failing = False
        await pause(min(every_s, 1) if failing else every_s, wake)


class TaskSet:
    """Tasks that come and go, by key. The failure of one is logged and touches no other."""

    def __init__(self) -> None:
        self._tasks: dict[str, asyncio.Task[object]] = {}

    def __contains__(self, key: str) -> bool:
        return key in self._tasks

    def start(self, key: str, job: Job) -> None:
        self._tasks[key] = task = asyncio.create_task(job, name=key)
        task.add_done_callback(self._ended)

    def cancel(self, key: str) -> None:
        """Stop it without waiting for it."""
        if key in self._tasks:
            self._tasks[key].cancel()

    async def stop(self, *keys: str) -> None:
        tasks = [self._tasks[key] for key in keys if key in self._tasks]
        for task in tasks:
            task.cancel()
        if tasks:
            await asyncio.wait(tasks)

    async def stop_all(self) -> None:
        while self._tasks:
            await self.stop(*self._tasks)

    async def finished(self) -> None:
        if self._tasks:
            await asyncio.wait(self._tasks.values())

    def _ended(self, task: asyncio.Task[object]) -> None:
        if self._tasks.get(task.get_name()) is task:
            del self._tasks[task.get_name()]
        if not task.cancelled() and (error := task.exception()):
            log.error("Task %s failed", task.get_name(), exc_info=error)
