"""Gathers what a process learns of its devices, stores it every few seconds, and announces the outcome."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.bus import topics
from gateway.bus.bus import Bus
from gateway.bus.events import Alert, Summary
from gateway.common import metrics
from gateway.common.errors import UnavailableError
from gateway.common.policy import Night, Policy
from gateway.common.tasks import repeat
from gateway.history import alert_delays, alerts, days, events, repeated_time, timeline
from gateway.history.seconds import Second
from gateway.people.assignments import Assignments
from gateway.recordings.background import RecorderState
from gateway.sensors import uploads
from gateway.sensors.drivers import driver_named
from gateway.store.database import Database
from gateway.store.tables import Device, DeviceState
from processors.events import Wear

_STORE_S, _LONGEST_STORE_S = 10, 30
_DEVICES_A_SECOND = 12  # past this, each device is stored less often, which costs that much less
_GROUPS, _LEAST_GROUP = 8, 20
_GATHER_S = 0.5  # between two rounds, however often it is woken
_SUMMARY_S = 60
_SUMMARIES_WAIT_S = 0.5  # of backlog, beyond which the live samples go first
# For each device, while the database is away. When full, the oldest goes.
_MAX_SECONDS, _MAX_CHANGES = 3600, 1000


@dataclass(slots=True)
class PendingHistory:
    """What is not yet stored of one device."""

    device: Device
    wake: asyncio.Event
    assignments: Assignments = field(default_factory=Assignments)  # as this process last read them
    since_s: float = field(default_factory=time.monotonic)
    stored_s: float = field(default_factory=time.monotonic)
    seconds: deque[Second] = field(default_factory=lambda: deque(maxlen=_MAX_SECONDS))
    changes: deque[Wear] = field(default_factory=lambda: deque(maxlen=_MAX_CHANGES))
    last_seen: float | None = None
    battery: int | None = None
    stored_battery: int | None = None
    recorder: RecorderState | None = None
    stored_recorder: RecorderState | None = None
    unstored_stop: Alert | None = None  # it was published while the database could not store it
    new: bool = True  # nothing has been stored since this process took the device
    followed: bool = True
    summary: Summary | None = None
    summary_due: bool = True

    def add_seconds(self, seconds: Collection[Second]) -> None:
        if (excess := len(self.seconds) + len(seconds) - _MAX_SECONDS) > 0:
            metrics.DROPS.labels("history").inc(excess)
        self.seconds.extend(seconds)

    def add_change(self, wear: Wear) -> None:
        if len(self.changes) == _MAX_CHANGES:
            metrics.DROPS.labels("history").inc()
        self.changes.append(wear)
        self.wake.set()

    def set_device(self, device: Device) -> None:
        if device.user != self.device.user:  # who may have been deleted, with their part of today
            self.summary = None
        self.device = device

    def set_battery(self, percent: int) -> None:
        if percent != self.battery:
            self.battery = percent
            self.wake.set()

    def set_recorder(self, state: RecorderState) -> None:
        self.recorder = state
        self.wake.set()

    @property
    def urgent(self) -> bool:
        """Whether it is stored at once, and not only in its turn."""
        changed = (self.battery, self.recorder) != (self.stored_battery, self.stored_recorder)
        return self.new or bool(self.changes) or changed or self.unstored_stop is not None


@dataclass(frozen=True, slots=True)
class _Taken:
    pending: PendingHistory
    seconds: list[Second]
    changes: list[Wear]
    battery: int | None
    recorder: RecorderState | None


class HistoryWriter:
    def __init__(self, database: Database, bus: Bus, policy: Policy) -> None:
        self._database = database
        self._bus = bus
        self._policy = policy
        self.assignments = Assignments()
        self._pending: dict[str, PendingHistory] = {}
        self._wake = asyncio.Event()
        self._storing = asyncio.Lock()

    def follow(self, device: Device) -> PendingHistory:
        pending = PendingHistory(device, self._wake, self.assignments)
        earlier = self._pending.get(device.id)
        if earlier and earlier.device.created_at == device.created_at:
            pending.seconds, pending.changes = earlier.seconds, earlier.changes
        self._pending[device.id] = pending
        self._wake.set()
        return pending

    def know(self, assignments: Assignments) -> None:
        self.assignments = assignments
        for name, pending in self._pending.items():
            if assignments.version(name) != pending.assignments.version(name):
                pending.summary, pending.stored_s = None, -math.inf  # today may be another wearer's now
            pending.assignments = assignments

    def leave(self, device: str) -> None:
        """What was noted is still stored."""
        self._pending[device].followed = False
        self._bus.disown(topics.event(device, "summary"))

    async def run(self) -> None:
        async def step() -> None:
            await self.store(self._due())
            await self._summarize()
            await asyncio.sleep(_GATHER_S)

        await repeat(step, _GATHER_S, self._wake)

    def _due(self) -> set[str]:
        """Devices take turns in groups, since storing hundreds at once would hold up the live samples."""
        by_age = sorted(self._pending, key=lambda name: self._pending[name].stored_s)
        due = {name for name in by_age if self._pending[name].urgent}
        every_s = min(max(len(by_age) / _DEVICES_A_SECOND, _STORE_S), _LONGEST_STORE_S)
        if by_age and time.monotonic() - self._pending[by_age[0]].stored_s >= every_s:
            due.update(by_age[: max(_LEAST_GROUP, len(by_age) // _GROUPS)])
        return due

    async def store(self, only: set[str] | None = None) -> None:
        async with self._storing:
            taken = {
                name: _Taken(
                    pending, list(pending.seconds), list(pending.changes), pending.battery, pending.recorder
                )
                for name, pending in self._pending.items()
                if only is None or name in only
            }
            if not taken:
                return
            try:
                raised = await self._database.write(_store, taken, self._policy)
            except UnavailableError:
                self._announce_stopped_recorders()
                raise
            for name, each in taken.items():
                _forget(each.pending.seconds, each.seconds)
                _forget(each.pending.changes, each.changes)
                each.pending.new, each.pending.stored_battery = False, each.battery
                each.pending.stored_recorder, each.pending.unstored_stop = each.recorder, None
                each.pending.stored_s = time.monotonic()
                each.pending.summary_due |= bool(each.seconds)
                pending = self._pending[name]
                if not (pending.followed or pending.seconds or pending.changes):
                    del self._pending[name]
            for alert in raised:
                self._bus.publish(topics.event(alert["device"], "alert"), alert)
                taken[alert["device"]].pending.summary = None
                self._wake.set()

    def _announce_stopped_recorders(self) -> None:
        """A full disk stops the recorders and the database together, so this alert goes out unstored."""
        for name, pending in self._pending.items():
            said = pending.unstored_stop or (pending.stored_recorder and pending.stored_recorder.stopped)
            if pending.device.record and pending.recorder and pending.recorder.stopped and not said:
                pending.unstored_stop = Alert(time.time(), "recording_stopped", True)
                self._bus.publish(topics.event(name, "alert"), pending.unstored_stop.as_dict(name))

    async def _summarize(self) -> None:
        now = time.time()
        today = days.Calendar.covering(now, now, self._policy.timezone)
        for name, pending in list(self._pending.items()):
            if self._bus.behind_s > _SUMMARIES_WAIT_S:
                return
            last = pending.summary
            current = last is not None and last.date == today.dates[0].isoformat()
            if last and current and not (pending.summary_due and abs(now - last.t) >= _SUMMARY_S):
                continue
            pending.summary_due = False
            summary = await self._database.read(_summary, name, today, self._policy.night, now)
            if summary is not None and pending.followed:
                pending.summary = summary
                self._bus.retain(topics.event(name, "summary"), summary.as_dict(name))


def _forget(waiting: deque[Any], stored: list[Any]) -> None:
    """More may have come while they were stored, and may have pushed some of them out."""
    done = set(map(id, stored))
    while waiting and id(waiting[0]) in done:
        waiting.popleft()


def _store(db: Session, taken: Mapping[str, _Taken], policy: Policy) -> list[dict[str, Any]]:
    """Gives the `alert` events."""
    known = db.scalars(select(DeviceState).where(DeviceState.device.in_(taken)).with_for_update())
    states = {state.device: state for state in known}
    now = time.time()
    assignments = Assignments(db, list(taken), now=now)
    paired = dict(db.execute(select(Device.id, Device.created_at).where(Device.id.in_(taken))).all())
    # A removed device's last seconds are dropped if a new device has its id, or if the id was erased.
    taken = {
        name: each
        for name, each in taken.items()
        if (paired[name] == each.pending.device.created_at if name in paired else name in assignments)
    }
    for name, each in taken.items():
        if each.pending.new:
            events.end_lost_verdict(
                db, name, states[name].judged_until if name in states else None, assignments
            )
    seconds = {
        (name, driver_named(each.pending.device.driver).simulated): each.seconds
        for name, each in taken.items()
    }
    streams = [(each.pending.device, each.seconds) for each in taken.values()]
    repeated_time.make_way(db, streams, assignments, now)
    timeline.store(db, seconds, assignments)
    raised = []
    policies, late = alert_delays.policies(db, list(taken), policy), uploads.waiting(db, now)
    for name, each in taken.items():
        pending = each.pending
        for wear in each.changes:
            events.record_wear(db, name, wear, assignments)
        if name not in paired:
            continue
        if (state := states.get(name)) is None:
            db.add(state := DeviceState(device=name, not_worn_s=0, alerts={}))
        state.last_seen = pending.last_seen or state.last_seen
        state.battery = state.battery if each.battery is None else each.battery
        owned_since = assignments.owner_at(name, now).since
        alerts.count_wear(state, each.seconds, owned_since)
        if (stop := pending.unstored_stop) and stop.reason not in state.alerts:
            state.alerts = {**state.alerts, stop.reason: stop.t}
            events.record(db, stop.as_dict(name), assignments.at(name, stop.t).user)
        if pending.followed:
            watched_s = time.monotonic() - pending.since_s
            own, began = policies.get(name, policy), state.alerts
            for alert in alerts.update(
                state,
                pending.device,
                own,
                now,
                watched_s,
                each.recorder,
                catching_up=name in late,
                owned_since=owned_since,
            ):
                raised.append(alert.as_dict(name))
                # An alert ends for the person for whom it began.
                events.record(db, raised[-1], assignments.at(name, began.get(alert.reason, now)).user)
    return raised


def _summary(db: Session, device: str, today: days.Calendar, night: Night, now: float) -> Summary | None:
    if (state := db.get(DeviceState, device)) is None:
        return None
    user = db.scalar(select(Device.user).where(Device.id == device))
    tracks = [track for track in timeline.tracks_of(db, device, None) if track.user == user]
    (day,), _ = days.days(db, tracks, today, 0, night)
    reasons: list[Any] = sorted(state.alerts)
    return Summary(now, day.date, day.worn_s, day.resting_bpm, day.night_rmssd_ms, reasons)
