"""Decides when a session's sensor no longer vouches for its user. It has no clock of its own."""

from gateway.bus.live import Message
from processors.blocks import Block

SILENCE_S = 7  # leaves time to say so within 10 s
BATCHED_SILENCE_S = 30  # for a watch that sends a batch every 12 s
_MAX_GAP_S = 3  # too short to take a sensor off and put it on someone else


class SessionState:
    """Watches one device. It needs its samples and the verdicts on them, and fails closed without either."""

    def __init__(self, device: str, now_s: float, silence_s: float = SILENCE_S) -> None:
        self.device = device
        self._silence_s = silence_s
        self._samples_s = self._verdict_s = now_s
        self._reason: str | None = None

    def hear(self, item: Block | Message, now_s: float) -> None:
        if isinstance(item, Block):
            if item.device == self.device:
                self._samples_s = now_s
        elif item["device"] == self.device:
            if item["type"] in ("heart_rate", "wear"):
                self._verdict_s = now_s
            self._reason = self._reason or _reason_in(item)

    def reason_to_end(self, now_s: float) -> str | None:
        if self._reason is None and now_s - self._samples_s > self._silence_s:
            return "sensor_silent"
        if self._reason is None and now_s - self._verdict_s > self._silence_s:
            return "not_monitored"
        return self._reason


def _reason_in(event: Message) -> str | None:
    kind = event["type"]
    if kind == "wear" and event.get("worn") is False:
        return "not_worn"
    if kind == "status" and event.get("state") != "streaming":
        return "sensor_silent"
    if kind == "wear" and event.get("worn") is None:
        return "wear_unknown"
    if (
        kind == "gap"
        and event.get("signal") in ("ecg", "ppg")
        and (event.get("duration_s") or 0) > _MAX_GAP_S
    ):
        return "signal_lost"
    if kind == "gap" and event.get("reason") in ("restarted", "taken_over"):
        return "signal_lost"
    return None
