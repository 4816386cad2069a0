"""RMSSD from the pulse of people at rest against that of their ECG, ours and the rivals'."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from benchmarks.ppg.pulse import events
from datasets import ppg as sets
from datasets.ppg import Record
from processors.blocks import Floats
from processors.ecg.offline import find_beats
from processors.events import Hrv
from processors.hrv import measure
from processors.profiles import PROFILES

Method = Callable[[Record], float]  # gives the RMSSD in ms, or NaN


def bedside() -> list[Record]:
    """Both halves of each recording, with the R peaks of its ECG."""
    halves = [record.cut(start, start + 240) for record in sets.bidmc() for start in (0, 240)]
    return [replace(half.only("ppg"), beats=find_beats(half.signals["ecg"][1], 125.0)) for half in halves]


def reference(record: Record) -> float:
    rr_ms = 1000 * np.diff(record.beats)
    hrv = measure(record.beats[1:], np.where(_normal_in_hindsight(rr_ms), rr_ms, np.nan))
    return hrv.rmssd_ms if hrv else np.nan


def _normal_in_hindsight(rr_ms: Floats) -> NDArray[np.bool_]:
    """The reference's own rule, which looks both ways. A change to it would void the stored figures."""
    normal = (rr_ms >= 250) & (rr_ms <= 2500)
    known = rr_ms[normal]
    usual, steps = median_filter(known, 11, mode="mirror"), np.pad(np.diff(known), 1)
    ordinary = 4 * np.median(np.abs(steps))
    limit, sudden = (np.clip(ordinary, least * usual, 0.3 * usual) for least in (0.2, 0.13))
    early = (usual - known > limit) | ((-steps[:-1] > sudden) & (steps[1:] > sudden) & (known < usual))
    normal[normal] = ~early & ~np.append(False, early[:-1]) & (known - usual <= limit)
    return normal


def errors(records: list[Record], method: Method) -> Floats:
    """In ms, and NaN where the method gave no answer."""
    return np.array([abs(method(record) - reference(record)) for record in records])


def ours(record: Record) -> float:
    found = [event.rmssd_ms for event in events(record, PROFILES["generic"]) if isinstance(event, Hrv)]
    return found[-1] if found else np.nan


def rivals(sign: int) -> dict[str, Method]:
    """Those that are installed, each with its own correction of intervals. `sign` turns the pulses upward."""

    def guarded(rmssd: Callable[[Floats, float], float]) -> Method:
        def method(record: Record) -> float:
            rate_hz, ppg = record.signals["ppg"]
            with warnings.catch_warnings(action="ignore"):
                try:
                    return rmssd(sign * ppg[np.isfinite(ppg)], rate_hz)
                except Exception:  # each has its own ways to say that it found no pulse
                    return np.nan

        return method

    known = {"HeartPy": ("heartpy", _heartpy), "NeuroKit2": ("neurokit2", _neurokit)}
    return {name: guarded(rmssd) for name, (module, rmssd) in known.items() if find_spec(module)}


def _heartpy(ppg: Floats, rate_hz: float) -> float:
    import heartpy

    filtered = heartpy.filter_signal(ppg, [0.7, 3.5], rate_hz, order=3, filtertype="bandpass")
    return float(heartpy.process(filtered, rate_hz, high_precision=True, clean_rr=True)[1]["rmssd"])


def _neurokit(ppg: Floats, rate_hz: float) -> float:
    import neurokit2

    found = neurokit2.ppg_peaks(neurokit2.ppg_clean(ppg, rate_hz), rate_hz, correct_artifacts=True)[1]
    return float(neurokit2.hrv_time(found["PPG_Peaks"], rate_hz)["HRV_RMSSD"].iloc[0])
