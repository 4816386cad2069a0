"""Takes one device's blocks through the processors and into the history, and publishes its events."""

import logging
import time
from typing import Any

from gateway.bus import topics
from gateway.bus.bus import Bus
from gateway.bus.samples import unpack
from gateway.common import metrics
from gateway.history.seconds import SecondTracker
from gateway.history.writer import PendingHistory
from gateway.recordings.background import BackgroundRecorder
from gateway.sensors.drivers import profile_of
from gateway.sensors.pairing import spec_of
from gateway.store.tables import Device
from processors.blocks import Block
from processors.chain import SignalRefusedError
from processors.events import BloodPressure, Event, Gap, Quality, Wear
from processors.pipeline import Pipeline
from processors.profiles import Profile
from processors.verdict import LATE_S, SILENCE_S, expires_at

log = logging.getLogger(__name__)

_JOINED_LATE_BLOCKS = 10


class Lane:
    """One stream of a device's blocks, live or uploaded late, through the processors and into the history."""

    def __init__(self, profile: Profile, pending: PendingHistory) -> None:
        self.pipeline = Pipeline(profile)
        self._pending = pending
        self._seconds = SecondTracker()
        self._failures: set[tuple[str, type]] = set()

    def feed(self, block: Block) -> list[Event]:
        verdict = self.pipeline.verdict
        if verdict.follows_silence(block):
            self.pause("no_signal")
        worn = verdict.wear.worn
        try:
            events = self.pipeline.feed(block)
        except Exception as error:  # one device's fault must touch no other
            events = self._give_up(block, error)
        self._pending.add_seconds(self._seconds.add(block, events))
        for event in events:
            if isinstance(event, Wear) and event.worn != worn:
                worn = event.worn
                self._pending.add_change(event)
        return events

    def pause(self, reason: str) -> None:
        """The samples have stopped, and in the history the verdict ends where they did."""
        self._pending.add_seconds(self._seconds.flush())
        if ended := self.pipeline.verdict.pause(reason):
            self._pending.add_change(ended)

    def _give_up(self, block: Block, error: Exception) -> list[Event]:
        cause, refused = (block.signal, type(error)), isinstance(error, SignalRefusedError)
        hint = str(error) if refused else "The gateway cannot process this signal. Its log has the cause."
        events = self.pipeline.give_up(block, hint, again=cause in self._failures)
        if events or cause not in self._failures:
            log.warning("Cannot process '%s': %s", block.device, error, exc_info=not refused)
        self._failures.add(cause)
        return events


class DeviceProcessor:
    def __init__(self, bus: Bus, device: Device, pending: PendingHistory) -> None:
        self.device = device
        self.pending = pending
        self.profile = profile_of(spec_of(device))
        self.calibrated: tuple[str, float] | None = None  # whose cuff reading is in use, and its time
        self.recorder: BackgroundRecorder | None = None
        self.spent_s = 0.0
        self.lane = Lane(self.profile, pending)
        self._bus = bus
        self._heard_s: float | None = None
        self._retained: dict[str, Any] = {}  # the `wear` message that the broker holds
        self._quality: dict[str, Any] | None = None

    def take(self, topic: str, payload: bytes) -> None:
        started_s = time.perf_counter()
        block = unpack(payload)
        if topic != topics.samples(block.device, block.signal):
            raise ValueError("the block does not match its topic")
        self.pending.last_seen = now = time.time()
        metrics.BLOCKS.inc()
        metrics.LAG.observe(max(0.0, now - block.end))
        if self._heard_s is None and block.seq > _JOINED_LATE_BLOCKS:
            self._publish(Gap(block.t, block.signal, None, "taken_over"))
        self._heard_s = time.monotonic()
        if self.recorder is not None:
            self.recorder.put(block)
        for event in self.lane.feed(block):
            self._publish(event)
        self.spent_s += time.perf_counter() - started_s

    def publish_late(self, event: Event) -> None:
        """An event of an upload. Amid those of a live stream it would only mislead, so it is left out."""
        old_state = isinstance(event, Quality) and time.time() - event.t > LATE_S
        if not (self._is_live() or old_state) and self._bus.problem is None:
            self._publish(event, record=False)

    def lose_signal(self, reason: str) -> None:
        """A verdict must not outlive its evidence."""
        self.lane.pause(reason)
        if (self._retained.get("worn"), self._retained.get("reason")) != (None, reason):
            self._publish(Wear(time.time(), "error", None, reason))
        self._quality = None

    def check_silence(self) -> None:
        if self._is_live():
            return
        self.lane.pause("no_signal")
        if self._retained.get("worn") is not None and self._retained["expires_at"] < time.time():
            self.lose_signal("no_signal")

    def repeat_quality(self) -> None:
        """For a process that has just joined, since quality is published only when it changes."""
        if self._quality is not None:
            self._bus.publish(topics.event(self.device.id, "quality"), self._quality)

    def _is_live(self) -> bool:
        return self._heard_s is not None and time.monotonic() - self._heard_s <= SILENCE_S

    def _publish(self, event: Event, *, record: bool = True) -> None:
        message = event.as_dict(self.device.id)
        topic = topics.event(self.device.id, message["type"])
        if record and self.recorder is not None:
            self.recorder.put(dict(message))
        if isinstance(event, Wear):
            now = time.time()
            message["gateway"] = self.device.gateway or self._bus.gateway
            message["expires_at"] = expires_at(event, now)
            if message["expires_at"] > now:
                self._retained = message
                self._bus.retain(topic, message)
                return
            message["worn"] = None  # it says nothing of the present
        elif isinstance(event, Quality):
            self._quality = message
        elif isinstance(event, BloodPressure) and self.calibrated:
            message["user"] = self.calibrated[0]
        elif isinstance(event, Gap):
            metrics.GAPS.labels(event.reason).inc()
        self._bus.publish(topic, message)
