"""Keeps one device streaming: connects, watches for silence, reports why it stopped, and tries again."""

import asyncio
import logging
import random
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial

from gateway.bus.bus import Bus
from gateway.sensors.drivers import Source, driver_named
from gateway.sensors.ingest import Ingest
from gateway.sensors.raw import CopiedLink
from gateway.sensors.spec import DeviceConfigError, DeviceError, DeviceSink, DeviceSpec

log = logging.getLogger(__name__)

_TICK_S = 0.5
_SUSPENDED = "The gateway is overloaded, and has set this device aside until it has room."


@dataclass(frozen=True, slots=True)
class Patience:
    first_retry_s: float = 0.5
    last_retry_s: float = 5.0
    # Opening its port restarts an Arduino, which then needs up to 3 s before it speaks.
    reopen_s: float = 4.0
    # A connection that has lasted this long was a good one, and the next retry comes early again.
    steady_s: float = 30.0

    def retry_s(self, failures: int) -> float:
        return min(self.first_retry_s * 2.0 ** min(failures, 16), self.last_retry_s) * random.uniform(0.7, 1)


class Supervisor:
    """One device whose spec may change while it runs."""

    def __init__(
        self, spec: DeviceSpec, sink: DeviceSink, patience: Patience | None = None, bus: Bus | None = None
    ) -> None:
        self._bus = bus
        self.spec = spec
        self.reconnects = 0
        self._ingest = Ingest(spec.id, sink)
        self._patience = patience or Patience()
        self._replaced = asyncio.Event()
        self._suspended = False

    @property
    def dropped_bytes(self) -> int:
        """Bytes that were no part of any frame."""
        return self._ingest.dropped_bytes

    @property
    def link(self) -> CopiedLink:
        return self._ingest.raw_copy, self._replaced.set

    def update(self, spec: DeviceSpec) -> None:
        """A simulator follows new options without a break. Any other change makes a new connection."""
        old, self.spec = self.spec, spec
        same_source = (old.driver, old.address) == (spec.driver, spec.address)
        if spec != old and not (same_source and driver_named(spec.driver).live_options):
            self._replaced.set()

    def suspend(self, suspended: bool) -> None:
        """Close the link and leave it closed, or connect again."""
        if suspended != self._suspended:
            self._suspended = suspended
            self._replaced.set()

    async def run(self) -> None:
        """Runs until canceled. A device's fault is a status, never an exception."""
        while True:
            self._replaced.clear()
            await _first_of(self._keep_connected, self._replaced.wait, name=self.spec.id)

    async def _keep_connected(self) -> None:
        source = driver_named(self.spec.driver).source_on(self._bus)
        if source is None:
            self._ingest.offline(
                f"The gateway cannot connect to a device with the driver '{self.spec.driver}'."
            )
            await asyncio.Event().wait()
            return
        self._ingest.reconnect()
        if self._suspended:
            self._ingest.connecting(_SUSPENDED)
            await asyncio.Event().wait()
        self._ingest.connecting()
        failures = 0
        while True:
            started_t = time.monotonic()
            self._ingest.offline(await self._attempt(source))
            lasted_s = time.monotonic() - started_t
            failures = 0 if lasted_s > self._patience.steady_s else failures + 1
            opened = self._ingest.patience_s is not None
            await asyncio.sleep(
                max(self._patience.retry_s(failures), self._patience.reopen_s - lasted_s if opened else 0)
            )
            self.reconnects += 1

    async def _attempt(self, source: Source) -> str:
        """One connection, from its start to the reason why it ended."""
        self._ingest.reconnect()
        self._ingest.raw_copy.note("open")
        try:
            await _first_of(
                partial(source, lambda: self.spec, self._ingest), self._watchdog, name=self.spec.id
            )
        except (DeviceError, DeviceConfigError) as error:
            return str(error)
        except Exception as error:
            reason = f"Its driver failed unexpectedly ({type(error).__name__}). See the gateway's log."
            if self._ingest.status is None or self._ingest.status.reason != reason:
                log.exception("The driver of %s failed", self.spec.id)
            return reason
        return "The stream ended."

    async def _watchdog(self) -> None:
        """Counts ticks instead of reading the clock, so that a stalled gateway does not blame the sensor."""
        seen, silent_s = self._ingest.deliveries, 0.0
        while self._ingest.patience_s is None or silent_s < self._ingest.patience_s:
            await asyncio.sleep(_TICK_S)
            waiting = self._ingest.patience_s is not None and self._ingest.deliveries == seen
            seen, silent_s = self._ingest.deliveries, silent_s + _TICK_S if waiting else 0.0
        raise DeviceError(self._ingest.why_silent)


async def _first_of(*jobs: Callable[[], Awaitable[object]], name: str) -> None:
    """Ends as the first job does, once the others have been canceled and have cleaned up."""
    errors: list[Exception] = []

    async def caught(job: Callable[[], Awaitable[object]]) -> None:
        # A task group would let an error during clean-up take the place of our own cancellation.
        try:
            await job()
        except Exception as error:
            errors.append(error)

    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(caught(job), name=f"device {name}") for job in jobs]
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in tasks:
            task.cancel()
    if errors:
        raise errors[0]
