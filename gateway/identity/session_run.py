"""Runs one session: feeds its state machine from the bus, the clocks and the database."""

import asyncio
import logging
import time
from contextlib import suppress

from gateway.bus import topics
from gateway.bus.events import Presence
from gateway.bus.live import DeviceInbox
from gateway.common.errors import NotFoundError, UnavailableError
from gateway.common.tasks import pause, running
from gateway.identity import replays, sessions
from gateway.identity.context import AuthContext
from gateway.identity.evidence import Now
from gateway.identity.handover import Handover
from gateway.identity.session_state import RENEW_S, SessionState, SessionWindow
from gateway.store.tables import LoginSession
from processors.blocks import Block
from processors.identity.continuity import EVERY_S, WINDOW_S, Continuity
from processors.identity.matcher import Features, Refusal, extract

log = logging.getLogger(__name__)

_TICK_S = 0.25
_STORE_END_S = 1
_FINGERPRINTED_S = 300  # of a session's ECG, so that a recording cannot be played again from further on


def _now() -> Now:
    return Now(time.time(), time.monotonic())


class SessionRun:
    """Listening, judging and the lease are separate tasks, so that nothing slow can delay a session's end."""

    def __init__(
        self,
        context: AuthContext,
        session: LoginSession,
        inbox: DeviceInbox,
        continuity: Continuity,
        handover: Handover | None,
        last: Block,
    ) -> None:
        self._context = context
        self._session = session
        self._inbox = inbox
        length_s = session.expires_at - session.started_at
        self._state = SessionState(session.user, last, length_s, continuity, handover, _now())
        self._login_t = self._fingerprinted_t = last.end
        self._fingerprints: list[bytes] = []
        self._heard = asyncio.Event()
        self._lent: str | None = None  # the device that was last announced as this user's

    async def run(self) -> None:
        state, name = self._state, self._session.id
        try:
            state.advance(_now(), await self._inbox.take(0))
            async with running(self._keep_lease(), f"lease-{name}"), running(self._judge(), f"judge-{name}"):
                while state.reason is None:
                    items = await self._inbox.take(_TICK_S)
                    state.advance(_now(), items)
                    self._heard.set()
        except Exception:
            state.end("not_monitored")
            raise
        finally:
            await self._end(state.reason or "gateway_stopped")

    async def _judge(self) -> None:
        state = self._state
        while True:
            await self._heard.wait()
            self._heard.clear()
            while window := state.next_window():
                features = await asyncio.to_thread(extract, window.ecg, window.rate_hz)
                state.judge(features)
                self._note_fingerprint(window, features)
            if comparison := state.next_comparison():
                state.compared(comparison, await asyncio.to_thread(comparison.verdict))
                if state.handover != "pending":
                    self._context.bus.note("sessions")

    def _note_fingerprint(self, window: SessionWindow, features: Features | Refusal) -> None:
        due = self._fingerprinted_t + WINDOW_S - 1.5 * EVERY_S < window.t < self._login_t + _FINGERPRINTED_S
        if due and not isinstance(features, Refusal):
            self._fingerprinted_t = window.t
            self._fingerprints.append(features.fingerprint)

    async def _keep_lease(self) -> None:
        bus = self._context.bus
        with (
            bus.waking("sessions") as wake,
            bus.subscription(topics.control("devices"), lambda *_: wake.set()),
        ):
            while self._state.reason is None:
                try:
                    with suppress(UnavailableError):  # the lease then runs out, which ends the session
                        await self._renew()
                except NotFoundError:  # the session was erased with its user
                    self._state.end("user_deleted")
                await pause(RENEW_S, wake)

    async def _renew(self) -> None:
        database, state = self._context.database, self._state
        state.paired(await database.read(sessions.pairings, self._session))
        if state.reason is not None:
            return
        now, until_s = state.clock.now, state.lease_wanted_s()
        until = now.t + until_s - now.s
        session = await database.write(sessions.renew, self._session.id, state.handover, until)
        self._session = session
        if reason := sessions.reason_ended(session):
            state.end(reason)
        state.renewed(until_s)
        if state.reason is None:
            self._say_presence(until=min(until, session.expires_at))
        if sessions.holder(session) != self._lent:  # the others learn whose its samples are now
            self._lent = sessions.holder(session)
            self._context.bus.note("devices")
        await self._store_fingerprints()

    async def _store_fingerprints(self) -> None:
        while self._fingerprints:
            await self._context.database.write(
                replays.remember_fingerprint, self._session.user, "session", self._fingerprints[0]
            )
            del self._fingerprints[0]

    async def _end(self, reason: str) -> None:
        database, session = self._context.database, self._session
        others: list[LoginSession] = []
        # A slow database must not keep a door open. Another session of the user will say so again.
        hurry = asyncio.get_running_loop().call_later(_STORE_END_S, self._say_presence, None)
        try:
            await database.write(sessions.end_all, reason, LoginSession.id == session.id)
            self._context.outbox.set()
            self._context.bus.note("devices")  # a sensor that was lent is back
            others = await database.read(sessions.active, LoginSession.user == session.user)
        except UnavailableError as error:
            log.warning("A session ended (%s), which will be stored later: %s", reason, error)
        finally:
            hurry.cancel()
            if not others:
                self._say_presence(until=None)
        with suppress(UnavailableError):
            await self._store_fingerprints()

    def _say_presence(self, until: float | None) -> None:
        session, now = self._session, time.time()
        presence = Presence(now, session.user, until is not None, session.id, session.source, until or now)
        self._context.bus.publish(topics.presence(session.user), presence.as_dict(sessions.holder(session)))
