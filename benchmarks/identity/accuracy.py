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
_DAMAGED: dict[str, Damage] = {
    "90 Hz, with 60 Hz hum": damage.hum(60, 90),
    "rate wrong by 2%": damage.wrong_rate(1.02),
    "heart 30% faster": damage.faster(1.3),
    "heart 20% slower": damage.faster(0.8),
    "two jolts": damage.jolts,
    "muscle noise, 12 dB": damage.noisy("ma", 12),
    "motion noise, 12 dB": damage.noisy("em", 12),
    "motion noise, 6 dB": damage.noisy("em", 6),
}
_SETS: dict[str, tuple[Callable[[], list[Person]], Mapping[str, Damage]]] = {
    "ecgid": (sets.ecgid, _AS_RECORDED | _DAMAGED),
    "cinc2017": (sets.cinc2017, _AS_RECORDED),
    "ptbxl": (sets.ptbxl, _AS_RECORDED),
    "electrodes": (sets.electrodes, _AS_RECORDED),
    "ads1292r": (sets.ads1292r_people, _AS_RECORDED),
    "troika": (sets.troika, _AS_RECORDED),
    "troika-twice": (sets.troika_enrolled_twice, _AS_RECORDED),
    "troika-merged": (sets.troika_merged, _AS_RECORDED),
}


def measure(name: str, people: Sequence[Person], conditions: Mapping[str, Damage]) -> None:
    method = methods.load("embedding")
    enrolled = [[method.read(each.values, each.rate_hz) for each in person.enrollments] for person in people]
    owners = np.array([index for index, person in enumerate(people) for _ in person.probes])
    levels = [method.thresholds_of(enrolled, level) for level in method.thresholds]
    for condition, change in conditions.items():
        changed = (change(probe).part(0, PROBE_S) for person in people for probe in person.probes)
        scores = method.scores(enrolled, [method.read(each.values, each.rate_hz) for each in changed])
        trials = Trials(scores, owners)
        errors = (Trials(scores - thresholds, owners).errors(np.zeros(1)) for thresholds in levels)
        cells = " | ".join(f"{accepts[0]:.2%} | {rejects[0]:.0%}" for accepts, rejects in errors)
        at_1_percent = np.mean(trials.genuine <= np.quantile(trials.strangers, 0.99))
        print(
            f"| {name}, {len(people)} people, {len(owners)} probes | {condition} | {cells} "
            f"| {at_1_percent:.0%} | {trials.equal_error():.1%} | {trials.rank_1():.0%} |",
            flush=True,
        )


if __name__ == "__main__":
    print("| Set | Probes | FAR | FRR | FAR strict | FRR strict | FRR at 1% FAR | EER | Rank-1 |")
    for chosen in sys.argv[1:] or _SETS:
        load, listed = _SETS[chosen]
        measure(chosen, load(), listed)
