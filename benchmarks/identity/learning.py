"""What learning in sessions does for owners and for strangers, on the ten people of `electrodes`.

Run `python -m benchmarks.identity.learning`. Gel electrodes at rest enroll. A session starts with a login at
rest, and takes the first 40 s of each activity. The probes are from the seconds after those.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from datasets import identity_trials as sets
from processors.identity.learning import MAX_PER_USER, WINDOW_S, Learner, tied_to
from processors.identity.matcher import Features, Gallery, Refusal, extract
from pulsegate.evaluation.methods import SAME_SENSOR
from pulsegate.evaluation.segment import PROBE_S, Segment

KINDS = ("gel", "metal", "textile")
_WALKING = ("rest", "walk")
_EXERCISES = ("arms", "walk", "squats")

Read = Features | Refusal


@dataclass(frozen=True, slots=True)
class Wearer:
    enrolled: Features
    logins: dict[str, Read]  # by kind of electrode
    windows: dict[str, list[Read]]  # by kind and activity
    probes: list[Read]  # with metal and textile electrodes, at rest and walking


@dataclass(frozen=True, slots=True)
class Outcome:
    owners_out: float
    strangers_in: float
    learned: list[int]

    def __str__(self) -> str:
        return f"{self.owners_out:.0%} | {self.strangers_in:.2%} | {np.mean(self.learned):.1f}"


def wearers(probes_each: int = 3) -> list[Wearer]:
    def read(whole: Segment, seconds: float, count: int, start_s: float = 0) -> list[Read]:
        parts = (whole.part(start_s + seconds * at, seconds) for at in range(count))
        return [extract(each.values, each.rate_hz, SAME_SENSOR) for each in parts]

    people = []
    for own in sets.electrodes_recordings().values():
        windows = {name: read(whole, WINDOW_S, 2) for name, whole in own.items() if "run" not in name}
        logins = {kind: read(own[f"{kind}_rest"], PROBE_S, 1, WINDOW_S)[0] for kind in KINDS}
        probing = (own[f"{kind}_{doing}"] for kind in KINDS[1:] for doing in _WALKING)
        probes = [each for whole in probing for each in read(whole, PROBE_S, probes_each, 2 * WINDOW_S)]
        if isinstance(enrolled := windows["gel_rest"][0], Features):
            people.append(Wearer(enrolled, logins, windows, probes))
    return people


def _gallery(entries: Iterable[Features]) -> Gallery:
    return Gallery([("", each) for each in entries])


def _wear(entries: list[Features], wearer: Wearer, kind: str, activities: Sequence[str]) -> None:
    """One session, which adds to `entries` as the gateway would. The first of them is the enrollment."""
    login = wearer.logins[kind]
    if isinstance(login, Refusal) or tied_to([each.vector for each in entries], login.vector) is None:
        return  # which saves finding the threshold
    if _gallery(entries).judge(login, "", "strict", True).verdict == "accept":
        learner, enrolled = Learner([each.vector for each in entries], login.vector), [entries[0].vector]
        windows = [window for doing in activities for window in wearer.windows[f"{kind}_{doing}"]]
        for before, window in zip([login, *windows], windows, strict=False):
            keep = learner.confirms_last(window)
            if keep and isinstance(before, Features) and tied_to(enrolled, before.vector) is not None:
                entries[1:] = [*entries[1:], before][-MAX_PER_USER:]


def _outcome(people: Sequence[Wearer], entries: Sequence[list[Features]]) -> Outcome:
    def share_in(gallery: Gallery, probes: Sequence[Read]) -> float:
        verdicts = [gallery.judge(e, "", "default", True).verdict for e in probes if isinstance(e, Features)]
        return verdicts.count("accept") / len(probes)

    admitted = np.array([[share_in(each, who.probes) for who in people] for each in map(_gallery, entries)])
    strangers = admitted[~np.eye(len(people), dtype=bool)]
    return Outcome(1 - admitted.diagonal().mean(), strangers.mean(), [len(own) - 1 for own in entries])


def after_walking(people: Sequence[Wearer], kinds: Sequence[str]) -> Outcome:
    entries = [[each.enrolled] for each in people]
    for own, wearer in zip(entries, people, strict=True):
        for kind in kinds:
            _wear(own, wearer, kind, ("rest", "arms", "walk"))
    return _outcome(people, entries)


def thirty_days(people: Sequence[Wearer]) -> tuple[Outcome, Outcome]:
    """Before and after. Each day draws its electrodes and activities, and on each a stranger tries too."""
    random, entries = np.random.default_rng(0), [[each.enrolled] for each in people]
    before = _outcome(people, entries)
    for _ in range(30):
        for own, owner in zip(entries, people, strict=True):
            for wearer in (owner, people[int(random.integers(len(people)))]):
                _wear(own, wearer, random.choice(KINDS), ["rest", *random.permutation(_EXERCISES)[:2]])
    return before, _outcome(people, entries)


if __name__ == "__main__":
    everyone = wearers()
    start, end = thirty_days(everyone)
    print("| After | Owners out | Strangers in | Entries learned |")
    print(f"| Enrolling | {start} |")
    print(f"| A session with gel electrodes | {after_walking(everyone, KINDS[:1])} |")
    print(f"| A session with each kind | {after_walking(everyone, KINDS)} |")
    print(f"| 30 days | {end} |")
