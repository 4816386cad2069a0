"""Webhooks, notifications and alert delays."""

from typing import Annotated, Literal

from pydantic import Field

from api.schemas.fields import Body, Id, Text, View, examples

_Delay = Annotated[float, Field(ge=0, le=365 * 86400, strict=True)]
_HOOK = {
    "id": "5d0c41f7a9b2e6380c1d7e94",
    "name": "Front door",
    "target": "https://door.example.org",
    "types": ["auth"],
    "user": None,
    "device": None,
    "created_at": 1767605400.0,
    "waiting": 0,
    "delivered_at": None,
    "failed_at": None,
    "last_failure": None,
}
_MINUTE = {"alert_not_worn_s": 60, "alert_silent_s": None}


class NewNotification(Body):
    model_config = examples({"url": "ntfy://127.0.0.1:2586/alerts", "name": "Alice's carer", "user": "alice"})

    url: str = Field(max_length=2000, pattern=r"^[^\x00-\x1f]+$", description="It is never shown again.")
    name: Text | None = None
    user: Id | None = Field(None, description="Only this person's events.")
    device: Id | None = Field(None, description="Only this device's events.")


class NewWebhook(NewNotification):
    model_config = examples(
        {"url": "http://127.0.0.1:8000/pulsegate", "types": ["auth"], "name": "Front door"}
    )

    types: list[Literal["auth", "alert", "wear"]] = Field(
        min_length=1, max_length=10, description="`wear` gives the changes of `worn`."
    )


class HookView(View):
    model_config = examples(_HOOK)

    id: str
    name: str | None
    target: str = Field(description="A webhook's host, or a notification's service.")
    types: list[str]
    user: str | None
    device: str | None
    created_at: float
    waiting: int = Field(0, description="Deliveries that have yet to succeed.")
    delivered_at: float | None = Field(description="The last success.")
    failed_at: float | None
    last_failure: str | None = Field(description="Why it failed at `failed_at`.")


class IssuedWebhook(HookView):
    model_config = examples({**_HOOK, "secret": "whsec_..."})

    secret: str = Field(description="Shown once. The receiver checks signatures with it.")


class TestOutcome(View):
    model_config = examples({"delivered": False, "failure": "The receiver answered with status 404."})

    delivered: bool
    failure: str | None


class Delays(Body):
    """In seconds. 0 turns the alert off, null removes the delay, and a field that is left out stays."""

    model_config = examples(_MINUTE)

    alert_not_worn_s: _Delay | None = None
    alert_silent_s: _Delay | None = None


class AllDelays(View):
    model_config = examples(
        {
            "default": {"alert_not_worn_s": 14400, "alert_silent_s": 3600},
            "users": {"alice": _MINUTE},
            "devices": {},
        }
    )

    default: Delays
    users: dict[str, Delays]
    devices: dict[str, Delays]
