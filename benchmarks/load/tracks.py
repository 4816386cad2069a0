"""Real ECG as a 10-bit board would sample it, and the beats that the chain finds in it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from datasets.ecg import MITDB, mitdb
from processors.blocks import Floats
from processors.ecg.offline import find_beats
from processors.resampling import resample

RATE_HZ = 130


@dataclass(frozen=True, slots=True)
class PlayedEcg:
    path: Path  # the same samples, for the driver `replay`
    counts: Floats
    beats_s: Floats  # from the first sample


def make_tracks(folder: Path, count: int, length_s: int) -> list[PlayedEcg]:
    return [_track(folder, name, length_s) for name in MITDB.split()[:count]]


def _track(folder: Path, name: str, length_s: int) -> PlayedEcg:
    record, path = mitdb(name), folder / f"{name}.csv"
    mv = resample(record.leads[: round(length_s * record.rate_hz), 0], length_s * RATE_HZ)
    counts = np.round(512 + 120 * mv).clip(0, 1023)
    table = np.column_stack((np.arange(len(counts)) / RATE_HZ, counts))
    np.savetxt(path, table, fmt=("%.5f", "%d"), delimiter=",", header="time,ecg", comments="")
    return PlayedEcg(path, counts, find_beats(counts, RATE_HZ))
