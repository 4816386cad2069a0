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
    "Weak bigeminy": lambda rng, n: RHYTHMS["Bigeminy"](rng, n),
    "Fibrillation": lambda rng, n: 0.3 + rng.gamma(4, (60 / rng.uniform(70, 130) - 0.3) / 4, n),
    "Tall second wave": lambda rng, n: 60 / rng.uniform(50, 85) * rng.normal(1, 0.02, n),
}


def driven(
    name: str, beats: Floats, seed: int, second_wave: float | None = None, early_height: float | None = None
) -> Record:
    """A pulse whose upstrokes follow `beats` by about 0.1 s.

    A beat that comes early is weaker. `early_height` sets its height, as a share of that of the beat before.
    """
    rng, t = np.random.default_rng(seed), np.arange(0, beats[-1], 1 / RATE_HZ)
    intervals = np.diff(beats, prepend=2 * beats[0] - beats[1])
    usual_s = float(np.median(intervals))
    peak_s, echo_s = min(1, (usual_s / 0.8) ** 0.7) * rng.uniform((0.13, 0.26), (0.19, 0.33))
    echo = second_wave or rng.uniform(0.2, 0.5)
    ppg = 0.1 * np.sin(2 * np.pi * rng.uniform(0.15, 0.3) * t) + rng.normal(0, 0.015, len(t))
    heights = np.clip(intervals / usual_s, 0.4, 1.2)
    if early_height:
        heights = np.where(intervals < 0.9 * intervals.mean(), early_height, 1.0)
    for beat, height in zip(beats, heights, strict=True):
        near = slice(*t.searchsorted([beat, beat + 1.5]))
        direct, later = ((t[near] - beat - delay).clip(0) / peak_s for delay in (0, echo_s))
        shape = (direct * np.exp(1 - direct)) ** 4 + echo * (later * np.exp(1 - later)) ** 3
        ppg[near] += height * rng.normal(1, 0.03) * shape
    return Record(name, seed % 2, {"ppg": (RATE_HZ, ppg)}, beats, sets.rates_of(beats, t[-1]))


def made_up(kind: str, seed: int, duration_s: float = 60.0) -> Record:
    beats = np.cumsum(RHYTHMS[kind](np.random.default_rng(seed), round(4 * duration_s)))
    second_wave = 0.8 if kind == "Tall second wave" else None
    early_height = (0.25, 0.2, 0.3, 0.15, 0.25)[seed % 5] if kind == "Weak bigeminy" else None
    return driven(f"{kind} {seed}", beats[beats < duration_s + 2], seed, second_wave, early_height)


def arrhythmias(duration_s: float = 240.0) -> list[Record]:
    """Driven by the beats that cardiologists marked in MIT-BIH, from the sixth minute on."""
    marked = ((name, ecg.mitdb(name).beats_s - 300) for name in ecg.MITDB.split())
    return [driven(name, at[(at > 0) & (at < duration_s)], i) for i, (name, at) in enumerate(marked)]


def high_passed(records: list[Record], noise: float, duration_s: float = 60.0) -> list[Record]:
    """The PPG through a band-pass of 1.5 to 7 Hz, run one way or both, with that share of noise."""
    filtered = []
    for i, record in enumerate(records):
        rate_hz, ppg = record.cut(0, duration_s).signals["ppg"]
        band = butter(2, (1.5, 7), "bandpass", fs=rate_hz, output="sos")
        ppg = (sosfilt, sosfiltfilt)[i % 2](band, ppg - ppg[0])
        hiss = sosfilt(band, np.random.default_rng(i).standard_normal(len(ppg)))
        signals: dict[Signal, tuple[float, Floats]] = {
            "ppg": (rate_hz, ppg / ppg.std() + noise * hiss / hiss.std())
        }
        reference = record.reference_bpm[: round(duration_s / 2) - 3]
        filtered.append(replace(record, signals=signals, reference_bpm=reference))
    return filtered
