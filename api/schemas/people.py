"""Users and tokens."""

from pydantic import Field

from api.schemas.fields import Body, Id, Text, View, examples
from gateway.access.tokens import Scope
from processors.identity.thresholds import Distinctiveness

_CENTURY_S = 36525 * 86400
_TOKEN = {"id": "9c1f0a7be2d34c5a81e6f702", "scope": "phone", "name": "Alice's phone", "user": "alice"}
_TOKEN_VIEW = {**_TOKEN, "device": None, "site": None, "created_at": 1767605400.0, "expires_at": None}
_ENTRY = {"id": 1, "created_at": 1767605400.0, "device": "desk", "source": "sensor", "learned_from": None}
_ENTRY |= {"confirmed": False}


class UserChange(Body):
    model_config = examples({"external_id": "alice@example.org"})

    name: Text | None = None
    external_id: Text | None = Field(None, description="The site's own name for the user.")
    site: Id | None = Field(None, description="For admins: the site that manages the user.")


class NewUser(UserChange):
    model_config = examples({"id": "alice", "name": "Alice"}, {"external_id": "alice@example.org"})

    id: Id | None = Field(None, description="With an `external_id` it may be left out, and is then random.")


class UserView(View):
    model_config = examples(
        {
            "id": "alice",
            "name": "Alice",
            "created_at": 1767605400.0,
            "site": None,
            "external_id": None,
            "enrollments": 2,
            "learned": 3,
            "resembles": [],
            "failures": 0,
            "locked": False,
            "retry_at": None,
        }
    )

    id: str
    name: str | None
    created_at: float
    site: str | None = Field(description="The site that manages the user.")
    external_id: str | None = Field(description="That site's own name for the user.")
    enrollments: int
    learned: int = Field(description="Entries that were kept from sessions and confirmed rejections.")
    resembles: list[str] = Field(description="Users whom an enrollment found to have the same heart.")
    failures: int = Field(description="Rejections in a row.")
    locked: bool = Field(description="It takes an admin, their site or a recovery code to unlock them.")
    retry_at: float | None = Field(
        description="When the wait after their last rejection ends, while it lasts."
    )


class HoldingsView(View):
    model_config = examples(
        {"enrollments": 2, "tokens": 1, "timeline_days": 28, "events": 310, "recordings": 3}
        | {"recording_bytes": 5529600, "waiting_uploads": 0, "devices": ["phone-alice", "watch"]}
    )

    enrollments: int
    tokens: int
    timeline_days: int = Field(description="Days, in UTC, with any of their timeline.")
    events: int
    recordings: int
    recording_bytes: int
    waiting_uploads: int = Field(description="Batches that have yet to be processed.")
    devices: list[str] = Field(description="Their own, which `everything` unpairs.")


class EntryView(View):
    model_config = examples(_ENTRY)

    id: int
    created_at: float
    device: str
    source: str
    learned_from: int | None = Field(description="The enrollment that it is tied to, if it was learned.")
    confirmed: bool = Field(description="It was learned from a rejection that somebody confirmed.")


class HeartView(View):
    model_config = examples(
        {
            "threshold": 0.84,
            "distinctiveness": "usual",
            "resembles": [],
            "entries": [_ENTRY, {**_ENTRY, "id": 4, "created_at": 1767691800.0, "learned_from": 1}],
        }
    )

    threshold: float | None = Field(description="The score that verifies this user at the default level.")
    distinctiveness: Distinctiveness | None = Field(description="A common heart needs a closer match.")
    resembles: list[str] = Field(description="Other users as whom this one could be identified.")
    entries: list[EntryView]


class NewToken(Body):
    model_config = examples(
        {"scope": "read", "name": "Study logger"},
        {"scope": "read", "name": "Alice's carer", "user": "alice", "expires_in_s": 2592000},
        {"scope": "phone", "user": "alice"},
    )

    scope: Scope
    name: Text | None = None
    user: Id | None = Field(None, description="For `phone` and `join`. It limits `read` to this user.")
    device: Id | None = Field(None, description="For the scope `device`.")
    site: Id | None = Field(None, description="For `site`. Tokens with the same one share their users.")
    expires_in_s: float | None = Field(None, gt=0, le=_CENTURY_S, description="It then ends as if revoked.")


class TokenView(View):
    model_config = examples(_TOKEN_VIEW)

    id: str
    scope: str
    name: str | None
    user: str | None
    device: str | None
    site: str | None
    created_at: float
    expires_at: float | None


class IssuedToken(TokenView):
    model_config = examples({**_TOKEN_VIEW, "token": "pg_..."})

    token: str = Field(description="Shown once. Only its hash is kept.")


class Joining(Body):
    model_config = examples({"name": "Alice's phone"})

    name: Text | None = None


class Me(View):
    model_config = examples(
        {"id": _TOKEN["id"], "scope": "phone", "user": "alice", "user_name": "Alice", "device": None}
        | {"enrollments": 1, "timezone": "Europe/Paris"}
    )

    id: str
    scope: str
    user: str | None
    user_name: str | None
    device: str | None
    enrollments: int | None = Field(description="How many the token's user has, if it has a user.")
    timezone: str | None = Field(description="Where the gateway's days begin, if that zone has a name.")
