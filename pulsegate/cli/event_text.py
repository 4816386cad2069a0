"""Events as lines for a person."""

import time
from collections.abc import Callable, Mapping
from typing import Any

from rich.text import Text

from pulsegate.cli.terminal import plain

Event = Mapping[str, Any]

WORN = {True: "worn", False: "not worn", None: "unknown"}
_STYLES = {"auth": "bold", "presence": "dim", "beat": "dim", "gap": "yellow", "dropped": "yellow"}


def _words(*parts: object) -> str:
    return ", ".join(str(part) for part in parts if part is not None)


def _amount(value: float | None, unit: str) -> str | None:
    return None if value is None else f"{value:.0f} {unit}"


def _every_field(event: Event) -> str:
    return _words(
        *(f"{name} {value}" for name, value in event.items() if name not in ("type", "device", "t"))
    )


_DESCRIPTIONS: dict[str, Callable[[Event], str]] = {
    "status": lambda e: _words(
        e["state"], _amount(e.get("rate"), "Hz"), _amount(e.get("battery"), "% battery"), e["reason"]
    ),
    "wear": lambda e: f"{WORN[e['worn']]} (this chunk: {e['state']}, {e['reason']})",
    "beat": lambda e: _words(_amount(e["rr_ms"], "ms since the last") or "first", e.get("kind")),
    "heart_rate": lambda e: _amount(e["bpm"], "bpm") or "unsure",
    "quality": lambda e: f"{e['state']}. {e['hint']}" if e["hint"] else e["state"],
    "respiration": lambda e: _amount(e["breaths_per_min"], "breaths a minute") or "unsure",
    "hrv": lambda e: _words(
        f"SDNN {e['sdnn_ms']:.0f} ms, RMSSD {e['rmssd_ms']:.0f} ms, over {e['intervals']} intervals",
        e.get("rhythm"),
    ),
    "auth": lambda e: _words(e["result"], e["user"], e["reason"]),
    "presence": lambda e: f"{e['user']} {'is here' if e['present'] else 'has gone'}",
    "gap": lambda e: _words(e["signal"], e["duration_s"] and f"{e['duration_s']} s", e["reason"]),
    "samples": lambda e: f"{len(e['values'])} of {e['signal']} at {e['rate']:.1f} Hz",
    "dropped": lambda e: f"{e['count']} events, because this reader was too slow",
}


def event_line(event: Event) -> Text:
    clock = time.strftime("%H:%M:%S", time.localtime(event["t"]))
    description = _DESCRIPTIONS.get(event["type"], _every_field)(event)
    line = f"{clock}  {event.get('device') or '-':<12} {event['type']:<11} {description}"
    return Text(plain(line), style=_STYLES.get(event["type"], ""))
