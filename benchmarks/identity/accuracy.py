"""The gateway's matcher on unseen people, with probes that are damaged in turn.

Run `python -m benchmarks.identity.accuracy [SET...]`.
"""

import sys
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from benchmarks.identity import damage
from benchmarks.identity.damage import Damage
from datasets import identity_trials as sets
from pulsegate.evaluation import methods
from pulsegate.evaluation.cohort import Person
from pulsegate.evaluation.segment import PROBE_S
from pulsegate.evaluation.trials import Trials

_AS_RECORDED: dict[str, Damage] = {"as recorded": damage.untouched}
_COMMON: dict[str, Damage] = {
    **_AS_RECORDED,
    "130 Hz": damage.resampled(130),
    "muscle noise, 12 dB": damage.noisy("ma", 12),
    "motion noise, 12 dB": damage.noisy("em", 12),
    "heart 30% faster": damage.faster(1.3),
    "heart 20% slower": damage.faster(0.8),
}
_MORE: dict[str, Damage] = {
    "upside down, other gain": damage.inverted,
    "90 Hz": damage.resampled(90),
    "1,000 Hz": damage.resampled(1000),
    "rate wrong by 2%": damage.wrong_rate(1.02),
    "50 Hz hum at 250 Hz": damage.hum(50, 250),
    "60 Hz hum at 90 Hz": damage.hum(60, 90),
    "two jolts": damage.jolts,
    "motion noise, 6 dB": damage.noisy("em", 6),
}
_SETS: dict[str, tuple[Callable[[], list[Person]], Mapping[str, Damage]]] = {
    "ecgid": (sets.ecgid, _COMMON | _MORE),
    "cinc2017": (sets.cinc2017, _COMMON),
    "ptbxl": (sets.ptbxl, _COMMON),
    "troika": (sets.troika, _AS_RECORDED),
    "troika-twice": (sets.troika_enrolled_twice, _AS_RECORDED),
    "troika-merged": (sets.troika_merged, _AS_RECORDED),
}


def measure(name: str, people: Sequence[Person], conditions: Mapping[str, Damage]) -> None:
    method = methods.load("embedding")
    enrolled = [[method.read(each.values, each.rate_hz) for each in person.enrollments] for person in people]
    owners = np.array([index for index, person in enumerate(people) for _ in person.probes])
    for condition, change in conditions.items():
        changed = (change(probe).part(0, PROBE_S) for person in people for probe in person.probes)
        trials = Trials(
            method.scores(enrolled, [method.read(each.values, each.rate_hz) for each in changed]), owners
        )
        accepts, rejects = trials.errors(np.array([*method.thresholds.values()]))
        print(
            f"| {name}, {len(people)} people, {len(owners)} probes | {condition} "
            f"| {trials.equal_error():.1%} | {accepts[0]:.2%} | {rejects[0]:.1%} "
            f"| {accepts[1]:.2%} | {rejects[1]:.1%} "
            f"| {np.isinf(trials.genuine).mean():.1%} | {trials.rank_1():.1%} |",
            flush=True,
        )


if __name__ == "__main__":
    print("| Set | Probes | EER | FAR | FRR | FAR strict | FRR strict | Refused | Rank-1 |")
    for chosen in sys.argv[1:] or _SETS:
        load, listed = _SETS[chosen]
        measure(chosen, load(), listed)
