"""Runs one capture from its first sample to its result, and then the session that it opens."""

import asyncio
import logging
import time
from contextlib import suppress

import numpy as np
from sqlalchemy.orm import Session

from gateway.access import lockouts
from gateway.bus.live import DeviceInbox
from gateway.common.errors import GatewayError, TooSoonError, UnavailableError
from gateway.common.tasks import running
from gateway.identity import (
    assertions,
    captures,
    entry_format,
    guards,
    near_misses,
    recovery_codes,
    replays,
    sessions,
)
from gateway.identity.collector import Collector
from gateway.identity.context import AuthContext
from gateway.identity.guards import CaptureRequest
from gateway.identity.handover import Handover
from gateway.identity.learning import Learning
from gateway.identity.session_run import SessionRun
from gateway.identity.session_state import RENEW_S
from gateway.people import assignments
from gateway.sensors.pairing import find_device
from gateway.store.database import fetch
from gateway.store.tables import CaptureRow, LoginSession, User
from processors.blocks import Floats
from processors.identity import thresholds
from processors.identity.continuity import Continuity
from processors.identity.learning import Learner
from processors.identity.matcher import (
    ENROLL_LOOKS_S,
    ENROLL_S,
    LOOKS_S,
    Decision,
    Features,
    Level,
    Refusal,
    Vector,
    advice,
    extract,
    extract_enrollment,
)
from processors.identity.published.ecg_sign import signature

log = logging.getLogger(__name__)

_REPORT_S = 0.5
_ANSWER_S = 120
_UNLIKE = (
    "This heart is unlike the earlier enrollments of '{user}'. It may be somebody else's, "
    "though exercise and other electrodes also change an ECG."
)
_AMBIGUOUS = (
    "This heartbeat fits more than one user. Say who you are, or ask an admin whether you are enrolled twice."
)
_LISTENING_ON = "The signal is not steady enough yet. Keep still a little longer."


class CaptureRun:
    def __init__(self, context: AuthContext, request: CaptureRequest, capture: CaptureRow) -> None:
        self._context = context
        self._request = request
        self._capture = capture
        self._inbox = DeviceInbox(context.bus, context.live)
        self._handover: Handover | None = None
        self._session_run: SessionRun | None = None
        self._learning = Learning(context, capture.device)
        self._hint: str | None = None
        self._first_look: Features | None = None
        looks_s = ENROLL_LOOKS_S if request.kind == "enrollment" else LOOKS_S
        self._collector = Collector(
            capture.device, looks_s, capture.created_at, context.live.current(capture.device)
        )

    async def run(self) -> None:
        with self._inbox, self._learning.listening():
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
            if self._request.kind == "enrollment":
                self._context.bus.note("devices")  # the sensor may have been lent
            if self._session_run is not None:
                self._context.bus.note("sessions")
                async with running(self._learning.run(), f"learning-{self._capture.id}"):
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
            look = collector.look()
            if collector.refusal is not None:
                return await self._finish("low_quality", collector.refusal.reason, collector.refusal.hint)
            if look:
                async with running(self._keep_lease(), f"lease-{self._capture.id}"):
                    if await self._decide(*look):
                        return None
            if time.monotonic() - reported_s >= _REPORT_S:
                reported_s = time.monotonic()
                hint = collector.hint or self._hint
                await database.write(
                    captures.report, self._capture.id, collector.state, collector.progress, hint
                )

    async def _keep_lease(self) -> None:
        """The first look loads the networks, which can outlast a lease on a slow or busy machine."""
        while True:
            await asyncio.sleep(RENEW_S)
            with suppress(UnavailableError):  # the look itself then fails, with the cause
                await self._context.database.write(captures.renew, self._capture.id)

    async def _decide(self, ecg: Floats, rate_hz: float, final: bool) -> bool:
        """True once the capture has its result."""
        context, user = self._context, self._request.user
        device = await context.database.read(find_device, self._capture.device)
        sensor = entry_format.sensor_of(device, self._collector.last_block.unit)
        if self._request.kind == "enrollment":
            ecg = ecg[-round(ENROLL_S * rate_hz) :]
            features = await asyncio.to_thread(extract_enrollment, ecg, rate_hz, final, sensor)
        else:
            features = await asyncio.to_thread(extract, ecg, rate_hz, sensor)
        if isinstance(features, Refusal):
            self._hint = _LISTENING_ON
            if final:
                await self._finish("low_quality", features.reason, features.hint)
            return final
        self._hint = None
        if user is not None:  # the upkeep may not have come to this user since an upgrade
            await context.enrollments.bring_up_to_date(context.database, user)
        if self._request.kind == "enrollment" and user is not None:
            receipt, until = await asyncio.to_thread(signature, ecg, rate_hz), time.time()
            unlike = await context.database.read(context.enrollments.is_unlike, user, features)
            if not (unlike and self._request.ask) or await self._is_kept(user):
                await context.database.write(
                    self._enroll, user, ecg, rate_hz, features, receipt, unlike, until
                )
            return True
        features = features.following(self._first_look)
        self._first_look = self._first_look or features
        decision = await context.database.read(self._judge, features, final)
        if decision.verdict != "accept" or decision.user is None:
            await context.database.write(self._doubt, decision, ecg, rate_hz, features)
            return decision.verdict != "unsure"
        earlier = decision.user, features, self._capture.created_at
        if not final and await context.database.read(replays.is_in_doubt, *earlier):
            await context.database.write(captures.count_as_rejection, self._capture.id)
            return False
        await self._follow_watch(decision.user)
        prints = await asyncio.to_thread(replays.at_any_speed, ecg, rate_hz, features)
        if opened := await context.database.write(self._accept, decision.user, decision, features, prints):
            session, entries, threshold, is_strict = opened
            last = self._collector.last_block
            continuity = Continuity(entries, features.vector, threshold)
            self._session_run = SessionRun(context, session, self._inbox, continuity, self._handover, last)
            if is_strict:
                self._learning.allow(session, Learner(entries, features.vector), last, sensor)
        return True

    async def _is_kept(self, user: str) -> bool:
        """Nothing is stored until the answer comes. A cancellation raises CaptureOverError."""
        context, deadline_s = self._context, time.monotonic() + _ANSWER_S
        while not await context.database.write(captures.ask, self._capture.id, _UNLIKE.format(user=user)):
            if time.monotonic() > deadline_s:
                await self._finish("canceled", "unanswered", "Nobody said to keep it. Measure again.")
                return False
            await self._inbox.take(0)
            await asyncio.sleep(_REPORT_S)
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
        self,
        db: Session,
        user: str,
        ecg: Floats,
        rate_hz: float,
        features: Features,
        receipt: str | None,
        unlike: bool,
        until: float,
    ) -> None:
        fetch(db, User, user, "user", lock=True)
        capture = captures.hold(db, self._capture.id)
        guards.check_again(db, self._request, capture, self._context.policy)
        steps_left = guards.take_enrollment(db, self._request, capture)
        if self._request.recovery_code is not None:
            recovery_codes.spend(db, user, self._request.recovery_code)
            lockouts.clear_user(db, user)
        twins = self._context.enrollments.gallery(db).same_heart(features.vector, but=user)
        if twins:
            log.warning("'%s' enrolled a heart that is also enrolled as %s", user, ", ".join(twins))
        entry = self._context.enrollments.add(
            db, user, ecg, rate_hz, features, device=capture.device, source=capture.source
        )
        capture.findings = {
            "distinctiveness": thresholds.distinctiveness(features.vector),
            "resembles": twins,
            "entry": entry,
            "unlike_earlier": unlike,
            "steps_left": steps_left,
        }
        replays.remember_fingerprint(db, user, "enrollment", features.fingerprint)
        assignments.lend(db, capture.device, user, capture.created_at, until)
        capture.receipt = receipt
        captures.finish(db, capture, "enrolled", hint=_UNLIKE.format(user=user) if unlike else None)

    def _judge(self, db: Session, features: Features, final: bool) -> Decision:
        enrollments, user = self._context.enrollments, self._request.user
        if user is not None:
            enrollments.vectors(db, user)  # an enrollment that cannot be read is an error, and no rejection
        level: Level = (
            "strict" if "strict" in (self._request.level, self._context.policy.match_level) else "default"
        )
        return enrollments.gallery(db).judge(features, user, level, final)

    def _doubt(
        self, db: Session, decision: Decision, ecg: Floats, rate_hz: float, features: Features
    ) -> None:
        if decision.verdict == "unsure":
            captures.count_as_rejection(db, self._capture.id)
        elif decision.ambiguous:
            self._reject(db, decision, "ambiguous", _AMBIGUOUS)
        else:
            if self._request.user is not None:  # a near miss refers to its user, who is locked first
                db.get(User, self._request.user, with_for_update=True)
            capture = self._reject(db, decision, "no_match", advice(features))
            near_misses.keep(db, self._context, capture, ecg, rate_hz, features)

    def _reject(self, db: Session, decision: Decision, reason: str, hint: str) -> CaptureRow:
        captures.count_as_rejection(db, self._capture.id)
        capture = captures.hold(db, self._capture.id)
        capture.score, capture.findings = decision.score, {"threshold": decision.threshold}
        captures.finish(db, capture, "rejected", reason, hint)
        return capture

    def _accept(
        self, db: Session, user: str, decision: Decision, features: Features, prints: list[bytes]
    ) -> tuple[LoginSession, list[Vector], float, bool] | None:
        """The session, the user's entries and personal threshold, and whether the login passed `strict`."""
        context, request = self._context, self._request
        fetch(db, User, user, "user", lock=True)  # one at a time, or a recording could get in on two sensors
        capture = captures.hold(db, self._capture.id)
        guards.check_again(db, request, capture, context.policy)
        if request.user is None:
            try:
                lockouts.admit(lockouts.hold(db, lockouts.of_user(user)))
            except TooSoonError:
                self._reject(db, decision, "locked", "There were too many rejections. Wait, or ask an admin.")
                return None
        if replays.was_used(db, user, prints, capture.created_at):
            self._reject(
                db, decision, "replay", "This recording was used before. Only a live heart is accepted."
            )
            return None
        replays.remember_fingerprint(db, user, "login", features.fingerprint)
        lockouts.clear(db, captures.subject_of(capture.device, request.user))
        session = sessions.begin(db, capture, user, context.policy.session_s)
        if self._handover is not None:
            session.watch, session.handover = self._handover.watch, "pending"
        capture.user, capture.score, capture.session = user, decision.score, session.id
        capture.findings = {"threshold": decision.threshold}
        capture.assertion = assertions.sign(db, context.vault, session, request.nonce, request.audience)
        captures.finish(db, capture, "accepted")
        context.enrollments.note_login(db, user, features.vector)
        gallery, entries = context.enrollments.gallery(db), context.enrollments.vectors(db, user)
        is_strict = gallery.judge(features, user, "strict", final=True).verdict == "accept"
        return session, entries, thresholds.personal(np.array(entries)), is_strict

    async def _finish(self, state: str, reason: str, hint: str) -> None:
        await self._context.database.write(
            captures.finish_all, state, reason, hint, CaptureRow.id == self._capture.id
        )

    async def _fail(self, reason: str, hint: str) -> None:
        with suppress(UnavailableError):  # its lease runs out, and it is closed then
            await self._finish("error", reason, hint)
