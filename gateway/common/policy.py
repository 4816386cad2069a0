"""The settings that decide how the gateway judges and what it keeps."""

from pathlib import Path
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import BaseModel, BeforeValidator, Field


def zone_named(name: str | ZoneInfo | None) -> ZoneInfo | None:
    try:
        return ZoneInfo(name) if isinstance(name, str) else name
    except (KeyError, ValueError, OSError):
        raise ValueError(f"There is no time zone {name!r}. Give a name such as Europe/Paris") from None


class Policy(BaseModel):
    allow_simulated: bool = False
    match_level: Literal["default", "strict"] = "default"
    learn_while_worn: bool = True
    session_s: float = Field(3600, gt=0, le=30 * 86400)
    history_days: float = Field(90, gt=0, le=36500)
    timeline_days: float = Field(400, gt=0, le=36500)
    timezone: Annotated[ZoneInfo | None, BeforeValidator(zone_named)] = None  # None is the machine's own
    valid_day_hours: float = Field(10, gt=0, le=24)
    alert_not_worn_s: float = Field(4 * 3600, ge=0, le=365 * 86400)  # 0 turns an alert off
    alert_silent_s: float = Field(3600, ge=0, le=365 * 86400)
    alert_battery_percent: int = Field(15, ge=0, le=90)
    recording_mb: float = Field(500, gt=0, le=1e7)
    blood_pressure: bool = False
    blood_pressure_model: Path | None = None

    @property
    def valid_day_s(self) -> int:
        return round(3600 * self.valid_day_hours)
