"""The events that one live client is to get: those that it may see, and queued so that it slows nobody."""

import asyncio
import time
from collections import deque
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager

import msgspec

from gateway.access.tokens import Caller
from gateway.bus import topics
from gateway.bus.bus import Bus
from gateway.bus.events import Dropped
from gateway.bus.live import LiveState, Message
from gateway.bus.samples import block_as_json, unpack
from gateway.common import metrics
from gateway.people.roster import Roster

QUEUE_LENGTH = 2000
QUEUE_BYTES = 16 << 20  # an uploaded block can be hundreds of times the size of a live one
_ESSENTIAL_TYPES = ("auth", "presence")


class TooSlowError(Exception):
    """The client is so far behind that even `auth` events would be lost."""


class Feed:
    """When the queue is full, waveforms and ordinary events are dropped, and the client is told how many."""

    def __init__(
        self,
        live: LiveState,
        caller: Caller,
        roster: Roster,
        devices: Collection[str] = (),
        types: Collection[str] = (),
    ) -> None:
        self._live = live
        self._caller = caller
        self._roster = roster
        self._devices = devices
        self._types = types
        self._queue: deque[str] = deque()
        self._bytes = 0
        self._dropped = 0
        self._overrun = False
        self._ready = asyncio.Event()

    @contextmanager
    def following(self, bus: Bus, waveforms: Collection[str]) -> Iterator[None]:
        """Starts with the present state of each device, as retained messages would."""
        with ExitStack() as stack:
            stack.enter_context(self._live.listening(None, self._event))
            for device in waveforms:
                stack.enter_context(bus.subscription(topics.samples(device), self._samples))
            for device in self._devices or self._live.devices():
                for event in self._live.current(device).values():
                    self._event(event)
            yield

    async def next(self) -> str:
        while not self._queue:
            self._ready.clear()
            await self._ready.wait()
        if self._overrun:
            raise TooSlowError
        if self._dropped and len(self._queue) < QUEUE_LENGTH // 2 and self._bytes < QUEUE_BYTES // 2:
            notice = Dropped(time.time(), self._dropped)
            self._dropped = 0
            return msgspec.json.encode(notice).decode()
        self._bytes -= len(self._queue[0])
        return self._queue.popleft()

    def _event(self, event: Message) -> None:
        kind, device = event["type"], event.get("device") or ""
        if (self._types and kind not in self._types) or (self._devices and device not in self._devices):
            return
        caller = self._caller
        in_session = caller.user is not None and self._live.in_session(caller.user, device)
        if self._roster.shows_event(
            caller, kind, device, event["t"], event.get("user"), in_session=in_session
        ):
            self._put(msgspec.json.encode(event).decode(), essential=kind in _ESSENTIAL_TYPES)

    def _samples(self, topic: str, payload: bytes) -> None:
        block, device = unpack(payload), topics.subject(topic)
        in_session = self._live.in_session(self._caller.user, device)
        if self._roster.shows_samples(self._caller, block.signal, device, block.t, in_session=in_session):
            self._put(block_as_json(block))

    def _put(self, text: str, *, essential: bool = False) -> None:
        share = 2 if essential else 1
        if len(self._queue) < share * QUEUE_LENGTH and self._bytes < share * QUEUE_BYTES:
            self._queue.append(text)
            self._bytes += len(text)
        elif essential:
            self._overrun = True
        else:
            self._dropped += 1
            metrics.DROPS.labels("websocket").inc()
        self._ready.set()
