"""People who were recorded more than once on one sensor, so that their amplitudes can be compared."""

import zlib
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from datasets.folder import data_folder
from datasets.identity_trials import pieces
from pulsegate.evaluation.cohort import Person
from pulsegate.evaluation.segment import ENROLL_S, PROBE_S, Segment

Visits = dict[str, list[list[Segment]]]  # each person's visits in order, and the recordings of each visit

_SETTLE_S = 10  # the start of a strap's recording, which is left out
_RECOVERY_S = 36  # the end of a recording with jumping jacks, in which the person stands still again


def _recordings(name: str, rate_hz: float) -> Iterator[tuple[list[str], Segment]]:
    with np.load(data_folder("visits") / f"{name}.npz") as recordings:
        for key in recordings.files:
            yield key.split("_"), Segment(recordings[key].astype(np.float64), rate_hz)


def heartprint_visits(held_out: bool) -> Visits:
    """Thumbs on dry electrodes, 15 s a recording. A third of the people are held out from all training."""
    people: dict[str, dict[int, list[Segment]]] = defaultdict(lambda: defaultdict(list))
    for (person, _, day, _), recording in _recordings("heartprint", 250):
        if (zlib.crc32(person.encode()) % 3 == 0) == held_out:
            people[person][int(day.removeprefix("day"))].append(recording)
    return {person: [own[day] for day in sorted(own)] for person, own in people.items()}


def heartprint(held_out: bool = True) -> list[Person]:
    """The first recording enrolls, and every recording of a later visit probes."""
    return [
        Person(name, first[:1], [recording for visit in later for recording in visit])
        for name, (first, *later) in heartprint_visits(held_out).items()
    ]


def polar_h10_recordings() -> dict[str, list[tuple[int, str, Segment]]]:
    """Each wearer's recordings in order, with the day and what they were doing."""
    people = defaultdict(list)
    for (person, day, doing, *_), whole in _recordings("polar_h10", 130):
        people[person].append((int(day.removeprefix("day")), doing, whole.part(_SETTLE_S, whole.seconds)))
    return people


def polar_h10(probe_s: float = PROBE_S) -> list[Person]:
    """The first recording enrolls. Eight people probe just after jumping jacks, and two on other days."""
    people = []
    for name, ((_, _, first), *later) in polar_h10_recordings().items():
        ends = [
            whole.part(whole.seconds - _RECOVERY_S, _RECOVERY_S)
            for day, doing, whole in later
            if day or doing == "jumping"
        ]
        probes = [probe for end in ends for probe in pieces(end, probe_s)]
        people.append(Person(name, [first.part(0, ENROLL_S)], probes))
    return people


def bitalino_recordings() -> dict[str, dict[str, Segment]]:
    """Each person at `rest`, and just after `exercise`."""
    people: dict[str, dict[str, Segment]] = defaultdict(dict)
    for (person, doing), whole in _recordings("bitalino", 250):
        people[person][doing] = whole
    return people


def bitalino(probe_s: float = PROBE_S) -> list[Person]:
    """Rest enrolls, and the first minute after exercise probes."""
    return [
        Person(name, [own["rest"].part(0, ENROLL_S)], list(pieces(own["exercise"].part(0, 60), probe_s)))
        for name, own in bitalino_recordings().items()
    ]
