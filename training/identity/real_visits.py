"""The mean beats of the people in the training sets who were really recorded more than once."""

from collections.abc import Iterable

from datasets import identity_trials, identity_visits
from processors.identity.heartbeat import MeanBeat, Refusal, find_heartbeat
from pulsegate.evaluation.segment import Segment

Sittings = list[list[MeanBeat]]  # of one person, in order: the mean beats of each sitting

_MAX_ERROR = 0.04


def on_other_days(halves: bool = False) -> list[Sittings]:
    """Heartprint, but for its test people. With `halves`, each half of a recording gives a beat too."""

    def parts(whole: Segment) -> list[Segment]:
        half_s = whole.seconds / 2
        return [whole, whole.part(0, half_s), whole.part(half_s, half_s)] if halves else [whole]

    people = identity_visits.heartprint_visits(held_out=False).values()
    return _read([[part for whole in visit for part in parts(whole)] for visit in own] for own in people)


def after_exercise() -> list[Sittings]:
    """Each person at rest, and then just after exercise."""
    return _read([person.enrollments, person.probes] for person in identity_trials.unam())


def _read(people: Iterable[Iterable[Iterable[Segment]]]) -> list[Sittings]:
    def beats(sitting: Iterable[Segment]) -> list[MeanBeat]:
        found = (find_heartbeat(each.values, each.rate_hz) for each in sitting)
        return [each[1] for each in found if not isinstance(each, Refusal) and each[1].error < _MAX_ERROR]

    read = ([sitting for sitting in map(beats, own) if sitting] for own in people)
    return [own for own in read if len(own) > 1]
