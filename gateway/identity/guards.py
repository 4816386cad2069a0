"""Whether a capture may start, and may have its result.

Every guard is checked in the transaction that stores what it guards.
"""

import time
from dataclasses import dataclass, field
from typing import Literal

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from gateway.access import lockouts
from gateway.access.tokens import Caller
from gateway.common.errors import ConflictError, ForbiddenError, InvalidError, NotFoundError
from gateway.common.ids import new_id
from gateway.common.policy import Policy
from gateway.identity import captures, enrollments, sessions
from gateway.identity.session_state import LEASE_S
from gateway.people import visibility
from gateway.sensors.drivers import driver_named, signals_of
from gateway.sensors.pairing import find_device, spec_of
from gateway.store.database import fetch
from gateway.store.tables import CaptureRow, Device, Enrollment, LoginSession, User
from processors.identity.matcher import Level

FURTHER_STEPS = 2  # of an enrollment
NEXT_STEP_S = 300  # from the end of one step to the start of the next


@dataclass(frozen=True, slots=True)
class CaptureRequest:
    kind: Literal["enrollment", "authentication"]
    caller: Caller
    device: str
    user: str | None  # None identifies
    level: Level | None = None
    watch: str | None = None
    nonce: str | None = None
    audience: str | None = None
    ask: bool = False  # an enrollment that is unlike the earlier ones waits until it is kept or canceled
    follows: str | None = None  # the capture of the enrollment's step before
    recovery_code: str | None = field(default=None, repr=False)  # checked before `admit`, spent on success


def admit(db: Session, request: CaptureRequest, policy: Policy) -> CaptureRow:
    """Locks a user, then a capture, then a lockout. All else keeps that order, or it could deadlock."""
    caller, user = request.caller, request.user
    caller.require_user(user)
    device = usable_device(db, caller, request.device, "ecg", policy)
    if caller.site is not None and device.user not in (None, user):
        raise ForbiddenError("other_user", f"'{device.id}' belongs to someone else.")
    if request.watch is not None:
        watch = usable_device(db, caller, request.watch, "ppg", policy)
        if user is not None and watch.user not in (None, user):
            raise ForbiddenError("other_user", f"The watch '{watch.id}' belongs to someone else.")
    if user is not None:
        fetch(db, User, user, "user", lock=True)
    running = db.scalar(select(CaptureRow).where(CaptureRow.busy_device == device.id).with_for_update())
    busy = running is not None and not captures.close_if_abandoned(db, running)
    now = time.time()
    capture = CaptureRow(id=new_id(), kind=request.kind, device=device.id, user=user, token=caller.token_id)
    capture.source, capture.state, capture.progress = _source(device), "settling", 0.0
    capture.created_at, capture.lease_until, capture.busy_device = now, now + LEASE_S, device.id
    capture.level = "strict" if "strict" in (request.level, policy.match_level) else "default"
    if request.kind == "enrollment":
        _check_enrollment(db, request, capture)
    else:
        capture.pending_subject = _admit_try(db, device.id, user)
    if busy:
        raise ConflictError(
            "busy", f"Another capture is running on '{device.id}'. Wait for it, or cancel it."
        )
    db.flush()
    db.add(capture)
    return capture


def check_again(db: Session, request: CaptureRequest, capture: CaptureRow, policy: Policy) -> None:
    """When a capture has its result: its sensor may have been given away, or replaced, meanwhile."""
    device = usable_device(db, request.caller, request.device, "ecg", policy)
    if _source(device) != capture.source:
        raise ConflictError("device_removed", f"'{device.id}' was paired again meanwhile. Measure again.")


def take_enrollment(db: Session, request: CaptureRequest, capture: CaptureRow) -> int:
    """When an enrollment has its result: checks it again, and gives how many further steps may follow it."""
    if (before := _check_enrollment(db, request, capture)) is None:
        return FURTHER_STEPS
    findings = before.findings or {}
    before.findings = {**findings, "steps_left": 0}
    return int(findings["steps_left"]) - 1


def _check_enrollment(db: Session, request: CaptureRequest, capture: CaptureRow) -> CaptureRow | None:
    """Gives the step before, which vouches for this one: taking the sensor off has ended any session."""
    before = db.get(CaptureRow, request.follows) if request.follows else None
    if before is not None and not (
        (before.token, before.user, before.device) == (capture.token, capture.user, capture.device)
        and (findings := before.findings or {}).get("steps_left")
        and (entry := db.get(Enrollment, findings["entry"])) is not None
        and before.created_at <= capture.created_at <= max(before.created_at, entry.created_at) + NEXT_STEP_S
    ):
        before = None
    vouched = before is not None or request.recovery_code is not None
    check_may_enroll(db, request.caller, request.user, capture.device, vouched=vouched)
    return before


def check_may_enroll(
    db: Session, caller: Caller, user: str | None, device: str, vouched: bool = False
) -> None:
    """Or whoever took a phone could add their own heart, and a phone could enroll someone else's."""
    if caller.is_admin:
        return
    own = sessions.active(db, LoginSession.user == user)
    vouched |= any(sessions.holder(each) == device or each.token == caller.token_id for each in own)
    if enrollments.count(db, user) and not (vouched or visibility.may_see(caller, "user", user)):
        message = (
            f"'{user}' is already enrolled. "
            "To add an enrollment, log in here first, give a recovery code, or ask an admin."
        )
        raise ForbiddenError("session_required", message)
    if any(sessions.holder(other) == device for other in sessions.active(db, LoginSession.user != user)):
        raise ForbiddenError("other_user", f"Someone else is logged in on '{device}'.")


def usable_device(db: Session, caller: Caller, device_id: str, signal: str, policy: Policy) -> Device:
    device = find_device(db, device_id)
    shared = device.user is None and device.driver != "phone"
    if caller.site is not None and not shared and device.user not in caller.site_users:
        raise NotFoundError("device", device.id)
    if caller.scope == "phone" and not shared and device.user != caller.user:
        raise ForbiddenError("other_user", f"'{device.id}' belongs to someone else.")
    if signal not in signals_of(spec_of(device)):
        raise InvalidError("wrong_signal", f"'{device.id}' gives no {signal.upper()}, which this needs.")
    if _source(device) == "simulated" and not policy.allow_simulated:
        raise ForbiddenError(
            "simulated_device",
            f"'{device.id}' is a {device.driver} device, which proves nobody's presence. "
            "To allow that for a test, start the gateway with --allow-simulated.",
        )
    return device


def watch_for(db: Session, request: CaptureRequest, user: str | None, policy: Policy) -> Device | None:
    """The watch that a session may be handed over to: the one asked for, or else the user's own."""
    if request.watch is not None:
        watch = db.get(Device, request.watch)
        return watch if watch is not None and (user is None or watch.user in (None, user)) else None
    own = (
        select(Device).where(Device.user == user, Device.driver != "phone").order_by(Device.created_at.desc())
    )
    for watch in db.scalars(own) if user is not None else ():
        if "ppg" in signals_of(spec_of(watch)) and (policy.allow_simulated or _source(watch) != "simulated"):
            return watch
    return None


def _admit_try(db: Session, device: str, user: str | None) -> str:
    if not enrollments.count(db, user):
        raise ConflictError(
            "not_enrolled", f"'{user}' has not enrolled yet." if user else "Nobody has enrolled yet."
        )
    subject = captures.subject_of(device, user)
    row = lockouts.hold(db, subject)
    undecided = select(func.count()).where(CaptureRow.pending_subject == subject)
    lockouts.admit(row, db.execute(undecided).scalar_one())
    return subject


def _source(device: Device) -> str:
    if driver_named(device.driver).simulated:
        return "simulated"
    return "phone" if driver_named(device.driver).through_phone else "sensor"
