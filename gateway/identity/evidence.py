"""What one sensor has shown of its wearer, dated by when its samples were taken. It has no clock."""

import math
from collections import deque
from typing import Literal, NamedTuple

import numpy as np

from gateway.bus.live import Message
from gateway.people.assignments import NEW_WEARER
from processors.blocks import Block, Floats, Signal
from processors.verdict import worn_by

SILENCE_S = 7  # leaves time to say so within 10 s
BATCHED_SILENCE_S = 30  # for a watch that sends a batch every 12 s
MAX_GAP_S = 3  # too short to take a sensor off and put it on someone else
MAX_STEP_S = 3  # of the wall clock; after a larger one, no sample can be dated

_LEAD_OFF_S = 0.2  # a shorter blink of the pin is left to the processors
_DRIFT = 2e-4  # how fast two sound clocks may part

Fault = Literal["not_worn", "wear_unknown", "sensor_silent", "signal_lost", "device_reassigned"]


class Now(NamedTuple):
    t: float  # the wall clock, which dates samples and may be set
    s: float  # the monotonic clock, which deadlines go by


class Clock:
    """Both clocks of the gateway. Setting the wall clock back never makes a sample look younger."""

    def __init__(self, now: Now) -> None:
        self.now = now
        self.stepped = False
        self._offset_s = now.t - now.s

    def advance(self, now: Now) -> None:
        elapsed_s = now.s - self.now.s
        self.stepped |= abs(now.t - self.now.t - elapsed_s) > MAX_STEP_S
        self._offset_s = max(now.t - now.s, self._offset_s - _DRIFT * elapsed_s)
        self.now = now

    def monotonic(self, t: float) -> float:
        return t - self._offset_s


class Evidence:
    """One signal of one device. The times are monotonic, and say when the newest such thing was so."""

    def __init__(self, device: str, signal: Signal, silence_s: float, clock: Clock) -> None:
        self.device = device
        self.silence_s = silence_s
        self.sampled_s = self.judged_s = self.worn_s = -math.inf
        self.late_s = 0.0  # how old the last block was when it came
        self._signal = signal
        self._clock = clock
        self._good_t: float | None = None  # where the last good sample ended
        self._lead_off_s = 0.0
        self._ahead_s = 0.0
        self._ahead_at_s = clock.now.s

    def hear(self, item: Block | Message) -> Fault | None:
        """Gives the reason if `item` shows that the sensor may have changed hands."""
        if isinstance(item, Block):
            return self._block(item) if (item.device, item.signal) == (self.device, self._signal) else None
        return self._event(item) if item.get("device") == self.device else None

    def taken_s(self, t: float) -> float:
        """When the device's time `t` was, which is never later than now."""
        return min(self._clock.now.s, self._clock.monotonic(t) - self._ahead_s)

    def _block(self, block: Block) -> Fault | None:
        now_s = self._clock.now.s
        # A sample that comes before its own time shows a clock that is ahead, and that would hide a delay.
        known_s = self._ahead_s - _DRIFT * (now_s - self._ahead_at_s)
        self._ahead_s = max(0.0, known_s, self._clock.monotonic(block.end) - now_s)
        self._ahead_at_s = now_s
        self.late_s = now_s - self.taken_s(block.end)
        self._lead_off_s = self._lead_off_s + block.end - block.t if block.lead_off else 0.0
        if self._lead_off_s > _LEAD_OFF_S:
            return "not_worn"
        good = np.flatnonzero(np.isfinite(block.values))
        if block.lead_off or block.fault or not len(good):
            return None
        first_t, before_t = block.t + good[0] / block.rate_hz, self._good_t
        self._good_t = block.t + float(good[-1] + 1) / block.rate_hz
        self.sampled_s = max(self.sampled_s, self.taken_s(self._good_t))
        return "signal_lost" if before_t is not None and abs(first_t - before_t) > MAX_GAP_S else None

    def _event(self, event: Message) -> Fault | None:
        kind = event["type"]
        if kind in ("heart_rate", "wear"):
            self.judged_s = max(self.judged_s, self.taken_s(event["t"]))
        if kind == "wear":
            if event.get("reason") == NEW_WEARER:
                return "device_reassigned"
            if not (worn := worn_by(self._signal, event)):
                return "wear_unknown" if worn is None else "not_worn"
            self.worn_s = max(self.worn_s, self.taken_s(event["t"]))
        if kind == "status" and event.get("state") != "streaming":
            return "sensor_silent"
        if kind == "gap":
            long = event.get("signal") == self._signal and (event.get("duration_s") or 0) > MAX_GAP_S
            if long or event.get("reason") in ("restarted", "taken_over"):
                return "signal_lost"
        return None


class RecentSignal:
    """The latest unbroken run of one signal, up to just over `keep_s`. A loss or lead-off ends a run."""

    def __init__(self, keep_s: float) -> None:
        self.seconds = 0.0
        self._keep_s = keep_s
        self._blocks: deque[Block] = deque()

    def add(self, block: Block) -> bool:
        """False if this broke the run."""
        last = self._blocks[-1] if self._blocks else None
        joins = not block.lead_off and (
            last is None or (block.seq == last.seq + 1 and block.starts_at(last.end))
        )
        if not joins:
            self.clear()
        if not block.lead_off:
            self._blocks.append(block)
            self.seconds += block.duration_s
            while self.seconds - self._blocks[0].duration_s >= self._keep_s:
                self.seconds -= self._blocks.popleft().duration_s
        return joins

    def clear(self) -> None:
        self._blocks.clear()
        self.seconds = 0.0

    @property
    def t(self) -> float:
        return self._blocks[0].t

    @property
    def last(self) -> Block:
        return self._blocks[-1]

    def signal(self) -> tuple[Floats, float]:
        """The samples, and their mean rate."""
        values = np.concatenate([block.values for block in self._blocks])
        return values, len(values) / self.seconds
