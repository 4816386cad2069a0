"""How often an owner is thrown out, and how soon a takeover ends a session.

Run `python -m benchmarks.identity.continuity`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle, islice, permutations

import numpy as np

from benchmarks.identity import damage
from datasets import identity_trials as sets
from processors.identity.continuity import EVERY_S, WINDOW_S, Continuity
from processors.identity.matcher import Features, Refusal, Vector, extract
from processors.identity.thresholds import personal
from pulsegate.evaluation.segment import ENROLL_S, PROBE_S, Segment

_DEADLINE_S = 30.0
_BOUT_S = 60.0  # of movement, and then as much rest

Checks = Sequence[Features | Refusal]


@dataclass(frozen=True, slots=True)
class Wearer:
    known: list[Vector]  # the enrollment, and the probe that opened the session
    checks: Checks

    def session(self) -> Continuity:
        return Continuity(self.known[:-1], self.known[-1], personal(self.known[0][None]))


def wearer(enrollment: Segment, worn: Segment) -> Wearer | None:
    first = (
        extract(each.values, each.rate_hz) for each in (enrollment.part(0, ENROLL_S), worn.part(0, PROBE_S))
    )
    known = [features.vector for features in first if isinstance(features, Features)]
    starts_s = np.arange(0, worn.seconds - WINDOW_S + 0.01, EVERY_S)
    checks = [extract(worn.part(float(start_s), WINDOW_S).values, worn.rate_hz) for start_s in starts_s]
    return Wearer(known, checks) if len(known) == 2 else None


def throw_outs(name: str, wearers: Sequence[Wearer]) -> None:
    """An owner who is thrown out logs in again, with the next readable stretch."""
    ends = []
    for each in wearers:
        session: Continuity | None = each.session()
        ends.append(0)
        for features in each.checks:
            if session is None and isinstance(features, Features):
                session = Continuity(each.known[:-1], features.vector, personal(each.known[0][None]))
            elif session is not None and not session.check(features):
                session = None
                ends[-1] += 1
    hours = sum(len(each.checks) for each in wearers) * EVERY_S / 3600
    print(
        f"{name}: thrown out {sum(ends)} times in {hours:.1f} h ({sum(ends) / hours:.2f} an hour; "
        f"{np.count_nonzero(ends)} of {len(ends)} people)"
    )


def takeovers(name: str, wearers: Sequence[Wearer]) -> None:
    """Each person after each other. Windows that hold both count as unreadable; a short record loops."""
    delays_s = []
    for owner, stranger in permutations(wearers, 2):
        session = owner.session()
        ended = (
            at
            for at, features in enumerate(islice(cycle(stranger.checks), 60))
            if not session.check(features)
        )
        delays_s.append(WINDOW_S + EVERY_S * (1 + next(ended, np.inf)))
    print(
        f"{name}: {np.mean(np.array(delays_s) <= _DEADLINE_S):.1%} of {len(delays_s)} takeovers end within "
        f"{_DEADLINE_S:g} s, half of them within {np.median(delays_s):.0f} s"
    )


def _moving(whole: Segment, kind: str, snr_db: float) -> Segment:
    moving = np.arange(len(whole.values)) / whole.rate_hz // _BOUT_S % 2 == 1
    return Segment(np.where(moving, damage.noisy(kind, snr_db)(whole).values, whole.values), whole.rate_hz)


def groups() -> dict[str, list[Wearer]]:
    def after_enrolling(records: Mapping[str, Segment]) -> list[tuple[Segment, Segment]]:
        return [(whole, whole.part(ENROLL_S, whole.seconds)) for whole in records.values()]

    mitdb = after_enrolling(sets.mitdb(6))
    ecgid = [[record for _, record in own] for own in sets.ecgid_records().values()]
    pairs = {
        "mitdb, ambulatory patients": mitdb,
        "mitdb, motion noise at 6 dB half the time": [
            (first, _moving(worn.part(0, 180), "em", 6)) for first, worn in mitdb
        ],
        "ads1292r, seated": after_enrolling(sets.ads1292r()),
        "troika, from rest to running": after_enrolling(sets.troika_runs()),
        "ecgid, last record": [(own[0], own[-1]) for own in ecgid],
    }
    return {name: [found for pair in each if (found := wearer(*pair))] for name, each in pairs.items()}


if __name__ == "__main__":
    for group, members in groups().items():
        throw_outs(group, members)
        takeovers(group, members)
