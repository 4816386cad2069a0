"""Beat intervals in which cardiologists marked atrial fibrillation, split by person for cross-validation."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import wfdb
from numpy.typing import NDArray

from datasets.ecg import FOLDS, MITDB, Record, mitdb
from datasets.folder import data_folder
from processors.blocks import Floats


@dataclass(frozen=True)
class Intervals:
    """Each array has a value for each interval. An interval can be neither `fibrillating` nor `steady`."""

    source: str
    name: str
    fold: int
    rr_ms: Floats
    fibrillating: NDArray[np.bool_]
    steady: NDArray[np.bool_]


def long_intervals() -> Iterator[Intervals]:
    """Ten hours of each person of `afdb`, where flutter is unmarked, and a day of each of `nsrdb`."""
    with np.load(data_folder("rhythm") / "intervals.npz") as stored:
        keys = [key.removesuffix("_rr_ms") for key in stored if key.endswith("_rr_ms")]
        for i, key in enumerate(keys):
            rr_ms = stored[f"{key}_rr_ms"].astype(np.float64)
            marked = stored.get(f"{key}_af", np.zeros(len(rr_ms), bool))
            source, name = key.split("_")
            yield Intervals(source, name, i % FOLDS, rr_ms, marked, ~marked)


def mitdb_intervals() -> Iterator[tuple[Record, Intervals]]:
    """Steady are sinus and paced rhythms, with any ectopic beats, bigeminy and trigeminy among them."""
    for record in map(mitdb, MITDB.split()):
        marks = wfdb.rdann(str(data_folder("mitdb") / record.name), "atr")
        notes = np.array([note.strip("\0") for note in marks.aux_note])
        changes = np.char.startswith(notes, "(")
        latest = (marks.sample[changes] / record.rate_hz).searchsorted(record.beats_s[1:]) - 1
        rhythms = notes[changes][latest.clip(0)]
        steady = np.isin(rhythms, ("(N", "(P", "(B", "(T", "(AB", "(SBR", "(PREX"))
        rr_ms = 1000 * np.diff(record.beats_s)
        yield record, Intervals("mitdb", record.name, record.fold, rr_ms, rhythms == "(AFIB", steady)
