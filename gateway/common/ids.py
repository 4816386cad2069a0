"""Ids stand in topics and paths, so they are plain and never change."""

import secrets

ID_PATTERN = r"^[a-z0-9][a-z0-9_-]*$"
MAX_ID_LENGTH = 64


def new_id() -> str:
    return secrets.token_hex(12)
