"""The real PPG recordings, as arrays with their references."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from datasets.folder import data_folder
from processors.blocks import Block, Floats, Signal

_STRAP_AHEAD_S = 9 * 3600
_STRAP_BEATS_LATE_S = (
    3.8  # its beats are stamped on arrival; measured against the pulses, alike for both people
)


@dataclass(frozen=True, eq=False)
class Record:
    """`fold` splits each set in two by person. `signals` holds rates in Hz with their values."""

    name: str
    fold: int
    signals: Mapping[Signal, tuple[float, Floats]]
    beats: Floats = field(default_factory=lambda: np.zeros(0))  # from a chest strap
    reference_bpm: Floats = field(default_factory=lambda: np.zeros(0))  # at 8, 10, 12 ... s

    @property
    def duration_s(self) -> float:
        rate_hz, values = self.signals["ppg"]
        return len(values) / rate_hz

    def only(self, *signals: Signal) -> "Record":
        return replace(self, signals={name: self.signals[name] for name in signals if name in self.signals})

    def cut(self, start_s: float, stop_s: float) -> "Record":
        """The signals between those times, without the references."""
        signals = {
            name: (rate_hz, values[round(start_s * rate_hz) : round(stop_s * rate_hz)])
            for name, (rate_hz, values) in self.signals.items()
        }
        return Record(self.name, self.fold, signals)

    def blocks(self, block_s: float = 2.0) -> Iterator[Block]:
        for seq in range(int(np.ceil(self.duration_s / block_s))):
            for signal, (rate_hz, values) in self.signals.items():
                start, stop = (round(edge * block_s * rate_hz) for edge in (seq, seq + 1))
                if len(part := values[start:stop]):
                    yield Block(self.name, signal, seq, start / rate_hz, rate_hz, "counts", part)


def rates_of(beats: Floats, duration_s: float) -> Floats:
    """The rate of the beats within the 8 s before 8, 10, 12 ... s."""
    spans = (beats[(beats > end - 8) & (beats <= end)] for end in np.arange(8, duration_s, 2.0))
    return np.array([60 / np.diff(span).mean() if len(span) > 2 else np.nan for span in spans])


@cache
def galaxy() -> list[Record]:
    return [_galaxy(folder, i % 2) for i, folder in enumerate(sorted(data_folder("galaxy").glob("P*")))]


def _galaxy(folder: Path, fold: int) -> Record:
    stamps_ms, light, status = np.loadtxt(
        folder / "PPG.csv.gz", delimiter=",", skiprows=1, usecols=(1, 2, 3)
    ).T
    steps_s = np.diff(stamps_ms) / 1000
    step_s = float(steps_s[steps_s < 1].mean())
    places = np.cumsum(np.append(0, np.where(steps_s < 1, 1, np.round(steps_s / step_s)))).astype(int)
    ppg = np.full(places[-1] + 1, np.nan)
    ppg[places] = np.where(status == -999, np.nan, light)

    def strap(name: str) -> tuple[Floats, Floats]:
        stamps, values = np.loadtxt(folder / name, delimiter=",", skiprows=1, usecols=(0, 1)).T
        on_watch = np.interp(stamps - 1000 * _STRAP_AHEAD_S, stamps_ms, places * step_s, np.nan, np.nan)
        return on_watch[np.isfinite(on_watch)], values[np.isfinite(on_watch)]

    times, bpm = strap("polar_HR.csv.gz")
    ends = np.arange(8, len(ppg) * step_s, 2.0)
    spans = (bpm[(times > end - 8) & (times <= end) & (bpm > 0)] for end in ends)
    reference = np.array([span.mean() if len(span) >= 4 else np.nan for span in spans])
    beats = strap("polar_IBI.csv.gz")[0] - _STRAP_BEATS_LATE_S
    return Record(folder.name, fold, {"ppg": (1 / step_s, ppg)}, beats, reference)


def galaxy_at_rest() -> list[Record]:
    """Each spell of sitting still, of 2 to 5 minutes. `beats` has the strap's intervals, from no set time."""
    spells = []
    for record in galaxy():
        folder = data_folder("galaxy") / record.name
        first_ms = np.loadtxt(folder / "PPG.csv.gz", delimiter=",", skiprows=1, usecols=1, max_rows=1)
        stamps_ms, rr_ms = np.loadtxt(folder / "polar_IBI.csv.gz", delimiter=",", skiprows=1).T
        beats_s = (stamps_ms - first_ms) / 1000 - _STRAP_AHEAD_S - _STRAP_BEATS_LATE_S
        marks = np.loadtxt(folder / "Event.csv.gz", str, delimiter=",", skiprows=1)
        for name in dict.fromkeys(marks[:, 1]):
            if name.startswith(("adaptation", "baseline", "meditation", "rest")):
                start_s, stop_s = (marks[marks[:, 1] == name, 0].astype(float) - first_ms).clip(0) / 1000
                beats = rr_ms[(beats_s > start_s) & (beats_s < stop_s)].cumsum() / 1000
                spells.append(replace(record.cut(start_s, stop_s), beats=beats))
    return [spell for spell in spells if len(spell.beats) > 60 and spell.duration_s > 60]


@cache
def e4(kind: str) -> list[Record]:
    """`kind` is seated, cycling, talking, tasks, covered or open. A person keeps one fold."""
    folders = sorted(data_folder("e4").glob(f"*/{kind}_*"))
    people = sorted({folder.name.split("_")[1] for folder in folders})
    return [_e4(folder, people.index(folder.name.split("_")[1]) % 2) for folder in folders]


def _e4(folder: Path, fold: int) -> Record:
    files: dict[Signal, str] = {"ppg": "BVP", "acc": "ACC", "temp": "TEMP", "eda": "EDA"}
    signals = {}
    for signal, name in files.items():
        rows = np.loadtxt(folder / f"{name}.csv.gz", delimiter=",", skiprows=1)
        signals[signal] = (float(rows.flat[0]), rows[1:] / (64 if signal == "acc" else 1))
    return Record(folder.name, fold, signals)


@cache
def troika() -> list[Record]:
    """With the first of the two PPG channels. No network learns from this set."""
    records = []
    for i, path in enumerate(sorted(data_folder("troika").glob("DATA_*.mat"))):
        rows = loadmat(str(path))["sig"].astype(float)
        reference = loadmat(str(path.with_name(path.name.replace("DATA", "REF"))))["BPM0"].ravel()
        signals: dict[Signal, tuple[float, Floats]] = {
            "ppg": (125.0, rows[1]),
            "acc": (125.0, rows[3:6].T),
            "ecg": (125.0, rows[0]),
        }
        records.append(Record(path.stem, i % 2, signals, reference_bpm=reference))
    return records


@cache
def boxing(channel: int = 0) -> list[Record]:
    """Arm exercises and boxing, with one of the two PPG channels. No network learns from this set."""
    records = []
    for i, path in enumerate(sorted(data_folder("boxing").glob("TEST_*.mat"))):
        rows = loadmat(str(path))["sig"].astype(float)
        reference = loadmat(str(path.with_name(path.name.replace("TEST", "True"))))["BPM0"].ravel()
        signals: dict[Signal, tuple[float, Floats]] = {
            "ppg": (125.0, rows[channel]),
            "acc": (125.0, rows[2:5].T),
        }
        records.append(Record(path.stem, i % 2, signals, reference_bpm=reference))
    return records


@cache
def bidmc() -> list[Record]:
    files = {path.stem: dict(np.load(path)) for path in sorted(data_folder("bidmc").glob("*.npz"))}
    people = sorted({str(arrays["patient"]) for arrays in files.values()})
    return [
        Record(
            name,
            people.index(str(arrays["patient"])) % 2,
            {"ppg": (125.0, arrays["ppg"].astype(float)), "ecg": (125.0, arrays["ecg"].astype(float))},
            reference_bpm=arrays["heart_rate"][8::2].astype(float),
        )
        for name, arrays in files.items()
    ]


@cache
def finger() -> list[Record]:
    """The red channel of a fingertip on a phone's camera."""
    records = []
    for i, folder in enumerate(sorted((data_folder("camera") / "finger").iterdir())):
        stamps_ms, red = np.loadtxt(folder / "PPG.csv", delimiter=",", skiprows=1, usecols=(0, 1)).T
        ppg = np.interp(np.arange(0, stamps_ms[-1], 1000 / 30), stamps_ms, red)
        records.append(Record(folder.name, i % 2, {"ppg": (30.0, ppg)}))
    return records
