"""One connection's side of the protocol: samples, commands and silence in, replies out."""

import asyncio
import logging
import time
import uuid
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import TypeVar, TypeVarTuple

from gateway.access import audit
from gateway.common.errors import ForbiddenError, GatewayError, InvalidError, UnavailableError
from gateway.identity import replays
from gateway.roles.api import Service
from mobile_bridge.ecg_sign import accounts, names, replies
from mobile_bridge.ecg_sign.accounts import Accepted, Rejected
from mobile_bridge.ecg_sign.lines import Command
from mobile_bridge.ecg_sign.measuring import ENOUGH_SAMPLES, SAMPLES, Mode, SampleBuffer, describe, measure
from mobile_bridge.ecg_sign.replies import Reply
from processors.identity.heartbeat import Refusal

log = logging.getLogger(__name__)

A = TypeVarTuple("A")
T = TypeVar("T")

SESSION_S = 3600
STALL_S = 30
_PAUSE_S = 2


@dataclass(frozen=True, slots=True)
class _Session:
    """It holds for this connection alone, and is stored nowhere."""

    id: str
    login: Accepted
    expires_at: float


class Conversation:
    """`turn` is shared by all connections, so that together they keep at most one core busy."""

    def __init__(self, service: Service, turn: asyncio.Lock) -> None:
        self._service = service
        self._database = service.database
        self._turn = turn
        self._capture = SampleBuffer()
        self._session: _Session | None = None
        self._samples_received = 0

    @property
    def patience_s(self) -> float | None:
        """After this much silence, call `fall_silent`. None when nothing is awaited."""
        capture = self._capture
        if capture.mode == "idle" or capture.refused:
            return _PAUSE_S if capture.samples or capture.refused else None
        return _PAUSE_S if len(capture.samples) >= ENOUGH_SAMPLES else STALL_S

    async def hear(self, item: int | Command, arrival_s: float) -> Reply | None:
        if isinstance(item, Command):
            return await self._answering(item.verb.lower(), self._obey(item))
        self._samples_received += 1
        self._capture.add(item, arrival_s)
        return await self._end_capture() if len(self._capture.samples) == SAMPLES else None

    async def fall_silent(self) -> Reply | None:
        """The app has sent all that it will. After a result it says so too, and must get no second one."""
        if self._capture.mode == "idle":
            self._capture = SampleBuffer()
            return None
        return await self._end_capture()

    async def _obey(self, command: Command) -> Reply | None:
        match command.verb:
            case "REGISTER":
                return await self._begin("register", command.argument)
            case "LOGIN":
                return await self._begin("login", command.argument)
            case "COMPLETE":
                return await self.fall_silent()
            case "CANCEL":
                self._capture = SampleBuffer()
                return replies.canceled()
            case "LOGOUT":
                name, self._session = self._require_session().login.name, None
                return replies.logged_out(name)
            case "USERS":
                return replies.user_list(await self._database.read(accounts.registered))
            case "DELETE":
                return await self._delete(names.parse(command.argument))
            case "STATUS":
                return await self._status()
            case "VERIFY":
                session = self._require_session()
                if fault := await self._fault_of(session):
                    return replies.not_valid(fault)
                return replies.valid(session.login.name, session.expires_at)
        raise InvalidError("unknown_command", f"The commands are {', '.join(replies.COMMANDS)}.")

    async def _begin(self, mode: Mode, typed: str) -> Reply:
        self._capture = SampleBuffer(mode, refused=True)
        name: names.Name | None
        if mode == "register":
            name = names.parse(typed)
            await self._database.read(accounts.check_may_register, name)
        else:
            name = names.parse(typed) if typed else None
            await self._database.read(accounts.check_may_log_in, name.user if name else None)
        self._capture = SampleBuffer(mode, name)
        return replies.ready(self._capture)

    async def _end_capture(self) -> Reply | None:
        capture, self._capture = self._capture, SampleBuffer()
        if capture.refused:
            return None
        reply = await self._answering(capture.mode, self._judge(capture))
        self._service.auth.outbox.set()
        return reply

    async def _judge(self, capture: SampleBuffer) -> Reply:
        if len(capture.samples) < ENOUGH_SAMPLES:
            message = f"Only {len(capture.samples)} of {SAMPLES} samples came. Check the sensor's connection."
            raise InvalidError("too_short", message)
        context, name = self._service.auth, capture.name
        user = name.user if name else None
        measured = await self._compute(measure, capture)
        if isinstance(measured, Refusal):
            if capture.mode != "idle":
                await self._database.write(accounts.record, "low_quality", user, measured.reason)
            return replies.low_quality(capture, measured, time.time())
        log.info(
            "ECG-SIGN capture (%s) at %.0f Hz, by %s", capture.mode, measured.rate.hz, measured.rate.basis
        )
        if capture.mode == "idle":
            return replies.analyzed(capture, await self._compute(describe, measured), time.time())
        if capture.mode == "register" and name is not None:
            registered_at = await self._database.write(accounts.register, context, name, measured)
            return replies.registered(name, registered_at)
        prints = await self._compute(replays.at_any_speed, measured.ecg, measured.rate.hz, measured.features)
        result = await self._database.write(accounts.log_in, context, user, measured, prints)
        if isinstance(result, Rejected):
            return replies.rejected(result)
        self._session = session = _Session(str(uuid.uuid4()), result, time.time() + SESSION_S)
        return replies.logged_in(result, session.id, session.expires_at)

    async def _delete(self, name: names.Name) -> Reply:
        session = self._session
        if session is None or session.login.name.user != name.user or await self._fault_of(session):
            raise ForbiddenError("not_logged_in", "Log in as this user first.")
        await self._database.read(accounts.check_may_delete, name.user)
        await self._service.delete_user(name.user)
        await self._database.write(audit.record, accounts.APP, "delete_user", user=name.user)
        self._session = None
        return replies.deleted(name)

    async def _status(self) -> Reply:
        session, capture = self._session, SampleBuffer() if self._capture.refused else self._capture
        valid = session is not None and await self._fault_of(session) is None
        status: Reply = {
            "status": "info",
            "mode": capture.mode,
            "logged_in": valid,
            "user_id": session.login.name.text if session else None,
            "session_id": session.id if session else None,
            "buffer_status": f"{len(capture.samples)}/{SAMPLES}",
            "total_samples_received": self._samples_received,
        }
        if session is not None:
            status |= {"session_valid": valid, "session_expires": replies.local_time(session.expires_at)}
        return status

    def _require_session(self) -> _Session:
        if self._session is None:
            raise ForbiddenError("not_logged_in", "Nobody is logged in.")
        return self._session

    async def _fault_of(self, session: _Session) -> str | None:
        if time.time() >= session.expires_at:
            return "expired"
        return None if await self._database.read(accounts.still_exists, session.login) else "invalid"

    async def _compute(self, work: Callable[[*A], T], *arguments: *A) -> T:
        async with self._turn:
            return await asyncio.to_thread(work, *arguments)

    async def _answering(self, action: str, work: Awaitable[Reply | None]) -> Reply | None:
        """Whatever goes wrong, the app hears of it, since it would wait for ever."""
        try:
            return await work
        except UnavailableError as error:  # its message may name hosts, which is not for strangers
            log.warning("ECG-SIGN: %s", error)
            reason = error.reason
        except GatewayError as error:
            return replies.failed(action, error)
        except Exception:
            log.exception("An ECG-SIGN request failed")
            reason = "internal"
        return replies.failed(action, GatewayError(reason, "The gateway failed. Its log has the cause."))
