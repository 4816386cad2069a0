"""The processors of an optical pulse sensor."""

from collections.abc import Iterable

from processors.blocks import Block
from processors.events import Event, HeartRate
from processors.ppg.evidence import weigh
from processors.ppg.networks import BOTH, Folds, rate_scores
from processors.ppg.quality import QualityWatch
from processors.ppg.rate import RateTracker
from processors.ppg.timing import BeatTimer
from processors.ppg.wear import WearJudge
from processors.ppg.windows import Step, Window, Windows
from processors.profiles import Profile


class PpgChain:
    """Takes `ppg`, with `acc`, `temp` and `eda` where there are any. `folds` picks among the networks."""

    def __init__(self, profile: Profile, folds: Folds = BOTH) -> None:
        self._profile = profile
        self._folds = folds
        self._windows = Windows(profile.expects)
        self._forget()

    def feed(self, block: Block) -> list[Event]:
        events: list[Event] = []
        if block.signal == "ppg" and not self._windows.continues_with(block):
            events = self.finish()
            self._forget()
        return events + self._judge(self._windows.feed(block))

    def interrupt(self, resumed: Block) -> list[Event]:
        """Windows are cut by time, so the blocks themselves show what is missing."""
        return []

    def finish(self) -> list[Event]:
        return self._judge(self._windows.finish()) + self._beats.finish()

    def _forget(self) -> None:
        self._wear = WearJudge(self._profile, self._folds)
        self._quality = QualityWatch()
        self._rate = RateTracker()
        self._beats = BeatTimer()

    def _judge(self, steps: Iterable[Step]) -> list[Event]:
        events: list[Event] = []
        for step in steps:
            if step.chunk:
                events.append(self._wear.judge(step.chunk))
            events += self._follow(step.recent)
        return events

    def _follow(self, window: Window) -> list[Event]:
        if not len(window.ppg):
            self._rate.skip()
            return [*self._quality.update(window, None), HeartRate(window.t, None)]
        scores = rate_scores(window.ppg, window.acc, self._folds)
        evidence = weigh(window, self._profile, self._folds, scores)
        bpm = self._rate.update(scores, evidence, window.acc)
        quality = self._quality.update(window, evidence)
        if bpm is None or not self._wear.allows_a_rate(evidence):
            return [*quality, HeartRate(window.t, None)]
        beats = self._beats.update(window, evidence.upstrokes) if evidence.upstrokes else []
        return [*beats, *quality, HeartRate(window.t, round(bpm, 1))]
