"""Windows of PPG with a known pressure, prepared as the gateway prepares them.

- One-Month Wrist PPG (AIST, 2024; MIT license): 7 people, 8 sittings each, one cuff reading a sitting.
- BIDMC (Pimentel et al. 2017, PhysioNet): the patients who have an arterial line.
- PPG-BP (Liang et al. 2018; CC0): 219 people. Each piece has 2.1 s, so whole beats of it are repeated.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from datasets.folder import data_folder
from processors.blocks import Floats
from processors.pressure.calibration import is_plausible
from processors.pressure.wave import prepare
from processors.pressure.windows import WINDOW_S, WINDOW_SAMPLES

WRIST_RATE_HZ = 31.25
_ARTIFACTS = "06"  # this BIDMC record's arterial line is not to be trusted

_Row = tuple[str, int, Floats, tuple[float, float]]


@dataclass(frozen=True, slots=True)
class Windows:
    """One row for each window that the gateway would accept."""

    person: NDArray[np.str_]  # "wrist/A1", "icu/s01840", "finger/100"
    sitting: NDArray[np.int64]
    values: Floats
    bpm: Floats
    beat: Floats
    pressure: Floats

    def of(self, source: str) -> NDArray[np.bool_]:
        return np.char.startswith(self.person, source)


def load() -> Windows:
    rows = [
        (person, sitting, wave.values, wave.bpm, wave.beat, pressure)
        for person, sitting, window, pressure in (*_wrist(), *_icu(), *_finger())
        if is_plausible(*pressure) and (wave := prepare(window - window.mean()))
    ]
    return Windows(*(np.array(column) for column in zip(*rows, strict=True)))


def wrist_sittings() -> Iterator[tuple[str, int, Floats, tuple[float, float]]]:
    """Person, number of the sitting, its rows of 8 s, and its cuff reading."""
    data = dict(np.load(data_folder("bp") / "aist_wrist.npz"))
    sittings = 2 * (data["week"] - 1) + data["session"] - 1
    for person in np.unique(data["person"]):
        for sitting in np.unique(sittings):
            if len(rows := np.flatnonzero((data["person"] == person) & (sittings == sitting))):
                cuff = float(data["sbp"][rows[0]]), float(data["dbp"][rows[0]])
                yield str(person), int(sitting), data["ppg"][rows].astype(np.float64), cuff


def _wrist() -> Iterator[_Row]:
    for person, sitting, rows, cuff in wrist_sittings():
        for row in rows:
            yield f"wrist/{person}", sitting, row[-round(WINDOW_S * WRIST_RATE_HZ) :], cuff


def _icu() -> Iterator[_Row]:
    for path in sorted(data_folder("bidmc").glob("*.npz")):
        record = dict(np.load(path))
        if "abp" not in record or path.stem == _ARTIFACTS:
            continue
        for start in range(0, len(record["ppg"]) - WINDOW_SAMPLES, 250):
            ppg, abp = (record[name][start : start + WINDOW_SAMPLES] for name in ("ppg", "abp"))
            pieces = abp.reshape(5, -1)  # 1.4 s each, so that every one holds a beat
            if np.ptp(pieces.max(axis=1)) < 25:
                pressure = float(np.median(pieces.max(axis=1))), float(np.median(pieces.min(axis=1)))
                yield f"icu/{record['patient']}", int(path.stem), ppg.astype(np.float64), pressure


def _finger() -> Iterator[_Row]:
    data = dict(np.load(data_folder("bp") / "ppg_bp.npz"))
    smooth = signal.butter(4, 10, fs=1000, output="sos")
    for person, raw, systolic, diastolic in zip(
        *(data[n] for n in ("person", "ppg", "sbp", "dbp")), strict=True
    ):
        ppg = signal.sosfiltfilt(smooth, raw.astype(np.float64))[::8]
        slopes = np.gradient(ppg)
        onsets, _ = signal.find_peaks(slopes, height=0.6 * slopes.max(), distance=50)
        if len(onsets) > 1:
            beats = ppg[onsets[0] : onsets[-1]]
            beats = beats - np.linspace(0, ppg[onsets[-1]] - beats[0], len(beats), endpoint=False)
            yield f"finger/{person}", 0, np.resize(beats, WINDOW_SAMPLES), (float(systolic), float(diastolic))
