"""Keeps Home Assistant up to date. Discovery is retained. States never are: they would outlive the truth."""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.bus import topics
from gateway.bus.bus import Bus
from gateway.bus.live import STATE_TYPES, LiveState, Message, read_message
from gateway.common.tasks import repeat, running
from gateway.integrations.home_assistant import discovery
from gateway.integrations.home_assistant.discovery import Subject
from gateway.integrations.home_assistant.removals import Removals
from gateway.sensors.pairing import all_devices
from gateway.store.database import Database
from gateway.store.tables import User

_ROSTER_S = 3
_TICK_S = 1
_REST_S = 0.1  # between rounds and batches, so that other events never queue behind these
_BATCH = 200
_SUBSCRIBING_S = 10  # Home Assistant subscribes to a state only after it has read the discovery
_IDLE_REPEAT_S = 60
_MAX_ENDED = 1000


class Announcer:
    def __init__(self, database: Database, bus: Bus, live: LiveState) -> None:
        self._database = database
        self._bus = bus
        self._live = live
        self._wanted: dict[Subject, Message] = {}
        self._announced: dict[Subject, tuple[Message, float]] = {}
        self._told: dict[Subject, tuple[Message, float]] = {}
        self._sessions: dict[str, Message] = {}  # the latest presence of each
        self._ended: deque[str] = deque(maxlen=_MAX_ENDED)  # their last presence may still be on its way
        self._removals = Removals(bus)
        self._start_over = False
        self._changed = asyncio.Event()

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        bus = self._bus
        with ExitStack() as stack:
            stack.enter_context(self._live.listening(None, self._hear))
            stack.enter_context(bus.subscription(discovery.BIRTH_TOPIC, self._home_assistant_said))
            stack.enter_context(bus.subscription(topics.gateway_status("+"), self._gateway_said))
            stack.enter_context(bus.on_connect(self._announce_again))
            stack.enter_context(bus.on_connect(self._removals.reconnected))
            paired = stack.enter_context(bus.waking("devices"))
            async with (
                running(repeat(self._read_roster, _ROSTER_S, paired), "home-assistant-roster"),
                running(repeat(self._publish, _TICK_S, self._changed), "home-assistant"),
            ):
                yield

    def _hear(self, event: Message) -> None:
        session = event.get("session") or ""
        if event["type"] == "presence" and event.get("present"):
            if session not in self._ended:
                self._sessions[session] = event
        elif event["type"] == "presence" or event.get("result") == "session_ended":
            self._sessions.pop(session, None)
            self._ended.append(session)
        elif event["type"] not in STATE_TYPES or event["type"] == "heart_rate":
            return
        self._changed.set()

    def _home_assistant_said(self, _: str, payload: bytes) -> None:
        if payload == b"online":
            self._removals.home_assistant_came(time.monotonic())
            self._announce_again()
        elif payload == b"offline":
            self._removals.home_assistant_left(time.monotonic())

    def _gateway_said(self, _: str, payload: bytes) -> None:
        """The discovery that Home Assistant holds may be that of a copy which has gone."""
        if payload and read_message(payload).get("state") == "offline":
            self._announce_again()

    def _announce_again(self) -> None:
        self._start_over = True
        self._changed.set()

    async def _read_roster(self) -> None:
        self._wanted = await self._database.read(_configs, self._bus.gateway)
        self._changed.set()

    async def _publish(self) -> None:
        if self._bus.problem is not None:
            return
        wanted, again, self._start_over = self._wanted, self._start_over, False
        for subject in self._announced.keys() - wanted.keys():
            self._removals.remove(subject, self._announced.pop(subject)[0], time.monotonic())
            self._told.pop(subject, None)
        self._removals.repeat(wanted, time.monotonic())
        present, sent = self._present(), 0
        for subject, config in wanted.items():
            sent += self._announce(subject, config, again) + self._tell(subject, subject.id in present)
            if sent >= _BATCH:
                await asyncio.sleep(_REST_S)
                present, sent = self._present(), 0
        await asyncio.sleep(_REST_S)

    def _present(self) -> set[str | None]:
        now = time.time()
        self._sessions = {
            key: each for key, each in self._sessions.items() if each.get("expires_at", 0) > now
        }
        return {each.get("user") for each in self._sessions.values()}

    def _announce(self, subject: Subject, config: Message, again: bool) -> bool:
        if not again and subject in self._announced and self._announced[subject][0] == config:
            return False
        self._bus.retain(subject.config_topic, config)
        self._bus.disown(subject.config_topic)  # a reconnect starts over here, at this pace
        self._announced[subject] = config, time.monotonic()
        self._told.pop(subject, None)
        return True

    def _tell(self, subject: Subject, present: bool) -> bool:
        if subject.kind == "user":
            state, lively = discovery.user_state(present), present
        else:
            state = discovery.sensor_state(self._live.current(subject.id), self._live.variability(subject.id))
            lively = state["available"]
        now_s = time.monotonic()
        if subject in self._told:
            told, told_s = self._told[subject]
            every_s = discovery.REPEAT_S if lively else _IDLE_REPEAT_S
            if told_s - self._announced[subject][1] < _SUBSCRIBING_S:
                every_s = _TICK_S
            if told == state and now_s - told_s < every_s:
                return False
        self._bus.publish_state(subject.state_topic, state)
        self._told[subject] = state, now_s
        return True


def _configs(db: Session, gateway: str) -> dict[Subject, Message]:
    sensors = {Subject("sensor", each.id): discovery.sensor_config(each, gateway) for each in all_devices(db)}
    users = db.scalars(select(User).order_by(User.id))
    return sensors | {Subject("user", each.id): discovery.user_config(each, gateway) for each in users}
