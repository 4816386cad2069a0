"""Takes one device's blocks through the processors and into the history, and publishes its events."""

import logging
import math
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
from processors.blocks import Block, Signal
from processors.chain import Chain, SignalRefusedError
from processors.events import BloodPressure, Event, Gap, Quality, Wear
from processors.pipeline import Pipeline
from processors.profiles import Profile

log = logging.getLogger(__name__)

SILENCE_S = 30
_COMPANIONS: tuple[Signal, ...] = ("acc", "temp", "eda")  # alone, they are no evidence of anything
_SLACK_S = 1.0

_WEAR_FRESH_S = 30  # a chunk, another in which a batching watch may be late, and a margin
_LATE_S = 15  # a verdict on samples older than this is fresh for that much less
_JOINED_LATE_BLOCKS = 10


class Lane:
    """One stream of a device's blocks, live or uploaded late, through the processors and into the history."""

    def __init__(self, profile: Profile, pending: PendingHistory) -> None:
        self.extras: dict[Signal, Chain] = {}
        self._profile = profile
        self._pending = pending
        self._pipeline: Pipeline | None = None
        self._seconds = SecondTracker()
        self._wear: Wear | None = None
        self._end_t: float | None = None  # of the samples so far
        self._paused_t = -math.inf
        self._failure: str | None = None

    def feed(self, block: Block) -> list[Event]:
        if block.signal not in _COMPANIONS:
            if self._end_t is not None and abs(block.t - self._end_t) > SILENCE_S:
                self.pause("no_signal")
            self._end_t = block.t if block.signal in ("rr", "bpm") else block.end
        events = self._process(block)
        self._pending.add_seconds(self._seconds.add(block, events))
        for event in events:
            if isinstance(event, Wear) and not self.is_overtaken(event):
                self._note(event)
        return events

    def is_overtaken(self, wear: Wear) -> bool:
        """Whether it judges the last samples before a pause, which has ended that verdict already."""
        return abs(wear.t - self._paused_t) <= _SLACK_S

    def pause(self, reason: str) -> None:
        """The samples have stopped, and in the history the verdict ends where they did."""
        self._pending.add_seconds(self._seconds.flush())
        if self._end_t is not None and self._wear is not None:
            self._paused_t = self._end_t
            self._note(Wear(max(self._end_t, self._wear.t), "error", None, reason))

    def _note(self, wear: Wear) -> None:
        if wear.worn != (self._wear and self._wear.worn):
            self._pending.add_change(wear)
        self._wear = wear

    def _process(self, block: Block) -> list[Event]:
        if self._pipeline is None:
            self._pipeline = Pipeline(self._profile)
        self._pipeline.extras = self.extras
        try:
            return self._pipeline.feed(block)
        except Exception as error:  # start afresh, and say so once: one device's fault must touch no other
            self._pipeline = None
            if self._failure == type(error).__name__ and self._wear and self._wear.worn is None:
                return []
            self._failure = type(error).__name__
            refused = isinstance(error, SignalRefusedError)
            log.warning("Cannot process '%s': %s", block.device, error, exc_info=not refused)
            hint = str(error) if refused else "The gateway cannot process this signal. Its log has the cause."
            return [Quality(block.t, 0.0, "noisy", hint), Wear(block.t, "error", None, "unusable_signal")]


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
        self._wear: Wear | None = None
        self._wear_expires_at = 0.0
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
            if not (isinstance(event, Wear) and self.lane.is_overtaken(event)):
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
