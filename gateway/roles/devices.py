"""The `devices` role: keeps a supervisor running for each device that is paired to this gateway."""

import logging
import time
from collections.abc import Container
from dataclasses import asdict
from functools import partial
from typing import Any

from sqlalchemy import select

from gateway.bus import topics
from gateway.bus.bus import Bus
from gateway.bus.rpc import serve_calls
from gateway.common import metrics
from gateway.common.tasks import TaskSet, repeat, running
from gateway.roles.overload import BlockLength, is_loaded
from gateway.sensors.drivers import driver_named
from gateway.sensors.ingest import STATUS_EVERY_S, Publisher
from gateway.sensors.joiner import Joiner
from gateway.sensors.pairing import clear_retained, rest_after_reading, spec_of
from gateway.sensors.raw import CopiedLink, serving_raw_copies
from gateway.sensors.supervisor import Supervisor
from gateway.store.database import Database
from gateway.store.tables import Device
from processors.blocks import BLOCK_S

log = logging.getLogger(__name__)

_FOLLOW_S = 5
_LOAD_EVERY_S = 2


class DevicesRole:
    """Streaming goes on while the database is away; only changes to the pairing wait for it."""

    def __init__(self, database: Database, bus: Bus) -> None:
        self._database = database
        self._bus = bus
        self._tasks = TaskSet()
        self._running: dict[str, tuple[Device, Supervisor, Publisher]] = {}
        self._length = BlockLength()
        self._processors_loaded = False
        self._measured_s = time.monotonic(), time.process_time()

    async def run(self) -> None:
        try:
            with (
                self._bus.waking("devices") as wake,
                self._bus.subscription(topics.control("loaded"), self._hear_of_load),
                serving_raw_copies(self._bus, self._link_of),
            ):
                async with (
                    running(serve_calls(self._bus, {"discover": _discover, "listen": _listen}), "rpc"),
                    running(repeat(self._refresh_status, STATUS_EVERY_S), "status"),
                    running(repeat(self._follow_load, _LOAD_EVERY_S), "load"),
                ):
                    await repeat(self._follow_pairing, _FOLLOW_S, wake)
        finally:
            await self._tasks.stop_all()
            for _, _, publisher in self._running.values():
                publisher.release("The gateway was stopped.")

    def suspend(self, names: Container[str]) -> None:
        """These devices are not read, and all others are."""
        for name, (_, supervisor, _) in self._running.items():
            supervisor.suspend(name in names)

    async def _follow_pairing(self) -> None:
        mine = select(Device).where(Device.gateway == self._bus.gateway)
        paired = {
            device.id: device for device in await self._database.read(lambda db: db.scalars(mine).all())
        }
        gone = [
            name
            for name, (device, _, _) in self._running.items()
            if name not in paired or paired[name].created_at != device.created_at
        ]
        await self._tasks.stop(*(f"device-{name}" for name in gone))
        for name in gone:
            del self._running[name]
            clear_retained(self._bus, name)
        for name, device in paired.items():
            if name in self._running:
                known, supervisor, publisher = self._running[name]
                if spec_of(known) != spec_of(device):
                    supervisor.update(spec_of(device))
            else:
                publisher = Publisher(self._bus, name)
                sink = Joiner(publisher, partial(self._blocks_at_once, name))
                supervisor = Supervisor(spec_of(device), sink, bus=self._bus)
            self._running[name] = device, supervisor, publisher
            if f"device-{name}" not in self._tasks:
                self._tasks.start(f"device-{name}", supervisor.run())
        await rest_after_reading(len(paired))

    def _blocks_at_once(self, name: str) -> int:
        """What a phone sends never waits, since its next block may be far off."""
        return 1 if driver_named(self._running[name][0].driver).through_phone else self._length.at_once

    def _hear_of_load(self, _: str, __: bytes) -> None:
        self._processors_loaded = True

    async def _follow_load(self) -> None:
        (then_s, cpu_then_s), self._measured_s = self._measured_s, (time.monotonic(), time.process_time())
        now_s, cpu_s = self._measured_s
        cores = (cpu_s - cpu_then_s) / max(now_s - then_s, _LOAD_EVERY_S)
        loaded = self._processors_loaded or is_loaded(cores, self._bus.behind_s)
        self._length.step(now_s, loaded, len(self._running))
        self._processors_loaded = False
        metrics.BLOCK_SECONDS.set(self._length.at_once * BLOCK_S)

    def _link_of(self, name: str) -> CopiedLink | None:
        return self._running[name][1].link if name in self._running else None

    async def _refresh_status(self) -> None:
        for _, _, publisher in self._running.values():
            publisher.refresh()


async def _discover(_: str) -> dict[str, Any]:
    from gateway.sensors.discovery import discover

    return asdict(await discover())


async def _listen(address: str) -> dict[str, Any]:
    from gateway.sensors.detection import detect

    return asdict(await detect(address))
