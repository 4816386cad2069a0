"""What a capture adds to one match: several looks, identification, the enrollment check, and the time taken.

Run `python -m benchmarks.identity.live [SET...]`.
"""

import sys
import time
from collections.abc import Callable, Sequence
from typing import get_args

import numpy as np

from datasets import identity_trials as sets
from datasets import identity_visits as visits
from processors.identity.matcher import (
    LOOKS_S,
    Decision,
    Features,
    Gallery,
    Level,
    extract,
    extract_enrollment,
)
from pulsegate.evaluation.cohort import Person
from pulsegate.evaluation.methods import SAME_SENSOR
from pulsegate.evaluation.segment import ENROLL_S, PROBE_S, Segment


def looks(record: Segment, lengths_s: Sequence[float] = LOOKS_S) -> list[Features]:
    """The readable ones, up to the first that takes the whole record."""
    wanted_s = sorted({min(seconds, record.seconds) for seconds in lengths_s})
    found = (extract(record.part(0, seconds).values, record.rate_hz, SAME_SENSOR) for seconds in wanted_s)
    readable = [features for features in found if isinstance(features, Features)]
    return [features.following(readable[0]) for features in readable]


def capture(
    gallery: Gallery, taken: Sequence[Features], user: str | None, level: Level
) -> tuple[Decision, Features | None]:
    """The result, and the look that gave it."""
    for features in taken:
        decision = gallery.judge(features, user, level, final=features is taken[-1])
        if decision.verdict != "unsure":
            return decision, features
    return Decision("reject", user, -1.0), None


def captures(name: str, people: Sequence[Person]) -> None:
    entries = [(each.name, one) for each in people for one in looks(each.enrollments[0], [ENROLL_S])]
    probes = [(each.name, looks(probe)) for each in people for probe in each.probes]
    gallery = Gallery(entries)
    without = {each.name: Gallery([entry for entry in entries if entry[0] != each.name]) for each in people}
    for level in get_args(Level):
        owners = [capture(gallery, taken, owner, level) for owner, taken in probes]
        strangers = [
            capture(gallery, taken, user, level)[0].verdict == "accept"
            for owner, taken in probes
            for user in gallery.users
            if user != owner
        ]
        named = [(owner, capture(gallery, taken, None, level)[0].user) for owner, taken in probes]
        right, nobody = sum(owner == user for owner, user in named), sum(user is None for _, user in named)
        let_in = sum(
            capture(without[owner], taken, None, level)[0].user is not None for owner, taken in probes
        )
        print(
            f"| {name} | {level} | {np.mean(strangers):.2%} of {len(strangers):,} "
            f"| {np.mean([decision.verdict != 'accept' for decision, _ in owners]):.0%} "
            f"| {right}, {len(named) - right - nobody}, {nobody} | {let_in} |",
            flush=True,
        )


def enrollments(name: str, people: Sequence[Person]) -> None:
    first = [each.enrollments[0] for each in people]
    at_once, at_last = (
        sum(isinstance(extract_enrollment(each.values, each.rate_hz, final), Features) for each in first)
        for final in (False, True)
    )
    print(f"{name}: of {len(first)} enrollments, {at_once} are good at once, and {at_last} at a last look")


def speed(probe: Segment) -> None:
    def cpu_ms(work: Callable[[], object]) -> float:
        start = time.process_time()
        for _ in range(20):
            work()
        return (time.process_time() - start) * 1000 / 20

    [features] = looks(probe, [PROBE_S])
    vectors = np.random.default_rng(0).normal(size=(10_000, len(features.vector))).astype(np.float32)
    entries = [(str(index), vector) for index, vector in enumerate(vectors)]
    one, many = Gallery(entries[:1]), Gallery(entries)
    match_ms = cpu_ms(lambda: capture(one, looks(probe, [PROBE_S]), "0", "default"))
    identify_ms = cpu_ms(lambda: capture(many, looks(probe, [PROBE_S]), None, "default"))
    print(
        f"CPU time from 6 s of raw ECG: one match {match_ms:.1f} ms, among 10,000 users {identify_ms:.1f} ms"
    )
    print(f"Building that gallery: {cpu_ms(lambda: Gallery(entries)):.1f} ms")


def _ecgid() -> list[Person]:
    records = sets.ecgid_records().items()
    return [Person(name, [own[0][1]], [record for _, record in own[1:]]) for name, own in records]


_SETS: dict[str, Callable[[], list[Person]]] = {
    "ecgid": _ecgid,
    "heartprint": visits.heartprint,
    "polar-h10": lambda: visits.polar_h10(18),
    "electrodes": lambda: sets.electrodes(LOOKS_S[-1]),
    "ads1292r": lambda: sets.ads1292r_people(LOOKS_S[-1]),
}

if __name__ == "__main__":
    print("| Set | Level | FAR | FRR | Identified: right, wrong, nobody | Let in when not enrolled |")
    for chosen in sys.argv[1:] or _SETS:
        members = _SETS[chosen]()
        captures(chosen, members)
        enrollments(chosen, members)
        if chosen == "ecgid":
            speed(members[0].enrollments[0])
