"""One process's connection to the broker, which outlasts the broker."""

import asyncio
import logging
import math
import random
import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, contextmanager, suppress
from itertools import chain
from typing import Any

import msgspec

from gateway.bus import topics
from gateway.bus.connection import MAX_PACKET_BYTES, Broker, Connection, Publish
from gateway.bus.filters import Filters
from gateway.common import metrics
from gateway.common.errors import UnavailableError
from gateway.common.ids import new_id
from gateway.common.tasks import repeat, running

log = logging.getLogger(__name__)

# Called on the event loop with a topic and a payload. It raises ValueError for a message it cannot use.
Handler = Callable[[str, bytes], None]
Refusals = Awaitable[list[str]]
Payload = bytes | Mapping[str, Any]

MAX_MESSAGE_BYTES = MAX_PACKET_BYTES - 1024  # leaves room for the topic
_MAX_EVENTS, _MAX_SAMPLES = 5000, 20_000  # that wait; past these, the oldest goes
_SAMPLES_AT_ONCE = 50  # then the events get their turn
_GATHER_S = 0.01  # between writes, so that a busy gateway sends, and the broker passes on, several at once
_MAX_UNCONFIRMED = 1000  # changes of the subscriptions; when full, sending waits
_BUSY_S = 2  # of backlog, beyond which senders that can retry are asked to
_STALE_S = 20  # of backlog, beyond which new samples are dropped
_MAX_BACKOFF_S = 3
_FAREWELL_S = 2
_PROBE_EVERY_S = 1.0


class Bus:
    """Publishes without blocking. After a reconnect it subscribes again and repeats its retained state."""

    def __init__(self, broker: Broker, gateway: str, roles: Sequence[str]) -> None:
        self.gateway = gateway
        self.problem: str | None = "not connected yet"
        self._broker = broker
        self._roles = list(roles)
        self._connection: Connection | None = None
        # The same each time, so that an old connection's last will cannot come after the new one's status.
        self._client_id = f"pulsegate-{new_id()[:12]}"
        self._handlers: Filters[list[Handler]] = Filters()
        self._on_connect: list[Callable[[], None]] = []
        self._retained: dict[str, bytes] = {}
        self._cleared: dict[str, float] = {}  # retained topics, and when; until the broker surely has it
        self._events: deque[Publish] = deque(maxlen=_MAX_EVENTS)
        self._states: dict[str, Publish] = {}
        self._samples: deque[Publish] = deque(maxlen=_MAX_SAMPLES)
        self._work = asyncio.Event()
        self._subscribed = asyncio.Event()
        self._filters_changed = True
        self._backlog = BacklogProbe()

    @property
    def behind_s(self) -> float:
        """How long a message now takes to the broker and back."""
        return 0.0 if self._connection is None else self._backlog.behind_s

    @property
    def waiting(self) -> int:
        """Messages in the fuller of the two queues for the broker."""
        return max(len(self._events), len(self._samples))

    def require_room(self) -> None:
        """Raises UnavailableError unless the broker is there, and keeps up."""
        if self.problem is not None:
            raise self.unavailable()
        if self.behind_s > _BUSY_S:
            raise UnavailableError("overloaded", "The gateway is behind with its samples. Try again shortly.")

    def publish(self, topic: str, payload: Payload) -> None:
        self._enqueue(self._events, "events", Publish(topic, _encoded(payload)))

    def publish_state(self, topic: str, payload: Payload) -> None:
        """For a message that does not say how old it is. It is sent now or never, and the newest wins."""
        if self._connection is not None:
            self._states[topic] = Publish(topic, _encoded(payload))
            self._work.set()

    def publish_samples(self, topic: str, payload: bytes) -> None:
        """Samples are not kept for a broker that is away or far behind: they would be stale."""
        if self._connection is None or self._backlog.behind_s > _STALE_S:
            metrics.DROPS.labels("samples").inc()
        else:
            self._enqueue(self._samples, "samples", Publish(topic, payload))

    def retain(self, topic: str, payload: Payload) -> None:
        """Publish state that every account may read. An empty payload clears it."""
        self._retained[topic] = encoded = _encoded(payload)
        self._cleared.pop(topic, None)
        if not encoded:
            self.disown(topic)
            self._cleared[topic] = time.monotonic()
        self._enqueue(self._events, "events", Publish(topic, encoded, retain=True))

    def disown(self, topic: str) -> None:
        """Stop repeating a retained topic, which another process now looks after."""
        self._retained.pop(topic, None)

    def note(self, note: topics.Note, subject: str = "") -> None:
        self.publish(topics.control(note), subject.encode())

    async def deliver(self, topic: str, payload: Payload) -> None:
        """Publish with QoS 1, after the events that wait, and return once the broker has it."""
        while self._connection is not None and not self._subscribed.is_set():
            await self.subscribed()
        if (connection := self._connection) is None:
            raise self.unavailable()
        try:
            await self._send_events(connection, Publish(topic, _encoded(payload), qos=1))
        except OSError as error:
            raise UnavailableError("broker_unavailable", f"The broker did not answer: {error}") from error

    def unavailable(self) -> UnavailableError:
        problem = self.problem or "it does not answer in time"
        return UnavailableError("broker_unavailable", f"No connection to {self._broker}: {problem}.")

    @contextmanager
    def subscription(self, topic_filter: str, handler: Handler) -> Iterator[None]:
        if topic_filter not in self._handlers:
            self._handlers[topic_filter] = []
            self._resubscribe()
        self._handlers[topic_filter].append(handler)
        try:
            yield
        finally:
            self._handlers[topic_filter].remove(handler)
            if not self._handlers[topic_filter]:
                del self._handlers[topic_filter]
                self._resubscribe()

    @contextmanager
    def waking(self, note: topics.Note) -> Iterator[asyncio.Event]:
        """An event that is set by `note`, and by every reconnect, since notes may have been missed."""
        wake = asyncio.Event()
        with self.subscription(topics.control(note), lambda *_: wake.set()), self.on_connect(wake.set):
            yield wake

    @contextmanager
    def on_connect(self, callback: Callable[[], None]) -> Iterator[None]:
        self._on_connect.append(callback)
        try:
            yield
        finally:
            self._on_connect.remove(callback)

    async def subscribed(self, timeout_s: float = 5) -> None:
        """Return once the broker has confirmed every subscription so far."""
        try:
            async with asyncio.timeout(timeout_s):
                await self._subscribed.wait()
        except TimeoutError:
            raise self.unavailable() from None

    async def run(self) -> None:
        backoff_s = 0.1
        task = asyncio.current_task()
        while not (task and task.cancelling()):  # a failure at the same moment can hide a cancellation
            connected_s = math.inf
            try:
                async with self._connect() as connection:
                    connected_s = time.monotonic()
                    await self._serve(connection)
            except* OSError as errors:
                problem = str(errors.exceptions[0])
                if self.problem is None:
                    metrics.RECONNECTS.labels("broker").inc()
                if problem != self.problem:
                    log.warning("No connection to the broker at %s: %s. Retrying.", self._broker, problem)
                self.problem = problem
            if time.monotonic() - connected_s > _MAX_BACKOFF_S:  # a broker may accept, and then hang up
                backoff_s = 0.1
            await asyncio.sleep(backoff_s * random.uniform(0.5, 1))
            backoff_s = min(2 * backoff_s, _MAX_BACKOFF_S)

    async def check(self) -> None:
        """Connect and leave again. Raises OSError with the cause."""
        async with self._connect():
            pass

    def _connect(self) -> AbstractAsyncContextManager[Connection]:
        will = Publish(topics.gateway_status(self.gateway), self._status("offline"), qos=1, retain=True)
        return self._broker.connect(self._dispatch, self._client_id, will)

    async def _serve(self, connection: Connection) -> None:
        status = topics.gateway_status(self.gateway)
        self._connection, self.problem = connection, None
        self._retained[status] = self._status("online")
        log.info("Connected to the broker at %s", self._broker)
        self._backlog.forget()
        try:
            with (
                self.subscription(self._backlog.topic, self._backlog.hear),
                self.subscription(status, self._hear_own_status),
            ):
                async with (
                    running(self._send(connection), "bus-send"),
                    running(repeat(self._probe_backlog, _PROBE_EVERY_S), "bus-backlog"),
                ):
                    await connection.until_lost()
        except asyncio.CancelledError:
            # A process with no sensors has a new id at each start, so it leaves nothing behind.
            self.retain(status, self._status("offline"))
            if "devices" not in self._roles:
                self.retain(status, b"")
            with suppress(OSError):
                async with asyncio.timeout(_FAREWELL_S):
                    last = Publish(topics.control("devices"), b"", qos=1)  # its answer confirms them all
                    await connection.send([*self._states.values(), *self._events, last])
            raise
        finally:
            self._connection = None
            self._subscribed.clear()
            metrics.DROPS.labels("samples").inc(len(self._samples))
            self._samples.clear()
            self._states.clear()
            for topic in self._cleared:  # the connection may have been dead for a while
                self._enqueue(self._events, "events", Publish(topic, b"", retain=True))

    def _hear_own_status(self, topic: str, payload: bytes) -> None:
        """After a power cut, the broker may publish the last will of the earlier run during this one."""
        said = msgspec.json.decode(payload or b"{}", type=dict[str, Any])
        if said.get("state") == "offline":
            self.retain(topic, self._status("online"))

    async def _probe_backlog(self) -> None:
        self._enqueue(self._samples, "samples", Publish(self._backlog.topic, self._backlog.call()))
        sure_s = time.monotonic() - self._backlog.behind_s - 2 * _PROBE_EVERY_S  # a later probe came back
        self._cleared = {topic: at_s for topic, at_s in self._cleared.items() if at_s > sure_s}

    async def _send(self, connection: Connection) -> None:
        """Subscriptions go out in turn with the messages. Their answers may lag, and hold up nothing."""
        active: set[str] = set()
        unconfirmed: asyncio.Queue[Refusals] = asyncio.Queue(_MAX_UNCONFIRMED)
        await self._confirm(self._subscribe(connection, active), unconfirmed)
        for topic, payload in self._retained.items():
            self._enqueue(self._events, "events", Publish(topic, payload, retain=True))
        for callback in list(self._on_connect):
            callback()

        async def confirm_each() -> None:
            while True:
                await self._confirm(await unconfirmed.get(), unconfirmed)

        async with running(confirm_each(), "bus-confirm"):
            while True:
                self._work.clear()
                if self._filters_changed:
                    await unconfirmed.put(self._subscribe(connection, active))
                elif self._events or self._states or self._samples:
                    states, self._states = self._states, {}
                    samples = _take(self._samples, _SAMPLES_AT_ONCE)
                    await self._send_events(connection, *states.values(), *samples)
                    await asyncio.sleep(0 if self._events or self._samples else _GATHER_S)
                else:
                    await self._work.wait()

    async def _send_events(self, connection: Connection, *then: Publish) -> None:
        """The events that have not left when the gateway stops, or the connection ends, wait again."""
        events = iter(_take(self._events))
        try:
            await connection.send(chain(events, then))
        finally:
            self._events.extendleft(reversed(list(events)))

    def _subscribe(self, connection: Connection, active: set[str]) -> Refusals:
        self._filters_changed = False
        # Some brokers send a message once for each filter that matches, so skip any that another covers.
        wanted = {own for own in self._handlers if set(self._handlers.covering(own)) == {own}}
        refusals = connection.subscribe(list(wanted - active), list(active - wanted))
        active.clear()
        active.update(wanted)
        return refusals

    async def _confirm(self, refusals: Refusals, later: asyncio.Queue[Refusals]) -> None:
        for refused in await refusals:
            log.warning("The broker refuses the subscription to %s. Check its access rules.", refused)
        if later.empty() and not self._filters_changed:
            self._subscribed.set()

    def _dispatch(self, topic: str, payload: bytes) -> None:
        for handler in [each for handlers in self._handlers.matching(topic) for each in handlers]:
            try:
                handler(topic, payload)
            except (ValueError, RecursionError) as error:
                metrics.MALFORMED.inc()
                log.debug("Ignored a message on %r: %s", topic, error)
            except Exception:
                log.exception("A handler of %r failed", topic)

    def _enqueue(self, queue: deque[Publish], name: str, item: Publish) -> None:
        if len(item.payload) > MAX_MESSAGE_BYTES:  # a broker would hang up on it
            metrics.DROPS.labels(name).inc()
            return
        if len(queue) == queue.maxlen:
            metrics.DROPS.labels(name).inc()
        queue.append(item)
        self._work.set()

    def _resubscribe(self) -> None:
        self._filters_changed = True
        self._subscribed.clear()
        self._work.set()

    def _status(self, state: str) -> bytes:
        fields = {"type": "gateway", "gateway": self.gateway, "t": time.time(), "state": state}
        return _encoded({**fields, "roles": self._roles})


def _take(queue: deque[Publish], most: int = _MAX_EVENTS) -> list[Publish]:
    return [queue.popleft() for _ in range(min(len(queue), most))]


def _encoded(payload: Payload) -> bytes:
    return payload if isinstance(payload, bytes) else msgspec.json.encode(payload)


class BacklogProbe:
    """A message that a process sends to itself waits behind the samples, so its age is the backlog.

    Unlike the age of a block, it does not depend on another machine's clock.
    """

    def __init__(self) -> None:
        self.topic = f"{topics.control('backlog')}/{new_id()}"
        self._sent_s = time.monotonic()  # of the newest that has come back

    @property
    def behind_s(self) -> float:
        return max(0.0, time.monotonic() - self._sent_s - _PROBE_EVERY_S)

    def call(self) -> bytes:
        return str(time.monotonic()).encode()

    def hear(self, _: str, payload: bytes) -> None:
        if self._sent_s < (sent_s := float(payload)) <= time.monotonic():
            self._sent_s = sent_s

    def forget(self) -> None:
        self._sent_s = time.monotonic()
