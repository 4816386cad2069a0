"""The ECG chain over a whole stretch that is already in memory. Times count from its first sample."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from processors.blocks import Block, Floats
from processors.ecg.chain import EcgChain
from processors.ecg.network import MODELS
from processors.ecg.verdicts import HINTS
from processors.events import Beat, Event, Quality, QualityState

_PIECE = 16_384
_MIN_BEATS = 3
_MIN_GOOD_SHARE = 0.45


def run(values: Floats, rate_hz: float, unit: str = "counts", models: Path = MODELS) -> list[Event]:
    """Every event of the stretch. Raises `SignalRefusedError` for a rate outside 50 to 2,000 Hz."""
    whole = Block("", "ecg", 0, 0.0, rate_hz, unit, np.asarray(values, np.float64))
    chain = EcgChain(models=models)
    events = chain.feed(replace(whole, values=whole.values[:0]))  # refuses a bad rate before it is used
    for start in range(0, len(values), _PIECE):
        events += chain.feed(whole.part(start, start + _PIECE))
    return events + chain.finish()


def find_beats(values: Floats, rate_hz: float) -> Floats:
    """The times of the R peaks, in seconds."""
    return beat_times(run(values, rate_hz))


def assess(values: Floats, rate_hz: float) -> Quality:
    """One verdict on the whole stretch: `good`, or what was most in the way, with its hint."""
    return verdict(run(values, rate_hz), len(values) / rate_hz)


def beat_times(events: list[Event]) -> Floats:
    return np.array([event.t for event in events if isinstance(event, Beat)])


def verdict(events: list[Event], duration_s: float) -> Quality:
    """What `assess` makes of the events of a stretch. The score is the share of it that was good."""
    changes = [event for event in events if isinstance(event, Quality)]
    if len(changes) < 2:
        return Quality(duration_s, 0.0, "settling", HINTS["settling"])
    # The time taken to settle counts toward the verdict that ended it.
    starts = [0.0, *(change.t for change in changes[2:])]
    seconds: Counter[tuple[QualityState, str | None]] = Counter()
    for change, start, stop in zip(changes[1:], starts, [*starts[1:], duration_s], strict=True):
        seconds[change.state, change.hint] += round(1000 * (stop - start))
    total = max(1, seconds.total())
    good = seconds.pop(("good", None), 0) / total
    if good >= _MIN_GOOD_SHARE and len(beat_times(events)) >= _MIN_BEATS:
        return Quality(duration_s, round(good, 2), "good", None)
    state, hint = seconds.most_common(1)[0][0] if seconds else ("settling", HINTS["settling"])
    return Quality(duration_s, round(good, 2), state, hint)
