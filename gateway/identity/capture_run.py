"""Runs one capture from its first sample to its result, and then the session that it opens."""

import asyncio
import logging
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Literal

from sqlalchemy.orm import Session

from gateway.access import lockouts
from gateway.bus.live import DeviceInbox, Message
from gateway.common.errors import GatewayError, TooSoonError, UnavailableError
from gateway.identity import assertions, captures, guards, sessions
from gateway.identity.context import AuthContext
from gateway.identity.guards import CaptureRequest
from gateway.identity.handover import Handover
from gateway.identity.recent_signal import RecentSignal
from gateway.identity.session_run import SessionRun
from gateway.store.database import fetch
from gateway.store.tables import CaptureRow, LoginSession, User
from processors.blocks import Block, Floats
from processors.identity.continuity import Continuity
from processors.identity.matcher import LOOKS_S, Decision, Features, Level, Refusal, extract
from processors.identity.published.ecg_sign import signature

SIGNAL_WAIT_S = 10
MAX_SETTLE_S = 5
_MIN_SETTLE_S = 1  # also lets go by whatever was still on its way when the capture began
_SILENCE_S = 10
_HOLD_STILL = "Keep the electrodes on and stay still until the measurement ends."

NO_SIGNAL = Refusal("no_signal", "The sensor sends nothing. Check that it is switched on and connected.")
INTERRUPTED = Refusal("interrupted", "The signal broke off. Check the sensor's connection and measure again.")


class Collector:
    """Gathers ECG for a series of looks, each at the whole run so far. `elapsed_s` counts from the start.

    Until the first look, a break in the signal starts the collection again, while there is time. After it, a
    break ends the capture, so that nobody gets more looks than the thresholds allow for.
    """

    def __init__(
        self, device: str, looks_s: Sequence[float], started_at: float, state: Mapping[str, Message]
    ) -> None:
        self.refusal: Refusal | None = None
        self._device = device
        self._looks_s = list(looks_s)
        self._started_at = started_at
        self._said = dict(state)
        self._recent = RecentSignal(looks_s[-1] + 1)
        self._phase: Literal["waiting", "settling", "collecting"] = "waiting"
        self._settled_s = 0.0
        self._looks_taken = 0
        self._heard_s: float | None = None
        self._lead_off = False
        self._progress = 0.0

    @property
    def state(self) -> str:
        return "collecting" if self._phase == "collecting" else "settling"

    @property
    def progress(self) -> float:
        """Never goes back. Where there can be several looks, the first one stands at 80%."""
        first, last, seconds = self._looks_s[0], self._looks_s[-1], self._recent.seconds
        if self._phase == "collecting":
            share = 0.8 if last > first else 1.0
            beyond = (seconds - first) / (last - first) if last > first else 0.0
            reached = share * min(1, seconds / first) + (1 - share) * max(0.0, beyond)
            self._progress = max(self._progress, min(0.99, reached))
        return self._progress

    @property
    def hint(self) -> str | None:
        """What the wearer should do now, if anything."""
        return self._said.get("quality", {}).get("hint")

    @property
    def last_block(self) -> Block:
        return self._recent.last

    def hear(self, item: Block | Message, elapsed_s: float) -> None:
        if (item.device if isinstance(item, Block) else item["device"]) != self._device:
            return
        if not isinstance(item, Block):
            self._said[item["type"]] = item
            if self._phase != "waiting" and self._is_off():
                self._break(self._why_off(), elapsed_s)
        elif item.signal == "ecg" and item.t >= self._started_at:
            self._heard_s, self._lead_off = elapsed_s, item.lead_off
            self._add(item, elapsed_s)

    def tick(self, elapsed_s: float) -> None:
        if self.refusal is not None:
            return
        if self._phase == "waiting" and elapsed_s > SIGNAL_WAIT_S:
            self.refusal = self._why_off() if self._is_off() and self._heard_s is not None else NO_SIGNAL
        elif elapsed_s - (self._heard_s or 0) > _SILENCE_S:
            self.refusal = NO_SIGNAL
        elif elapsed_s > SIGNAL_WAIT_S + MAX_SETTLE_S + self._looks_s[-1] + _SILENCE_S:
            self.refusal = INTERRUPTED

    def look(self) -> tuple[Floats, float, bool] | None:
        """The samples and their rate if a look is due, and whether it is the last."""
        due = sum(self._recent.seconds >= seconds - 1e-6 for seconds in self._looks_s)
        if self.refusal is not None or self._phase != "collecting" or due <= self._looks_taken:
            return None
        self._looks_taken = due
        return *self._recent.signal(), due == len(self._looks_s)

    def _add(self, block: Block, elapsed_s: float) -> None:
        if self._is_off():
            if self._phase != "waiting":
                self._break(self._why_off(), elapsed_s)
        elif self._phase == "collecting":
            if not self._recent.add(block):
                self._break(INTERRUPTED, elapsed_s)
        else:
            self._phase = "settling"
            self._settled_s += block.end - block.t
            good = self._said.get("quality", {}).get("state") == "good"
            if self._settled_s >= (_MIN_SETTLE_S if good else MAX_SETTLE_S) - 1e-6:
                self._phase = "collecting"

    def _break(self, why: Refusal, elapsed_s: float) -> None:
        self._recent.clear()
        if self._looks_taken or elapsed_s > SIGNAL_WAIT_S + MAX_SETTLE_S:
            self.refusal = self.refusal or why
        elif why is not INTERRUPTED:
            self._phase, self._settled_s = "waiting", 0.0

    def _is_off(self) -> bool:
        return self._lead_off or self._said.get("wear", {}).get("worn") is False

    def _why_off(self) -> Refusal:
        state = self._said.get("quality", {}).get("state")
        if self._lead_off:
            state = "lead_off"
        if state in (None, "good", "settling"):
            state = "not_worn"
        return Refusal(state, self.hint or _HOLD_STILL)


log = logging.getLogger(__name__)

ENROLL_S = 20
_REPORT_S = 0.5
_MEASURE_AGAIN = "Sit still, hold the sensor as you did when you enrolled, and measure again."


class CaptureRun:
    def __init__(self, context: AuthContext, request: CaptureRequest, capture: CaptureRow) -> None:
        self._context = context
        self._request = request
        self._capture = capture
        self._inbox = DeviceInbox(context.bus, context.live)
        self._handover: Handover | None = None
        self._session_run: SessionRun | None = None
        looks_s = (ENROLL_S,) if request.kind == "enrollment" else LOOKS_S
        self._collector = Collector(
            capture.device, looks_s, capture.created_at, context.live.current(capture.device)
        )

    async def run(self) -> None:
        with self._inbox:
            self._inbox.add(self._capture.device)
            try:
                await self._collect()
            except captures.CaptureOverError:
                pass
            except asyncio.CancelledError:
                await self._fail("gateway_stopped", "The gateway was stopped. Measure again.")
                raise
            except GatewayError as error:
                await self._fail(error.reason, str(error))
            except Exception:
                log.exception("A capture failed")
                await self._fail(
                    "internal", "The gateway could not judge this capture. Its log has the cause."
                )
            finally:
                self._context.outbox.set()
                self._context.bus.note("captures", self._capture.id)
            if self._session_run is not None:
                self._context.bus.note("sessions")
                await self._session_run.run()

    async def _collect(self) -> None:
        collector, database = self._collector, self._context.database
        started_s = reported_s = time.monotonic()
        if self._request.kind == "authentication":
            await self._follow_watch(self._request.user)
        while True:
            for item in await self._inbox.take(_REPORT_S):
                collector.hear(item, time.monotonic() - started_s)
                if self._handover is not None:
                    self._handover.hear(item)
            collector.tick(time.monotonic() - started_s)
            if collector.refusal is not None:
                return await self._finish("low_quality", collector.refusal.reason, collector.refusal.hint)
            if (look := collector.look()) and await self._decide(*look):
                return None
            if time.monotonic() - reported_s >= _REPORT_S:
                reported_s = time.monotonic()
                await database.write(
                    captures.report, self._capture.id, collector.state, collector.progress, collector.hint
                )

    async def _decide(self, ecg: Floats, rate_hz: float, final: bool) -> bool:
        """True once the capture has its result."""
        context, user = self._context, self._request.user
        features = await asyncio.to_thread(extract, ecg, rate_hz)
        if isinstance(features, Refusal):
            if final:
                await self._finish("low_quality", features.reason, features.hint)
            return final
        if self._request.kind == "enrollment" and user is not None:
            receipt = await asyncio.to_thread(signature, ecg, rate_hz)
            await context.database.write(self._enroll, user, ecg, rate_hz, features, receipt)
            return True
        decision = await context.database.read(self._judge, features, final)
        if decision.verdict != "accept" or decision.user is None:
            await context.database.write(self._doubt, decision)
            return decision.verdict != "unsure"
        earlier = decision.user, features.fingerprint, self._capture.created_at
        if not final and await context.database.read(guards.is_in_doubt, *earlier):
            await context.database.write(captures.count_as_rejection, self._capture.id)
            return False
        await self._follow_watch(decision.user)
        prints = await asyncio.to_thread(guards.at_any_speed, ecg, rate_hz, features)
        if opened := await context.database.write(
            self._accept, decision.user, decision.score, features, prints
        ):
            last = self._collector.last_block
            self._session_run = SessionRun(context, opened[0], self._inbox, opened[1], self._handover, last)
        return True

    async def _follow_watch(self, user: str | None) -> None:
        watch = await self._context.database.read(guards.watch_for, self._request, user, self._context.policy)
        if watch is None:
            self._handover = None
        elif self._handover is None or self._handover.watch != watch.id:
            if watch.id != self._capture.device:
                self._inbox.add(watch.id)
            state = self._context.live.current(watch.id)
            self._handover = Handover(self._capture.device, watch, state, time.monotonic())

    def _enroll(
        self, db: Session, user: str, ecg: Floats, rate_hz: float, features: Features, receipt: str | None
    ) -> None:
        fetch(db, User, user, "user", lock=True)
        capture = captures.hold(db, self._capture.id)
        guards.check_again(db, self._request, capture, self._context.policy)
        guards.check_may_enroll(db, self._request.caller, user, capture.device)
        self._context.enrollments.add(
            db, user, ecg, rate_hz, features, device=capture.device, source=capture.source
        )
        guards.remember_fingerprint(db, user, "enrollment", features.fingerprint)
        capture.receipt = receipt
        captures.finish(db, capture, "enrolled")

    def _judge(self, db: Session, features: Features, final: bool) -> Decision:
        enrollments, user = self._context.enrollments, self._request.user
        if user is not None:
            enrollments.vectors(db, user)  # an enrollment that cannot be read is an error, and no rejection
        level: Level = (
            "strict" if "strict" in (self._request.level, self._context.policy.match_level) else "default"
        )
        return enrollments.gallery(db).judge(features, user, level, final)

    def _doubt(self, db: Session, decision: Decision) -> None:
        if decision.verdict == "unsure":
            captures.count_as_rejection(db, self._capture.id)
        else:
            self._reject(db, decision.score, "no_match", _MEASURE_AGAIN)

    def _reject(self, db: Session, score: float, reason: str, hint: str) -> None:
        captures.count_as_rejection(db, self._capture.id)
        capture = captures.hold(db, self._capture.id)
        capture.score = score
        captures.finish(db, capture, "rejected", reason, hint)

    def _accept(
        self, db: Session, user: str, score: float, features: Features, prints: list[bytes]
    ) -> tuple[LoginSession, Continuity] | None:
        context, request = self._context, self._request
        fetch(db, User, user, "user", lock=True)  # one at a time, or a recording could get in on two sensors
        capture = captures.hold(db, self._capture.id)
        guards.check_again(db, request, capture, context.policy)
        if request.user is None:
            try:
                lockouts.admit(lockouts.hold(db, lockouts.of_user(user)))
            except TooSoonError:
                self._reject(db, score, "locked", "There were too many rejections. Wait, or ask an admin.")
                return None
        if guards.was_used(db, user, prints, capture.created_at):
            self._reject(
                db, score, "replay", "This recording was used before. Only a live heart is accepted."
            )
            return None
        guards.remember_fingerprint(db, user, "login", features.fingerprint)
        lockouts.clear(db, captures.subject_of(capture.device, request.user))
        session = sessions.begin(db, capture, user, context.policy.session_s)
        if self._handover is not None:
            session.watch, session.handover = self._handover.watch, "pending"
        capture.user, capture.score, capture.session = user, score, session.id
        capture.assertion = assertions.sign(db, context.vault, session, request.nonce, request.audience)
        captures.finish(db, capture, "accepted")
        return session, Continuity(context.enrollments.vectors(db, user), features.vector)

    async def _finish(self, state: str, reason: str, hint: str) -> None:
        await self._context.database.write(
            captures.finish_all, state, reason, hint, CaptureRow.id == self._capture.id
        )

    async def _fail(self, reason: str, hint: str) -> None:
        with suppress(UnavailableError):  # its lease runs out, and it is closed then
            await self._finish("error", reason, hint)
