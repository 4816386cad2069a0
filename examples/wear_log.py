"""Log wear time for a study.

    PULSEGATE_TOKEN=<a read token> python examples/wear_log.py wear.csv

Each row is a span between two verdicts that agree. Time without a row is unknown, and counts neither as worn
nor as off: the sensor, the gateway or this program was away. Ctrl-C prints the totals of the whole file.
"""

import argparse
import asyncio
import csv
import os
import sys
import time
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from pulsegate import Client, PulsegateError

COLUMNS = ("device", "start", "end", "seconds", "state")
RETRY_S = 2


class Spans:
    def __init__(self) -> None:
        self._last: dict[str, dict[str, Any]] = {}

    def row(self, wear: dict[str, Any], now: float) -> tuple[str, ...] | None:
        """The span that this verdict completes, if any. One that is expired or repeated completes none."""
        last = self._last.get(wear["device"])
        if wear["expires_at"] <= now or (last and wear["t"] <= last["t"] and wear["worn"] is not None):
            return None
        self._last[wear["device"]] = wear
        if not last or wear["worn"] is None or wear["worn"] != last["worn"] or wear["t"] > last["expires_at"]:
            return None
        start, end = (
            datetime.fromtimestamp(each["t"], UTC).isoformat(timespec="milliseconds") for each in (last, wear)
        )
        return wear["device"], start, end, f"{wear['t'] - last['t']:.3f}", "worn" if wear["worn"] else "off"


def append(path: Path, row: tuple[str, ...]) -> None:
    with path.open("a", newline="", encoding="utf-8") as file:
        csv.writer(file).writerow(row)


def begin(path: Path) -> None:
    if not path.exists() or path.stat().st_size == 0:
        append(path, COLUMNS)
    with path.open("rb") as file:
        if file.readline().strip() != ",".join(COLUMNS).encode():
            sys.exit(f"{path} is not a wear log. Choose another file.")


async def log_wear(url: str, token: str, path: Path) -> None:
    async with Client(url, token) as client:
        while True:
            spans = Spans()  # no span reaches across a lost connection
            try:
                async with client.live(types=["wear"]) as events:
                    print(f"Logging to {path}.", flush=True)
                    async for event in events:
                        if event["type"] == "dropped":
                            spans = Spans()
                        elif row := spans.row(dict(event), time.time()):
                            append(path, row)
            except PulsegateError as error:
                if error.status in (401, 403):
                    raise
                print(f"{error} Trying again.", file=sys.stderr)
            await asyncio.sleep(RETRY_S)


def print_totals(path: Path) -> None:
    seconds: Counter[tuple[str, str, str]] = Counter()
    with path.open(newline="", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            seconds[row["device"], row["start"][:10], row["state"]] += round(float(row["seconds"]))
    for device, day in sorted({key[:2] for key in seconds}):
        worn, off = (seconds[device, day, state] / 60 for state in ("worn", "off"))
        print(f"{day} (UTC) {device}: worn {worn:.1f} min, off {off:.1f} min")


def main() -> None:
    parser = argparse.ArgumentParser(description="Log every sensor's wear time to a CSV file.")
    parser.add_argument("file", type=Path, help="made if missing, and otherwise added to")
    parser.add_argument("--url", default=os.environ.get("PULSEGATE_URL", "http://127.0.0.1:8750"))
    options = parser.parse_args()
    token = os.environ.get("PULSEGATE_TOKEN") or parser.error("set PULSEGATE_TOKEN to a read token")
    try:
        begin(options.file)
        asyncio.run(log_wear(options.url, token, options.file))
    except (PulsegateError, OSError) as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        print_totals(options.file)


if __name__ == "__main__":
    main()
