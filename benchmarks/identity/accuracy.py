"""The gateway's matcher on unseen people, with probes that are damaged in turn.

Run `python -m benchmarks.identity.accuracy [SET...]`.
"""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from benchmarks.identity import damage
from benchmarks.identity.damage import Damage
from datasets import identity_trials as sets
from datasets import identity_visits as visits
from processors.blocks import Floats
from processors.identity.fusion import Sensor
from processors.identity.matcher import Features, Level, Refusal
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
# The people of each set, the length of a probe, and what is done to the probes.
_SETS: dict[str, tuple[Callable[[], list[Person]], float, Mapping[str, Damage]]] = {
    "heartprint": (visits.heartprint, 15, _AS_RECORDED),
    "polar-h10": (visits.polar_h10, PROBE_S, _AS_RECORDED),
    "bitalino": (visits.bitalino, PROBE_S, _AS_RECORDED),
    "ecgid": (sets.ecgid, PROBE_S, _AS_RECORDED),
    "cinc2017": (sets.cinc2017, PROBE_S, _AS_RECORDED),
    "ptbxl": (sets.ptbxl, PROBE_S, _AS_RECORDED),
    "electrodes": (sets.electrodes, PROBE_S, _AS_RECORDED),
    "ads1292r": (sets.ads1292r_people, PROBE_S, _AS_RECORDED),
    "troika": (sets.troika, PROBE_S, _AS_RECORDED),
    "troika-twice": (sets.troika_enrolled_twice, PROBE_S, _AS_RECORDED),
    "troika-merged": (sets.troika_merged, PROBE_S, _AS_RECORDED),
    "ecgid-damaged": (sets.ecgid, PROBE_S, _DAMAGED),
}
_TOGETHER, _ALONE = methods.SAME_SENSOR, replace(methods.SAME_SENSOR, kind="")
# Everyone is enrolled; each user is the only one; and that with no height to go by.
_COLUMNS: dict[str, tuple[Sensor | None, Level]] = {
    "together": (_TOGETHER, "default"),
    "together, strict": (_TOGETHER, "strict"),
    "alone": (_ALONE, "default"),
    "alone, strict": (_ALONE, "strict"),
    "no height": (None, "default"),
}
_OUTSIDER_GROUPS = 6


def measure(name: str, people: Sequence[Person], probe_s: float, conditions: Mapping[str, Damage]) -> None:
    method = methods.load("embedding")
    enrolled = [[method.read(each.values, each.rate_hz) for each in person.enrollments] for person in people]
    owners = np.array([index for index, person in enumerate(people) for _ in person.probes])
    weights = 1 / np.bincount(owners)[owners, None]
    is_owner = owners[:, None] == np.arange(len(people))
    for condition, change in conditions.items():
        changed = (change(probe).part(0, probe_s) for person in people for probe in person.probes)
        probes = [method.read(each.values, each.rate_hz) for each in changed]
        scores = method.scores(enrolled, probes)
        tried, cells = ~is_owner & ~np.isnan(scores), []
        for sensor, level in _COLUMNS.values():
            known = [_from(sensor, own) for own in enrolled], _from(sensor, probes)
            accepted = scores >= method.needed(*known, level)
            strangers = np.average(accepted, weights=weights * tried)
            cells.append(f"{strangers:.2%}, {np.average(~accepted, weights=weights * is_owner):.0%}")
        outside = scores >= _needed_of_outsiders(enrolled, probes, owners)
        groups = np.arange(len(people)) % _OUTSIDER_GROUPS
        cells.append(f"{np.average(outside, weights=weights * tried * (groups[owners, None] != groups)):.2%}")
        trials = Trials(scores, owners)
        print(
            f"| {name}, {len(people)} people, {len(owners)} probes | {condition} | {' | '.join(cells)} "
            f"| {trials.equal_error():.1%} | {trials.rank_1():.0%} |",
            flush=True,
        )


def _needed_of_outsiders(
    enrolled: Sequence[Sequence[Features | Refusal]],
    probes: Sequence[Features | Refusal],
    owners: NDArray[np.int_],
) -> Floats:
    """The score that each probe needs on a gateway where its owner's group of people is not enrolled."""
    needed, method = np.ones((len(probes), len(enrolled))), methods.load("embedding")
    for group in range(_OUTSIDER_GROUPS):
        users = [[] if at % _OUTSIDER_GROUPS == group else own for at, own in enumerate(enrolled)]
        rows = np.flatnonzero(owners % _OUTSIDER_GROUPS == group)
        theirs = _from(_TOGETHER, [probes[at] for at in rows.tolist()])
        needed[rows] = method.needed([_from(_TOGETHER, own) for own in users], theirs, "default")
    return needed


def _from(sensor: Sensor | None, captures: Sequence[Features | Refusal]) -> list[Features | Refusal]:
    return [replace(each, sensor=sensor) if isinstance(each, Features) else each for each in captures]


if __name__ == "__main__":
    print("Cells are FAR, FRR. Each person weighs the same in them.")
    print(f"| Set | Probes | {' | '.join(_COLUMNS)} | FAR of outsiders | EER | Rank-1 |")
    for chosen in sys.argv[1:] or _SETS:
        load, seconds, listed = _SETS[chosen]
        measure(chosen, load(), seconds, listed)
