"""Puts an alert into a sentence for a person who may know nothing of the gateway."""

import math
import re
from collections.abc import Mapping
from datetime import datetime, tzinfo
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.bus.events import AlertReason
from gateway.people.assignments import Assignments
from gateway.store.tables import Device, DeviceState, HistoryEvent, User

TEST = "Pulsegate test", "This is a test from Pulsegate. Alerts will come the same way."
# When an alert begins, and when it ends.
SENTENCES: dict[AlertReason, tuple[str, str]] = {
    "not_worn": ("{device} has not been worn since {time}.", "{device} is worn again, since {time}."),
    "silent": ("{device} has sent nothing since {time}.", "{device} is sending again, as of {time}."),
    "low_battery": (
        "{device} has a low battery, as of {time}.",
        "{device} no longer has a low battery, as of {time}.",
    ),
    "recording_nearly_full": (
        "{device} has nearly filled its room for recordings, as of {time}.",
        "{device} has room for recordings again, as of {time}.",
    ),
    "recording_stopped": (
        "{device} stopped recording at {time}, because there is no room or the disk has failed.",
        "{device} is recording again, as of {time}.",
    ),
}
_CALLED_OFF = (
    "{device} has had its alert '{reason}' called off at {time}, "
    "because it was unpaired, or its settings or its wearer changed."
)
_HEARD_S = 60  # samples that end a silence are stored well within this
_WEAR_CHANGES = 500
# Apprise escapes HTML and Markdown where it knows of them, but chats find mentions and links in plain text
# too. A space of no width after one of these keeps a name from being either.
_MARKUP = re.compile(r"(?<!\w)@|\](?=\()|<(?=[!#]|\w+:)")


def tell(db: Session, alert: Mapping[str, Any], zone: tzinfo | None) -> tuple[str, str]:
    """A title and a sentence. No `zone` means the machine's own."""
    device = db.get(Device, alert["device"])
    user = db.get(User, alert["user"]) if alert.get("user") else None
    label = f'sensor "{(device and device.name) or alert["device"]}"'
    label = f"{user.name or user.external_id or user.id}'s {label}" if user else f"The {label}"
    label = _MARKUP.sub("\\g<0>\u200b", " ".join(label.split()))
    t = _since(db, alert, device)
    sentence = _CALLED_OFF if t is None else SENTENCES[alert["reason"]][not alert["active"]]
    local = datetime.fromtimestamp(alert["t"] if t is None else t, zone)
    when = f"{local:%H:%M on %A} {local.day} {local:%B}"
    sentence = sentence.format(device=label, time=when, reason=alert["reason"].replace("_", " "))
    return "Pulsegate alert" if alert["active"] else "Pulsegate alert ended", sentence


def _since(db: Session, alert: Mapping[str, Any], device: Device | None) -> float | None:
    """When it came to be so. None for an alert that ended although nothing shows that all is well again."""
    t: float = alert["t"]
    owned_since = Assignments(db, [alert["device"]]).owner_at(alert["device"], t).since
    if not alert["active"] and (device is None or _began_before(db, alert, owned_since)):
        return None
    if alert["reason"] == "not_worn":
        changed = _wear_changed(db, alert)
        return (changed or t) if alert["active"] else changed
    if alert["reason"] == "silent":
        state = db.get(DeviceState, alert["device"])
        heard = (state and state.last_seen) or (device.created_at if device else t)
        if alert["active"]:
            return min(max(heard, owned_since), t)
        return t if heard > t - _HEARD_S else None
    if alert["reason"].startswith("recording") and not (alert["active"] or (device and device.record)):
        return None
    return t


def _began_before(db: Session, alert: Mapping[str, Any], t: float) -> bool:
    since_then = select(HistoryEvent.body).where(
        HistoryEvent.device == alert["device"],
        HistoryEvent.type == "alert",
        HistoryEvent.t >= t,
        HistoryEvent.t < alert["t"],
    )
    return t > -math.inf and all(each["reason"] != alert["reason"] for each in db.scalars(since_then))


def _wear_changed(db: Session, alert: Mapping[str, Any]) -> float | None:
    """When the verdict became what the alert says. For a late upload, that is long before the alert."""
    query = (
        select(HistoryEvent)
        .filter_by(device=alert["device"], user=alert.get("user"), type="wear")
        .where(HistoryEvent.t <= alert["t"])
        .order_by(HistoryEvent.t.desc(), HistoryEvent.id.desc())
    )
    changed = None
    for change in db.scalars(query.limit(_WEAR_CHANGES)).all():
        if change.body["worn"] == alert["active"]:
            break
        if change.body["worn"] is not None:
            changed = change.t
    return changed
