"""Sends the stored deliveries. Every API copy runs one, and each hook has a task and a thread of its own."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, suppress
from datetime import tzinfo
from functools import partial
from typing import Any

from gateway.common.errors import GatewayError, UnavailableError
from gateway.common.ids import new_id
from gateway.common.tasks import TaskSet, repeat, running
from gateway.integrations.hooks import deliveries, notification, registry, sentences, webhook
from gateway.integrations.hooks.channel import DeliveryError, in_own_thread
from gateway.store.database import Database
from gateway.store.tables import Hook
from gateway.store.vault import Vault

log = logging.getLogger(__name__)

_LOOK_S = 1
_DEADLINE_S = 30  # well within a lease
_PARTING_S = 2  # that a delivery under way gets when the gateway stops


class Courier:
    def __init__(self, database: Database, vault: Vault, zone: tzinfo | None) -> None:
        self._database = database
        self._vault = vault
        self._zone = zone
        self._tasks = TaskSet()
        self._overdue: set[str] = set()  # the hooks with a thread that is past its deadline
        self._stopping = False

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        try:
            async with running(repeat(self._look, _LOOK_S), "hooks"):
                yield
        finally:
            self._stopping = True
            with suppress(TimeoutError):
                await asyncio.wait_for(self._tasks.finished(), _PARTING_S)
            await self._tasks.stop_all()

    async def test(self, kind: registry.Kind, hook_id: str) -> DeliveryError | None:
        """Send a test message now, once, past whatever waits."""
        hook = await self._database.read(registry.find, kind, hook_id)
        event = {"type": "test", "device": None, "t": time.time()}
        failure = await self._send(hook, f"msg_{new_id()}", event)
        await self._database.write(deliveries.note, hook_id, failure, time.time())
        return failure

    async def _look(self) -> None:
        for hook_id in await self._database.read(deliveries.due_hooks, time.time()):
            if hook_id not in self._tasks:
                self._tasks.start(hook_id, self._work_off(hook_id))

    async def _work_off(self, hook_id: str) -> None:
        with suppress(UnavailableError):  # the database is away, and the deliveries stay in it
            while not self._stopping and (
                claim := await self._database.write(lambda db: deliveries.claim(db, hook_id, time.time()))
            ):
                try:
                    failure = await self._send(claim.hook, claim.delivery.message, claim.event)
                except asyncio.CancelledError:
                    with suppress(UnavailableError, TimeoutError):
                        await asyncio.wait_for(self._database.write(deliveries.release, claim), _PARTING_S)
                    raise
                await self._database.write(deliveries.settle, claim, failure, time.time())
                if failure and (claim.hook.failed_at or 0) <= (claim.hook.delivered_at or 0):
                    log.warning("The %s %s will be tried again: %s", claim.hook.kind, hook_id, failure)

    async def _send(self, hook: Hook, message_id: str, event: Mapping[str, Any]) -> DeliveryError | None:
        words = sentences.TEST
        if hook.kind == "notification" and event["type"] == "alert":
            words = await self._database.read(sentences.tell, event, self._zone)

        def send() -> None:
            url, secret = registry.secrets_of(hook, self._vault)
            if hook.kind == "webhook":
                webhook.send(url, secret, message_id, event)
            else:
                notification.send(url, *words)

        if hook.id not in self._overdue:  # or a receiver that never finishes would collect threads
            sending = in_own_thread(partial(_failure_of, send))
            await asyncio.wait([sending], timeout=_DEADLINE_S)
            if sending.done():
                return sending.result()
            self._overdue.add(hook.id)
            sending.add_done_callback(lambda _: self._overdue.discard(hook.id))
        return DeliveryError(f"The receiver did not finish its answer within {_DEADLINE_S} s.")


def _failure_of(send: Callable[[], None]) -> DeliveryError | None:
    try:
        send()
    except DeliveryError as error:
        return error
    except GatewayError as error:
        return DeliveryError(str(error))
    except Exception as error:  # a library's own text may quote the URL
        return DeliveryError(f"Sending failed with {type(error).__name__}.")
    return None
