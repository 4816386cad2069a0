"""Devices and discovery."""

from typing import Any

from pydantic import BaseModel, Field

from api.openapi import AnyEvent, HeartRateEvent, QualityEvent, StatusEvent, WearEvent
from api.schemas.fields import Id, Text, View, examples

_STATUS = {
    "type": "status",
    "device": "desk",
    "t": 1767605400.0,
    "state": "streaming",
    "reason": None,
    "rate": 250.1,
    "battery": None,
}
_WEAR = {
    "type": "wear",
    "device": "desk",
    "t": 1767605412.0,
    "state": "wear",
    "worn": True,
    "reason": "beats",
}


class _WithOptions(BaseModel):
    """The driver's options stand beside the other fields, or inside `options`."""

    name: Text | None = None
    user: Id | None = Field(None, description="Whose phone or watch it is. Leave it out for a shared sensor.")
    options: dict[str, Any] = Field({}, description="Another place for the driver's options.")

    def all_options(self) -> dict[str, Any]:
        return {**self.options, **(self.model_extra or {})}


class NewDevice(_WithOptions):
    model_config = examples(
        {"id": "desk", "driver": "ad8232", "address": "/dev/ttyUSB0", "baud": 9600},
        {"id": "watch", "driver": "simulator", "address": "ppg", "state": "worn"},
        extra="allow",
    )

    id: Id
    driver: Text
    address: str = Field("", max_length=1000)
    gateway: Id | None = Field(None, description="The gateway that it is attached to, if there are several.")
    record: bool = Field(False, description="Keep its raw signal on the gateway's disk.")


class DeviceChange(_WithOptions):
    """Fields that are left out stay as they are. An option set to null is removed."""

    model_config = examples(
        {"name": "Front desk", "record": True},
        {"state": "desk"},
        {"user": "bob", "since": 1767605400},
        extra="allow",
    )

    address: str = Field("", max_length=1000)
    record: bool = False
    since: float | None = Field(
        None,
        ge=0,
        allow_inf_nan=False,
        description="`user` has worn it from then on. What is stored moves too.",
    )


class LockoutView(View):
    model_config = examples({"failures": 5, "locked": False, "retry_at": 1767605430.0})

    failures: int = Field(description="Rejections in a row.")
    locked: bool = Field(description="It takes an admin to unlock it.")
    retry_at: float | None = Field(description="When the wait after the last one ends, while it lasts.")


class DeviceView(View):
    model_config = examples(
        {
            "id": "desk",
            "name": "Front desk",
            "driver": "ad8232",
            "signals": ["ecg"],
            "profile": "generic",
            "simulated": False,
            "gateway": "gateway-3fa2",
            "user": None,
            "record": False,
            "recording": False,
            "address": "/dev/ttyUSB0",
            "options": {"baud": 9600},
            "state": "streaming",
            "worn": True,
            "last_seen": 1767605410.2,
            "battery": None,
            "status": _STATUS,
            "wear": _WEAR,
            "quality": None,
            "heart_rate": None,
        }
    )

    id: str
    name: str | None
    driver: str
    signals: list[str]
    profile: str
    simulated: bool
    gateway: str | None
    user: str | None
    record: bool
    recording: bool = Field(description="`record` is on, and neither the cap nor the disk has stopped it.")
    address: str | None = Field(description="For admins only.")
    options: dict[str, Any] | None = Field(description="For admins only.")
    state: str = Field(description="`connecting`, `streaming` or `offline`, as in `status`.")
    worn: bool | None = Field(description="The steady verdict, as in `wear`.")
    last_seen: float | None = Field(description="When samples last arrived, to within 10 s.")
    battery: int | None = Field(description="The last level that it reported, in percent.")
    lockout: LockoutView | None = Field(
        None, description="For admins: its rejected logins that named no user."
    )
    status: StatusEvent = Field(description="The latest event of this type, like the three below.")
    wear: WearEvent | None = None
    quality: QualityEvent | None = None
    heart_rate: HeartRateEvent | None = None


class RecentEvents(BaseModel):
    model_config = examples(
        {"events": [{"type": "beat", "device": "desk", "t": 1767605411.6, "rr_ms": 812.0}]}
    )

    events: list[AnyEvent] = Field(description="The oldest comes first.")
