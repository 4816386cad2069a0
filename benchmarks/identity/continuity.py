"""How often an owner is thrown out, and how soon a takeover ends a session.

Run `python -m benchmarks.identity.continuity [SET...]`.
"""

import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import cycle, islice, permutations

import numpy as np

from datasets import identity_trials as sets
from processors.identity.continuity import EVERY_S, WINDOW_S, Continuity
from processors.identity.matcher import Features, Refusal, Vector, extract
from processors.identity.thresholds import personal
from pulsegate.evaluation.segment import ENROLL_S, PROBE_S, Segment

_DEADLINE_S = 30.0

Recording = tuple[str, Segment, Segment]  # whose it is, what enrolls, and what is worn


@dataclass(frozen=True, slots=True)
class Wearer:
    name: str
    enrolled: Vector
    threshold: float
    login: Vector
    checks: Sequence[Features | Refusal]

    def session(self, login: Vector) -> Continuity:
        return Continuity([self.enrolled], login, self.threshold)


def wearer(name: str, enrollment: Segment, worn: Segment) -> Wearer | None:
    enrolled, login = (
        extract(each.values, each.rate_hz) for each in (enrollment.part(0, ENROLL_S), worn.part(0, PROBE_S))
    )
    if isinstance(enrolled, Refusal) or isinstance(login, Refusal):
        return None
    starts_s = np.arange(0, worn.seconds - WINDOW_S + 0.01, EVERY_S)
    checks = [extract(worn.part(float(start_s), WINDOW_S).values, worn.rate_hz) for start_s in starts_s]
    return Wearer(name, enrolled.vector, personal(enrolled.vector[None]), login.vector, checks)


def throw_outs(name: str, wearers: Sequence[Wearer]) -> None:
    """An owner who is thrown out logs in again, with the next readable stretch."""
    ends = []
    for each in wearers:
        session: Continuity | None = each.session(each.login)
        ends.append(0)
        for features in each.checks:
            if session is None and isinstance(features, Features):
                session = each.session(features.vector)
            elif session is not None and not session.check(features):
                session = None
                ends[-1] += 1
    hours = sum(len(each.checks) for each in wearers) * EVERY_S / 3600
    print(
        f"{name}: thrown out {sum(ends)} times in {hours:.1f} h ({sum(ends) / hours:.2f} an hour; "
        f"{np.count_nonzero(ends)} of {len(ends)} people)"
    )


def takeovers(name: str, wearers: Sequence[Wearer]) -> None:
    """Each person just after each other's login. Windows that hold both are left out. Short records loop."""
    checks = round((_DEADLINE_S - WINDOW_S) / EVERY_S)
    ended = [
        not all(map(owner.session(owner.login).check, islice(cycle(stranger.checks), checks)))
        for owner, stranger in permutations(wearers, 2)
        if owner.name != stranger.name
    ]
    print(f"{name}: {np.mean(ended):.1%} of {len(ended)} takeovers end within {_DEADLINE_S:g} s", flush=True)


def _after_enrolling(records: Iterable[tuple[str, Segment]]) -> list[Recording]:
    return [(name, whole, whole.part(ENROLL_S, whole.seconds)) for name, whole in records]


def _moving_about(own: dict[str, Segment]) -> Segment:
    parts = [own[f"metal_{doing}"] for doing in ("rest", "arms", "walk", "squats")]
    return Segment(np.concatenate([each.values for each in parts]), parts[0].rate_hz)


_SETS: dict[str, Callable[[], list[Recording]]] = {
    "ecgid": lambda: [(name, own[0][1], own[-1][1]) for name, own in sets.ecgid_records().items()],
    "electrodes": lambda: _after_enrolling(
        (name, _moving_about(own)) for name, own in sets.electrodes_recordings().items()
    ),
    "ads1292r": lambda: _after_enrolling(sets.ads1292r().items()),
    "troika": lambda: _after_enrolling(
        (sets.troika_person(name), run) for name, run in sets.troika_runs().items()
    ),
    "mitdb": lambda: _after_enrolling(sets.mitdb(10).items()),
}

if __name__ == "__main__":
    for chosen in sys.argv[1:] or _SETS:
        members = [found for recording in _SETS[chosen]() if (found := wearer(*recording))]
        throw_outs(chosen, members)
        takeovers(chosen, members)
