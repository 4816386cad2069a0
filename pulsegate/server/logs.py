"""Logs go to standard error: text for a person, JSON Lines for anything else."""

import json
import logging
import sys
from datetime import UTC, datetime

from pulsegate.cli.terminal import plain

_OURS = ("api", "gateway", "mobile_bridge", "pulsegate")


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            line["error"] = self.formatException(record.exc_info)
        return json.dumps(line)


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return plain(super().format(record))


def set_up_logging(level: str, form: str) -> None:
    handler = logging.StreamHandler()
    as_text = form == "text" or (form == "auto" and sys.stderr.isatty())
    handler.setFormatter(_Text("%(asctime)s %(levelname)-7s %(message)s", "%H:%M:%S") if as_text else _Json())
    # Libraries stay at ERROR whatever the level: below it they print headers, passwords and payloads.
    logging.basicConfig(level=logging.ERROR, handlers=[handler], force=True)
    for name in _OURS:
        logging.getLogger(name).setLevel(level.upper())
