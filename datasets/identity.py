"""The public recordings that the network learns from, and which of their people are kept out for testing."""

import csv
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import wfdb

from datasets.folder import data_folder
from processors.blocks import Floats

_HELD_OUT_OF = 12  # one person in twelve


@dataclass(frozen=True, slots=True, eq=False)
class Record:
    person: str
    values: Floats
    rate_hz: float
    lead: str = "i"
    came_twice: bool = False  # real second visits are too few to learn from, and too precious not to test on

    @property
    def held_out(self) -> bool:
        return self.came_twice or zlib.crc32(self.person.encode()) % _HELD_OUT_OF == 0


def cinc2017() -> Iterator[Record]:
    """Hand-held lead I, but for the noisy ones. The set names no people, so each record counts as one."""
    folder = data_folder("cinc2017")
    with (folder / "REFERENCE.csv").open() as file:
        labels = {row[0]: row[1] for row in csv.reader(file)}
    for path in sorted(folder.glob("part*.npz")):
        with np.load(path) as part:
            for name in part.files:
                if labels[name] != "~":
                    yield Record(f"cinc2017/{name}", np.cumsum(part[name], dtype=np.int16) / 1000, 300)


def ptbxl() -> Iterator[Record]:
    """Clinical leads I and II. A few people have a second record, from another visit."""
    with np.load(data_folder("ptbxl") / "raw.npz") as raw:
        visits = Counter(raw["patient_id"])
        for patient, leads in zip(raw["patient_id"], raw["microvolts"], strict=True):
            for lead, microvolts in zip(("i", "ii"), leads, strict=True):
                yield Record(f"ptbxl/{patient}", microvolts / 1000, 500, lead, visits[patient] > 1)


def ptbxl_filtered() -> Iterator[Record]:
    with np.load(data_folder("ptbxl") / "filtered.npz") as filtered:
        for number, values in zip(filtered["ecg_id"], filtered["z_times_200"], strict=True):
            yield Record(f"ptbxl/record-{number}", values / 200, 250)


def ludb() -> Iterator[Record]:
    """All twelve leads, for the shapes that a chest strap sees."""
    for header in sorted(data_folder("ludb").glob("*.hea")):
        signals, fields = wfdb.rdsamp(str(header.with_suffix("")))
        for lead, values in zip(fields["sig_name"], signals.T, strict=True):
            yield Record(f"ludb/{header.stem}", values, fields["fs"], lead)


def ptbxl_patients() -> dict[int, int]:
    """The patient of each record that `ptbxl_filtered` gives, and of each raw one, by the record's number."""
    folder = data_folder("ptbxl")
    with (folder / "filtered_patients.csv").open() as file, np.load(folder / "raw.npz") as raw:
        patients = {int(row["ecg_id"]): int(row["patient_id"]) for row in csv.DictReader(file)}
        return patients | dict(zip(map(int, raw["ecg_id"]), map(int, raw["patient_id"]), strict=True))


def twelve_lead() -> Iterator[tuple[Floats, float]]:
    """Leads I, II and V1 to V6 in mV, and their rate. PTB-XL's patients who came twice are kept for tests."""
    visits = Counter(ptbxl_patients().values())
    for path in sorted(data_folder("twelve_lead").glob("*.npz")):
        with np.load(path) as records:
            for person, steps in zip(records["person"], records["steps"], strict=True):
                if not (path.stem.startswith("ptbxl") and visits[int(person)] > 1):
                    yield np.cumsum(steps, axis=-1) / 200, float(records["rate_hz"])
