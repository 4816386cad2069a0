"""Visits replayed in order, with near misses confirmed, and what further enrollment steps are worth.

Run `python -m benchmarks.identity.visits [SET...]`. A person's first visit enrolls. Each later one is a login
with all of its looks, and an owner who is rejected confirms it. Then each person's visits are tried as
everybody else. There are no sessions, in which the gateway would learn more.
"""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from benchmarks.identity.live import capture, looks
from datasets import identity_trials as sets
from datasets import identity_visits as visits
from processors.identity import learning
from processors.identity.matcher import ENROLL_S, Features, Gallery, Level
from pulsegate.evaluation.segment import Segment

_REGULAR = 5  # logins

Visit = list[Features]  # its looks; none if it cannot be read


@dataclass(slots=True)
class Visitor:
    enrolled: list[Features]
    visits: list[Visit]
    confirmed: list[tuple[Features, int]] = field(default_factory=list)  # each with its count of misses

    def logged_in(self, login: Features) -> None:
        self._keep([(e, learning.misses_after(n, e.vector, login.vector)) for e, n in self.confirmed])

    def confirm(self, rejected: Features) -> None:
        if isinstance(learning.near_miss([each.vector for each in self.enrolled], rejected), int):
            self._keep([*self.confirmed, (replace(rejected, confirmed=True), 0)])

    def _keep(self, entries: list[tuple[Features, int]]) -> None:
        self.confirmed = [entries[at] for at in learning.still_kept([misses for _, misses in entries])]


@dataclass(frozen=True, slots=True)
class Outcome:
    """Each person weighs the same."""

    owners_out: float
    from_the_third: float  # the enrollment is the first visit
    regulars: list[float]  # the same, for each person who has many visits
    strangers_in: float
    strangers_in_at_strict: float
    entries: float

    def __str__(self) -> str:
        owners = f"{self.owners_out:.0%} | {self.from_the_third:.0%} | "
        owners += f"{max(self.regulars):.0%}" if self.regulars else "-"
        return f"{owners} | {self.strangers_in:.2%} | {self.strangers_in_at_strict:.2%} | {self.entries:.1f}"


def visitors(recordings: Mapping[str, Sequence[Segment]]) -> dict[str, Visitor]:
    read = {name: (looks(first, [ENROLL_S]), later) for name, (first, *later) in recordings.items()}
    return {
        name: Visitor(own, list(map(looks, later))) for name, (own, later) in read.items() if own and later
    }


def _gallery(people: Mapping[str, Visitor]) -> Gallery:
    entries = {name: [*one.enrolled, *(each for each, _ in one.confirmed)] for name, one in people.items()}
    return Gallery([(name, each) for name, own in entries.items() for each in own])


def replay(everyone: Mapping[str, Visitor], confirming: bool) -> Outcome:
    people = {name: Visitor(one.enrolled, one.visits) for name, one in everyone.items()}
    refused: dict[str, list[bool]] = {name: [] for name in people}
    for turn in range(max(len(one.visits) for one in people.values())):
        gallery = _gallery(people)
        for name, one in people.items():
            for visit in one.visits[turn : turn + 1]:
                decision, last = capture(gallery, visit, name, "default")
                refused[name].append(decision.verdict != "accept")
                if last is not None and decision.verdict == "accept":
                    one.logged_in(last)
                elif last is not None and confirming and not gallery.same_heart(last.vector, but=name):
                    one.confirm(last)
    gallery = _gallery(people)

    def strangers_in(level: Level) -> float:
        tries = (
            [capture(gallery, visit, user, level)[0].verdict == "accept" for visit in one.visits if visit]
            for name, one in people.items()
            for user in people
            if user != name
        )
        return float(np.mean([np.mean(each) for each in tries if each]))

    return Outcome(
        float(np.mean([np.mean(own) for own in refused.values()])),
        float(np.mean([np.mean(own[1:]) for own in refused.values() if own[1:]])),
        [float(np.mean(own[1:])) for own in refused.values() if len(own) >= _REGULAR],
        strangers_in("default"),
        strangers_in("strict"),
        float(np.mean([len(one.confirmed) for one in people.values()])),
    )


def near_strangers(people: Mapping[str, Visitor]) -> float:
    """The share of strangers' logins that would be learned if somebody wrongly confirmed them."""
    learned = [
        isinstance(learning.near_miss([each.vector for each in owner.enrolled], visit[-1]), int)
        for owner in people.values()
        for one in people.values()
        for visit in one.visits
        if one is not owner and visit
    ]
    return float(np.mean(learned))


def _end(whole: Segment) -> Segment:
    return whole.part(max(0, whole.seconds - ENROLL_S), ENROLL_S)


def polar_h10() -> dict[str, list[Segment]]:
    """Every later recording is a visit. The eight of one day come twice, as they recover from jumping."""
    people = {}
    for name, ((_, _, first), *later) in visits.polar_h10_recordings().items():
        people[name] = [first]
        for _, doing, whole in later:
            earlier = [_end(whole.part(0, whole.seconds - ENROLL_S))] if doing == "jumping" else []
            people[name] += [*earlier, _end(whole)]
    return people


def _heartprint() -> dict[str, list[Segment]]:
    return {name: [visit[0] for visit in own] for name, own in visits.heartprint_visits(True).items()}


def _bitalino() -> dict[str, list[Segment]]:
    recordings = visits.bitalino_recordings().items()
    return {name: [own["rest"], *sets.pieces(own["exercise"].part(0, 60), 15)] for name, own in recordings}


def _electrodes() -> dict[str, list[Segment]]:
    order = [f"{kind}_{doing}" for doing in ("rest", "walk", "arms") for kind in ("gel", "metal", "textile")]
    return {name: [own[each] for each in order] for name, own in sets.electrodes_recordings().items()}


def enrollment_steps() -> None:
    """Gel electrodes at rest enroll, and further steps are added. The textile ones are never enrolled."""
    recordings = sets.electrodes_recordings()
    probing = ("textile_rest", "textile_walk", "textile_arms")
    people = visitors(
        {
            name: [own["gel_rest"], *(part for each in probing for part in sets.pieces(own[each], ENROLL_S))]
            for name, own in recordings.items()
        }
    )
    steps = {
        "once": (),
        "again, without moving": ("gel_rest",),
        "put on again": ("metal_rest",),
        "walking": ("gel_walk",),
        "put on again, and walking": ("metal_rest", "metal_walk"),
    }
    for step, added in steps.items():
        more = {
            name: [f for e in added for f in looks(_end(recordings[name][e]), [ENROLL_S])] for name in people
        }
        stepped = {name: Visitor(one.enrolled + more[name], one.visits) for name, one in people.items()}
        print(f"| electrodes | enrolled {step} | {replay(stepped, confirming=False)} |", flush=True)


_SETS: dict[str, Callable[[], dict[str, list[Segment]]]] = {
    "polar-h10": polar_h10,
    "heartprint": _heartprint,
    "bitalino": _bitalino,
    "electrodes": _electrodes,
}

if __name__ == "__main__":
    print("| Set | | FRR | From the third visit | The worst regular | FAR after | Strict | Entries |")
    for chosen in sys.argv[1:] or [*_SETS, "steps"]:
        if chosen == "steps":
            enrollment_steps()
            continue
        members = visitors(_SETS[chosen]())
        print(f"| {chosen} | one enrollment | {replay(members, confirming=False)} |")
        print(f"| {chosen} | near misses confirmed | {replay(members, confirming=True)} |")
        print(f"{chosen}: {near_strangers(members):.0%} of strangers' logins are near misses", flush=True)
