"""The events that the gateway adds to the processors', and the list of all that a subscriber can get.

This is their one definition. The OpenAPI document is made from it, and `make events` writes the client's
types and the table in docs/mqtt.md.
"""

from typing import Any, Literal

from msgspec import UNSET, UnsetType

from processors import events
from processors.blocks import Signal
from processors.events import Event

AuthResult = Literal["enrolled", "accepted", "rejected", "low_quality", "locked", "session_ended"]
AlertReason = Literal["not_worn", "silent", "low_battery", "recording_nearly_full", "recording_stopped"]


class Status(Event, frozen=True, tag="status"):
    """On change, and every 15 s: the state of the link, the measured `rate` in Hz, `battery` in percent."""

    state: Literal["connecting", "streaming", "offline"]
    reason: str | None = None
    rate: float | None = None
    battery: int | None = None
    gateway: str | UnsetType = UNSET
    expires_at: float | UnsetType = UNSET


class Auth(Event, frozen=True, tag="auth"):
    """A capture has its result, or a session has ended. On MQTT it has QoS 1."""

    id: str
    result: AuthResult
    user: str | None
    reason: str | None
    source: str
    session: str | None
    expires_at: float


class Presence(Event, frozen=True, tag="presence"):
    """Every 2 s while a session lives, and once with `present` false when the user's last one ends."""

    user: str
    present: bool
    session: str
    source: str
    expires_at: float


class Alert(Event, frozen=True, tag="alert"):
    """Once when a device needs attention, and once with `active` false when it no longer does."""

    reason: AlertReason
    active: bool


class Summary(Event, frozen=True, tag="summary"):
    """At most once a minute, and when an alert changes: the local day so far, and the active `alerts`."""

    date: str
    worn_s: int
    resting_bpm: float | None
    night_rmssd_ms: float | None
    alerts: list[AlertReason]


class Waveform(Event, frozen=True, tag="samples"):
    """WebSocket only, on request: a block of raw samples, the first at `t`. A bad sample is null."""

    signal: Signal
    seq: int
    rate: float
    unit: str
    values: list[Any]
    lead_off: bool
    fault: str


class Dropped(Event, frozen=True, tag="dropped"):
    """WebSocket only: this client read too slowly, and `count` messages were left out."""

    count: int
    device: None = None


ALL: tuple[type[Event], ...] = (
    Status,
    events.Wear,
    events.Beat,
    events.HeartRate,
    events.Quality,
    events.Hrv,
    events.Waves,
    events.Respiration,
    events.BloodPressure,
    events.Gap,
    Auth,
    Presence,
    Alert,
    Summary,
    Waveform,
    Dropped,
)
