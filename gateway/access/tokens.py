"""Tokens and their scopes. Only a token's SHA-256 is kept, which is enough for 256 random bits."""

import asyncio
import hashlib
import secrets
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

from sqlalchemy import ColumnElement, or_, select
from sqlalchemy.orm import Session

from gateway.common.errors import ForbiddenError, InvalidError, UnauthorizedError
from gateway.common.ids import new_id
from gateway.common.tasks import repeat
from gateway.store.database import Database, fetch
from gateway.store.tables import Device, Token, User

# `device` pushes samples for one device. `join` is a one-time code that a phone trades for its token.
Scope = Literal["admin", "verify", "phone", "read", "device", "homeassistant", "join"]


@dataclass(frozen=True, slots=True)
class Caller:
    token_id: str
    scope: str
    user: str | None = None
    device: str | None = None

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


def new_secret() -> str:
    return f"pg_{secrets.token_urlsafe(32)}"


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="surrogatepass")).hexdigest()


def _unexpired() -> ColumnElement[bool]:
    return or_(Token.expires_at.is_(None), Token.expires_at > time.time())


def _invalid() -> UnauthorizedError:
    return UnauthorizedError("bad_token", "The token is unknown, expired or revoked.")


def issue(
    db: Session, scope: Scope, *, name: str | None = None, user: str | None = None, device: str | None = None
) -> tuple[Token, str]:
    """The stored token, and its secret, which cannot be had again."""
    for field, value, needed in (
        ("user", user, scope in ("phone", "join")),
        ("device", device, scope == "device"),
    ):
        if needed != (value is not None):
            verb = "needs a" if needed else "takes no"
            raise InvalidError("bad_token_request", f"A token with scope {scope} {verb} {field}.")
    if user is not None:
        fetch(db, User, user, "user")
    if device is not None:
        fetch(db, Device, device, "device")
    secret, now = new_secret(), time.time()
    token = Token(id=new_id(), digest=_digest(secret), scope=scope, name=name, user=user, device=device)
    token.created_at, token.expires_at = now, now + JOIN_CODE_S if scope == "join" else None
    db.add(token)
    return token, secret


def issue_first_admin(db: Session) -> str | None:
    """A new admin token's secret, unless there is one already."""
    if db.scalar(select(Token.id).where(Token.scope == "admin").limit(1)):
        return None
    return issue(db, "admin", name="made at the first start")[1]


def redeem(db: Session, code: Caller, name: str | None) -> tuple[Token, str]:
    """Trade a join code for a phone token, once."""
    row = db.get(Token, code.token_id, with_for_update=True)
    if row is None or row.scope != "join":
        raise _invalid()
    db.delete(row)
    return issue(db, "phone", name=name or row.name, user=row.user)


def listed(db: Session) -> list[Token]:
    return list(db.scalars(select(Token).where(_unexpired()).order_by(Token.created_at)))


class Tokens:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._given: dict[str, Caller] = {}
        self._watchers: dict[Callable[[], None], str] = {}

    def admit_admin(self, token_id: str, secret: str) -> None:
        """Accept an admin token that is not stored, for as long as this process runs."""
        self._given[_digest(secret)] = Caller(token_id, "admin")

    async def check(self, secret: str) -> Caller:
        digest = _digest(secret)
        if digest in self._given:
            return self._given[digest]
        query = select(Token).where(Token.digest == digest, _unexpired())
        token = await self._database.read(lambda db: db.scalar(query)) if secret else None
        if token is None:
            raise _invalid()
        return Caller(token.id, token.scope, token.user, token.device)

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


def _still_valid(db: Session, ids: Collection[str]) -> set[str]:
    return set(db.scalars(select(Token.id).where(Token.id.in_(ids), _unexpired())))
