"""How often wear is judged rightly, and how soon a change is reported."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from datasets.ppg import Record
from processors.events import Wear
from processors.ppg.measures import Measures, measure
from processors.ppg.wear import WearJudge
from processors.ppg.windows import CHUNK_S, Window, Windows
from processors.profiles import Profile

_BEFORE_S = 48.0
_AFTER_S = 180.0


@dataclass(frozen=True)
class Chunks:
    """The whole chunks of one record, cut as the chain cuts them."""

    fold: int
    windows: list[Window]

    @classmethod
    def of(cls, record: Record) -> "Chunks":
        record = record.only("ppg", "acc", "temp", "eda")
        cutter = Windows(tuple(signal for signal in record.signals if signal != "ppg"))
        steps = [step for block in record.blocks(CHUNK_S) for step in cutter.feed(block)] + [*cutter.finish()]
        whole = int(record.duration_s / CHUNK_S + 1e-6)
        return cls(record.fold, [step.chunk for step in steps if step.chunk][:whole])

    def ppg_alone(self) -> "Chunks":
        return Chunks(self.fold, [replace(w, acc=None, temp_c=None, eda_us=None) for w in self.windows])

    @cached_property
    def measures(self) -> list[Measures | None]:
        return measure(self.windows, (self.fold,))

    def judged(self, profile: Profile) -> list[Wear]:
        """By the networks that never saw this person."""
        return list(map(WearJudge(profile).judge, self.windows, self.measures))


@dataclass(frozen=True)
class Score:
    """Percent of chunks. A null verdict counts as wrong; `invalid` and `error` labels as undecided."""

    chunks: int
    verdict_right: float
    label_right: float
    label_wrong: float


def score(records: Iterable[Chunks], profile: Profile, worn: bool) -> Score:
    events = [event for record in records for event in record.judged(profile)]
    right, wrong = ("wear", "non-wear") if worn else ("non-wear", "wear")
    shares = np.mean([(e.worn is worn, e.state == right, e.state == wrong) for e in events], axis=0)
    return Score(len(events), *(100 * shares).tolist())


def delay_s(before: Record, after: Record, profile: Profile, worn: bool, extra_s: float) -> float:
    """From where `after` is joined to `before`, `extra_s` into a chunk, until the verdict becomes `worn`."""
    change_s = _BEFORE_S + extra_s
    (rate_hz, head), (_, tail) = before.cut(0, change_s).signals["ppg"], after.cut(0, _AFTER_S).signals["ppg"]
    joined = Record(
        "joined", (after if worn else before).fold, {"ppg": (rate_hz, np.concatenate([head, tail]))}
    )
    events = Chunks.of(joined).judged(profile)
    return next((event.t - change_s for event in events if event.t > change_s and event.worn is worn), np.inf)
