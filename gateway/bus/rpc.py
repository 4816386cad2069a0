"""Remote calls, for what only another process's machine knows, such as the sensors nearby."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Collection, Mapping
from contextlib import suppress
from typing import Any

import msgspec

from gateway.bus import topics
from gateway.bus.bus import Bus
from gateway.common.ids import new_id

log = logging.getLogger(__name__)

Answerer = Callable[[str], Awaitable[Any]]
_MAX_WAITING = 8
_CANCEL = "cancel"  # a kind of call, which names an earlier one by its id
_SILENT = "It did not answer."


class _Call(msgspec.Struct):
    id: str
    kind: str
    argument: str
    gateways: list[str]
    timeout_s: float = 120  # how long the asker waits


class Answer(msgspec.Struct):
    id: str
    gateway: str
    value: Any = None
    error: str | None = None


async def call(
    bus: Bus, gateways: Collection[str], kind: str, argument: str, timeout_s: float
) -> list[Answer]:
    """One answer from each gateway. Silence becomes an answer with an error. Canceling stops their work."""
    request = _Call(new_id(), kind, argument, list(gateways), timeout_s)
    answers: dict[str, Answer] = {}
    complete = asyncio.Event()

    def heard(_: str, payload: bytes) -> None:
        answer = msgspec.json.decode(payload, type=Answer)
        if answer.id == request.id:
            answers[answer.gateway] = answer
            if answers.keys() >= set(gateways):
                complete.set()

    if gateways:
        with bus.subscription(topics.RPC_REPLIES, heard), suppress(TimeoutError):
            await bus.subscribed()
            bus.publish(topics.RPC_REQUESTS, msgspec.json.encode(request))
            try:
                async with asyncio.timeout(timeout_s):
                    await complete.wait()
            except asyncio.CancelledError:
                cancel = _Call(request.id, _CANCEL, "", request.gateways)
                bus.publish(topics.RPC_REQUESTS, msgspec.json.encode(cancel))
                raise
    return [answers.get(gateway) or Answer(request.id, gateway, error=_SILENT) for gateway in gateways]


async def serve_calls(bus: Bus, answerers: Mapping[str, Answerer]) -> None:
    """Answer one call at a time, since scans and ports cannot be shared."""
    waiting: asyncio.Queue[_Call] = asyncio.Queue(_MAX_WAITING)
    deadlines: dict[str, float] = {}  # of the calls that wait
    running: dict[str, asyncio.Timeout] = {}
    loop = asyncio.get_running_loop()

    def reply(request: _Call, value: object = None, error: str | None = None) -> None:
        bus.publish(topics.RPC_REPLIES, msgspec.json.encode(Answer(request.id, bus.gateway, value, error)))

    def heard(_: str, payload: bytes) -> None:
        request = msgspec.json.decode(payload, type=_Call)
        if request.kind == _CANCEL:
            deadlines.pop(request.id, None)
            if (deadline := running.get(request.id)) and not deadline.expired():
                deadline.reschedule(0)
        elif bus.gateway in request.gateways and request.kind in answerers:
            if waiting.full():
                reply(request, error="It is busy with other scans.")
            else:
                deadlines[request.id] = loop.time() + request.timeout_s
                waiting.put_nowait(request)

    with bus.subscription(topics.RPC_REQUESTS, heard):
        while True:
            request = await waiting.get()
            if loop.time() >= (deadline_s := deadlines.pop(request.id, 0)):
                continue
            try:
                async with asyncio.timeout_at(deadline_s) as running[request.id]:
                    reply(request, await answerers[request.kind](request.argument))
            except Exception as error:  # the asker gets the cause
                log.debug("Could not answer %s", request.kind, exc_info=True)
                reply(request, error=str(error) or _SILENT)
            finally:
                running.clear()
