"""Each beat's `kind` and each window's `rhythm`, against the marks: `python -m benchmarks.ecg.rhythm`."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import get_args
from unittest import mock

import numpy as np

from benchmarks.ppg import pulse, unusual_hearts
from datasets import ecg, ppg
from datasets.rhythm import Intervals, long_intervals, mitdb_intervals
from processors.ecg.offline import run
from processors.events import Beat, BeatKind, Event, Hrv, RhythmState
from processors.hrv import WINDOW_S, HrvTracker
from processors.ppg import timing
from processors.profiles import PROFILES

Counts = dict[str, Counter[str]]

_BEATS = {"ventricular": ecg.VENTRICULAR, "early atrial": ecg.EARLY_ATRIAL, "normal": ecg.NORMAL}
_STRETCH = 700  # intervals
_HAND_HELD = {"A": "fibrillation", "N": "normal", "O": "other", "~": "noisy"}


def from_intervals(marked: Intervals) -> list[Event]:
    """The events of a strap that found the marked beats. The first beat is at 0."""
    tracker, times = HrvTracker(ecg.models_without(marked.fold)), marked.rr_ms.cumsum() / 1000
    return [
        event
        for pair in zip(times.tolist(), marked.rr_ms.tolist(), strict=True)
        for event in tracker.add(*pair)
    ]


def windows(events: Sequence[Event], marked: Intervals, first_s: float = 0.0) -> Iterator[tuple[str, str]]:
    """The marked rhythm and ours, for each window that has one marked rhythm throughout."""
    times = first_s + marked.rr_ms.cumsum() / 1000
    for event in events:
        if isinstance(event, Hrv):
            inside = slice(*times.searchsorted((event.t - event.window_s, event.t)))
            if marked.steady[inside].all() or marked.fibrillating[inside].all():
                yield "no fibrillation" if marked.steady[inside].all() else "fibrillation", event.rhythm


def kinds(events: Sequence[Event], record: ecg.Record, first_s: float = 0.0) -> Iterator[tuple[str, str]]:
    """The marked kind and ours, for each beat."""
    beats = [event for event in events if isinstance(event, Beat)]
    for beat, symbol in zip(beats, record.symbols_at([first_s + beat.t for beat in beats]), strict=True):
        yield from ((name, beat.kind) for name, symbols in _BEATS.items() if symbol in symbols)


def _drawn_pulses(marked: Intervals) -> Iterator[tuple[str, str]]:
    """A clean pulse that follows five minutes from the middle of each of this person's marked rhythms."""
    for name, marks in (("fibrillation", marked.fibrillating), ("no fibrillation", marked.steady)):
        whole = np.flatnonzero(np.convolve(marks, np.ones(_STRETCH), "valid") == _STRETCH)
        if len(whole):
            beats = marked.rr_ms[whole[len(whole) // 2] :][:_STRETCH].cumsum() / 1000
            record = unusual_hearts.driven(marked.name, beats[beats < WINDOW_S], marked.fold)
            with mock.patch.object(
                timing, "HrvTracker", partial(HrvTracker, ecg.models_without(marked.fold))
            ):
                yield from _pulse_windows(name, record)


def _pulse_windows(name: str, record: ppg.Record) -> Iterator[tuple[str, str]]:
    events = pulse.events(record, PROFILES["generic"])
    return ((name, event.rhythm) for event in events if isinstance(event, Hrv))


def _count(counts: Counts, source: str, pairs: Iterator[tuple[str, str]]) -> None:
    for marked, ours in pairs:
        counts[f"{source}: {marked}"][ours] += 1


def _print(title: str, counts: Counts, columns: Sequence[str]) -> None:
    print(f"\n| {title} | Count |", *(f"`{column}` |" for column in columns))
    print("|---" * (len(columns) + 2) + "|")
    for name, each in sorted(counts.items()):
        print(
            f"| {name} | {each.total():,} |", *(f"{each[column] / each.total():.1%} |" for column in columns)
        )


def main() -> None:
    beats: Counts = defaultdict(Counter)
    rhythms: Counts = defaultdict(Counter)
    for record, marked in mitdb_intervals():
        events = run(record.leads[:, 0], record.rate_hz, "mV", ecg.held_out(record))
        _count(beats, "ECG", kinds(events, record))
        _count(rhythms, "mitdb, ECG", windows(events, marked, record.beats_s[0]))
        events = from_intervals(marked)
        _count(beats, "Intervals", kinds(events, record, record.beats_s[0]))
        _count(rhythms, "mitdb, intervals", windows(events, marked))
    for marked in long_intervals():
        _count(rhythms, f"{marked.source}, intervals", windows(from_intervals(marked), marked))
        _count(rhythms, "drawn pulse", _drawn_pulses(marked))
    for each in (*ppg.e4("seated"), *ppg.e4("talking"), *ppg.finger(), *ppg.galaxy_at_rest()):
        _count(rhythms, "real pulse", _pulse_windows("healthy volunteers", each.cut(0, 2 * WINDOW_S)))
    labels = ecg.cinc2017_labels()
    for record, _ in ecg.cinc2017(every=10, all_of="A~"):
        events = run(record.leads[:, 0], record.rate_hz, "mV", ecg.held_out(record))
        found = [event.rhythm for event in events if isinstance(event, Hrv)]
        rhythms[f"cinc2017, ECG: {_HAND_HELD[labels[record.name]]}"][found[-1] if found else "none"] += 1
    _print("Beats of mitdb", beats, get_args(BeatKind))
    _print("Windows", rhythms, (*get_args(RhythmState), "none"))


if __name__ == "__main__":
    main()
