"""Pulses of unusual hearts with known beats, from other formulas than the networks were trained on."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.signal import butter, sosfilt, sosfiltfilt

from datasets import ecg
from datasets import ppg as sets
from datasets.ppg import Record
from processors.blocks import Floats, Signal

RATE_HZ = 50.0

# For each kind: a heart's intervals in seconds, given random numbers and a count.
RHYTHMS: dict[str, Callable[[Generator, int], Floats]] = {
    "30 to 40 bpm": lambda rng, n: 60 / rng.uniform(30, 40) * rng.normal(1, 0.02, n),
    "180 to 220 bpm": lambda rng, n: 60 / rng.uniform(180, 220) * rng.normal(1, 0.01, n),
    "Bigeminy": lambda rng, n: 60 / rng.uniform(60, 90) * (1 + rng.uniform(0.2, 0.35) * (-1) ** np.arange(n)),
    "Fibrillation": lambda rng, n: 0.3 + rng.gamma(4, (60 / rng.uniform(70, 130) - 0.3) / 4, n),
    "Tall second wave": lambda rng, n: 60 / rng.uniform(50, 85) * rng.normal(1, 0.02, n),
}


def driven(name: str, beats: Floats, seed: int, second_wave: float | None = None) -> Record:
    """A pulse whose upstrokes follow `beats` by about 0.1 s. A beat that comes early is weaker."""
    rng, t = np.random.default_rng(seed), np.arange(0, beats[-1], 1 / RATE_HZ)
    intervals = np.diff(beats, prepend=2 * beats[0] - beats[1])
    usual_s = float(np.median(intervals))
    peak_s, echo_s = min(1, (usual_s / 0.8) ** 0.7) * rng.uniform((0.13, 0.26), (0.19, 0.33))
    echo = second_wave or rng.uniform(0.2, 0.5)
    ppg = 0.1 * np.sin(2 * np.pi * rng.uniform(0.15, 0.3) * t) + rng.normal(0, 0.015, len(t))
    for beat, interval in zip(beats, intervals, strict=True):
        near = slice(*t.searchsorted([beat, beat + 1.5]))
        direct, later = ((t[near] - beat - delay).clip(0) / peak_s for delay in (0, echo_s))
        shape = (direct * np.exp(1 - direct)) ** 4 + echo * (later * np.exp(1 - later)) ** 3
        ppg[near] += np.clip(interval / usual_s, 0.4, 1.2) * rng.normal(1, 0.03) * shape
    return Record(name, seed % 2, {"ppg": (RATE_HZ, ppg)}, beats, sets.rates_of(beats, t[-1]))


def made_up(kind: str, seed: int, duration_s: float = 60.0) -> Record:
    beats = np.cumsum(RHYTHMS[kind](np.random.default_rng(seed), round(4 * duration_s)))
    return driven(kind, beats[beats < duration_s + 2], seed, 0.8 if kind == "Tall second wave" else None)


def arrhythmias(duration_s: float = 240.0) -> list[Record]:
    """Driven by the beats that cardiologists marked in MIT-BIH, from the sixth minute on."""
    marked = ((name, ecg.mitdb(name).beats_s - 300) for name in ecg.MITDB.split())
    return [driven(name, at[(at > 0) & (at < duration_s)], i) for i, (name, at) in enumerate(marked)]


def high_passed(duration_s: float = 60.0) -> list[Record]:
    """Bedside pulses through a band-pass of 1.5 to 7 Hz, run one way or both, with 30% of noise."""
    band, records = butter(2, (1.5, 7), "bandpass", fs=125, output="sos"), []
    for i, record in enumerate(sets.bidmc()):
        ppg = record.cut(0, duration_s).signals["ppg"][1]
        ppg = (sosfilt, sosfiltfilt)[i % 2](band, ppg - ppg[0])
        noise = sosfilt(band, np.random.default_rng(i).standard_normal(len(ppg)))
        signals: dict[Signal, tuple[float, Floats]] = {
            "ppg": (125.0, ppg / ppg.std() + 0.3 * noise / noise.std())
        }
        reference = record.reference_bpm[: round(duration_s / 2) - 3]
        records.append(replace(record, signals=signals, reference_bpm=reference))
    return records
