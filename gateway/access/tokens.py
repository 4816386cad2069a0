"""Tokens and their scopes. Only a token's SHA-256 is kept, which is enough for 256 random bits."""

import asyncio
import hashlib
import logging
import re
import secrets
import time
from collections import OrderedDict
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Literal

from sqlalchemy import ColumnElement, or_, select
from sqlalchemy.orm import Session

from gateway.access.rate_limit import RateLimit, network_of
from gateway.common.errors import ForbiddenError, InvalidError, UnauthorizedError
from gateway.common.ids import new_id
from gateway.common.tasks import repeat
from gateway.store.database import Database, fetch
from gateway.store.tables import Device, Token, User

log = logging.getLogger(__name__)

# `device` pushes samples for one device. `join` is a one-time code that a phone trades for its token.
# `site` is another service, which adds users and acts on those alone.
Scope = Literal["admin", "site", "verify", "phone", "read", "device", "homeassistant", "join"]


@dataclass(frozen=True, slots=True)
class Caller:
    token_id: str
    scope: str
    user: str | None = None
    device: str | None = None
    site: str | None = None
    site_users: frozenset[str] = frozenset()  # as they were when the token was checked

    @property
    def is_admin(self) -> bool:
        return self.scope == "admin"

    def require(self, *scopes: Scope) -> None:
        """An admin may do everything."""
        if not self.is_admin and self.scope not in scopes:
            needed = " or ".join(("admin", *scopes))
            raise ForbiddenError("scope", f"This needs a token with scope {needed}; yours has {self.scope}.")

    def require_user(self, user: str | None) -> None:
        if self.scope == "phone" and user != self.user:
            raise ForbiddenError("other_user", f"This phone token acts for '{self.user}' alone.")


JOIN_CODE_S = 300
_RECHECK_S = 3
_GUESSES_PER_S = 500
_SHORT_CHARS = 20
_MAX_REGULARS = 20_000
_GENERATED = re.compile(r"pg_[\w-]{43}")


def new_secret() -> str:
    return f"pg_{secrets.token_urlsafe(32)}"


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="surrogatepass")).hexdigest()


def _unexpired() -> ColumnElement[bool]:
    return or_(Token.expires_at.is_(None), Token.expires_at > time.time())


def invalid_token() -> UnauthorizedError:
    return UnauthorizedError("bad_token", "The token is unknown, expired or revoked.")


def issue(
    db: Session,
    scope: Scope,
    *,
    name: str | None = None,
    user: str | None = None,
    device: str | None = None,
    site: str | None = None,
    expires_in_s: float | None = None,
) -> tuple[Token, str]:
    """The stored token, and its secret, which cannot be had again.

    A site that is given no name is known by the id of its first token.
    """
    for field, value, needed, optional in (
        ("user", user, scope in ("phone", "join"), scope == "read"),
        ("device", device, scope == "device", False),
        ("site", site, False, scope == "site"),
    ):
        if needed != (value is not None) and not optional:
            verb = "needs a" if needed else "takes no"
            raise InvalidError("bad_token_request", f"A token with scope {scope} {verb} {field}.")
    if user is not None:
        fetch(db, User, user, "user")
    if device is not None:
        fetch(db, Device, device, "device")
    secret, now = new_secret(), time.time()
    token = Token(id=new_id(), digest=_digest(secret), scope=scope, name=name, user=user, device=device)
    token.site = (site or token.id) if scope == "site" else None
    if expires_in_s is None and scope == "join":
        expires_in_s = JOIN_CODE_S
    token.created_at, token.expires_at = now, None if expires_in_s is None else now + expires_in_s
    db.add(token)
    return token, secret


def issue_first_admin(db: Session) -> str | None:
    """A new admin token's secret, unless there is one already."""
    if db.scalar(select(Token.id).where(Token.scope == "admin", _unexpired()).limit(1)):
        return None
    return issue(db, "admin", name="made at the first start")[1]


def redeem(db: Session, code: Caller, name: str | None) -> tuple[Token, str]:
    """Trade a join code for a phone token, once."""
    row = db.get(Token, code.token_id, with_for_update=True)
    if row is None or row.scope != "join":
        raise invalid_token()
    db.delete(row)
    return issue(db, "phone", name=name or row.name, user=row.user)


def listed(db: Session) -> list[Token]:
    return list(db.scalars(select(Token).where(_unexpired()).order_by(Token.created_at)))


def expired(db: Session) -> list[str]:
    return list(db.scalars(select(Token.id).where(~_unexpired())))


class Tokens:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._given: dict[str, Caller] = {}
        self._watchers: dict[Callable[[], None], str] = {}
        self._regulars: OrderedDict[tuple[str, str], None] = OrderedDict()  # by network and digest
        self.limit_guesses(_GUESSES_PER_S)

    def limit_guesses(self, per_s: float) -> None:
        self._guesses = RateLimit(per_s, "bad tokens from this address")

    def admit_admin(self, token_id: str, secret: str) -> None:
        """Accept an admin token that is not stored, for as long as this process runs."""
        if len(secret) < _SHORT_CHARS:
            log.warning(
                "The admin token is short, and could be guessed. Set PULSEGATE_ADMIN_TOKEN to at least "
                "%d random characters, such as those of `openssl rand -hex 24`.",
                _SHORT_CHARS,
            )
        self._given[_digest(secret)] = Caller(token_id, "admin")

    async def check(self, secret: str, host: str | None = None) -> Caller:
        """With the client's `host`, it raises TooSoonError while that sends too many wrong tokens.

        A right guess is then refused like a wrong one. Only a token that is too random to guess, and that
        has come from there before, still passes, so that one client does not shut out its neighbours.
        """
        if host is None:
            return await self._look_up(secret)
        network = network_of(host)
        visitor = network, _digest(secret)
        if is_regular := visitor in self._regulars:
            self._regulars.move_to_end(visitor)
        else:  # paid first, or parallel guesses would all get in before the count
            self._guesses.spend(network, time.monotonic())
        try:
            caller = await self._look_up(secret)
        except UnauthorizedError:
            self._regulars.pop(visitor, None)
            raise
        if not is_regular:
            self._guesses.refund(network, time.monotonic())
            if _GENERATED.fullmatch(secret):
                self._regulars[visitor] = None
            if len(self._regulars) > _MAX_REGULARS:
                self._regulars.popitem(last=False)
        return caller

    async def _look_up(self, secret: str) -> Caller:
        digest = _digest(secret)
        if digest in self._given:
            return self._given[digest]
        if not secret:
            raise invalid_token()
        return await self._database.read(_caller, digest)

    def acting(self, caller: Caller) -> AbstractContextManager[None]:
        """Whatever this task stores, it stores only if the caller's token is still there."""
        if caller in self._given.values():
            return nullcontext()
        return self._database.requiring(lambda db: _hold(db, caller))

    @contextmanager
    def watching(self, caller: Caller, revoked: Callable[[], None]) -> Iterator[None]:
        """Call `revoked` if the caller's token goes while a connection is open."""
        if caller not in self._given.values():
            self._watchers[revoked] = caller.token_id
        try:
            yield
        finally:
            self._watchers.pop(revoked, None)

    async def run(self, wake: asyncio.Event) -> None:
        """Closes the connections of revoked tokens: every few seconds, and at once when woken."""
        await repeat(self._close_revoked, _RECHECK_S, wake)

    async def _close_revoked(self) -> None:
        if watchers := dict(self._watchers):
            valid = await self._database.read(_still_valid, set(watchers.values()))
            for revoked, token_id in watchers.items():
                if token_id not in valid and revoked in self._watchers:
                    del self._watchers[revoked]
                    revoked()


def _caller(db: Session, digest: str) -> Caller:
    token = db.scalar(select(Token).where(Token.digest == digest, _unexpired()))
    if token is None:
        raise invalid_token()
    users = db.scalars(select(User.id).where(User.site == token.site)) if token.site else ()
    return Caller(token.id, token.scope, token.user, token.device, token.site, frozenset(users))


def _hold(db: Session, caller: Caller) -> None:
    """Keeps the token until the transaction ends. Its user is locked first, as when deleting them."""
    if caller.user is not None:
        db.get(User, caller.user, with_for_update=True)
    query = select(Token.id).where(Token.id == caller.token_id, _unexpired()).with_for_update(read=True)
    if db.scalar(query) is None:
        raise invalid_token()


def _still_valid(db: Session, ids: Collection[str]) -> set[str]:
    return set(db.scalars(select(Token.id).where(Token.id.in_(ids), _unexpired())))
