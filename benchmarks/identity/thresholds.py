"""The scores that strangers reach, from which the thresholds are set.

Run `python -m benchmarks.identity.thresholds` after any change to the network or to what it is fed.
"""

from collections.abc import Sequence

import numpy as np

from datasets import identity_trials as sets
from processors.blocks import Floats
from pulsegate.evaluation import methods
from pulsegate.evaluation.cohort import Person
from pulsegate.evaluation.segment import PROBE_S

_SHARES = (1e-2, 4e-3, 1e-3, 4e-4, 1e-4, 1e-5)


def stranger_scores(people: Sequence[Person]) -> Floats:
    """Every probe against every single enrollment of everyone else."""
    method = methods.load("embedding")
    enrolled = [
        (each.name, method.read(one.values, one.rate_hz)) for each in people for one in each.enrollments
    ]
    probes = [(each.name, method.read(one.values, one.rate_hz)) for each in people for one in each.probes]
    scores = method.scores([[capture] for _, capture in enrolled], [capture for _, capture in probes])
    others = np.array([name for name, _ in probes])[:, None] != np.array([name for name, _ in enrolled])
    return np.asarray(scores[others & ~np.isnan(scores)])


def report(name: str, scores: Floats) -> None:
    reached = {share: float(np.quantile(scores, 1 - share)) for share in _SHARES if share * len(scores) >= 4}
    exponent = np.polyfit(np.log1p(-np.array([*reached.values()])), np.log([*reached]), 1)[0]
    listed = ", ".join(f"{100 * share:g}% reach {score:.3f}" for share, score in reached.items())
    print(f"{name}, {len(scores):,} attempts: {listed}. The share falls as (1 - score)^{exponent:.1f}.")
    for level, threshold in methods.load("embedding").thresholds.items():
        print(f"  {level} ({threshold:.3f}) admits {np.mean(scores >= threshold):.3%}")


if __name__ == "__main__":
    ecgid = [
        Person(name, [record for _, record in own], [record.part(5, PROBE_S) for _, record in own])
        for name, own in sets.ecgid_records().items()
    ]
    report("ecgid, all records", stranger_scores(ecgid))
    report("cinc2017", stranger_scores(sets.cinc2017()))
