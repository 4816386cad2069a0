"""What processors say about a signal. The names and fields are the outside contract.

After a change here, docstrings included, run `make events`.
"""

from typing import Any, Literal

import msgspec
from msgspec import UNSET, UnsetType

WearState = Literal["wear", "non-wear", "invalid", "error"]
QualityState = Literal["good", "settling", "noisy", "flat", "saturated", "lead_off", "mains_hum"]
BeatKind = Literal["normal", "ectopic", "unsure"]
RhythmState = Literal["regular", "irregular", "unsure"]


class Event(msgspec.Struct, frozen=True, tag_field="type"):
    """Something that held at `t`, on the clock of the blocks. Fields hold plain Python values, never NaN."""

    t: float

    def as_dict(self, device: str) -> dict[str, Any]:
        """The event as it is published."""
        fields: dict[str, Any] = msgspec.to_builtins(self)
        return {"type": fields.pop("type"), "device": device, **fields}


class Beat(Event, frozen=True, tag="beat"):
    """Each heartbeat. `t` is the R peak, or the upstroke of a pulse. `rr_ms` is null after any break.

    `kind` is `ectopic` for a beat that came early or has a ventricular shape, and `unsure` for one in noise
    or out of step. HRV counts only the intervals between two `normal` beats.
    """

    rr_ms: float | None
    kind: BeatKind = "unsure"


class HeartRate(Event, frozen=True, tag="heart_rate"):
    """Every 2 s: the rate over the 8 s before `t`, or null when unsure."""

    bpm: float | None


class Quality(Event, frozen=True, tag="quality"):
    """A change in how usable the signal is. `score` runs from 0 to 1; `hint` tells the wearer what to do."""

    score: float
    state: QualityState
    hint: str | None


class Wear(Event, frozen=True, tag="wear"):
    """Every 12 s, and at once when an ECG lead comes off or back.

    `state` judges the chunk that ends at `t`. Automations use `worn`, the steady verdict, null when unknown.
    A device with several signals has each one's own verdict in `signals`. A live event also has `gateway`
    and `expires_at`.
    """

    state: WearState
    worn: bool | None
    reason: str
    gateway: str | UnsetType = UNSET
    expires_at: float | UnsetType = UNSET
    signals: dict[str, bool | None] | UnsetType = UNSET


class Hrv(Event, frozen=True, tag="hrv"):
    """Every 30 s: variability of the `intervals` normal beat intervals in the last `window_s` (5 minutes).

    `excluded` is the share of intervals that were left out. Unless `rhythm` is `regular`, the measures say
    nothing of rest or recovery. It is a note on the signal, and no diagnosis.
    """

    window_s: float
    intervals: int
    mean_rr_ms: float
    sdnn_ms: float
    rmssd_ms: float
    pnn50: float
    pnn20: float
    lf_ms2: float | None
    hf_ms2: float | None
    sd1_ms: float
    sd2_ms: float
    sample_entropy: float | None
    rhythm: RhythmState = "unsure"
    excluded: float = 0.0


class Respiration(Event, frozen=True, tag="respiration"):
    """From an ADS1292R: breaths a minute, or null when unsure."""

    breaths_per_min: float | None


class Waves(Event, frozen=True, tag="waves"):
    """Bounds of the waves of the mean of the last `beats` beats, in ms from its R peak; null if not found."""

    beats: int
    p_onset_ms: float | None
    p_end_ms: float | None
    qrs_onset_ms: float | None
    qrs_end_ms: float | None
    t_onset_ms: float | None
    t_end_ms: float | None


class BloodPressure(Event, frozen=True, tag="blood_pressure"):
    """Experimental, and off by default: mmHg with 95% intervals, or nulls and the `reason`."""

    systolic: float | None
    diastolic: float | None
    systolic_interval: tuple[float, float] | None
    diastolic_interval: tuple[float, float] | None
    reason: str | None
    notice: str
    user: str | UnsetType = UNSET


class Gap(Event, frozen=True, tag="gap"):
    """`duration_s` of `signal` is missing from `t` on. It is never spliced over. Null if unknown."""

    signal: str
    duration_s: float | None
    reason: str
