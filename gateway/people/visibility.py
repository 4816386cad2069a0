"""Who may see what. `may_see` decides it, for REST, the WebSocket, the embedded broker and the app alike."""

from enum import Enum, auto
from typing import Literal

from gateway.access.tokens import Caller
from gateway.common.errors import ForbiddenError, NotFoundError

Kind = Literal[
    "device",  # that it exists, its status, and whether it is worn now
    "heart",  # beats, heart rate, HRV, breathing and blood pressure, as they come
    "history",  # the timeline, days, summaries, alerts and stored changes of wear
    "logins",  # `auth` events, presence and assertions
    "sessions",  # captures and sessions, whoever started them
    "account",  # pressure calibrations
    "user",  # that the user exists, their enrollments and lockout. Whoever sees this manages the user
    "waveform",  # raw samples other than ECG
    "ecg",  # raw ECG, which could be replayed to log in
    "metrics",  # counters over the whole gateway
    "admin",  # tokens, the audit log, addresses, scores, recordings and exports
]

# An owner whom no token is for: a deleted user, or just anybody else. None is nobody, as for a shared sensor.
STRANGER = ""


class _Reach(Enum):
    EVERYBODY = auto()
    OWN = auto()  # the token's user, or the site's users
    OWN_OR_SHARED = auto()
    OWN_IF_PRESENT = auto()


_OBSERVED: tuple[Kind, ...] = ("device", "heart", "history", "logins")
# By scope, and by whether the token is for one user. What is not listed is not seen; an admin sees all.
_REACH: dict[tuple[str, bool], dict[Kind, _Reach]] = {
    ("read", False): dict.fromkeys((*_OBSERVED, "metrics"), _Reach.EVERYBODY),
    ("read", True): dict.fromkeys(_OBSERVED, _Reach.OWN),
    ("homeassistant", False): dict.fromkeys(_OBSERVED, _Reach.EVERYBODY),
    ("verify", False): {"device": _Reach.EVERYBODY, "logins": _Reach.EVERYBODY},
    ("site", False): {
        **dict.fromkeys(("logins", "sessions", "user"), _Reach.OWN),
        "device": _Reach.OWN_OR_SHARED,
    },
    ("phone", True): {
        **dict.fromkeys((*_OBSERVED, "sessions", "account", "waveform"), _Reach.OWN),
        "device": _Reach.OWN_OR_SHARED,
        "ecg": _Reach.OWN_IF_PRESENT,
    },
}


def may_see(caller: Caller, kind: Kind, owner: str | None, *, present: bool = False) -> bool:
    """Whether the caller may see this kind of data about `owner`.

    `present` says that the caller's user is logged in on the sensor, or that their own phone relays it.
    """
    if caller.is_admin:
        return True
    match _REACH.get((caller.scope, caller.user is not None), {}).get(kind):
        case _Reach.EVERYBODY:
            return True
        case _Reach.OWN:
            return owner in _own(caller)
        case _Reach.OWN_OR_SHARED:
            return owner is None or owner in _own(caller)
        case _Reach.OWN_IF_PRESENT:
            return owner in _own(caller) and present
        case _:
            return False


def _own(caller: Caller) -> frozenset[str]:
    return caller.site_users if caller.user is None else frozenset([caller.user])


def require(caller: Caller, kind: Kind, owner: str | None = STRANGER) -> None:
    """Without an `owner`, the caller must see this kind of data about everybody."""
    if may_see(caller, kind, owner):
        return
    if caller.site is not None and kind in _REACH["site", False]:
        if owner:  # a site cannot tell somebody else's user from none
            raise NotFoundError("user", owner)
        raise ForbiddenError("other_user", "A site acts on its own users alone. Name one of them.")
    if caller.user is not None and may_see(caller, kind, caller.user):
        raise ForbiddenError("other_user", f"This token sees '{caller.user}' alone.")
    which = f"scope {caller.scope}" + (" for one user" if caller.user else "")
    raise ForbiddenError("scope", f"A token with {which} may not see this.")


def whose(caller: Caller, kind: Kind) -> list[str] | None:
    """For a query: the users about whom the caller may see this kind of data, or None for no limit."""
    if may_see(caller, kind, STRANGER):
        return None
    return [user for user in _own(caller) if may_see(caller, kind, user)]
