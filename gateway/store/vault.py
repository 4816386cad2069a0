"""Encrypts what must not be read from the database alone.

A sealed value is a format byte, the 4-byte id of its key, a 12-byte nonce, and AES-256-GCM output. It is
bound to a context such as "vector:alice", so that it cannot be moved to another user's row.
"""

import base64
import hashlib
import os
from pathlib import Path

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from gateway.common.errors import UnavailableError
from gateway.store.private_files import read_or_create, write_private

_FORMAT = b"\x01"
_KEY_BYTES = 32
HEADER_BYTES = 5  # the format and the key's id


def _new_key() -> str:
    return base64.b64encode(os.urandom(_KEY_BYTES)).decode()


def _key_id(key: bytes) -> bytes:
    return hashlib.sha256(key).digest()[:4]


class Vault:
    """The key file holds one base64 key a line. The first one seals; all of them open.

    It is read at each use, so that a running gateway follows a rotation. A missing file is made only
    here at the start, so first make sure that nothing was sealed before.
    """

    def __init__(self, key_file: Path) -> None:
        self.key_file = key_file
        try:
            read_or_create(key_file, _new_key() + "\n")
        except (OSError, ValueError) as error:
            raise self._unreadable(error) from error
        self._keys()

    def seal(self, plain: bytes, context: str) -> bytes:
        key, nonce = self._keys()[0], os.urandom(12)
        return _FORMAT + _key_id(key) + nonce + AESGCM(key).encrypt(nonce, plain, context.encode())

    def open(self, sealed: bytes, context: str) -> bytes:
        for key in self._keys():
            if sealed[:5] == _FORMAT + _key_id(key):
                try:
                    return AESGCM(key).decrypt(sealed[5:17], sealed[17:], context.encode())
                except (InvalidTag, ValueError):
                    raise UnavailableError("damaged", f"The stored {context} is damaged.") from None
        raise UnavailableError(
            "wrong_key",
            f"The stored {context} was encrypted with a key that this gateway does not have. "
            "Restore the key file that belongs to this database.",
        )

    def headers(self) -> set[bytes]:
        """How the values begin that these keys open."""
        return {_FORMAT + _key_id(key) for key in self._keys()}

    def can_open(self, sealed: bytes) -> bool:
        return sealed[:HEADER_BYTES] in self.headers()

    def is_current(self, sealed: bytes) -> bool:
        return sealed[1:5] == _key_id(self._keys()[0])

    def add_key(self) -> None:
        write_private(self.key_file, f"{_new_key()}\n{self.key_file.read_text(encoding='utf-8')}")

    def drop_old_keys(self) -> None:
        write_private(self.key_file, base64.b64encode(self._keys()[0]).decode() + "\n")

    def _unreadable(self, error: Exception) -> UnavailableError:
        return UnavailableError("bad_key_file", f"Cannot read the keys in {self.key_file}: {error}")

    def _keys(self) -> list[bytes]:
        try:
            lines = self.key_file.read_text(encoding="utf-8").split()
            keys = [base64.b64decode(line, validate=True) for line in lines]
        except (OSError, ValueError) as error:
            raise self._unreadable(error) from error
        if not keys or any(len(key) != _KEY_BYTES for key in keys):
            raise UnavailableError(
                "bad_key_file", f"Each line of {self.key_file} must be 32 bytes in base64."
            )
        return keys
