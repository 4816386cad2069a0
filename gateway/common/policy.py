"""The settings that decide how the gateway judges and what it keeps."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel, Field


class Policy(BaseModel):
    allow_simulated: bool = False
    match_level: Literal["default", "strict"] = "default"
    session_s: float = Field(3600, gt=0, le=30 * 86400)
    history_days: float = Field(90, gt=0, le=36500)
    recording_mb: float = Field(500, gt=0, le=1e7)
    blood_pressure: bool = False
    blood_pressure_model: Path | None = None
