"""The processors of an optical pulse sensor."""

from collections.abc import Iterator
from itertools import islice

from processors.blocks import Block
from processors.events import Event, HeartRate
from processors.ppg.evidence import CLEAR, weigh
from processors.ppg.measures import Measures, measure
from processors.ppg.networks import BOTH, Folds
from processors.ppg.quality import QualityWatch
from processors.ppg.rate import RateTracker
from processors.ppg.timing import BeatTimer
from processors.ppg.wear import WearJudge
from processors.ppg.windows import Step, Window, Windows
from processors.profiles import Profile

_STEPS_AT_ONCE = 96
_OFF_STEPS = 3  # in a row that clearly show no pulse, after which the wearer may be another


class PpgChain:
    """Takes `ppg`, with `acc`, `temp` and `eda` where there are any. `folds` picks among the networks."""

    def __init__(self, profile: Profile, folds: Folds = BOTH) -> None:
        self._profile = profile
        self._folds = folds
        self._windows = Windows(profile.expects)
        self._restart()

    def feed(self, block: Block) -> list[Event]:
        events: list[Event] = []
        if block.signal == "ppg" and not self._windows.continues_with(block):
            events = self.finish()
            self._restart()
        return events + self._judge(self._windows.feed(block))

    def interrupt(self, resumed: Block) -> list[Event]:
        """Windows are cut by time, so the blocks themselves show what is missing."""
        return []

    def forget(self) -> None:
        self._beats.forget()

    def finish(self) -> list[Event]:
        return self._judge(self._windows.finish()) + self._beats.finish()

    def _restart(self) -> None:
        self._pulseless_steps = 0
        self._wear = WearJudge(self._profile)
        self._quality = QualityWatch()
        self._rate = RateTracker()
        self._beats = BeatTimer()

    def _judge(self, steps: Iterator[Step]) -> list[Event]:
        events: list[Event] = []
        while batch := list(islice(steps, _STEPS_AT_ONCE)):
            recents = measure([step.recent for step in batch], self._folds)
            chunks = iter(measure([step.chunk for step in batch if step.chunk], self._folds))
            for step, seen in zip(batch, recents, strict=True):
                if step.chunk:
                    events.append(wear := self._wear.judge(step.chunk, next(chunks)))
                    if wear.state == "non-wear":
                        self.forget()
                events += self._follow(step.recent, seen)
        return events

    def _follow(self, window: Window, seen: Measures | None) -> list[Event]:
        evidence = None if seen is None else weigh(window, seen, self._profile)
        pulseless = evidence is None or window.lead_off or evidence.log_odds < -CLEAR
        self._pulseless_steps = self._pulseless_steps + 1 if pulseless else 0
        if self._pulseless_steps >= _OFF_STEPS:
            self.forget()
        if seen is None or evidence is None:
            self._rate.skip()
            return [*self._quality.update(window, None), HeartRate(window.t, None)]
        bpm = self._rate.update(seen.rates, evidence, window.motion_g)
        quality = self._quality.update(window, evidence)
        if bpm is None or not self._wear.allows_a_rate(evidence):
            return [*quality, HeartRate(window.t, None)]
        beats = self._beats.update(window, evidence.upstrokes) if evidence.upstrokes else []
        return [*beats, *quality, HeartRate(window.t, round(bpm, 1))]
