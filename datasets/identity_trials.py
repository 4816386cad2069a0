"""People cut into enrollments and probes. The matcher has learned from none of them, but for `unam`."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import wfdb
from scipy.io import loadmat

from datasets import identity as corpus
from datasets.folder import data_folder
from pulsegate.evaluation import cohort
from pulsegate.evaluation.cohort import Person
from pulsegate.evaluation.segment import ENROLL_S, PROBE_S, Segment, read_segment

_RECOVERY_S = 30  # each treadmill run ends with this much rest
# The 12 runs are published as 12 people, but these have nearly the same beat. The pairs are model-labelled.
_LOOK_ALIKES = (("02", "03"), ("04", "05"), ("06", "07"), ("10", "11"))


def _read(path: Path, column: str | None = None) -> Segment:
    return read_segment(path, cohort.MAX_RECORDING_S, None, column)


def ecgid_records() -> dict[str, list[tuple[str, Segment]]]:
    """Each person's whole records in order, with their dates."""
    return {
        name: [(wfdb.rdheader(str(path.with_suffix(""))).comments[-1], _read(path)) for path in paths]
        for name, paths in cohort.find_recordings(data_folder("ecgid")).items()
    }


def ecgid(same_day: bool | None = None) -> list[Person]:
    """The first record enrolls. Later ones probe: all, those of its day, or those of other days."""
    people = []
    for name, ((first_day, first), *later) in ecgid_records().items():
        chosen = [record for day, record in later if same_day in (None, day == first_day)]
        people.append(cohort.cut(name, [first, *chosen]))
    return people


def ads1292r() -> dict[str, Segment]:
    return {
        path.name[0]: _read(path, "Channel 1") for path in sorted(data_folder("ads1292r").glob("*.csv.gz"))
    }


def ads1292r_people(probe_s: float = PROBE_S) -> list[Person]:
    """One seated sitting each, heavily filtered."""
    return [
        Person(
            name,
            [whole.part(0, ENROLL_S)],
            list(pieces(whole.part(ENROLL_S, whole.seconds), probe_s)),
            one_sitting=True,
        )
        for name, whole in ads1292r().items()
    ]


def cinc2017() -> list[Person]:
    """One hand-held sitting each: the first 20 s enroll, and the last 6 s probe."""
    people = []
    for record in corpus.cinc2017():
        whole = Segment(record.values, record.rate_hz)
        if record.held_out and whole.seconds >= 30:
            probe = whole.part(whole.seconds - PROBE_S, PROBE_S)
            people.append(Person(record.person, [whole.part(0, ENROLL_S)], [probe], one_sitting=True))
    return people


def ptbxl() -> list[Person]:
    """Lead I of patients who came twice. Only 10 s enroll."""
    visits = defaultdict(list)
    for record in corpus.ptbxl():
        if record.came_twice and record.lead == "i":
            visits[record.person].append(Segment(record.values, record.rate_hz))
    return [cohort.cut(name, own) for name, own in visits.items()]


def _exercise(name: str) -> dict[str, dict[str, Segment]]:
    """Each person's recordings, by what they were doing."""
    people: dict[str, dict[str, Segment]] = defaultdict(dict)
    with np.load(data_folder("exercise") / f"{name}.npz") as recordings:
        for key in recordings.files:
            person, _, doing = key.partition("_")
            people[person][doing] = Segment(recordings[key].astype(np.float64), 250)
    return people


def unam(probe_s: float = PROBE_S) -> list[Person]:
    """Rest enrolls, and the first minute after exercise probes. The whitening was fitted on these people."""
    return [
        Person(name, [own["rest"].part(0, ENROLL_S)], list(pieces(own["after"].part(0, 60), probe_s)))
        for name, own in _exercise("unam").items()
    ]


def electrodes_recordings() -> dict[str, dict[str, Segment]]:
    """A minute of each activity with each kind of chest electrode, by names such as `metal_walk`."""
    return _exercise("electrodes")


def electrodes(probe_s: float = PROBE_S) -> list[Person]:
    """Gel electrodes at rest enroll. Metal and textile ones, at rest and walking, probe."""
    probing = [f"{kind}_{doing}" for kind in ("metal", "textile") for doing in ("rest", "walk")]
    return [
        Person(
            name, [own["gel_rest"].part(0, ENROLL_S)], [p for n in probing for p in pieces(own[n], probe_s)]
        )
        for name, own in electrodes_recordings().items()
    ]


def troika_runs() -> dict[str, Segment]:
    paths = sorted(data_folder("troika").glob("DATA_*.mat"))
    return {path.stem: Segment(np.asarray(loadmat(str(path))["sig"][0], np.float64), 125) for path in paths}


def troika() -> list[Person]:
    """Chest ECG. The rest before each run enrolls, and the rest just after it probes."""
    return [
        Person(name, [run.part(0, ENROLL_S)], list(pieces(run.part(run.seconds - _RECOVERY_S, _RECOVERY_S))))
        for name, run in troika_runs().items()
    ]


def troika_enrolled_twice() -> list[Person]:
    """Also enrolled in the middle of the run, at least a minute and a half before the first probe."""
    return [
        replace(person, enrollments=[*person.enrollments, run.part(run.seconds - 140, ENROLL_S)])
        for person, run in zip(troika(), troika_runs().values(), strict=True)
    ]


def troika_person(run: str) -> str:
    """The same for both runs of a look-alike pair."""
    number = run.split("_")[1]
    return next((first for first, second in _LOOK_ALIKES if number == second), number)


def troika_merged() -> list[Person]:
    """With each pair of look-alike runs as one person, whom only the first of the two enrolls."""
    people = {person.name: person for person in troika()}
    for first, second in _LOOK_ALIKES:
        probes = [*people[f"DATA_{first}_TYPE02"].probes, *people.pop(f"DATA_{second}_TYPE02").probes]
        people[f"DATA_{first}_TYPE02"] = replace(people[f"DATA_{first}_TYPE02"], probes=probes)
    return list(people.values())


def mitdb(minutes: float) -> dict[str, Segment]:
    paths = sorted(data_folder("mitdb").glob("*.hea"))
    return {path.stem: read_segment(path, 60 * minutes, None, None) for path in paths}


def pieces(whole: Segment, seconds: float = PROBE_S) -> Iterator[Segment]:
    return (whole.part(index * seconds, seconds) for index in range(int(whole.seconds / seconds + 1e-6)))
