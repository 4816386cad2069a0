"""Where the real recordings are. docs/development.md says how to get them."""

import os
from pathlib import Path


def data_folder(name: str) -> Path:
    root = os.environ.get("PULSEGATE_DATA")
    if not root or not (Path(root) / name).exists():
        raise SystemExit(f"Set PULSEGATE_DATA to a folder that holds '{name}' (see docs/development.md).")
    return Path(root) / name
