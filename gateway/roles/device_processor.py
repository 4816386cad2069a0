"""Processes the live blocks of one device, and publishes its events."""

import time
from typing import Any

from gateway.bus import topics
from gateway.bus.client import Bus
from gateway.bus.samples import unpack
from gateway.common import metrics
from gateway.history.writer import Notes
from gateway.recordings.background import BackgroundRecorder
from gateway.roles.lane import SILENCE_S, Lane
from gateway.sensors.drivers import profile_of
from gateway.sensors.pairing import spec_of
from gateway.store.tables import Device
from processors.blocks import Signal
from processors.chain import Chain
from processors.events import BloodPressure, Event, Gap, Quality, Wear

_WEAR_FRESH_S = 30  # a chunk, another in which a batching watch may be late, and a margin
_LATE_S = 15  # a verdict on samples older than this is fresh for that much less
_JOINED_LATE_BLOCKS = 10


class DeviceProcessor:
    def __init__(self, bus: Bus, device: Device, notes: Notes) -> None:
        self.device = device
        self.notes = notes
        self.profile = profile_of(spec_of(device))
        self.extras: dict[Signal, Chain] = {}
        self.calibrated: tuple[str, float] | None = None  # whose cuff reading `extras` rests on, and its time
        self.recorder: BackgroundRecorder | None = None
        self.spent_s = 0.0
        self.lane = Lane(self.profile, notes)
        self._bus = bus
        self._heard_s: float | None = None
        self._wear: Wear | None = None
        self._wear_expires_at = 0.0
        self._quality: dict[str, Any] | None = None

    def take(self, topic: str, payload: bytes, *, busy: bool) -> None:
        started_s = time.perf_counter()
        block = unpack(payload)
        if topic != topics.samples(block.device, block.signal):
            raise ValueError("the block does not match its topic")
        self.notes.last_seen = now = time.time()
        metrics.BLOCKS.inc()
        metrics.LAG.observe(max(0.0, now - block.end))
        if self._heard_s is None and block.seq > _JOINED_LATE_BLOCKS:
            self._publish(Gap(block.t, block.signal, None, "taken_over"))
        self._heard_s = time.monotonic()
        if self.recorder is not None:
            self.recorder.put(block)
        self.lane.extras = self.extras
        for event in self.lane.feed(block, busy=busy):
            self._publish(event)
        self.spent_s += time.perf_counter() - started_s

    def publish_late(self, event: Event) -> None:
        """An event of an upload. Amid those of a live stream it would only mislead, so it is left out."""
        old_state = isinstance(event, Quality) and time.time() - event.t > _LATE_S
        if not (self._is_live() or old_state) and self._bus.problem is None:
            self._publish(event, record=False)

    def lose_signal(self, reason: str) -> None:
        """A verdict must not outlive its evidence."""
        self.lane.pause(reason)
        if self._wear is None or (self._wear.worn, self._wear.reason) != (None, reason):
            self._publish(Wear(time.time(), "error", None, reason))
        self._quality = None

    def check_silence(self) -> None:
        if self._is_live():
            return
        self.lane.pause("no_signal")
        if (
            self._wear
            and self._wear.worn is not None
            and (self._heard_s or self._wear_expires_at < time.time())
        ):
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
            self.recorder.put(message)
        if isinstance(event, Wear):
            now = time.time()
            expires_at = min(now, event.t + _LATE_S) + _WEAR_FRESH_S
            message = {
                **message,
                "gateway": self.device.gateway or self._bus.gateway,
                "expires_at": expires_at,
            }
            if expires_at > now:
                self._wear, self._wear_expires_at = event, expires_at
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
