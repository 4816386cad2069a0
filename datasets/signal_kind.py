"""Real signals of known kind: ECG, PPG and others. No person is in both `for_training` and `held_out`."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import wfdb
from scipy.io import loadmat

from datasets.folder import data_folder
from processors.blocks import Floats
from processors.signal_kind import Kind


class Trace(NamedTuple):
    group: str
    kind: Kind | None
    rate_hz: float
    values: Floats


def for_training() -> Iterator[Trace]:
    """Only from sets whose licence lets the shipped weights learn from them."""
    with np.load(data_folder("twelve_lead") / "chapman.npz") as chapman:
        for i, leads in enumerate(chapman["steps"]):
            for lead in (i % 2, 2 + i % 6):
                yield Trace("Chapman", "ecg", float(chapman["rate_hz"]), np.cumsum(leads[lead]) / 200)
    labels = dict(np.loadtxt(data_folder("cinc2017") / "REFERENCE.csv", str, delimiter=",", usecols=(0, 1)))
    with np.load(min(data_folder("cinc2017").glob("part*.npz"))) as part:
        for name in islice((name for name in part if labels[name] != "~"), 1500):
            yield Trace("CinC 2017", "ecg", 300.0, np.cumsum(part[name], dtype=np.int16) / 1000)
    with np.load(data_folder("exercise") / "unam.npz") as unam:
        yield from (Trace("UNAM", "ecg", 250.0, unam[name].astype(float)) for name in unam)
    with np.load(data_folder("bp") / "aist_wrist.npz") as aist:
        yield from (Trace("AIST", "ppg", 31.25, window.astype(float)) for window in aist["ppg"][::8])
    with np.load(data_folder("nstdb") / "noise.npz") as noise:
        yield from (Trace("Electrode noise", None, 360.0, noise[name][:, 0].astype(float)) for name in noise)
    for folder in sorted((data_folder("camera") / "finger").iterdir()):
        stamps_ms, red = np.loadtxt(folder / "PPG.csv", delimiter=",", skiprows=1, usecols=(0, 1)).T
        yield Trace(
            "Finger camera", "ppg", 30.0, np.interp(np.arange(0, stamps_ms[-1], 1000 / 30), stamps_ms, red)
        )
    yield from _bidmc(fold=0)
    for folder in sorted(data_folder("e4").glob("worn/*")):
        yield from _e4(folder)
    for folder in sorted(data_folder("e4").glob("off/*")):
        yield Trace("E4 off the wrist", None, 64.0, _e4_rows(folder / "BVP.csv.gz"))


def held_out() -> Iterator[Trace]:
    for person in sorted(data_folder("ecgid").glob("Person_*")):
        yield Trace("ECG-ID, raw", "ecg", 500.0, _first_lead(person / "rec_1.hea"))
    for path in sorted(data_folder("ludb").glob("*.hea")):
        yield Trace("LUDB", "ecg", 500.0, _first_lead(path))
    for path in sorted(data_folder("mitdb").glob("*.hea")):
        yield Trace("MIT-BIH", "ecg", 360.0, _first_lead(path, 360 * 120))
    with np.load(data_folder("exercise") / "electrodes.npz") as worn:
        yield from (
            Trace("Three electrodes, five activities", "ecg", 250.0, worn[name] * 1.0) for name in worn
        )
    yield from _bidmc(fold=1)
    for folder in sorted(data_folder("e4").glob("restless/talking_*")):
        yield from _e4(folder)
    for path in sorted(data_folder("galaxy").glob("P*/PPG.csv.gz")):
        yield Trace("Galaxy Watch", "ppg", 25.0, np.loadtxt(path, delimiter=",", skiprows=1, usecols=2))
    for path in sorted(data_folder("troika").glob("DATA_*.mat")):
        ecg, ppg, _, *axes = loadmat(str(path))["sig"].astype(float)
        yield Trace("Treadmill ECG", "ecg", 125.0, ecg)
        yield Trace("Treadmill PPG", "ppg", 125.0, ppg)
        yield from (Trace("Treadmill acceleration", None, 125.0, axis) for axis in axes)


def _first_lead(header: Path, samples: int | None = None) -> Floats:
    return np.asarray(wfdb.rdrecord(str(header.with_suffix("")), channels=[0], sampto=samples).p_signal[:, 0])


def _bidmc(fold: int) -> Iterator[Trace]:
    files = [dict(np.load(path)) for path in sorted(data_folder("bidmc").glob("*.npz"))]
    people = sorted({str(arrays["patient"]) for arrays in files})
    for arrays in files:
        if people.index(str(arrays["patient"])) % 2 == fold:
            yield Trace("BIDMC ECG", "ecg", 125.0, arrays["ecg"].astype(float))
            yield Trace("BIDMC PPG", "ppg", 125.0, arrays["ppg"].astype(float))
            yield Trace("BIDMC breathing", None, 125.0, arrays["resp"].astype(float))


def _e4(folder: Path) -> Iterator[Trace]:
    yield Trace("E4 PPG", "ppg", 64.0, _e4_rows(folder / "BVP.csv.gz"))
    yield from (Trace("E4 acceleration", None, 32.0, axis) for axis in _e4_rows(folder / "ACC.csv.gz").T)


def _e4_rows(path: Path) -> Floats:
    return np.loadtxt(path, delimiter=",", skiprows=2, max_rows=60_000)
