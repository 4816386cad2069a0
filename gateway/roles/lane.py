"""One stream of a device's blocks, live or uploaded late, through the processors and into the history."""

import logging
import math

from gateway.history.seconds import SecondTracker
from gateway.history.writer import Notes
from processors.blocks import Block, Signal
from processors.chain import Chain, SignalRefusedError
from processors.events import Event, Quality, Wear
from processors.pipeline import Pipeline
from processors.profiles import Profile

log = logging.getLogger(__name__)

SILENCE_S = 30
_COMPANIONS: tuple[Signal, ...] = ("acc", "temp", "eda")  # alone, they are no evidence of anything
_SLACK_S = 1.0


class Lane:
    def __init__(self, profile: Profile, notes: Notes) -> None:
        self.extras: dict[Signal, Chain] = {}
        self._profile = profile
        self._notes = notes
        self._pipeline: Pipeline | None = None
        self._seconds = SecondTracker()
        self._wear: Wear | None = None
        self._end_t: float | None = None  # of the samples so far
        self._paused_t = -math.inf
        self._failure: str | None = None

    def feed(self, block: Block, *, busy: bool = False) -> list[Event]:
        if block.signal not in _COMPANIONS:
            if self._end_t is not None and abs(block.t - self._end_t) > SILENCE_S:
                self.pause("no_signal")
            self._end_t = block.t if block.signal in ("rr", "bpm") else block.end
        events = self._process(block, busy)
        self._notes.add_seconds(self._seconds.add(block, events))
        for event in events:
            if isinstance(event, Wear) and abs(event.t - self._paused_t) > _SLACK_S:
                self._note(event)
        return events

    def pause(self, reason: str) -> None:
        """The samples have stopped, and in the history the verdict ends where they did."""
        self._notes.add_seconds(self._seconds.flush())
        if self._end_t is not None and self._wear is not None:
            self._paused_t = self._end_t
            self._note(Wear(max(self._end_t, self._wear.t), "error", None, reason))

    def _note(self, wear: Wear) -> None:
        if wear.worn != (self._wear and self._wear.worn):
            self._notes.add_change(wear)
        self._wear = wear

    def _process(self, block: Block, busy: bool) -> list[Event]:
        if self._pipeline is None:
            self._pipeline = Pipeline(self._profile)
        self._pipeline.extras, self._pipeline.busy = self.extras, busy
        try:
            return self._pipeline.feed(block)
        except Exception as error:  # start afresh, and say so once: one device's fault must touch no other
            self._pipeline = None
            if self._failure == type(error).__name__ and self._wear and self._wear.worn is None:
                return []
            self._failure = type(error).__name__
            refused = isinstance(error, SignalRefusedError)
            log.warning("Cannot process '%s': %s", block.device, error, exc_info=not refused)
            hint = str(error) if refused else "The gateway cannot process this signal. Its log has the cause."
            return [Quality(block.t, 0.0, "noisy", hint), Wear(block.t, "error", None, "unusable_signal")]
