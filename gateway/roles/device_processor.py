"""Takes one device's blocks through the processors and into the history, and publishes its events."""

import logging
import math
import time
from collections.abc import Iterable
from typing import Any

from msgspec import structs

from gateway.bus import topics
from gateway.bus.bus import Bus
from gateway.bus.samples import unpack
from gateway.common import metrics
from gateway.history.seconds import Second, SecondTracker
from gateway.history.writer import PendingHistory
from gateway.people.assignments import NEW_WEARER, Assignments, Stretch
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
_BEFORE_S = 0.001


class Lane:
    """One stream of a device's blocks, live or uploaded late, through the processors and into the history.

    Nothing that it has learned of one wearer is used for the next.
    """

    def __init__(self, profile: Profile, pending: PendingHistory) -> None:
        self.pipeline = Pipeline(profile)
        self._profile = profile
        self._people: tuple[Stretch, Stretch] | None = None  # the owner and the wearer of its newest samples
        self._newest_t = -math.inf
        self._mixed = range(0)  # the seconds whose HRV may have looked back on the wearer before
        self._pending = pending
        self._seconds = SecondTracker()
        self._failures: set[tuple[str, type]] = set()

    def feed(self, block: Block) -> list[Event]:
        if not self._follow_wearer(block):
            return []
        verdict = self.pipeline.verdict
        if verdict.follows_silence(block):
            self.pause("no_signal")
        worn = verdict.wear.worn
        try:
            events = self.pipeline.feed(block)
        except Exception as error:  # one device's fault must touch no other
            events = self._give_up(block, error)
        self._add(self._seconds.add(block, events))
        for event in events:
            if isinstance(event, Wear) and event.worn != worn:
                worn = event.worn
                self._pending.add_change(event)
        return events

    def pause(self, reason: str, before_t: float = math.inf) -> None:
        """The samples have stopped, and in the history the verdict ends where they did."""
        self._add(self._seconds.flush())
        if ended := self.pipeline.verdict.pause(reason):
            self._pending.add_change(structs.replace(ended, t=min(ended.t, before_t - _BEFORE_S)))

    def _follow_wearer(self, block: Block) -> bool:
        """False for an erased user's block, and for a last one of an owner whose successor's have come."""
        known, trails = self._pending.assignments, 0 < self._newest_t - block.t < SILENCE_S
        t = self._newest_t = self._newest_t if trails else block.t
        owner, wearer = known.owner_at(block.device, t), known.at(block.device, t)
        (last_owner, last_wearer), self._people = self._people or (owner, wearer), (owner, wearer)
        if wearer.wearer != last_wearer.wearer:
            if owner.wearer != last_owner.wearer:
                self.pause(NEW_WEARER, owner.since if t - owner.since < SILENCE_S else math.inf)
                self.pipeline, self._seconds = Pipeline(self._profile, self.pipeline.extras), SecondTracker()
            else:  # a login or its end. The session rests on the verdict, which must go on
                self.pipeline.forget()
                self._mixed = range(int(max(wearer.since, t - SILENCE_S)) - 1, int(t) + 1)
                self._unmix(self._pending.seconds)
        return not wearer.erased and block.t >= min(owner.since, wearer.since)

    def _add(self, seconds: list[Second]) -> None:
        self._unmix(seconds)
        self._pending.add_seconds(seconds)

    def _unmix(self, seconds: Iterable[Second]) -> None:
        for second in seconds:
            if second.t in self._mixed:
                second.hrv_ms, second.bands_ms2, second.rhythm = None, (None, None), None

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

    def follow(self, device: Device, before: Assignments) -> None:
        """Call it when the assignments have been read again. A former owner's verdict ends at once."""
        self.device, known, now = device, self.pending.assignments, time.time()
        pairs = (before.at, known.at), (before.owner_at, known.owner_at)
        if self._retained and all(
            old(device.id, now).wearer != new(device.id, now).wearer for old, new in pairs
        ):
            self._publish(Wear(now, "error", None, NEW_WEARER), record=False)
            self._quality = None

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

    def _is_of_present_owner(self, t: float, now: float) -> bool:
        known, name = self.pending.assignments, self.device.id
        return t >= min(known.owner_at(name, now).since, known.at(name, now).since)

    def _publish(self, event: Event, *, record: bool = True) -> None:
        message = event.as_dict(self.device.id)
        topic = topics.event(self.device.id, message["type"])
        if record and self.recorder is not None:
            self.recorder.put(dict(message))
        if isinstance(event, Wear):
            now = time.time()
            message["gateway"] = self.device.gateway or self._bus.gateway
            message["expires_at"] = expires_at(event, now)
            if message["expires_at"] > now and self._is_of_present_owner(event.t, now):
                self._retained = message
                self._bus.retain(topic, message)
                return
            message["worn"] = None  # it says nothing of the present
        elif isinstance(event, Quality):
            self._quality = message
        elif isinstance(event, BloodPressure) and self.calibrated:
            if self.pending.assignments.at(self.device.id, event.t).user not in (None, self.calibrated[0]):
                return  # somebody else is logged in on it
            message["user"] = self.calibrated[0]
        elif isinstance(event, Gap):
            metrics.GAPS.labels(event.reason).inc()
        self._bus.publish(topic, message)
