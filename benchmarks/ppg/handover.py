"""False accepts and rejects of the check that a watch and an ECG share one heart."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from datasets import ppg as sets
from processors.blocks import Floats
from processors.ecg.offline import find_beats
from processors.ppg.handover import same_heart

_ASKS_S = range(15, 61, 5)
_CLOCK_ERROR_S = 1.0
_SAME_RATE = 0.03


def beats_of(record: sets.Record) -> Floats:
    if len(record.beats):
        return record.beats
    rate_hz, ecg = record.signals["ecg"]
    return find_beats(ecg, rate_hz)


def listen(beats: Floats, watch: sets.Record, start_s: float) -> tuple[float, str]:
    """Asks again and again until there is a verdict, and says when. `beats` count from `start_s`."""
    for span_s in _ASKS_S:
        rate_hz, ppg = watch.cut(start_s, start_s + span_s).signals["ppg"]
        if (verdict := same_heart(beats, ppg, 0.0, rate_hz).verdict) != "unsure":
            break
    return span_s, verdict


def trials(records: list[sets.Record], every_s: float) -> Iterator[tuple[str, Floats, sets.Record, float]]:
    """Each stretch of PPG against its own beats, a stranger's, and the likeliest impostor's.

    The last is the stretch, of anybody and at any other time, whose mean rate is nearest.
    """
    rng = np.random.default_rng(0)
    stretches = [
        (record, float(start), beats[(beats > start - 2) & (beats < start + 62)] - start)
        for record in records
        for beats in [beats_of(record)]
        for start in np.arange(2, record.duration_s - 62, every_s)
    ]
    stretches = [stretch for stretch in stretches if len(stretch[2]) > 30]
    rates = np.array([1 / np.diff(beats[beats < 30]).mean() for _, _, beats in stretches])
    for (record, start, beats), rate in zip(stretches, rates, strict=True):
        error_s = rng.uniform(-_CLOCK_ERROR_S, _CLOCK_ERROR_S)
        yield "owner", beats + error_s, record, start
        strangers = [other for other in stretches if other[0] is not record]
        for i in rng.choice(len(strangers), 3, replace=False):
            yield "stranger", strangers[i][2], record, start
        nearest = np.argsort(np.abs(rates - rate))
        apart = (i for i in nearest if stretches[i][0] is not record or abs(stretches[i][1] - start) > 10)
        if abs(rates[i := next(apart)] / rate - 1) < _SAME_RATE:
            yield "same rate", stretches[i][2], record, start


def verdicts(records: list[sets.Record], every_s: float) -> dict[int, dict[str, Counter[str]]]:
    """For each limit on the listening time and each kind of trial, how often each verdict came."""
    counts: dict[int, dict[str, Counter[str]]] = {limit_s: defaultdict(Counter) for limit_s in (30, 60)}
    for kind, beats, record, start_s in trials(records, every_s):
        span_s, verdict = listen(beats, record, start_s)
        for limit_s, kinds in counts.items():
            kinds[kind][verdict if span_s <= limit_s else "unsure"] += 1
    return counts
