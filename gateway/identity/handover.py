"""Gathers what shows that a watch is on the person whose ECG is being read. It has no clock."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from gateway.bus.live import Message
from gateway.identity.evidence import BATCHED_SILENCE_S, SILENCE_S, RecentSignal
from gateway.store.tables import Device
from processors.blocks import Block, Floats
from processors.ppg.handover import MAX_OVERLAP_S, MIN_OVERLAP_S, same_heart
from processors.verdict import worn_by

_EVERY_S = 3
_GIVE_UP_S = 2 * MAX_OVERLAP_S
_MAX_BEATS = 5 * int(MAX_OVERLAP_S)


@dataclass(frozen=True, slots=True, eq=False)
class Comparison:
    beats_t: Floats
    ppg: Floats
    ppg_t: float
    rate_hz: float
    breaks: int

    def verdict(self) -> str:
        """`match`, `no_match` or `unsure`. Too slow for the event loop."""
        return same_heart(self.beats_t, self.ppg, self.ppg_t, self.rate_hz).verdict


class Handover:
    """It starts with the capture, whose heartbeats count too."""

    def __init__(self, ecg_device: str, watch: Device, state: dict[str, Message], now_s: float) -> None:
        self.watch = watch.id
        self.silence_s = BATCHED_SILENCE_S if watch.gateway is None and watch.driver != "phone" else SILENCE_S
        self.worn = bool(worn_by("ppg", state.get("wear", {})))
        self.give_up_s = now_s + _GIVE_UP_S
        self._ecg_device = ecg_device
        self._beats: deque[float] = deque(maxlen=_MAX_BEATS)
        self._beats_are_ecg = False
        self._pulse = RecentSignal(MAX_OVERLAP_S)
        self._breaks = 0
        self._compared_s = now_s

    def hear(self, item: Block | Message) -> None:
        if isinstance(item, Block):
            if item.device == self.watch and item.signal == "ppg" and not self._pulse.add(item):
                self._breaks += 1
        elif item["device"] == self._ecg_device and item["type"] == "beat":
            self._beats.append(item["t"])
        elif item["type"] == "wear":
            if item["device"] == self._ecg_device and "signals" in item:
                # Until the ECG shows a heart, the beats are another signal's, perhaps those of this very PPG.
                was_ecg, self._beats_are_ecg = self._beats_are_ecg, bool(worn_by("ecg", item))
                if not (was_ecg and self._beats_are_ecg):
                    self._beats.clear()
            if item["device"] == self.watch:
                was_worn, self.worn = self.worn, bool(worn_by("ppg", item))
                if was_worn and not self.worn:
                    self.forget_pulse()

    def forget_pulse(self) -> None:
        """The watch may have changed wrists."""
        self._pulse.clear()
        self._breaks += 1

    def comparison(self, now_s: float) -> Comparison | None:
        """One every few seconds, once there is enough to compare."""
        if now_s - self._compared_s < _EVERY_S or self._pulse.seconds < MIN_OVERLAP_S or not self.worn:
            return None
        self._compared_s = now_s
        values, rate_hz = self._pulse.signal()
        return Comparison(np.array(self._beats), values, self._pulse.t, rate_hz, self._breaks)

    def still_holds(self, comparison: Comparison) -> bool:
        return comparison.breaks == self._breaks
