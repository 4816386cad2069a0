"""The owner's side of devices that send by themselves: it plays their recent batches onto the bus, in order.

What is too old for that goes to `late_uploads.py`. So does whatever the processors may not have heard.
"""

import asyncio
import time
from collections.abc import Callable, Container, Mapping
from contextlib import suppress
from functools import partial

from gateway.bus import topics
from gateway.bus.bus import Bus
from gateway.common.errors import UnavailableError
from gateway.common.tasks import TaskSet, repeat, running
from gateway.history.writer import HistoryWriter
from gateway.recordings.background import BackgroundRecorder
from gateway.roles.device_processor import DeviceProcessor
from gateway.roles.late_uploads import LateUploads
from gateway.sensors import push, uploads
from gateway.sensors.ingest import STATUS_EVERY_S, Publisher
from gateway.sensors.pairing import spec_of
from gateway.sensors.sequencer import LiveFeed
from gateway.sensors.sources.inbox import Inbox
from gateway.store.database import Database
from gateway.store.tables import Device

_LOOK_S = 1
_GATHER_S = 0.05  # between two rounds, however often it is woken
_MAX_WAITING_MESSAGES = 2000  # which leaves room in the bus's queue for a round, and for the other devices


class _Live:
    """A feed, with the count that shows whether the device's processor has heard all its blocks."""

    def __init__(self, bus: Bus, name: str) -> None:
        self.publisher = Publisher(bus, name)
        self.feed = LiveFeed(name, self.publisher)
        self.heard_blocks = 0
        self._due: tuple[int, list[int]] = 0, []  # the blocks played and the rows spent, one round ago

    def confirmed_rows(self, now_t: float) -> list[int]:
        """Call it every few seconds. It gives the rows that are no longer needed."""
        played_blocks, rows = self._due
        if self.heard_blocks < played_blocks:  # the broker was away, or the device was shed
            self.feed.late += rows
            self.feed.set_aside(played_too=True)
            self.heard_blocks, rows = self.feed.played_blocks, []
        self._due = self.feed.played_blocks, self.feed.spent_rows(now_t)
        return rows

    def last_rows(self) -> list[int]:
        heard_all = self.heard_blocks >= self.feed.played_blocks
        return [*self._due[1], *self.feed.played_rows()] if heard_all else []


class Senders:
    def __init__(
        self,
        database: Database,
        bus: Bus,
        history: HistoryWriter,
        heard: Container[str],
        record: Callable[[DeviceProcessor], BackgroundRecorder],
    ) -> None:
        """`heard` has the devices whose processors listen to the bus."""
        self._database = database
        self._bus = bus
        self._history = history
        self._heard = heard
        self._late = LateUploads(database, bus, history, record)
        self._owned: dict[str, DeviceProcessor] = {}
        self._live: dict[str, _Live] = {}
        self._inboxes = TaskSet()
        self._wake = asyncio.Event()

    async def run(self) -> None:
        try:
            with (
                self._bus.subscription(topics.control("uploads"), self._noted),
                self._bus.on_connect(self._wake.set),
            ):
                async with (
                    running(self._late.run(), "late-uploads"),
                    running(repeat(self._play_due, _LOOK_S), "senders-due"),
                    running(repeat(self._keep_up, STATUS_EVERY_S), "senders-upkeep"),
                ):
                    await repeat(self._take_news, _LOOK_S, self._wake)
        finally:
            await self._inboxes.stop_all()
            for live in self._live.values():
                live.publisher.release("The gateway was stopped.")

    async def close(self) -> None:
        """Call it once the processors have been dropped."""
        self.serve_unpaired({})
        with suppress(UnavailableError):
            await self._late.settle()

    def adopt(self, processor: DeviceProcessor) -> None:
        if push.takes_batches(processor.device.driver):
            self._owned[processor.device.id] = processor
            self._wake.set()
        if processor.device.driver == "mqtt":
            self._inboxes.start(f"inbox-{id(processor)}", self._listen(processor))

    def drop(self, name: str) -> None:
        """Call it when the device's lane has been paused, so that its last seconds are in the history."""
        if (processor := self._owned.pop(name, None)) is None:
            return
        self._inboxes.cancel(f"inbox-{id(processor)}")
        self._late.drop(name)
        if live := self._live.pop(name, None):
            self._bus.disown(topics.event(name, "status"))
            self._late.release(name, live.last_rows())
        if name in self._late.unpaired:
            self._late.unpaired.remove(name)
            self._history.leave(name)

    def serve_unpaired(self, devices: Mapping[str, Device]) -> None:
        """What a device had sent before it was unpaired still reaches the timeline. Others are dropped."""
        for name in self._late.unpaired - devices.keys():
            self.drop(name)
        for name in devices.keys() - self._owned.keys():
            self._owned[name] = DeviceProcessor(self._bus, devices[name], self._history.follow(devices[name]))
            self._late.unpaired.add(name)

    def heard_block(self, name: str) -> None:
        if live := self._live.get(name):
            live.heard_blocks = min(live.heard_blocks + 1, live.feed.played_blocks)

    def _noted(self, _: str, device: bytes) -> None:
        if device.decode() in self._owned:
            self._wake.set()

    def _feed(self, name: str) -> LiveFeed:
        if name not in self._live:
            self._live[name] = _Live(self._bus, name)
        return self._live[name].feed

    async def _listen(self, processor: DeviceProcessor) -> None:
        name = processor.device.id
        store = partial(push.accept, self._database, self._bus, name)
        inbox = Inbox(lambda: spec_of(processor.device), partial(self._feed, name), store)
        with self._bus.subscription(topics.inbox(name), inbox.hear):
            await repeat(inbox.take_next, 0)

    async def _take_news(self) -> None:
        await self._serve_new_devices()
        served = dict(self._late.served)
        if not served or not (names := served.keys() & await self._database.read(uploads.with_news)):
            return
        paired = names - self._late.unpaired
        playable = {name for name in paired if name in self._heard} if await self._bus_is_ready() else set()
        news = await self._database.write(uploads.take_news, names, playable, names - paired, time.time())
        now_t, ours = time.time(), self._still_served({name: served[name] for name in paired})
        for name in ours & news.uploading:
            self._feed(name).uploading(now_t)
        for name in ours & news.batteries.keys():
            self._feed(name).battery(news.batteries[name])
        for row in news.live:
            if row.device in ours:
                self._feed(row.device).add(row, now_t)
        for name in ours & {row.device for row in news.live}:
            self._feed(name).play(now_t)
        if news.has_more:
            self._wake.set()
        await asyncio.sleep(_GATHER_S)

    async def _serve_new_devices(self) -> None:
        if new := {name: each for name, each in self._owned.items() if name not in self._late.served}:
            if with_rows := await self._database.read(uploads.has_rows, list(new)):
                await self._late.settle()
                await self._database.write(uploads.start_over, with_rows)
            self._late.served |= {name: new[name] for name in self._still_served(new)}

    def _still_served(self, processors: Mapping[str, DeviceProcessor]) -> set[str]:
        return {name for name, processor in processors.items() if self._owned.get(name) is processor}

    async def _bus_is_ready(self) -> bool:
        try:
            self._bus.require_room()
            await self._bus.subscribed(_LOOK_S)  # or a new device's first blocks would go unheard
        except UnavailableError:
            return False
        return self._bus.waiting <= _MAX_WAITING_MESSAGES

    async def _play_due(self) -> None:
        for live in self._live.values():
            live.feed.play(time.time())
        late = {live.feed: list(live.feed.late) for live in self._live.values() if live.feed.late}
        if late:
            await self._database.write(uploads.make_late, [row for rows in late.values() for row in rows])
            for feed, rows in late.items():
                del feed.late[: len(rows)]

    async def _keep_up(self) -> None:
        for name, live in self._live.items():
            live.publisher.refresh()
            self._late.release(name, live.confirmed_rows(time.time()))
        with suppress(UnavailableError):  # a retry would come too soon for `confirmed_rows`
            if await self._database.read(uploads.any_drained):
                await self._database.write(uploads.forget_drained)
