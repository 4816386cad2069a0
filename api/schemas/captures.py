"""Captures and sessions."""

from typing import Any, Literal

from pydantic import Field

from api.schemas.fields import Body, Id, Text, View, examples
from gateway.access.tokens import Caller
from gateway.identity.sessions import reason_ended
from gateway.people import visibility
from gateway.store.tables import CaptureRow, LoginSession
from processors.identity.thresholds import Distinctiveness, Level

_SESSION = {
    "id": "5b0e77a1c94d2f6e03b8a1d4",
    "active": True,
    "user": "alice",
    "device": "desk",
    "source": "sensor",
    "started_at": 1767605407.0,
    "expires_at": 1767609007.0,
    "ended_at": None,
    "reason": None,
    "level": "default",
    "watch": None,
    "handover": None,
}


def _for_admins(description: str) -> Any:
    return Field(None, description=f"For admins only. {description}", exclude_if=lambda value: value is None)


def _of_enrollments(description: str) -> Any:
    return Field(None, description=f"Of an enrollment. {description}", exclude_if=lambda value: value is None)


class NewEnrollment(Body):
    model_config = examples({"device": "desk"})

    device: Id
    ask: bool = Field(False, description="Wait in the state `asking` before keeping an unlike heart.")
    follows: Text | None = Field(
        None, description="The capture of the step before. A phone then needs no session."
    )
    recovery_code: Text | None = Field(
        None, description="In place of a session. It is spent only on success."
    )


class NewAuthentication(Body):
    model_config = examples(
        {"device": "desk", "user": "alice"},
        {"device": "desk"},
        {"device": "desk", "user": "alice", "nonce": "f3b1c2", "audience": "https://wiki.example.org"},
    )

    device: Id
    user: Id | None = Field(None, description="Leave it out to identify among everybody.")
    level: Level | None = Field(None, description="It can be stricter than the gateway's, never laxer.")
    watch: Id | None = Field(None, description="A PPG watch to hand the session to. Default: the user's own.")
    nonce: Text | None = Field(None, description="Copied into the assertion.")
    audience: Text | None = Field(None, description="Copied into the assertion, as `aud`.")


class SessionView(View):
    model_config = examples(_SESSION)

    id: str
    active: bool = False
    user: str
    device: str
    source: str
    started_at: float
    expires_at: float
    ended_at: float | None
    reason: str | None = Field(description="Why it ended.")
    level: Level | None = Field(description="At which the heart was matched.")
    watch: str | None
    handover: Literal["pending", "accepted", "refused"] | None

    @classmethod
    def of(cls, session: LoginSession) -> "SessionView":
        reason = reason_ended(session)
        return cls.model_validate(session).model_copy(update={"active": reason is None, "reason": reason})


class CaptureView(View):
    model_config = examples(
        {
            "id": "0d2c9e41b7a85f36c1e04b79",
            "kind": "authentication",
            "device": "desk",
            "state": "accepted",
            "progress": 1.0,
            "reason": None,
            "hint": None,
            "user": "alice",
            "session": _SESSION,
            "assertion": "eyJhbGciOi...",
            "receipt": None,
            "score": 0.91,
            "threshold": 0.84,
        }
    )

    id: str
    kind: Literal["enrollment", "authentication"]
    device: str
    state: Literal[
        "settling",
        "collecting",
        "asking",
        "enrolled",
        "accepted",
        "rejected",
        "low_quality",
        "canceled",
        "error",
    ]
    progress: float = Field(description="From 0 to 1.")
    reason: str | None
    hint: str | None = Field(description="What the wearer should do.")
    user: str | None
    session: SessionView | None = None
    assertion: str | None = Field(description="A signed JWT, when accepted, for the token that asked.")
    receipt: str | None = Field(description="An enrollment's ECG-SIGN hash. It is no key.")
    entry: int | None = _of_enrollments("Also of a confirmed rejection. The id by which it can be removed.")
    steps_left: int | None = _of_enrollments("How many further steps may follow it, each within 5 minutes.")
    unlike_earlier: bool | None = _of_enrollments("This heart could not log in with the user's earlier ones.")
    score: float | None = _for_admins("From -1 to 1. Higher is more alike.")
    threshold: float | None = _for_admins("The score that was needed. It differs from user to user.")
    distinctiveness: Distinctiveness | None = _for_admins("Of an enrollment. A common heart needs more.")
    resembles: list[str] | None = _for_admins("The other users who are enrolled with the same heart.")

    @classmethod
    def of(cls, caller: Caller, capture: CaptureRow, session: LoginSession | None = None) -> "CaptureView":
        in_full = visibility.may_see(caller, "admin", capture.user)
        found = capture.findings or {}
        findings = (
            found
            if in_full
            else {name: found.get(name) for name in ("entry", "steps_left", "unlike_earlier")}
        )
        fields: dict[str, Any] = {
            name: getattr(capture, name, findings.get(name)) for name in cls.model_fields
        }
        fields["session"] = session and SessionView.of(session)
        fields["score"] = capture.score if in_full else None
        if not (in_full or capture.token == caller.token_id):
            fields["assertion"] = None
        return cls(**fields)
