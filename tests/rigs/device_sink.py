"""Collects what a device delivers, and judges it as the processors would."""

import asyncio
import time
from contextlib import asynccontextmanager, suppress
from itertools import pairwise

import numpy as np

from gateway.sensors.drivers import validate
from gateway.sensors.spec import DeviceSpec
from gateway.sensors.supervisor import Patience, Supervisor

HASTY = Patience(first_retry_s=0.05, last_retry_s=0.2, reopen_s=0.0)


class Sink:
    def __init__(self):
        self.blocks = []
        self.statuses = []

    def block(self, block):
        self.blocks.append(block)

    def status(self, status):
        self.statuses.append(status)

    @property
    def state(self):
        return self.statuses[-1].state if self.statuses else None

    @property
    def reason(self):
        return self.statuses[-1].reason if self.statuses else None

    def of(self, signal):
        return [block for block in self.blocks if block.signal == signal]

    def values(self, signal="ecg"):
        return np.concatenate([block.values for block in self.of(signal) if not block.lead_off])

    def gaps(self, signal="ecg"):
        """The seconds missing at each break, by the rule of `processors.pipeline`."""
        return [
            after.t - before.end
            for before, after in pairwise(self.of(signal))
            if after.seq != before.seq + 1 or abs(after.t - before.end) > max(0.02, 1.5 / after.rate_hz)
        ]

    async def until(self, condition, timeout_s=60):
        deadline = time.monotonic() + timeout_s
        while not condition():
            assert time.monotonic() < deadline, f"{len(self.blocks)} blocks, {self.statuses}"
            await asyncio.sleep(0.02)

    async def until_state(self, state):
        await self.until(lambda: self.state == state)

    async def until_more(self, count=3):
        wanted = len(self.blocks) + count
        await self.until(lambda: len(self.blocks) >= wanted)


@asynccontextmanager
async def supervised(driver, address, *, patience=HASTY, device="sensor", **options):
    """Validates and runs one device. Yields its sink, whose `device` is the `Supervisor`."""
    sink = Sink()
    sink.device = Supervisor(validate(DeviceSpec(device, driver, str(address), options)), sink, patience)
    task = asyncio.create_task(sink.device.run())
    try:
        yield sink
        assert not task.done()
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task
