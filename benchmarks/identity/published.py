"""All methods side by side.

Run `python -m benchmarks.identity.published [METHOD...]`. It needs the train extra.
"""

import sys
from dataclasses import replace
from typing import get_args

import numpy as np

from datasets import identity_trials as sets
from pulsegate.evaluation import cohort, methods
from pulsegate.evaluation.cohort import Person
from pulsegate.evaluation.segment import ENROLL_S, Segment
from pulsegate.evaluation.study import study
from pulsegate.evaluation.trials import Trials

_LEARN, _TEST = 0.7, 0.2  # the original's split; its validation tenth is not used


def _split(name: str, whole: Segment, at_random: bool) -> Person:
    """The same shares as the original, in 6 s pieces, since most methods cannot judge a single beat."""
    parts = list(sets.pieces(whole))
    order = np.random.default_rng(0).permutation(len(parts)) if at_random else np.arange(len(parts))
    learn, test = order[: round(_LEARN * len(parts))], order[-round(_TEST * len(parts)) :]
    return Person(name, [parts[index] for index in learn], [parts[index] for index in test], one_sitting=True)


def _cell(trials: Trials) -> str:
    return f"{trials.equal_error():.1%} / {trials.rank_1():.1%}"


def side_by_side(names: list[methods.MethodName]) -> None:
    everyone, first_day = sets.ecgid(), sets.ecgid(same_day=True)
    # Probes are in order of time, so those of the first day come first.
    early = np.concatenate(
        [np.arange(len(a.probes)) < len(b.probes) for a, b in zip(everyone, first_day, strict=True)]
    )
    recordings = sets.ads1292r()
    splits = [[_split(*each, at_random) for each in recordings.items()] for at_random in (True, False)]
    splits.append([cohort.cut(name, [whole]) for name, whole in recordings.items()])
    print(f"EER / rank-1. ecgid has {early.sum()} probes of the same day and {(~early).sum()} of another.")
    print(f"| Method | ecgid | Same day | Other day | FAR | FRR | Random | By time | First {ENROLL_S:g} s |")
    for name in names:
        method = methods.load(name)
        result, trials = study(method, everyone, [6])
        days = [Trials(trials.scores[rows], trials.owners[rows]) for rows in (early, ~early)]
        level = result.levels[0]
        cells = [
            *map(_cell, [trials, *days]),
            f"{level.false_accepts.value:.1%}",
            f"{level.false_rejects.value:.1%}",
        ]
        cells += [_cell(study(replace(method, fit_subsets=None), people, [6])[1]) for people in splits]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
        if result.by_features:
            print("Rank-1 by features:", {point.at: f"{point.rank_1:.1%}" for point in result.by_features})


def single_beats() -> None:
    """The original protocol of ECG_IdentificationX: single beats, split within each recording."""
    from processors.identity.published import closed_set, closed_set_inputs

    found = (closed_set_inputs.beats(whole.values, whole.rate_hz) for whole in sets.ads1292r().values())
    in_time = [beats for beats in found if isinstance(beats, np.ndarray)]
    shuffled = [np.random.default_rng(0).permutation(beats) for beats in in_time]
    for kind in get_args(closed_set.Kind):
        for split, people in (("at random", shuffled), ("by time", in_time)):
            classifier = closed_set.Classifier([own[: round(_LEARN * len(own))] for own in people], kind)
            tests = [own[-round(_TEST * len(own)) :] for own in people]
            right = np.concatenate(
                [classifier.probabilities(own).argmax(1) == n for n, own in enumerate(tests)]
            )
            print(f"{kind}, single beats split {split}: {right.mean():.2%} of {len(right)}", flush=True)


if __name__ == "__main__":
    wanted = [name for name in get_args(methods.MethodName) if name in sys.argv[1:] or not sys.argv[1:]]
    side_by_side(wanted)
    if "closed-set" in wanted:
        single_beats()
