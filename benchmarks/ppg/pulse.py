"""The error of the pulse rate against an ECG, ours and the rivals'."""

import warnings
from collections.abc import Callable, Iterable
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

from datasets.ppg import Record
from processors.blocks import Floats
from processors.events import Event, HeartRate
from processors.ppg.chain import PpgChain
from processors.ppg.windows import RECENT_S, STEP_S
from processors.profiles import Profile

Method = Callable[[Record], Floats]  # gives a rate or NaN for each of the record's reference rates

_RIVAL_EVERY = 4  # the rivals are slow, so they get windows that do not overlap
_CLOSE_BPM = 5.0


class Score(NamedTuple):
    error_bpm: float  # the mean over the answers
    answered: float  # percent of the windows that have a reference
    close: float  # percent of the same windows whose answer is within 5 bpm

    def cells(self) -> tuple[str, str, str]:
        return f"{self.error_bpm:.2f}", f"{self.answered:.1f}", f"{self.close:.1f}"


def events(record: Record, profile: Profile) -> list[Event]:
    """By the networks that never saw this person."""
    chain = PpgChain(profile, (record.fold,))
    return [event for block in record.blocks(120) for event in chain.feed(block)] + chain.finish()


def ours(profile: Profile) -> Method:
    def rates(record: Record) -> Floats:
        at = {
            round(event.t, 3): event.bpm for event in events(record, profile) if isinstance(event, HeartRate)
        }
        return np.array(
            [at.get(RECENT_S + STEP_S * i) for i in range(len(record.reference_bpm))], dtype=float
        )

    return rates


def misses(record: Record, method: Method, every: int = 1) -> Floats:
    """The error in bpm of each window that has a reference, and NaN where there was no answer."""
    reference = record.reference_bpm[::every]
    return np.asarray(np.abs(method(record)[::every] - reference)[np.isfinite(reference)])


def summary(misses_bpm: Iterable[Floats]) -> Score:
    pooled = np.concatenate(list(misses_bpm))
    answers = pooled[np.isfinite(pooled)]
    mean_bpm = float(answers.mean()) if len(answers) else np.nan
    return Score(mean_bpm, 100 * len(answers) / len(pooled), float(100 * np.mean(pooled <= _CLOSE_BPM)))


def error(records: Iterable[Record], method: Method, every: int = 1) -> Score:
    return summary(misses(record, method, every) for record in records)


def rival_errors(records: list[Record], sign: int) -> dict[str, Score]:
    """For each rival that is installed. `sign` turns the pulses upward, as they expect."""
    rivals = {"HeartPy": ("heartpy", _heartpy), "NeuroKit2": ("neurokit2", _neurokit)}
    return {
        name: error(records, _window_by_window(rate, sign), _RIVAL_EVERY)
        for name, (module, rate) in rivals.items()
        if find_spec(module)
    }


def _window_by_window(rate: Callable[[Floats, float], float], sign: int) -> Method:
    def rates(record: Record) -> Floats:
        found = np.full(len(record.reference_bpm), np.nan)
        for i in range(0, len(found), _RIVAL_EVERY):
            rate_hz, ppg = record.cut(STEP_S * i, STEP_S * i + RECENT_S).signals["ppg"]
            with warnings.catch_warnings(action="ignore"):
                try:
                    found[i] = rate(sign * ppg, rate_hz) if np.isfinite(ppg).all() else np.nan
                except Exception:  # each has its own ways to say that it found no pulse
                    continue
        return found

    return rates


def _heartpy(ppg: Floats, rate_hz: float) -> float:
    import heartpy

    filtered = heartpy.filter_signal(ppg, [0.7, 3.5], rate_hz, order=3, filtertype="bandpass")
    return float(heartpy.process(filtered, rate_hz)[1]["bpm"])


def _neurokit(ppg: Floats, rate_hz: float) -> float:
    import neurokit2

    peaks = neurokit2.ppg_findpeaks(neurokit2.ppg_clean(ppg, rate_hz), rate_hz)["PPG_Peaks"]
    return float(60 * rate_hz / np.diff(peaks).mean())
