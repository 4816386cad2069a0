"""The types of the events, which are plain dicts. Written by `make events`: do not edit.

Checking `event["type"]` tells a type checker which fields there are. Later releases may add types and fields.
"""

from typing import Any, Literal, NotRequired, TypedDict


class Status(TypedDict):
    """On change, and every 15 s: the state of the link, the measured `rate` in Hz, `battery` in percent."""

    type: Literal["status"]
    device: str
    t: float
    state: Literal["connecting", "offline", "streaming"]
    reason: str | None
    rate: float | None
    battery: int | None
    gateway: NotRequired[str]
    expires_at: NotRequired[float]


class Wear(TypedDict):
    """Every 12 s, and at once when an ECG lead comes off or back.

    `state` judges the chunk that ends at `t`. Automations use `worn`, the steady verdict, null when unknown.
    A device with several signals has each one's own verdict in `signals`. A live event also has `gateway`
    and `expires_at`.
    """

    type: Literal["wear"]
    device: str
    t: float
    state: Literal["error", "invalid", "non-wear", "wear"]
    worn: bool | None
    reason: str
    gateway: NotRequired[str]
    expires_at: NotRequired[float]
    signals: NotRequired[dict[str, bool | None]]


class Beat(TypedDict):
    """Each heartbeat. `t` is the R peak, or the upstroke of a pulse. `rr_ms` is null after any break.

    `kind` is `ectopic` for a beat that came early or has a ventricular shape, and `unsure` for one in noise
    or out of step. HRV counts only the intervals between two `normal` beats.
    """

    type: Literal["beat"]
    device: str
    t: float
    rr_ms: float | None
    kind: Literal["ectopic", "normal", "unsure"]


class HeartRate(TypedDict):
    """Every 2 s: the rate over the 8 s before `t`, or null when unsure."""

    type: Literal["heart_rate"]
    device: str
    t: float
    bpm: float | None


class Quality(TypedDict):
    """A change in how usable the signal is. `score` runs from 0 to 1; `hint` tells the wearer what to do."""

    type: Literal["quality"]
    device: str
    t: float
    score: float
    state: Literal["flat", "good", "lead_off", "mains_hum", "noisy", "saturated", "settling"]
    hint: str | None


class Hrv(TypedDict):
    """Every 30 s: variability of the `intervals` normal beat intervals in the last `window_s` (5 minutes).

    `excluded` is the share of intervals that were left out. Unless `rhythm` is `regular`, the measures say
    nothing of rest or recovery. It is a note on the signal, and no diagnosis.
    """

    type: Literal["hrv"]
    device: str
    t: float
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
    rhythm: Literal["irregular", "regular", "unsure"]
    excluded: float


class Waves(TypedDict):
    """Bounds of the waves of the mean of the last `beats` beats, in ms from its R peak; null if not found."""

    type: Literal["waves"]
    device: str
    t: float
    beats: int
    p_onset_ms: float | None
    p_end_ms: float | None
    qrs_onset_ms: float | None
    qrs_end_ms: float | None
    t_onset_ms: float | None
    t_end_ms: float | None


class Respiration(TypedDict):
    """From an ADS1292R: breaths a minute, or null when unsure."""

    type: Literal["respiration"]
    device: str
    t: float
    breaths_per_min: float | None


class BloodPressure(TypedDict):
    """Experimental, and off by default: mmHg with 95% intervals, or nulls and the `reason`."""

    type: Literal["blood_pressure"]
    device: str
    t: float
    systolic: float | None
    diastolic: float | None
    systolic_interval: list[float] | None
    diastolic_interval: list[float] | None
    reason: str | None
    notice: str
    user: NotRequired[str]


class Gap(TypedDict):
    """`duration_s` of `signal` is missing from `t` on. It is never spliced over. Null if unknown."""

    type: Literal["gap"]
    device: str
    t: float
    signal: str
    duration_s: float | None
    reason: str


class Auth(TypedDict):
    """A capture has its result, or a session has ended. On MQTT it has QoS 1."""

    type: Literal["auth"]
    device: str
    t: float
    id: str
    result: Literal["accepted", "enrolled", "locked", "low_quality", "rejected", "session_ended"]
    user: str | None
    reason: str | None
    source: str
    session: str | None
    expires_at: float


class Presence(TypedDict):
    """Every 2 s while a session lives, and once with `present` false when the user's last one ends."""

    type: Literal["presence"]
    device: str
    t: float
    user: str
    present: bool
    session: str
    source: str
    expires_at: float


class Alert(TypedDict):
    """Once when a device needs attention, and once with `active` false when it no longer does."""

    type: Literal["alert"]
    device: str
    t: float
    reason: Literal["low_battery", "not_worn", "recording_nearly_full", "recording_stopped", "silent"]
    active: bool


class Summary(TypedDict):
    """At most once a minute, and when an alert changes: the local day so far, and the active `alerts`."""

    type: Literal["summary"]
    device: str
    t: float
    date: str
    worn_s: int
    resting_bpm: float | None
    night_rmssd_ms: float | None
    alerts: list[Literal["low_battery", "not_worn", "recording_nearly_full", "recording_stopped", "silent"]]


class Waveform(TypedDict):
    """WebSocket only, on request: a block of raw samples, the first at `t`. A bad sample is null."""

    type: Literal["samples"]
    device: str
    t: float
    signal: Literal["acc", "bpm", "ecg", "eda", "ppg", "resp", "rgb", "rr", "temp", "worn"]
    seq: int
    rate: float
    unit: str
    values: list[Any]
    lead_off: bool
    fault: str


class Dropped(TypedDict):
    """WebSocket only: this client read too slowly, and `count` messages were left out."""

    type: Literal["dropped"]
    device: None
    t: float
    count: int


Event = (
    Status
    | Wear
    | Beat
    | HeartRate
    | Quality
    | Hrv
    | Waves
    | Respiration
    | BloodPressure
    | Gap
    | Auth
    | Presence
    | Alert
    | Summary
    | Waveform
    | Dropped
)
