"""Processes the blocks of one device, and publishes its events."""

import logging
import time
from collections.abc import Callable
from typing import Any

from gateway.bus import topics
from gateway.bus.client import Bus
from gateway.bus.samples import unpack
from gateway.common import metrics
from gateway.recordings.background import BackgroundRecorder
from gateway.sensors.drivers import profile_of
from gateway.sensors.pairing import spec_of
from gateway.store.tables import Device
from processors.blocks import Block, Signal
from processors.chain import Chain, SignalRefusedError
from processors.events import BloodPressure, Event, Gap, Quality, Wear
from processors.pipeline import Pipeline

log = logging.getLogger(__name__)

_WEAR_FRESH_S = 30  # a chunk, another in which a batching watch may be late, and a margin
_LATE_S = 15  # a verdict on samples older than this is fresh for that much less
_SILENCE_S = 30
_JOINED_LATE_BLOCKS = 10


class DeviceProcessor:
    def __init__(self, bus: Bus, device: Device, remember: Callable[[dict[str, Any]], None]) -> None:
        self.device = device
        self.profile = profile_of(spec_of(device))
        self.extras: dict[Signal, Chain] = {}
        self.calibrated: tuple[str, float] | None = None  # whose cuff reading `extras` rests on, and its time
        self.recorder: BackgroundRecorder | None = None
        self.spent_s = 0.0
        self._bus = bus
        self._remember = remember
        self._pipeline: Pipeline | None = None
        self._heard_s: float | None = None
        self._wear: Wear | None = None
        self._quality: dict[str, Any] | None = None
        self._failure: str | None = None

    def take(self, topic: str, payload: bytes) -> None:
        started_s = time.perf_counter()
        block = unpack(payload)
        if topic != topics.samples(block.device, block.signal):
            raise ValueError("the block does not match its topic")
        metrics.BLOCKS.inc()
        metrics.LAG.observe(max(0.0, time.time() - block.end))
        if self._heard_s is None and block.seq > _JOINED_LATE_BLOCKS:
            self._publish(Gap(block.t, block.signal, None, "taken_over"))
        self._heard_s = time.monotonic()
        if self.recorder is not None:
            self.recorder.put(block)
        for event in self._process(block):
            self._publish(event)
        self.spent_s += time.perf_counter() - started_s

    def lose_signal(self, reason: str) -> None:
        """A verdict must not outlive its evidence."""
        if self._wear is None or (self._wear.worn, self._wear.reason) != (None, reason):
            self._publish(Wear(time.time(), "error", None, reason))
        self._quality = None

    def check_silence(self) -> None:
        worn = self._wear and self._wear.worn
        if worn is not None and self._heard_s is not None and time.monotonic() - self._heard_s > _SILENCE_S:
            self.lose_signal("no_signal")

    def repeat_quality(self) -> None:
        """For a process that has just joined, since quality is published only when it changes."""
        if self._quality is not None:
            self._bus.publish(topics.event(self.device.id, "quality"), self._quality)

    def _process(self, block: Block) -> list[Event]:
        if self._pipeline is None:
            self._pipeline = Pipeline(self.profile)
        self._pipeline.extras = self.extras
        try:
            return self._pipeline.feed(block)
        except Exception as error:  # start afresh, and say so once: one device's fault must touch no other
            self._pipeline = None
            if self._failure == type(error).__name__ and self._wear and self._wear.worn is None:
                return []
            self._failure = type(error).__name__
            refused = isinstance(error, SignalRefusedError)
            log.warning("Cannot process '%s': %s", self.device.id, error, exc_info=not refused)
            hint = str(error) if refused else "The gateway cannot process this signal. Its log has the cause."
            return [Quality(block.t, 0.0, "noisy", hint), Wear(block.t, "error", None, "unusable_signal")]

    def _publish(self, event: Event) -> None:
        message = event.as_dict(self.device.id)
        topic = topics.event(self.device.id, message["type"])
        if self.recorder is not None:
            self.recorder.put(message)
        if isinstance(event, Wear):
            if event.worn != (self._wear and self._wear.worn):
                self._remember(message)
            self._wear = event
            evidence = {
                "gateway": self.device.gateway or self._bus.gateway,
                "expires_at": min(time.time(), event.t + _LATE_S) + _WEAR_FRESH_S,
            }
            self._bus.retain(topic, {**message, **evidence})
            return
        if isinstance(event, Quality):
            self._quality = message
        elif isinstance(event, BloodPressure) and self.calibrated:
            message["user"] = self.calibrated[0]
        elif isinstance(event, Gap):
            metrics.GAPS.labels(event.reason).inc()
        self._bus.publish(topic, message)
