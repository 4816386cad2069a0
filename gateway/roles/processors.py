"""The `processors` role: runs a `DeviceProcessor` for each device that this process owns."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

import msgspec
from sqlalchemy.orm import Session

from gateway.bus import topics
from gateway.bus.bus import Bus
from gateway.bus.live import Envelope
from gateway.bus.rpc import serve_calls
from gateway.common import metrics
from gateway.common.errors import UnavailableError
from gateway.common.policy import Policy
from gateway.common.tasks import repeat, running
from gateway.history.writer import HistoryWriter
from gateway.people.assignments import Assignments
from gateway.roles.blood_pressure import PressureWiring
from gateway.roles.device_processor import DeviceProcessor
from gateway.roles.overload import Shedder, is_loaded
from gateway.roles.ownership import CONFIRM_WITHIN_S, ownership_for
from gateway.roles.people import SETTLE
from gateway.roles.recorders import Recorders
from gateway.roles.senders import Senders
from gateway.sensors import uploads
from gateway.sensors.drivers import profile_of, signals_of
from gateway.sensors.pairing import all_devices, clear_retained, rest_after_reading, spec_of
from gateway.store.database import Database
from gateway.store.tables import Device
from processors.blocks import keep_freed_memory
from processors.pipeline import preload

log = logging.getLogger(__name__)

_CLAIM_S = 1.5
_CLAIM_ALONE_S = 5  # on SQLite, where there is no other copy to share with


class ProcessorsRole:
    def __init__(
        self, database: Database, bus: Bus, policy: Policy, recordings: Path, pressure: PressureWiring | None
    ) -> None:
        self.on_shed: Callable[[set[str]], None] = lambda _: None  # gets the shed devices every second
        self._pressure = pressure
        self.processors: dict[str, DeviceProcessor] = {}
        self._database = database
        self._bus = bus
        self._ownership = ownership_for(database)
        self._confirmed_s = time.monotonic()
        self._subscriptions: dict[str, ExitStack] = {}
        self._shedder = Shedder(time.monotonic())
        self._elsewhere: set[str] | None = None  # the devices that other copies own, once that is known
        self._claiming = asyncio.Lock()
        self._recorders = Recorders(database, recordings, int(policy.recording_mb * 1e6), self._is_ours)
        self._history = HistoryWriter(database, bus, policy)
        self._senders = Senders(database, bus, self._history, self._subscriptions, self._recorders.start)

    async def run(self) -> None:
        keep_freed_memory()
        try:
            with (
                self._bus.waking("devices") as wake,
                self._bus.subscription(topics.event("+", "status"), self._device_said),
                self._bus.subscription(topics.gateway_status("+"), self._gateway_said),
                self._bus.subscription(topics.control("hello"), self._greet),
            ):
                async with (
                    running(self._history.run(), "history"),
                    running(self._senders.run(), "senders"),
                    running(self._recorders.run(), "filing"),
                    running(serve_calls(self._bus, {SETTLE: self._settle}), "processors-rpc"),
                    running(repeat(self._check, 1), "processors-watchdog"),
                ):
                    await repeat(self._claim, _CLAIM_ALONE_S if self._database.is_sqlite else _CLAIM_S, wake)
        finally:
            for name, processor in list(self.processors.items()):
                processor.lose_signal("offline")
                self._drop(name)
            await self._senders.close()
            with suppress(UnavailableError):
                await self._history.store()
            await self._recorders.finished()
            self._ownership.close()

    async def _claim(self) -> None:
        async with self._claiming:
            await self._follow_pairing()
        await rest_after_reading(len(self.processors) + len(self._elsewhere or ()))

    async def _settle(self, _: str) -> None:
        """Act on the latest assignments, and store and file all that has been heard."""
        async with self._claiming:
            await self._follow_pairing()
        await self._history.store()
        await self._recorders.settle()

    def _is_ours(self, device: str) -> bool:
        return self._elsewhere is not None and device not in self._elsewhere

    async def _follow_pairing(self) -> None:
        asked_s = time.monotonic()
        devices, unpaired, assignments = await self._database.read(_devices)
        try:
            owned = await asyncio.to_thread(self._ownership.claim, [*devices, *unpaired])
        except UnavailableError:
            self._give_up()
            raise
        self._confirmed_s, self._elsewhere = asked_s, {*devices, *unpaired} - owned
        before = self._history.assignments
        self._history.know(assignments)
        for name, processor in list(self.processors.items()):
            if name not in owned or name not in devices or not _same_processing(processor, devices[name]):
                self._drop(name)
                if name not in devices:
                    clear_retained(self._bus, name)
        unpaired = {name: device for name, device in unpaired.items() if name in owned}
        self._senders.serve_unpaired(unpaired)
        if new := [devices[name] for name in owned - self.processors.keys() - unpaired.keys()]:
            await asyncio.to_thread(_preload, new)
            for device in new:
                self._adopt(device)
        for name, processor in self.processors.items():
            processor.follow(devices[name], before)
            processor.pending.set_device(devices[name])
            self._recorders.follow_setting(processor)
        self._recorders.wake.set()
        metrics.OWNED.set(len(self.processors))
        if self._pressure is not None:
            await self._pressure.update(self.processors)

    async def _check(self) -> None:
        if self._in_doubt():
            self._give_up()
        for processor in self.processors.values():
            processor.check_silence()
        self._shed_load()

    def _in_doubt(self) -> bool:
        return not self._database.is_sqlite and time.monotonic() - self._confirmed_s > CONFIRM_WITHIN_S

    def _take(self, topic: str, payload: bytes) -> None:
        if not self._in_doubt():  # a process that wakes from a stall finds blocks before it finds its timers
            self.processors[topics.subject(topic)].take(topic, payload)
            self._senders.heard_block(topics.subject(topic))

    def _shed_load(self) -> None:
        by_age = sorted(self.processors.values(), key=lambda processor: processor.device.created_at)
        spent_s = {processor.device.id: processor.spent_s for processor in by_age}
        shed_before = len(self._shedder.shed)
        self._shedder.step(time.monotonic(), self._bus.behind_s, time.process_time(), spent_s)
        if is_loaded(self._shedder.cores, self._bus.behind_s):
            self._bus.note("loaded")  # the sources then send longer blocks
        shed = self._shedder.shed
        for name in shed & self._subscriptions.keys():
            self._subscriptions.pop(name).close()
            self.processors[name].lose_signal("overloaded")
        for name in self.processors.keys() - shed - self._subscriptions.keys():
            self._listen(name)
        self.on_shed(shed)
        metrics.SHED.set(len(shed))
        if len(shed) > shed_before:
            log.warning("Overloaded: %d of %d devices go unprocessed", len(shed), len(self.processors))
        elif shed_before and not shed:
            log.info("No longer overloaded")

    def _give_up(self) -> None:
        """The locks may be lost, and another copy may already have the devices."""
        for name in list(self.processors):
            self._drop(name)
        self._senders.serve_unpaired({})
        self._elsewhere = None
        metrics.OWNED.set(0)

    def _adopt(self, device: Device) -> None:
        self.processors[device.id] = DeviceProcessor(self._bus, device, self._history.follow(device))
        self._listen(device.id)
        self._senders.adopt(self.processors[device.id])

    def _listen(self, name: str) -> None:
        self._subscriptions[name] = stack = ExitStack()
        stack.enter_context(self._bus.subscription(topics.samples(name), self._take))

    def _drop(self, name: str) -> None:
        self._subscriptions.pop(name, ExitStack()).close()
        self._bus.disown(topics.event(name, "wear"))
        processor = self.processors.pop(name)
        processor.lane.pause("offline")
        self._senders.drop(name)
        self._history.leave(name)
        if processor.recorder:
            processor.recorder.stop()

    def _device_said(self, topic: str, payload: bytes) -> None:
        processor = self.processors.get(topics.subject(topic))
        if processor and payload:
            status = msgspec.json.decode(payload, type=Envelope)
            if status.battery is not None and 0 <= status.battery <= 100:
                processor.pending.set_battery(status.battery)
            if status.state == "offline":
                processor.lose_signal("offline")

    def _gateway_said(self, topic: str, payload: bytes) -> None:
        if payload and msgspec.json.decode(payload, type=Envelope).state == "offline":
            for processor in self.processors.values():
                if processor.device.gateway == topics.subject(topic) != self._bus.gateway:
                    processor.lose_signal("offline")

    def _greet(self, _: str, __: bytes) -> None:
        for processor in self.processors.values():
            processor.repeat_quality()


def _devices(db: Session) -> tuple[dict[str, Device], dict[str, Device], Assignments]:
    """The paired devices, the unpaired ones whose uploads still wait, and who wore them."""
    paired = {device.id: device for device in all_devices(db)}
    unpaired = {device.id: device for device in uploads.unpaired(db) if device.id not in paired}
    return paired, unpaired, Assignments(db, now=time.time())


def _preload(devices: list[Device]) -> None:
    for signal in {signal for device in devices for signal in signals_of(spec_of(device))}:
        preload(signal)


def _same_processing(processor: DeviceProcessor, device: Device) -> bool:
    known = processor.device
    same_profile = known.options == device.options or processor.profile == profile_of(spec_of(device))
    return known.created_at == device.created_at and same_profile
