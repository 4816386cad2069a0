"""The `api` role as its front ends see it: every change that reaches past one table starts here."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path
from typing import Concatenate, ParamSpec, TypeVar

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.access.tokens import Caller, Tokens, expired
from gateway.bus.bus import Bus
from gateway.bus.live import LiveState
from gateway.common.errors import UnavailableError
from gateway.common.policy import Policy
from gateway.common.tasks import TaskSet, pause, repeat, running
from gateway.history import events as history
from gateway.history import retention
from gateway.identity import assertions, captures, enrollments, guards, near_misses, recovery_codes, sessions
from gateway.identity.capture_run import CaptureRun
from gateway.identity.context import AuthContext
from gateway.identity.enrollments import Enrollments
from gateway.people.roster import Roster
from gateway.roles.people import People
from gateway.sensors.pairing import Pairing
from gateway.store.database import Database, fetch
from gateway.store.tables import CaptureRow, LoginSession, Token
from gateway.store.vault import Vault

P = ParamSpec("P")
T = TypeVar("T")

_HISTORY_WAIT_S = 20
_SWEEP_S = 3
_NEAR_MISSES_S = 30
_OUTBOX_S = 10  # for what another copy stored before it died; this one's own events wake it
_POLL_S = 1
_LAST_EVENTS_S = 2


def _end_work_of(db: Session, token_id: str) -> None:
    captures.finish_all(db, "canceled", "token_revoked", None, CaptureRow.token == token_id)
    sessions.end_all(db, "token_revoked", LoginSession.token == token_id)


class Service:
    def __init__(
        self,
        database: Database,
        bus: Bus,
        tokens: Tokens,
        vault: Vault,
        policy: Policy,
        *,
        has_sensors: bool,
        recordings: Path,
        roster: Roster,
    ) -> None:
        self.database = database
        self.bus = bus
        self.tokens = tokens
        self.policy = policy
        self.roster = roster
        self.live = LiveState(bus, roster, has_sensors=has_sensors)
        self.pairing = Pairing(database, bus, self.live, self.roster)
        self.auth = AuthContext(database, bus, self.live, vault, policy, Enrollments(vault))
        self.recordings = recordings
        self.people = People(self.auth, self.pairing, roster, recordings)
        self._attempts = TaskSet()
        self._reading_history = asyncio.Lock()
        self._sending = asyncio.Lock()

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        await self.database.write(assertions.signing_key, self.auth.vault)
        async with AsyncExitStack() as stack:
            stack.push_async_callback(self._send_last_events)
            self.bus.note("hello")
            for name, job in {
                "outbox": repeat(self._send_events, _OUTBOX_S, self.auth.outbox),
                "expiry": repeat(self._end_work_of_expired, _SWEEP_S),
                "sweeper": repeat(self._close_abandoned, _SWEEP_S),
                "near-misses": repeat(lambda: near_misses.forget_old(self.database), _NEAR_MISSES_S),
                "upkeep": repeat(self._keep_up, retention.EVERY_S),
            }.items():
                await stack.enter_async_context(running(job, name))
            stack.push_async_callback(self._attempts.stop_all)
            yield

    async def read_history(
        self, work: Callable[Concatenate[Session, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """One at a time, so that long reads leave the database's other threads to logins and sessions."""
        try:
            async with asyncio.timeout(_HISTORY_WAIT_S):
                await self._reading_history.acquire()
        except TimeoutError:
            raise UnavailableError("overloaded", "Too many are reading the history. Try again.") from None
        try:
            return await self.database.read(work, *args, **kwargs)
        finally:
            self._reading_history.release()

    async def start_capture(self, request: guards.CaptureRequest) -> CaptureRow:
        if self.bus.problem is not None:
            raise self.bus.unavailable()
        if request.recovery_code is not None and request.user is not None:
            await recovery_codes.check(self.database, request.caller, request.user, request.recovery_code)
        capture = await self.database.write(guards.admit, request, self.policy)
        self._attempts.start(f"capture-{capture.id}", CaptureRun(self.auth, request, capture).run())
        return capture

    async def capture(
        self, caller: Caller, capture_id: str, wait_s: float = 0
    ) -> tuple[CaptureRow, LoginSession | None]:
        """The capture and its session, as soon as it has ended, it has a question, or `wait_s` has passed."""
        deadline = time.monotonic() + wait_s
        with self.bus.waking("captures") as wake:
            while True:
                capture, session = await self.database.read(captures.find, caller, capture_id)
                if (
                    not captures.is_running(capture)
                    or capture.state == "asking"
                    or time.monotonic() >= deadline
                ):
                    return capture, session
                await pause(min(_POLL_S, deadline - time.monotonic()), wake)

    async def cancel_capture(self, caller: Caller, capture_id: str) -> None:
        await self.database.read(captures.find, caller, capture_id)
        await self.database.write(
            captures.finish_all, "canceled", "canceled", None, CaptureRow.id == capture_id
        )
        self._announce()

    async def remove_enrollment(self, user: str, entry: int) -> None:
        """A session that began since that enrollment or confirmation may rest on it, and so ends."""

        def remove(db: Session) -> None:
            removed = enrollments.remove(db, user, entry)
            if removed.learned_from is None or removed.confirmed:
                since = LoginSession.started_at >= removed.created_at
                sessions.end_all(db, "enrollment_removed", LoginSession.user == user, since)

        await self.database.write(remove)
        self._announce()
        await self.forget_erased()

    async def forget_erased(self) -> None:
        """Leave no copy of erased rows in the database's log, and no erased vector in memory."""
        await self.database.scrub()
        await self.database.read(self.auth.enrollments.gallery)

    async def end_session(self, caller: Caller, session_id: str) -> None:
        await self.database.read(sessions.find, caller, session_id)
        await self.database.write(sessions.end_all, "logged_out", LoginSession.id == session_id)
        self._announce()

    async def delete_user(self, user: str, *, everything: bool = False) -> None:
        await self.people.erase(user, everything=everything)
        with suppress(
            UnavailableError, TimeoutError
        ):  # their last `auth` events are erased once they are sent
            async with asyncio.timeout(_LAST_EVENTS_S):
                await self._send_events()
        await self.forget_erased()

    async def revoke_token(self, token_id: str) -> None:
        """What the token started ends with it."""

        def revoke(db: Session) -> None:
            db.delete(fetch(db, Token, token_id, "token"))
            _end_work_of(db, token_id)

        await self.database.write(revoke)
        self._announce()
        self.bus.note("tokens")

    async def _end_work_of_expired(self) -> None:
        """The tokens themselves are left to retention, since the clock may be wrong."""

        def still_at_work(db: Session) -> set[str]:
            capturing = select(CaptureRow.token).where(CaptureRow.busy_device.is_not(None))
            logged_in = select(LoginSession.token).where(LoginSession.ended_at.is_(None))
            return set(db.scalars(capturing.union(logged_in))).intersection(expired(db))

        for token_id in await self.database.read(still_at_work):
            await self.database.write(_end_work_of, token_id)
            self._announce()

    def _announce(self) -> None:
        self.auth.outbox.set()
        self.bus.note("captures")
        self.bus.note("sessions")

    async def _send_events(self) -> None:
        async with self._sending:
            await history.send_unsent(self.database, self.bus)

    async def _send_last_events(self) -> None:
        with suppress(UnavailableError, TimeoutError):  # they stay stored, and go at the next start
            async with asyncio.timeout(_LAST_EVENTS_S):
                await self._send_events()

    async def _close_abandoned(self) -> None:
        lapsed, any_capture = await self.database.read(
            lambda db: (sessions.abandoned(db), captures.any_abandoned(db))
        )
        if lapsed:
            await self.database.write(sessions.end_all, "gateway_lost", LoginSession.id.in_(lapsed))
            self._announce()
        if any_capture:
            await self.database.write(captures.close_abandoned)
            self._announce()

    async def _keep_up(self) -> None:
        await self.database.write(retention.forget_old, self.policy, time.time())
        await self.auth.enrollments.bring_up_to_date(self.database)
