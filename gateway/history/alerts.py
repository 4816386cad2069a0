"""When a device needs attention. The rules change a `DeviceState`, and take the time as an argument."""

import math
from collections.abc import Collection, Iterable
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.bus.events import Alert, AlertReason
from gateway.common.policy import Policy
from gateway.history.seconds import Second
from gateway.recordings.background import RecorderState
from gateway.store.tables import Device, DeviceState

_CHARGED_BY = 5  # percent above the limit, so that a level that wavers raises one alert
_NEARLY_FULL_PERCENT, _ROOM_AGAIN_PERCENT = 80, 75  # of the cap on its recordings
_FRESH_S = 600  # an older verdict counts only if an upload has ended with it
_UPLOAD_ENDED_S = 30  # without a further batch
_RECONNECT_S = 60  # that a device gets after the gateway's start, before its silence counts


def count_wear(state: DeviceState, seconds: Iterable[Second], owned_since: float = -math.inf) -> None:
    """Seconds from before the newest verdict, or from a former owner, say nothing of the present."""
    until, not_worn_s = state.judged_until, state.not_worn_s
    for second in sorted(seconds, key=lambda second: second.t):
        if second.worn is not None and (until is None or second.t >= until):
            until, not_worn_s = second.t + 1, 0 if second.worn or second.t < owned_since else not_worn_s + 1
    state.judged_until, state.not_worn_s = until, not_worn_s


def update(
    state: DeviceState,
    device: Device,
    policy: Policy,
    now: float,
    watched_s: float,
    recorder: RecorderState | None = None,
    *,
    catching_up: bool = False,
    owned_since: float = -math.inf,
) -> list[Alert]:
    """The alerts that are raised or cleared now. This process has followed the device for `watched_s`.

    `recorder` is None until the device's recorder has looked at its folder. `catching_up` says that a late
    upload is being worked off, which may yet show that the device was put on again. An alert from
    before `owned_since` is a former owner's, so it ends. If its cause lasts, the next call raises a new one.
    """
    if state.judged_until and state.judged_until > now + _FRESH_S:  # the clock was set back
        state.judged_until = None
    off_limit_s, silent_limit_s = policy.alert_not_worn_s, policy.alert_silent_s
    if device.driver == "phone":  # it relays now and then, and nobody wears it
        off_limit_s = silent_limit_s = 0
    off = 0 < off_limit_s <= state.not_worn_s
    silent = 0 < silent_limit_s <= now - max(state.last_seen or device.created_at, owned_since)
    fresh = now - (state.judged_until or 0) < _FRESH_S
    last_word = not catching_up and (fresh or now - (state.last_seen or 0) >= _UPLOAD_ENDED_S)
    limit = policy.alert_battery_percent
    spare = state.battery - limit if limit and state.battery is not None else _CHARGED_BY
    # What raises each alert, and what keeps it.
    rules: dict[AlertReason, tuple[bool, bool]] = {
        "not_worn": (off and last_word, off),
        "silent": (silent and watched_s >= min(silent_limit_s, _RECONNECT_S), silent),
        "low_battery": (spare <= 0, spare < _CHARGED_BY),
        **_recording_rules(device.record, recorder),
    }
    before = state.alerts
    after: dict[str, Any] = {
        reason: before.get(reason, now)
        for reason, (raises, keeps) in rules.items()
        if (keeps and before[reason] >= owned_since if reason in before else raises)
    }
    state.alerts = after
    return [
        Alert(now, reason, reason in after) for reason in rules if (reason in after) != (reason in before)
    ]


def _recording_rules(wanted: bool, recorder: RecorderState | None) -> dict[AlertReason, tuple[bool, bool]]:
    if recorder is None or not wanted:
        return {"recording_nearly_full": (False, wanted), "recording_stopped": (False, wanted)}
    percent = recorder.full_percent
    return {
        "recording_nearly_full": (percent >= _NEARLY_FULL_PERCENT, percent >= _ROOM_AGAIN_PERCENT),
        "recording_stopped": (recorder.stopped, recorder.stopped),
    }


def active(db: Session, among: Collection[str] | None = None) -> list[dict[str, Any]]:
    """As the events that raised them, the newest first. `among` limits the devices' owners."""
    query = select(DeviceState).join(Device)
    events = [
        Alert(t, reason, True).as_dict(state.device)  # type: ignore[arg-type]
        for state in db.scalars(query if among is None else query.where(Device.user.in_(among)))
        for reason, t in state.alerts.items()
    ]
    return sorted(events, key=lambda event: -event["t"])
