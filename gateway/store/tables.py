"""The tables. Times are Unix seconds. A change here needs a migration."""

from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Text,
    false,
)
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

_Serial = BigInteger().with_variant(Integer, "sqlite")
_NEVER_REUSE_IDS = {"sqlite_autoincrement": True}


class Row(DeclarativeBase):
    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "uq": "uq_%(table_name)s_%(column_0_name)s",
            "ix": "ix_%(table_name)s_%(column_0_name)s",
        }
    )
    type_annotation_map = {str: Text, float: Double, bytes: LargeBinary, dict[str, Any]: JSON}  # noqa: RUF012


class User(Row):
    __tablename__ = "users"
    __table_args__ = (Index("ix_users_site", "site", "external_id", unique=True),)

    id: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str | None]
    created_at: Mapped[float]
    alert_not_worn_s: Mapped[float | None]  # see gateway/history/alert_delays.py
    alert_silent_s: Mapped[float | None]
    site: Mapped[str | None]  # the site that manages them
    external_id: Mapped[str | None]  # that site's own name for them


class Device(Row):
    __tablename__ = "devices"

    id: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str | None]
    driver: Mapped[str]
    address: Mapped[str]
    options: Mapped[dict[str, Any]]
    gateway: Mapped[str | None]  # null for a device that is fed through the API
    user: Mapped[str | None] = mapped_column("user_id", ForeignKey("users.id", ondelete="SET NULL"))
    record: Mapped[bool]
    created_at: Mapped[float]
    alert_not_worn_s: Mapped[float | None]  # see gateway/history/alert_delays.py
    alert_silent_s: Mapped[float | None]


class Token(Row):
    __tablename__ = "tokens"

    id: Mapped[str] = mapped_column(primary_key=True)
    digest: Mapped[str] = mapped_column(unique=True)
    scope: Mapped[str]
    name: Mapped[str | None]
    user: Mapped[str | None] = mapped_column("user_id", ForeignKey("users.id", ondelete="CASCADE"))
    device: Mapped[str | None] = mapped_column("device_id", ForeignKey("devices.id", ondelete="CASCADE"))
    created_at: Mapped[float]
    expires_at: Mapped[float | None]
    site: Mapped[str | None]


class Enrollment(Row):
    __tablename__ = "enrollments"
    __table_args__ = _NEVER_REUSE_IDS

    id: Mapped[int] = mapped_column(_Serial, primary_key=True)
    user: Mapped[str] = mapped_column("user_id", ForeignKey("users.id", ondelete="CASCADE"), index=True)
    device: Mapped[str]
    source: Mapped[str]
    created_at: Mapped[float]
    recording: Mapped[bytes]  # sealed: the raw ECG, from which any later model can compute its vector
    model: Mapped[str]
    vector: Mapped[bytes]  # sealed
    learned_from: Mapped[int | None] = mapped_column(_Serial)  # the enrollment that a learned one is tied to
    misses: Mapped[int | None]  # set for a confirmed near miss: the logins in a row that did not match it

    @property
    def confirmed(self) -> bool:
        return self.misses is not None


class RecoveryCode(Row):
    """A code that has not been used yet."""

    __tablename__ = "recovery_codes"

    user: Mapped[str] = mapped_column("user_id", ForeignKey("users.id", ondelete="CASCADE"), primary_key=True)
    digest: Mapped[str] = mapped_column(primary_key=True)


class NearMiss(Row):
    """The ECG of a rejected login, for the few minutes in which it can be confirmed."""

    __tablename__ = "near_misses"

    capture: Mapped[str] = mapped_column(
        "capture_id", ForeignKey("captures.id", ondelete="CASCADE"), primary_key=True
    )
    user: Mapped[str] = mapped_column("user_id", ForeignKey("users.id", ondelete="CASCADE"))
    recording: Mapped[bytes]  # sealed


class Fingerprint(Row):
    """Recognizes a recording that was used before. It holds no signal."""

    __tablename__ = "fingerprints"
    __table_args__ = _NEVER_REUSE_IDS

    id: Mapped[int] = mapped_column(_Serial, primary_key=True)
    user: Mapped[str] = mapped_column("user_id", ForeignKey("users.id", ondelete="CASCADE"), index=True)
    kind: Mapped[str]
    created_at: Mapped[float]
    value: Mapped[bytes]


class CalibrationRow(Row):
    """A cuff reading with the pulse that went with it."""

    __tablename__ = "calibrations"

    device: Mapped[str] = mapped_column(
        "device_id", ForeignKey("devices.id", ondelete="CASCADE"), primary_key=True
    )
    user: Mapped[str] = mapped_column("user_id", ForeignKey("users.id", ondelete="CASCADE"))
    created_at: Mapped[float]
    expires_at: Mapped[float]
    value: Mapped[bytes]  # sealed


class SigningKey(Row):
    __tablename__ = "signing_keys"

    id: Mapped[str] = mapped_column(primary_key=True)
    created_at: Mapped[float]
    public: Mapped[bytes]
    private: Mapped[bytes]  # sealed
    listed_until: Mapped[float | None]  # set once another key has replaced it
    successions: Mapped[str | None]  # a JWT on each line, in which an earlier key names the next one


class Lockout(Row):
    __tablename__ = "lockouts"

    subject: Mapped[str] = mapped_column(primary_key=True)
    failures: Mapped[int]
    failed_at: Mapped[float]


class CaptureRow(Row):
    __tablename__ = "captures"

    id: Mapped[str] = mapped_column(primary_key=True)
    kind: Mapped[str]
    device: Mapped[str] = mapped_column("device_id")
    user: Mapped[str | None] = mapped_column("user_id", ForeignKey("users.id", ondelete="CASCADE"))
    token: Mapped[str] = mapped_column("token_id")
    source: Mapped[str]
    created_at: Mapped[float] = mapped_column(index=True)
    lease_until: Mapped[float]  # renewed by the process that runs it; once past, that process is gone
    busy_device: Mapped[str | None] = mapped_column(unique=True)  # set while it runs: one capture a device
    pending_subject: Mapped[str | None] = mapped_column(index=True)  # the lockout it has yet to count toward
    state: Mapped[str]
    progress: Mapped[float]
    reason: Mapped[str | None]
    hint: Mapped[str | None]
    score: Mapped[float | None]
    receipt: Mapped[str | None]
    session: Mapped[str | None] = mapped_column("session_id")
    assertion: Mapped[str | None]
    level: Mapped[str | None]
    findings: Mapped[dict[str, Any] | None]  # for admins only


class LoginSession(Row):
    __tablename__ = "sessions"

    id: Mapped[str] = mapped_column(primary_key=True)
    user: Mapped[str] = mapped_column("user_id", index=True)  # no foreign key: an ended session still answers
    device: Mapped[str] = mapped_column("device_id")
    watch: Mapped[str | None] = mapped_column("watch_id")
    handover: Mapped[str | None]
    token: Mapped[str] = mapped_column("token_id")
    source: Mapped[str]
    started_at: Mapped[float]
    expires_at: Mapped[float]
    lease_until: Mapped[float]
    ended_at: Mapped[float | None] = mapped_column(index=True)
    reason: Mapped[str | None]
    level: Mapped[str | None]


class AuditEntry(Row):
    """One request that changed or exported something. It outlasts all that it names."""

    __tablename__ = "audit"
    __table_args__ = _NEVER_REUSE_IDS

    id: Mapped[int] = mapped_column(_Serial, primary_key=True)
    t: Mapped[float] = mapped_column(index=True)
    token: Mapped[str] = mapped_column("token_id")
    scope: Mapped[str]
    action: Mapped[str]
    status: Mapped[int]
    user: Mapped[str | None] = mapped_column("user_id", index=True)
    device: Mapped[str | None] = mapped_column("device_id")
    target: Mapped[str | None]
    details: Mapped[dict[str, Any]]


class HistoryEvent(Row):
    __tablename__ = "events"
    __table_args__ = _NEVER_REUSE_IDS

    id: Mapped[int] = mapped_column(_Serial, primary_key=True)
    t: Mapped[float] = mapped_column(index=True)
    type: Mapped[str]
    device: Mapped[str] = mapped_column("device_id", index=True)
    user: Mapped[str | None] = mapped_column("user_id")
    body: Mapped[dict[str, Any]]
    unsent: Mapped[bool] = mapped_column(index=True)  # an `auth` event that the broker has not confirmed


class Hook(Row):
    """A webhook or a notification. With a user or a device, it gets their events alone."""

    __tablename__ = "hooks"

    id: Mapped[str] = mapped_column(primary_key=True)
    kind: Mapped[str]
    name: Mapped[str | None]
    target: Mapped[str]  # what may be shown of its URL
    secrets: Mapped[bytes]  # sealed: its URL, and a webhook's signing secret
    types: Mapped[list[str]] = mapped_column(JSON)
    user: Mapped[str | None] = mapped_column("user_id", ForeignKey("users.id", ondelete="CASCADE"))
    device: Mapped[str | None] = mapped_column("device_id", ForeignKey("devices.id", ondelete="CASCADE"))
    created_at: Mapped[float]
    due_at: Mapped[float] = mapped_column(default=0)  # until then it is leased, or its receiver is away
    delivered_at: Mapped[float | None]
    failed_at: Mapped[float | None]
    last_failure: Mapped[str | None]


class Delivery(Row):
    """An event that a hook has yet to be sent."""

    __tablename__ = "deliveries"
    __table_args__ = _NEVER_REUSE_IDS

    id: Mapped[int] = mapped_column(_Serial, primary_key=True)
    hook: Mapped[str] = mapped_column("hook_id", ForeignKey("hooks.id", ondelete="CASCADE"), index=True)
    event: Mapped[int | None] = mapped_column(
        "event_id", _Serial, ForeignKey("events.id", ondelete="CASCADE"), index=True
    )
    parting: Mapped[dict[str, Any] | None]  # in place of `event`: the end of an erased user's session
    message: Mapped[str]  # the `webhook-id`, which is the same at each try
    created_at: Mapped[float]
    tries: Mapped[int] = mapped_column(default=0)
    due_at: Mapped[float] = mapped_column(default=0)


class Assignment(Row):
    """Who had a device from `since` on. It overrides those with lower ids, and outlasts the device."""

    __tablename__ = "assignments"
    __table_args__ = _NEVER_REUSE_IDS

    id: Mapped[int] = mapped_column(_Serial, primary_key=True)
    device: Mapped[str] = mapped_column("device_id", index=True)
    user: Mapped[str | None] = mapped_column("user_id", ForeignKey("users.id", ondelete="SET NULL"))
    since: Mapped[float]
    erased: Mapped[bool] = mapped_column(default=False)  # its user was deleted, so nothing new of it is kept
    purged: Mapped[bool] = mapped_column(server_default=false())  # and its recordings go too
    until: Mapped[float | None]  # set for a loan: the user enrolled or was logged in on another's device
    session: Mapped[str | None] = mapped_column("session_id", index=True)  # whose end also ends the loan


class RecordingRow(Row):
    """Whose a file in the folder of recordings is. A file without a row has yet to be filed."""

    __tablename__ = "recordings"

    device: Mapped[str] = mapped_column("device_id", primary_key=True)  # the folder that it is in
    name: Mapped[str] = mapped_column(primary_key=True)
    assignment: Mapped[int] = mapped_column(
        "assignment_id", _Serial, ForeignKey("assignments.id", ondelete="CASCADE")
    )
    last_t: Mapped[float | None]  # null while it is being written


class Track(Row):
    """The timeline of one device while one user, or nobody, had it."""

    __tablename__ = "tracks"
    __table_args__ = _NEVER_REUSE_IDS

    id: Mapped[int] = mapped_column(_Serial, primary_key=True)
    device: Mapped[str] = mapped_column("device_id", index=True)
    user: Mapped[str | None] = mapped_column("user_id", ForeignKey("users.id", ondelete="CASCADE"))
    simulated: Mapped[bool]


class TrackHour(Row):
    __tablename__ = "track_hours"

    track: Mapped[int] = mapped_column(
        "track_id", _Serial, ForeignKey("tracks.id", ondelete="CASCADE"), primary_key=True
    )
    hour: Mapped[int] = mapped_column(primary_key=True)  # since the epoch
    minutes: Mapped[bytes]  # see gateway/history/packing.py
    beats: Mapped[bytes | None]  # see gateway/history/intervals.py
    imported_at: Mapped[float | None]  # from which its age counts, if a file was imported into it


class TrackDay(Row):
    """A copy of the seconds worn in each minute, so that a whole study is read quickly."""

    __tablename__ = "track_days"

    track: Mapped[int] = mapped_column(
        "track_id", _Serial, ForeignKey("tracks.id", ondelete="CASCADE"), primary_key=True
    )
    day: Mapped[int] = mapped_column(primary_key=True)  # since the epoch, in UTC
    worn: Mapped[bytes]


class ClockSpan(Row):
    """A time that the gateway has seen pass. Retention does not trust what lies between two."""

    __tablename__ = "clock_spans"

    id: Mapped[int] = mapped_column(_Serial, primary_key=True)
    since: Mapped[float]
    until: Mapped[float]


class DeviceState(Row):
    """What alerts rest on, which must outlast a restart."""

    __tablename__ = "device_states"

    device: Mapped[str] = mapped_column(
        "device_id", ForeignKey("devices.id", ondelete="CASCADE"), primary_key=True
    )
    last_seen: Mapped[float | None]  # when samples last arrived
    judged_until: Mapped[float | None]  # the end of its newest second with a verdict
    not_worn_s: Mapped[int]  # since it was last worn
    battery: Mapped[int | None]
    alerts: Mapped[dict[str, Any]]  # when each active one was raised, by its reason


class Sender(Row):
    """What is known of a device that posts batches. It outlasts the pairing, until its uploads are done."""

    __tablename__ = "senders"

    device: Mapped[str] = mapped_column("device_id", primary_key=True)
    paired_at: Mapped[float]
    driver: Mapped[str]
    options: Mapped[dict[str, Any]]
    record: Mapped[bool]
    battery: Mapped[int | None]
    seen: Mapped[dict[str, Any]]  # by which a repeated batch is known: see gateway/sensors/push.py


class Upload(Row):
    """A batch that has been acknowledged, and is deleted once it is in the timeline."""

    __tablename__ = "uploads"
    __table_args__ = (
        Index("ix_uploads_device_id", "device_id", "next_t"),
        Index("ix_uploads_is_new", "is_new", "device_id"),
        _NEVER_REUSE_IDS,
    )

    id: Mapped[int] = mapped_column(_Serial, primary_key=True)
    device: Mapped[str] = mapped_column("device_id")
    signal: Mapped[str]
    unit: Mapped[str]
    received_at: Mapped[float]
    first_t: Mapped[float]  # of the points that are still kept
    last_t: Mapped[float]
    count: Mapped[int]
    points: Mapped[bytes]  # a row of doubles for each point, which starts with its time
    next_t: Mapped[float | None]  # of the points that are still to be processed, if there are any
    is_new: Mapped[bool] = mapped_column(default=False)  # the device's owner has not seen it yet
    details: Mapped[dict[str, Any] | None]  # its clock, `seq`, `rate` and `lead_off`
