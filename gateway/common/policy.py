"""The settings that decide how the gateway judges and what it keeps."""

import re
from datetime import time
from pathlib import Path
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

import tzlocal
from pydantic import BaseModel, BeforeValidator, Field, field_validator


def zone_named(name: str | ZoneInfo | None) -> ZoneInfo | None:
    try:
        return ZoneInfo(name) if isinstance(name, str) else name
    except (KeyError, ValueError, OSError):
        raise ValueError(f"There is no time zone {name!r}. Give a name such as Europe/Paris") from None


def zone_name(zone: ZoneInfo | None) -> str | None:
    """For a browser. Without a `zone` it is the machine's own, which may have no name."""
    try:
        return zone.key if zone else tzlocal.get_localzone_name()
    except (LookupError, ValueError, OSError):
        return None


Night = tuple[time, time]  # its start and end on the local clock
DEFAULT_NIGHT = "00:00-06:00"


def night_between(text: str) -> Night:
    """From a text such as `22:30-07:00` or `23-6`."""
    found = re.fullmatch(r"\s*(\d\d?)(?::([0-5]\d))?\s*-\s*(\d\d?)(?::([0-5]\d))?\s*", text)
    if found and max(int(found[1]), int(found[3])) <= 24:
        start, end = (time(int(found[i]) % 24, int(found[i + 1] or 0)) for i in (1, 3))
        if start != end:
            return start, end
    raise ValueError("Give the start and the end of the night, such as 22:30-07:00")


class Policy(BaseModel):
    allow_simulated: bool = False
    match_level: Literal["default", "strict"] = "default"
    learn_while_worn: bool = True
    session_s: float = Field(3600, gt=0, le=30 * 86400)
    history_days: float = Field(90, gt=0, le=36500)
    timeline_days: float = Field(400, gt=0, le=36500)
    audit_days: float = Field(400, gt=0, le=36500)
    timezone: Annotated[ZoneInfo | None, BeforeValidator(zone_named)] = None  # None is the machine's own
    valid_day_hours: float = Field(10, gt=0, le=24)
    night_hours: str = DEFAULT_NIGHT
    alert_not_worn_s: float = Field(4 * 3600, ge=0, le=365 * 86400)  # 0 turns an alert off
    alert_silent_s: float = Field(3600, ge=0, le=365 * 86400)
    alert_battery_percent: int = Field(15, ge=0, le=90)
    recording_mb: float = Field(500, gt=0, le=1e7)
    blood_pressure: bool = False
    blood_pressure_model: Path | None = None

    @field_validator("night_hours")
    @classmethod
    def _is_a_night(cls, text: str) -> str:
        night_between(text)
        return text

    @property
    def night(self) -> Night:
        return night_between(self.night_hours)

    @property
    def valid_day_s(self) -> int:
        return round(3600 * self.valid_day_hours)
