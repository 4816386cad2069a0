"""A folder of people, cut into enrollments and probes."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from gateway.recordings.errors import RecordingError
from pulsegate.cli.terminal import warn
from pulsegate.errors import CommandError
from pulsegate.evaluation.segment import ENROLL_S, PROBE_S, Segment, printable

LENGTHS_S = tuple(range(3, 11))
MAX_RECORDING_S = 600.0
MAX_PEOPLE = 1000
MAX_PROBES = 10_000

_SETTLE_S = 5.0
_PROBE_EVERY_S = 20.0
_DOCUMENTS = (".md", ".json", ".html", ".pdf", ".png", ".jpg", ".db", ".ini")


@dataclass(frozen=True, slots=True)
class Person:
    name: str
    enrollments: Sequence[Segment]
    probes: Sequence[Segment]  # up to 10 s each, of which the first 6 are the usual probe
    one_sitting: bool = False  # the probes come from a recording that also enrolled


def find_recordings(folder: Path) -> dict[str, list[Path]]:
    """The recordings in each subfolder, in the order of their names, with 2 before 10."""
    try:
        found = {printable(each.name): _recordings_in(each) for each in _listed(folder) if each.is_dir()}
    except OSError as error:
        raise CommandError(f"Cannot read {printable(error.filename)}: {error.strerror}.") from error
    if not 2 <= len(found) <= MAX_PEOPLE:
        raise CommandError(
            f"{printable(folder)} needs a subfolder of recordings for each of 2 to {MAX_PEOPLE:,} people, "
            f"and has {len(found):,}."
        )
    return found


def read_people(
    recordings: dict[str, list[Path]], read: Callable[[Path], Segment], enrollments: int
) -> list[Person]:
    """A file that cannot be read is left out with a warning."""
    people: list[Person] = []
    for name, paths in recordings.items():
        segments = []
        for path in paths:
            try:
                segments.append(read(path))
            except RecordingError as error:
                warn(f"{printable(path)} is left out: {error}")
        if segments:
            people.append(cut(name, segments, enrollments))
        else:
            warn(f"{name} is left out: no recording can be read")
        if sum(len(person.probes) for person in people) > MAX_PROBES:
            raise CommandError(
                f"These recordings make more than {MAX_PROBES:,} probes. Evaluate fewer at once."
            )
    if len(people) < 2:
        raise CommandError("Fewer than two people have a recording that can be read.")
    if not any(person.probes for person in people):
        raise CommandError(
            "Nothing is left to probe with after enrolling. Give each person one more recording, "
            f"or one of at least {ENROLL_S + PROBE_S:g} s."
        )
    return people


def cut(name: str, recordings: Sequence[Segment], enrollments: int = 1) -> Person:
    """The first recordings enroll and the later ones probe. A lone recording is split by time."""
    count = max(1, min(enrollments, len(recordings) - 1))
    later = recordings[count:]
    if one_sitting := not later:
        rest = recordings[0].part(ENROLL_S, MAX_RECORDING_S)
        later = [rest] if rest.seconds >= PROBE_S else []
    probes = [probe for recording in later for probe in _probes(recording)]
    return Person(name, [each.part(0, ENROLL_S) for each in recordings[:count]], probes, one_sitting)


def _probes(recording: Segment) -> list[Segment]:
    spare_s = max(0.0, recording.seconds - LENGTHS_S[-1])
    first_s = min(_SETTLE_S, spare_s)
    count = 1 + int((spare_s - first_s) / _PROBE_EVERY_S)
    return [recording.part(first_s + index * _PROBE_EVERY_S, LENGTHS_S[-1]) for index in range(count)]


def _listed(folder: Path) -> list[Path]:
    def by_number(path: Path) -> list[str]:
        return [
            part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", path.name.casefold())
        ]

    return sorted((path for path in folder.iterdir() if not path.name.startswith((".", "__"))), key=by_number)


def _recordings_in(folder: Path) -> list[Path]:
    files = [path for path in _listed(folder) if path.is_file() and path.suffix.lower() not in _DOCUMENTS]
    headers = {path.stem for path in files if path.suffix.lower() == ".hea"}
    return [path for path in files if path.suffix.lower() == ".hea" or path.stem not in headers]
