"""What a capture adds to one match: several looks, identification, several enrollments, and the time taken.

Run `python -m benchmarks.identity.live`.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import get_args

import numpy as np

from datasets import identity_trials as sets
from processors.identity.matcher import LOOKS_S, Decision, Features, Gallery, Level, extract
from pulsegate.evaluation import cohort, methods
from pulsegate.evaluation.segment import PROBE_S, Segment
from pulsegate.evaluation.study import study


def _looks(record: Segment, lengths_s: Sequence[float] = LOOKS_S) -> list[Features]:
    found = (extract(record.part(0, seconds).values, record.rate_hz) for seconds in lengths_s)
    return [features for features in found if isinstance(features, Features)]


def _capture(
    gallery: Gallery, looks: list[Features], user: str | None, level: Level
) -> tuple[Decision, float]:
    for features in looks:
        decision = gallery.judge(features, user, level, final=features is looks[-1])
        if decision.verdict != "unsure":
            return decision, features.seconds
    return Decision("reject", user, -1.0), LOOKS_S[-1]


def captures(records: dict[str, list[Segment]]) -> None:
    entries = [(name, each.vector) for name, own in records.items() for each in _looks(own[0], [20])]
    probes = [(name, _looks(record)) for name, own in records.items() for record in own[1:]]
    gallery = Gallery(entries)
    without = {name: Gallery([entry for entry in entries if entry[0] != name]) for name in records}
    for level in get_args(Level):
        owners = [_capture(gallery, looks, name, level) for name, looks in probes]
        strangers = [
            _capture(gallery, looks, user, level)
            for name, looks in probes
            for user in records
            if user != name
        ]
        for who, results in (("owners", owners), ("strangers", strangers)):
            accepted = np.mean([decision.verdict == "accept" for decision, _ in results])
            at_once = np.mean([seconds == PROBE_S for _, seconds in results])
            print(f"{level}: {accepted:.2%} of {len(results)} {who} accepted; {at_once:.0%} answered at 6 s")
        named = [(name, _capture(gallery, looks, None, level)[0].user) for name, looks in probes]
        right = sum(name == user for name, user in named)
        nobody = sum(user is None for _, user in named)
        let_in = sum(
            _capture(without[name], looks, None, level)[0].user is not None for name, looks in probes
        )
        print(
            f"{level}, identifying among {len(records)}: {right} right, {len(named) - right - nobody} wrong, "
            f"{nobody} nobody; when not enrolled, {let_in} of {len(probes)} let in"
        )


def enrollments(records: dict[str, list[Segment]]) -> None:
    """The same probes, from the fourth record on, after one, two and three enrollments."""
    for count in (1, 2, 3):
        people = [cohort.cut(name, own, 3) for name, own in records.items()]
        people = [
            replace(
                person, enrollments=person.enrollments[:count], probes=person.probes if len(own) > 3 else []
            )
            for person, own in zip(people, records.values(), strict=True)
        ]
        result, trials = study(methods.load("embedding"), people, [6])
        level = result.levels[0]
        print(
            f"{count} enrolled, {result.probes} probes: mean score {trials.genuine.mean():.3f}, "
            f"EER {result.eer.value:.1%}, FAR {level.false_accepts.value:.2%}, "
            f"FRR {level.false_rejects.value:.1%}"
        )


def speed(probe: Segment) -> None:
    def cpu_ms(work: Callable[[], object]) -> float:
        start = time.process_time()
        for _ in range(50):
            work()
        return (time.process_time() - start) * 1000 / 50

    [features] = _looks(probe, [PROBE_S])
    vectors = np.random.default_rng(0).normal(size=(10_000, len(features.vector))).astype(np.float32)
    entries = [(str(index), vector) for index, vector in enumerate(vectors)]
    one, many = Gallery(entries[:1]), Gallery(entries)
    match_ms = cpu_ms(lambda: _capture(one, _looks(probe, [PROBE_S]), "0", "default"))
    identify_ms = cpu_ms(lambda: _capture(many, _looks(probe, [PROBE_S]), None, "default"))
    print(
        f"CPU time from 6 s of raw ECG: one match {match_ms:.1f} ms, among 10,000 users {identify_ms:.1f} ms"
    )
    print(f"Building that gallery: {cpu_ms(lambda: Gallery(entries)):.1f} ms")


if __name__ == "__main__":
    ecgid = {name: [record for _, record in own] for name, own in sets.ecgid_records().items()}
    captures(ecgid)
    enrollments(ecgid)
    speed(ecgid["Person_01"][0])
