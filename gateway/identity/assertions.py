"""Signed statements that a capture was accepted, for another service to use as its second factor."""

import base64
import time
from contextlib import suppress

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.common.errors import UnavailableError
from gateway.common.ids import new_id
from gateway.store.tables import LoginSession, SigningKey
from gateway.store.vault import Vault

ISSUER = "pulsegate"
VALID_S = 60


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
    for row in db.scalars(select(SigningKey).order_by(SigningKey.created_at.desc())):
        with suppress(UnavailableError):
            return row.id, Ed25519PrivateKey.from_private_bytes(
                vault.open(row.private, f"signing-key:{row.id}")
            )
    key, key_id = Ed25519PrivateKey.generate(), new_id()
    sealed = vault.seal(key.private_bytes_raw(), f"signing-key:{key_id}")
    db.add(
        SigningKey(
            id=key_id, created_at=time.time(), public=key.public_key().public_bytes_raw(), private=sealed
        )
    )
    return key_id, key


def public_keys(db: Session) -> list[dict[str, str]]:
    """As JSON Web Keys (RFC 8037)."""
    fixed = {"kty": "OKP", "crv": "Ed25519", "alg": "EdDSA", "use": "sig"}
    return [
        {**fixed, "kid": row.id, "x": base64.urlsafe_b64encode(row.public).rstrip(b"=").decode()}
        for row in db.scalars(select(SigningKey).order_by(SigningKey.created_at.desc()))
    ]
