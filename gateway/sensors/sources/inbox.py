"""The driver `mqtt`: what a device publishes to `pulsegate/in/<id>`, as lines of text or as JSON bodies."""

import asyncio
import time
from collections.abc import Awaitable, Callable

from gateway.access.rate_limit import TokenBucket
from gateway.common import metrics
from gateway.common.errors import NotFoundError, UnavailableError
from gateway.common.readings import Samples
from gateway.sensors.batches import BatchError, Delivery
from gateway.sensors.protocols.bodies import is_body, read_body
from gateway.sensors.protocols.text import TextDecoder
from gateway.sensors.push import Seen, without_repeats
from gateway.sensors.sequencer import LiveFeed
from gateway.sensors.sources.text import LISTENING
from gateway.sensors.spec import DeviceSpec
from gateway.sensors.survey import PATIENCE_S, Survey

MAX_BYTES_PER_S = 200_000

_BURST_S = 10
_MESSAGE_COST = 1000  # bytes, which admits 200 messages a second
_MAX_WAITING = 2000  # messages, while the database is away; when full, new ones go
_MAX_WAITING_BYTES = 8_000_000
_MAX_LINES_BYTES = 64_000
_LOOK_EVERY_S = _RETRY_S = 1.0
_FLOODS = f"It publishes over {MAX_BYTES_PER_S:,} bytes or 200 messages a second. Send fewer, larger batches."


class Inbox:
    """Batches with Unix times are stored, as if they were posted. The rest is played as it arrives."""

    def __init__(
        self,
        spec: Callable[[], DeviceSpec],
        feed: Callable[[], LiveFeed],
        store: Callable[[Delivery, float], Awaitable[object]],
    ) -> None:
        self._spec = spec
        self._feed = feed
        self._store = store
        self._messages: asyncio.Queue[tuple[bytes, float]] = asyncio.Queue(_MAX_WAITING)
        self._waiting_bytes = 0
        self._allowance = TokenBucket(MAX_BYTES_PER_S, _BURST_S)
        self._seen: Seen = {}
        self._lines = _Lines(spec())

    def hear(self, _: str, payload: bytes) -> None:
        if self._allowance.spend(max(len(payload), _MESSAGE_COST), time.monotonic()):
            metrics.DROPS.labels("inbox").inc()
            self._feed().complain(_FLOODS, time.time())
        elif self._messages.full() or self._waiting_bytes > _MAX_WAITING_BYTES:
            metrics.DROPS.labels("inbox").inc()
        elif payload:
            self._waiting_bytes += len(payload)
            self._messages.put_nowait((payload, time.time()))

    async def take_next(self) -> None:
        payload, arrival_t = await self._messages.get()
        self._waiting_bytes -= len(payload)
        try:
            await (self._take_body if is_body(payload) else self._take_lines)(payload, arrival_t)
        except BatchError as error:
            metrics.MALFORMED.inc()
            self._feed().complain(f"A message was refused. {error}", arrival_t)
        except NotFoundError:  # it has just been unpaired
            return
        self._feed().play(time.time())

    async def _take_body(self, payload: bytes, arrival_t: float) -> None:
        delivery = read_body(payload, self._spec(), arrival_t)
        if delivery.battery is not None:
            self._feed().battery(delivery.battery)
        for batch in delivery.batches:
            if batch.t is None and (new := without_repeats(self._spec(), batch, self._seen, arrival_t)):
                self._feed().add_unstored(new, arrival_t)
        timed = Delivery([batch for batch in delivery.batches if batch.t is not None], delivery.battery)
        while timed.batches:
            try:
                await self._store(timed, arrival_t)
                return
            except UnavailableError:  # the broker has acknowledged it, so the device will not send it again
                await asyncio.sleep(_RETRY_S)

    async def _take_lines(self, payload: bytes, arrival_t: float) -> None:
        if len(payload) > _MAX_LINES_BYTES:
            raise BatchError(f"Lines of text may have {_MAX_LINES_BYTES:,} bytes in one message.")
        if self._lines.options != self._spec().options:
            self._lines = _Lines(self._spec())
        runs, problem = await self._lines.read(payload, arrival_t)
        if runs:
            self._feed().add_unstored(runs, arrival_t)
        elif problem:
            self._feed().complain(problem, arrival_t)


class _Lines:
    """Finds the column and the signal as the driver `text` does, unless the options give them."""

    def __init__(self, spec: DeviceSpec) -> None:
        self.options = spec.options
        self._signal, self._column = spec.options.get("signal"), spec.options.get("column")
        self._decoder = TextDecoder(self._signal, self._column) if self._signal and self._column else None
        self._survey = Survey()
        self._look_t = 0.0

    async def read(self, payload: bytes, arrival_t: float) -> tuple[list[Samples], str | None]:
        """The samples, or why there are none yet."""
        data = b"\n%b\n" % payload  # a message holds whole lines
        if self._decoder is not None:
            return [each for each in self._decoder.feed(data) if isinstance(each, Samples)], None
        self._survey.hear(data, arrival_t)
        if abs(arrival_t - self._look_t) < _LOOK_EVERY_S:
            return [], None
        self._look_t = arrival_t
        if found := await asyncio.to_thread(self._survey.find, self._signal, self._column):
            self._decoder, self._survey = TextDecoder(*found), Survey()
            return [], None
        if self._survey.usable_lines and self._survey.heard_s < PATIENCE_S:
            return [], LISTENING
        return [], await asyncio.to_thread(self._survey.why_not_found, self._column)
