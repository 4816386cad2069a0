"""Times and spans as a command line gives them, and as it prints them."""

import re
import time
from datetime import datetime

from pulsegate.errors import CommandError

TIME_HELP = (
    "A date or time such as 2026-01-05 or 2026-01-05T22:00, local unless it has an offset; or Unix seconds."
)
_UNITS_S = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def moment(flag: str, text: str | None) -> float | None:
    if text is None:
        return None
    if re.fullmatch(r"0|\d{9,10}(\.\d*)?", text):
        return float(text)
    try:
        return max(0, datetime.fromisoformat(text).timestamp())
    except (ValueError, OverflowError, OSError):
        raise CommandError(f"{flag} cannot be '{text}'. {TIME_HELP}") from None


def span_s(text: str) -> int:
    """The seconds in text such as 90, 15m, 1h or 30d, and 0 for any other text."""
    parts = re.fullmatch(r"(\d{1,9}) *([a-z]*)", text)
    return int(parts[1]) * _UNITS_S.get(parts[2], 0) if parts else 0


def local_minute(t: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M", time.localtime(t))
