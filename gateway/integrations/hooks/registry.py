"""The hooks that an admin has made."""

import json
import time
from collections.abc import Collection
from typing import Literal

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from gateway.common.errors import ConflictError, NotFoundError
from gateway.common.ids import new_id
from gateway.store.database import fetch
from gateway.store.tables import Delivery, Device, Hook, User
from gateway.store.vault import Vault

Kind = Literal["webhook", "notification"]
MAX_HOOKS = 500


def add(
    db: Session,
    vault: Vault,
    kind: Kind,
    *,
    url: str,
    target: str,
    types: Collection[str],
    secret: str = "",
    name: str | None = None,
    user: str | None = None,
    device: str | None = None,
) -> Hook:
    if db.execute(select(func.count(Hook.id))).scalar_one() >= MAX_HOOKS:
        raise ConflictError("too_many", f"There can be at most {MAX_HOOKS} webhooks and notifications.")
    if user is not None:
        fetch(db, User, user, "user")
    if device is not None:
        fetch(db, Device, device, "device")
    hook = Hook(id=new_id(), kind=kind, name=name, target=target, user=user, device=device)
    hook.types, hook.created_at = sorted(set(types)), time.time()
    hook.secrets = vault.seal(json.dumps({"url": url, "secret": secret}).encode(), f"hook:{hook.id}")
    db.add(hook)
    return hook


def secrets_of(hook: Hook, vault: Vault) -> tuple[str, str]:
    """Its URL, and the secret with which a webhook is signed."""
    opened = json.loads(vault.open(hook.secrets, f"hook:{hook.id}"))
    return opened["url"], opened["secret"]


def find(db: Session, kind: Kind, hook_id: str) -> Hook:
    hook = db.get(Hook, hook_id)
    if hook is None or hook.kind != kind:
        raise NotFoundError(kind, hook_id)
    return hook


def listed(db: Session, kind: Kind) -> list[tuple[Hook, int]]:
    """Each with the number of its waiting deliveries."""
    waiting = select(func.count()).where(Delivery.hook == Hook.id).scalar_subquery()
    query = select(Hook, waiting).where(Hook.kind == kind).order_by(Hook.created_at)
    return [(hook, count) for hook, count in db.execute(query)]


def remove(db: Session, kind: Kind, hook_id: str) -> None:
    db.delete(find(db, kind, hook_id))
