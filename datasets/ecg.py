"""The labelled ECG recordings, and how they are split by person for cross-validation."""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import wfdb

from datasets.folder import data_folder
from processors.blocks import Floats

FOLDS = 2
NOISE_HZ = 360.0
HELD_OUT_NOISE = int(300 * NOISE_HZ)  # the start of each noise record is for scoring, the rest for training

MITDB = "101 102 104 106 108 109 112 114 115 116 118 119 122 124 201 203 205 207 208 209 215 220 223 230"
NORMAL, VENTRICULAR, EARLY_ATRIAL = "NLR", "VE", "AaJS"  # normal includes bundle branch block
_BEAT_MARKS = set("NLRBAaJSVrFejnE/fQ?")


@dataclass(frozen=True)
class Record:
    """`leads` has a column for each lead. Beats inside the `unscored` spans (s) are unmarked."""

    name: str
    fold: int
    rate_hz: float
    leads: Floats
    beats_s: Floats
    unscored: tuple[tuple[float, float], ...] = ()
    symbols: str = ""  # the cardiologists' letter for each beat: `N` is normal, and `V` ventricular

    def symbols_at(self, times_s: Sequence[float]) -> list[str]:
        """The letter of the marked beat within 150 ms of each time, or `-`."""
        nearest = ((self.beats_s[1:] + self.beats_s[:-1]) / 2).searchsorted(times_s)
        marked = np.abs(self.beats_s[nearest] - times_s) <= 0.15
        return [self.symbols[i] if near else "-" for i, near in zip(nearest, marked, strict=True)]


def models_without(fold: int) -> Path:
    """The folder of the weights that were trained without the people of `fold`."""
    return Path(__file__).parents[1] / "benchmarks" / "ecg" / f"without_fold_{fold}"


def held_out(record: Record) -> Path:
    return models_without(record.fold)


def mitdb(name: str) -> Record:
    path = str(data_folder("mitdb") / name)
    signal, marks = wfdb.rdrecord(path), wfdb.rdann(path, "atr")
    times, symbols = marks.sample / signal.fs, np.array(marks.symbol)
    flutter = tuple(zip(times[symbols == "["], [*times[symbols == "]"], np.inf], strict=False))
    beats, fold = np.isin(symbols, list(_BEAT_MARKS)), MITDB.split().index(name) % FOLDS
    return Record(name, fold, signal.fs, signal.p_signal, times[beats], flutter, "".join(symbols[beats]))


def with_motion(record: Record) -> Record:
    """The first five minutes of the first lead, plus electrode motion at a signal-to-noise ratio of 6 dB."""
    lead, second = record.leads[:HELD_OUT_NOISE, 0], int(NOISE_HZ)
    noise = np.load(data_folder("nstdb") / "noise.npz")["em"][:HELD_OUT_NOISE, 0].astype(np.float64)
    beats = record.beats_s[record.beats_s < HELD_OUT_NOISE / NOISE_HZ]
    height = np.median([np.ptp(lead[max(0, at - 18) : at + 18]) for at in (beats * second).astype(int)])
    gain = np.sqrt(height**2 / 8 / noise.reshape(-1, second).var(axis=1).mean() / 10**0.6)
    return replace(record, leads=(lead + gain * noise)[:, None], beats_s=beats)


def ludb() -> Iterator[Record]:
    """Beats are those marked on lead I; the ones at the edges were left unmarked."""
    for path in sorted(data_folder("ludb").glob("*.hea"), key=lambda path: int(path.stem)):
        signal = wfdb.rdrecord(str(path.with_suffix("")))
        beats = ludb_waves(path.stem, "i")["N"][:, 1]
        edges = (-np.inf, beats[0] - 0.15), (beats[-1] + 0.15, np.inf)
        yield Record(path.stem, int(path.stem) % FOLDS, signal.fs, signal.p_signal, beats, edges)


def ludb_waves(name: str, lead: str) -> dict[str, Floats]:
    """Onset, peak and end in seconds of each `p` wave, QRS (`N`) and `t` wave; NaN where unmarked."""
    marks = wfdb.rdann(str(data_folder("ludb") / name), lead)
    symbols, times = ["", *marks.symbol, ""], [np.nan, *marks.sample / 500, np.nan]
    return {
        wave: np.array(
            [
                (
                    times[i - 1] if symbols[i - 1] == "(" else np.nan,
                    times[i],
                    times[i + 1] if symbols[i + 1] == ")" else np.nan,
                )
                for i, symbol in enumerate(symbols)
                if symbol == wave
            ]
        ).reshape(-1, 3)
        for wave in "pNt"
    }


def cinc2017_labels() -> dict[str, str]:
    """For each record: `N` for normal, `A` for atrial fibrillation, `O` for other, or `~` for noisy."""
    with (data_folder("cinc2017") / "REFERENCE.csv").open() as table:
        return {row[0]: row[1] for row in csv.reader(table)}


def cinc2017(every: int = 1, all_of: str = "~") -> Iterator[tuple[Record, bool]]:
    """Each record with a label in `all_of` and one in `every` of the others, and whether it is noisy."""
    labels = cinc2017_labels()
    for path in sorted(data_folder("cinc2017").glob("part*.npz")):
        with np.load(path) as part:
            for name in part:
                number, noisy = int(name[1:]), labels[name] == "~"
                if labels[name] in all_of or number // FOLDS % every == 0:
                    values = np.cumsum(part[name], dtype=np.int16) / 1000
                    yield Record(name, number % FOLDS, 300.0, values[:, None], np.empty(0)), noisy


def twelve_lead(source: str) -> Iterator[Record]:
    """Ten seconds of leads I, II, V1 to V6, III and aVL, with no marks."""
    with np.load(data_folder("twelve_lead") / f"{source}.npz") as stored:
        rate_hz, people = float(stored["rate_hz"]), stored["person"]
        for steps, person in zip(stored["steps"], people, strict=True):
            leads = np.cumsum(steps, axis=-1) / 200
            limbs = leads[1] - leads[0], leads[0] - leads[1] / 2
            yield Record(person, int(person[-1]) % FOLDS, rate_hz, np.vstack((leads, *limbs)).T, np.empty(0))


def ludb_bounds_s(name: str, lead: str, peaks_s: Floats) -> Floats:
    """Onset and end of P, QRS and T from the nearest of `peaks_s`: medians over the marked beats, or NaN."""
    waves = ludb_waves(name, lead)
    bounds = np.full((3, 2), np.nan)
    for i, (wave, lag_s) in enumerate((("p", -0.15), ("N", 0.0), ("t", 0.28))):
        marks = waves[wave]
        if len(marks) and len(marks) >= (len(waves["N"]) - 1) / 2:
            nearest = peaks_s[np.abs(marks[:, 1:2] - lag_s - peaks_s).argmin(axis=1)]
            lags = marks[:, ::2] - nearest[:, None]
            bounds[i] = [np.median(each[np.isfinite(each)]) for each in lags.T]
    return bounds.ravel()
