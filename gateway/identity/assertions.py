"""Signed statements that a capture was accepted, for another service to use as its second factor."""

import base64
import math
import time
from contextlib import suppress

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from gateway.common.errors import UnavailableError
from gateway.common.ids import new_id
from gateway.store.tables import LoginSession, SigningKey
from gateway.store.vault import Vault

ISSUER = "pulsegate"
VALID_S = 60
KEEP_OLD_S = 7 * 86400
_MAX_SUCCESSIONS = 1000
_IN_USE = SigningKey.listed_until.is_(None)
_NEWEST_FIRST = select(SigningKey).order_by(_IN_USE.desc(), SigningKey.created_at.desc())


def sign(db: Session, vault: Vault, session: LoginSession, nonce: str | None, audience: str | None) -> str:
    import jwt  # slow to import, and not needed until someone is accepted

    key_id, key = signing_key(db, vault)
    now = int(time.time())
    claims = {
        "iss": ISSUER,
        "sub": session.user,
        "aud": audience,
        "nonce": nonce,
        "jti": new_id(),
        "iat": now,
        "exp": now + VALID_S,
        "sid": session.id,
        "acr": session.level or "default",
        "auth_time": int(session.started_at),
        "device": session.device,
        "source": session.source,
    }
    given = {name: value for name, value in claims.items() if value is not None}
    return jwt.encode(given, key, algorithm="EdDSA", headers={"kid": key_id})


def signing_key(db: Session, vault: Vault) -> tuple[str, Ed25519PrivateKey]:
    """The newest key that this gateway can decrypt, or a new one."""
    for row in db.scalars(_NEWEST_FIRST.where(_IN_USE)):
        with suppress(UnavailableError):
            return row.id, Ed25519PrivateKey.from_private_bytes(
                vault.open(row.private, f"signing-key:{row.id}")
            )
    row, key = _add_key(db, vault)
    return row.id, key


def rotate(db: Session, vault: Vault, keep_old_s: float) -> None:
    """The old key signs the new one, so that a verifier that has pinned it can follow, however much later."""
    import jwt

    db.scalars(_NEWEST_FIRST.with_for_update()).all()  # or two rotations would both succeed the same key
    old_id, old_key = signing_key(db, vault)
    earlier, now = db.get_one(SigningKey, old_id).successions or "", time.time()
    for row in db.scalars(_NEWEST_FIRST).all():
        row.listed_until = min(row.listed_until or math.inf, now + keep_old_s)
    db.execute(delete(SigningKey).where(SigningKey.listed_until <= now))
    new, _ = _add_key(db, vault)
    succession = jwt.encode({"next": _jwk(new)}, old_key, algorithm="EdDSA", headers={"kid": old_id})
    new.successions = "\n".join([*earlier.split(), succession][-_MAX_SUCCESSIONS:])


def successions(db: Session) -> list[str]:
    return [
        line for row in db.scalars(_NEWEST_FIRST.where(_IN_USE)) for line in (row.successions or "").split()
    ]


def public_keys(db: Session) -> list[dict[str, str]]:
    listed = _NEWEST_FIRST.where(_IN_USE | (SigningKey.listed_until > time.time()))
    return [_jwk(row) for row in db.scalars(listed)]


def _add_key(db: Session, vault: Vault) -> tuple[SigningKey, Ed25519PrivateKey]:
    key = Ed25519PrivateKey.generate()
    row = SigningKey(id=new_id(), created_at=time.time(), public=key.public_key().public_bytes_raw())
    row.private = vault.seal(key.private_bytes_raw(), f"signing-key:{row.id}")
    db.add(row)
    return row, key


def _jwk(row: SigningKey) -> dict[str, str]:
    """As a JSON Web Key (RFC 8037)."""
    public = base64.urlsafe_b64encode(row.public).rstrip(b"=").decode()
    return {"kty": "OKP", "crv": "Ed25519", "alg": "EdDSA", "use": "sig", "kid": row.id, "x": public}
