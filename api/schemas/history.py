"""The timeline, days, the study and recordings."""

from typing import Any

from pydantic import BaseModel, Field

from api.schemas.fields import examples
from gateway.history.totals import HrvMissing

_ROW: dict[str, Any] = {
    "t": 1767571200,
    "worn_s": 60,
    "not_worn_s": 0,
    "bpm": 58.2,
    "bpm_min": 55.0,
    "bpm_max": 61.4,
    "rmssd_ms": 48.3,
    "sdnn_ms": 57.1,
    "breaths_per_min": None,
    "quality": 1.0,
    "lf_ms2": 910.0,
    "hf_ms2": 640.0,
    "irregular_s": 0,
    "hrv_missing": None,
}
_DAY = {
    **_ROW,
    "worn_s": 79200,
    "date": "2026-01-05",
    "resting_bpm": 55.4,
    "night_rmssd_ms": 51,
    "valid": True,
    "night_irregular_s": 0,
    "night_missing": None,
    "usual_night_rmssd_ms": 47.5,
}
_SIMULATED = "Whether any of it comes from a simulator, a replay or the demo."


class TimelineRow(BaseModel):
    """A value that is not known is null. Time without samples counts as neither worn nor not worn."""

    model_config = examples(_ROW)

    t: int = Field(description="When the step starts.")
    worn_s: int
    not_worn_s: int
    bpm: float | None
    bpm_min: float | None
    bpm_max: float | None
    rmssd_ms: float | None
    sdnn_ms: float | None
    breaths_per_min: float | None
    quality: float | None = Field(description="The share of the sampled time in which the signal was good.")
    lf_ms2: float | None
    hf_ms2: float | None
    irregular_s: int = Field(
        description="Seconds of irregular rhythm, which give no HRV. It is no diagnosis."
    )
    hrv_missing: HrvMissing | None = Field(description="Why there is no HRV, though the sensor was worn.")


class Timeline(BaseModel):
    model_config = examples({"rows": [_ROW], "simulated": False})

    rows: list[TimelineRow]
    simulated: bool = Field(description=_SIMULATED)


class Overview(BaseModel):
    model_config = examples({"total": _ROW, "median_rmssd_ms": 48.3, "awaits_upload": False})

    total: TimelineRow = Field(description="The whole span as one step.")
    median_rmssd_ms: float | None = Field(description="The median of its minutes.")
    awaits_upload: bool = Field(description="A part of the span is uploaded, but not yet processed.")


class DayRow(TimelineRow):
    model_config = examples(_DAY)

    date: str
    resting_bpm: float | None = Field(description="The lowest mean of ten minutes in a row.")
    night_rmssd_ms: float | None = Field(description="The median of the night's regular minutes.")
    valid: bool = Field(description="Whether it was worn for `valid_day_s`.")
    night_irregular_s: int
    night_missing: HrvMissing | None = Field(
        description="Why there is no `night_rmssd_ms`, though it was worn."
    )
    usual_night_rmssd_ms: float | None = Field(description="The median of this wearer's 28 nights before.")


class Days(BaseModel):
    model_config = examples({"rows": [_DAY], "valid_day_s": 36000, "simulated": False})

    rows: list[DayRow]
    valid_day_s: int
    simulated: bool = Field(description=_SIMULATED)


_STUDY_ROW = {"user": "alice", "device": None, "worn_s": [79200, 31020]}


class StudyRow(BaseModel):
    model_config = examples(_STUDY_ROW)

    user: str | None
    device: str | None = Field(description="Set by device, and for time worn with no user.")
    worn_s: list[int] = Field(description="One for each of `dates`.")


class Study(BaseModel):
    model_config = examples(
        {
            "dates": ["2026-01-05", "2026-01-06"],
            "valid_day_s": 36000,
            "simulated": False,
            "rows": [_STUDY_ROW],
        }
    )

    dates: list[str]
    valid_day_s: int
    simulated: bool = Field(description=_SIMULATED)
    rows: list[StudyRow]


class Recording(BaseModel):
    model_config = examples(
        {"device": "desk", "name": "20260105T093000Z.edf", "bytes": 1843200, "modified": 1767609000.0}
        | {"user": "alice"}
    )

    device: str
    name: str
    bytes: int
    modified: float
    user: str | None = Field(description="Who wore the device. Null for nobody known, or a deleted user.")
