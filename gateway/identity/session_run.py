"""Keeps one session alive for as long as its sensor vouches for its user."""

import asyncio
import logging
import time
from collections import deque
from contextlib import suppress

import numpy as np

from gateway.bus import topics
from gateway.bus.events import Presence
from gateway.bus.live import DeviceInbox, Message
from gateway.common.errors import UnavailableError
from gateway.common.tasks import pause, running
from gateway.identity import guards, sessions
from gateway.identity.context import AuthContext
from gateway.identity.recent_signal import RecentSignal
from gateway.identity.session_state import BATCHED_SILENCE_S, SILENCE_S, SessionState
from gateway.store.tables import Device, LoginSession
from processors.blocks import Block
from processors.identity.continuity import EVERY_S, WINDOW_S, Continuity
from processors.identity.matcher import Refusal, extract
from processors.ppg.handover import MAX_OVERLAP_S, MIN_OVERLAP_S, same_heart

_EVERY_S = 3
_GIVE_UP_S = 2 * MAX_OVERLAP_S
_MAX_BEATS = 5 * int(MAX_OVERLAP_S)


class Handover:
    def __init__(self, ecg_device: str, watch: Device, state: dict[str, Message], now_s: float) -> None:
        self.watch = watch.id
        self.silence_s = BATCHED_SILENCE_S if watch.gateway is None and watch.driver != "phone" else SILENCE_S
        self._ecg_device = ecg_device
        self._beats: deque[float] = deque(maxlen=_MAX_BEATS)
        self._pulse = RecentSignal(MAX_OVERLAP_S)
        self._worn = state.get("wear", {}).get("worn")
        self._started_s = self._checked_s = now_s

    def hear(self, item: Block | Message) -> None:
        if isinstance(item, Block):
            if item.device == self.watch and item.signal == "ppg":
                self._pulse.add(item)
        elif item["device"] == self._ecg_device and item["type"] == "beat":
            self._beats.append(item["t"])
        elif item["device"] == self.watch and item["type"] == "wear":
            self._worn = item.get("worn")

    async def state(self, now_s: float) -> str:
        """`accepted`, `refused`, or `pending` while the evidence is not in."""
        if now_s - self._started_s > _GIVE_UP_S:
            return "refused"
        if now_s - self._checked_s < _EVERY_S or self._pulse.seconds < MIN_OVERLAP_S or not self._worn:
            return "pending"
        self._checked_s = now_s
        values, rate_hz = self._pulse.signal()
        match = await asyncio.to_thread(same_heart, np.array(self._beats), values, self._pulse.t, rate_hz)
        return {"match": "accepted", "no_match": "refused"}.get(match.verdict, "pending")


log = logging.getLogger(__name__)

_RENEW_S = 2
_TICK_S = 0.25
_FINGERPRINTED_S = 300  # of a session's ECG, so that a recording cannot be played again from further on


class SessionRun:
    """The watching and the lease are separate tasks, so that a slow database cannot delay a session's end."""

    def __init__(
        self,
        context: AuthContext,
        session: LoginSession,
        inbox: DeviceInbox,
        continuity: Continuity,
        handover: Handover | None,
    ) -> None:
        self._context = context
        self._session = session
        self._inbox = inbox
        self._continuity = continuity
        self._handover = handover
        self._handover_state = None if handover is None else "pending"
        self._started_s = self._checked_s = self._renewed_s = self._fingerprinted_s = time.monotonic()
        self._state = SessionState(session.device, self._started_s)
        self._ecg = RecentSignal(WINDOW_S)
        self._fingerprints: list[bytes] = []

    async def run(self) -> None:
        reason = "gateway_stopped"
        try:
            async with running(self._keep_lease(), f"lease-{self._session.id}"):
                reason = await self._watch()
        finally:
            await self._end(reason)

    async def _watch(self) -> str:
        length_s = self._session.expires_at - self._session.started_at
        while True:
            for item in await self._inbox.take(_TICK_S):
                self._hear(item)
            now_s = time.monotonic()
            if self._session.reason is not None:
                return self._session.reason
            if now_s - self._started_s >= length_s:
                return "expired"
            if reason := self._state.reason_to_end(now_s):
                return reason
            if now_s - self._renewed_s > sessions.LEASE_S:
                return "gateway_lost"
            if self._handover_state != "accepted" and not await self._is_same_person(now_s):
                return self._continuity.reason or "other_person"
            if self._handover is not None and self._handover_state == "pending":
                self._handover_state = await self._handover.state(now_s)
                if self._handover_state == "accepted":
                    self._state = SessionState(self._handover.watch, now_s, self._handover.silence_s)
                    self._context.bus.note("sessions")

    def _hear(self, item: Block | Message) -> None:
        self._state.hear(item, time.monotonic())
        if self._handover is not None and self._handover_state == "pending":
            self._handover.hear(item)
        if isinstance(item, Block) and item.device == self._session.device and item.signal == "ecg":
            self._ecg.add(item)

    async def _is_same_person(self, now_s: float) -> bool:
        if now_s - self._checked_s < EVERY_S or now_s - self._started_s < WINDOW_S:
            return True
        self._checked_s = now_s
        if self._ecg.seconds < WINDOW_S - 1:
            return self._continuity.check(Refusal("interrupted", "The signal broke off."))
        features = await asyncio.to_thread(extract, *self._ecg.signal())
        due = (
            now_s - self._fingerprinted_s >= WINDOW_S - EVERY_S and now_s - self._started_s < _FINGERPRINTED_S
        )
        if due and not isinstance(features, Refusal):
            self._fingerprinted_s = now_s
            self._fingerprints.append(features.fingerprint)
        return self._continuity.check(features)

    async def _keep_lease(self) -> None:
        database, watch = self._context.database, self._session.watch
        with self._context.bus.waking("sessions") as wake:
            while self._session.reason is None:
                with suppress(UnavailableError):  # the lease then runs out, and `_watch` ends the session
                    asked_s = time.monotonic()
                    session = await database.write(
                        sessions.renew, self._session.id, watch, self._handover_state
                    )
                    session.reason = sessions.reason_ended(session)
                    self._session, self._renewed_s = session, asked_s
                    if session.reason is None:
                        self._say_presence(until=min(session.lease_until, session.expires_at))
                    while self._fingerprints:
                        await database.write(
                            guards.remember_fingerprint, session.user, "session", self._fingerprints.pop()
                        )
                await pause(_RENEW_S, wake)

    async def _end(self, reason: str) -> None:
        database, session = self._context.database, self._session
        others: list[LoginSession] = []
        try:
            await database.write(sessions.end_all, reason, LoginSession.id == session.id)
            self._context.outbox.set()
            others = await database.read(sessions.active, LoginSession.user == session.user)
        except UnavailableError as error:
            log.warning("A session ended (%s), which will be stored later: %s", reason, error)
        finally:
            if not others:
                self._say_presence(until=None)

    def _say_presence(self, until: float | None) -> None:
        session, now = self._session, time.time()
        presence = Presence(now, session.user, until is not None, session.id, session.source, until or now)
        self._context.bus.publish(topics.presence(session.user), presence.as_dict(sessions.holder(session)))
