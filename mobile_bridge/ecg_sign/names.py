"""The app's user ids are any text, and the gateway's are plain. This mapping must never change."""

import hashlib
import re
import unicodedata
from dataclasses import dataclass

from gateway.common.errors import InvalidError
from gateway.common.ids import ID_PATTERN, MAX_ID_LENGTH

MAX_LENGTH = 256
_UNDECODED = "\ufffd"


@dataclass(frozen=True, slots=True)
class Name:
    text: str  # as the app shows it
    user: str  # the gateway's id


def parse(typed: str) -> Name:
    name = _mapped(typed)
    if not 0 < len(name.text) <= MAX_LENGTH or any(
        letter == _UNDECODED or unicodedata.category(letter) == "Cc" for letter in name.text
    ):
        raise InvalidError("bad_id", f"An id is 1 to {MAX_LENGTH} characters of UTF-8 text.")
    return name


def of_user(user: str, display_name: str | None) -> Name:
    """What to type for this user. A display name that is anything else is not for the app to see."""
    name = _mapped(display_name or user)
    return name if name.user == user else Name(user, user)


def _mapped(typed: str) -> Name:
    text = unicodedata.normalize("NFC", typed.strip().lower())
    if re.fullmatch(ID_PATTERN, text) and len(text) <= MAX_ID_LENGTH:
        return Name(text, text)
    return Name(text, f"ecg-sign-{hashlib.sha256(text.encode()).hexdigest()[:20]}")
