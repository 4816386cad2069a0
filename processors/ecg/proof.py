"""Holds beats back until it is plain that a heart made them, so that noise alone gives none."""

from itertools import pairwise

from processors.ecg.detector import Found
from processors.ecg.stream import Hop

UNSURE = 0.3  # that there is a heart

_LIKELY, _SURE, _CERTAIN = 0.7, 0.9, 0.995
_HOLD_S = 6.5
_REGULAR_BEATS = 4
_REGULAR_SPREAD = 1.15
_LONGEST_REGULAR_S = 2.0


class Proof:
    def __init__(self) -> None:
        self._held: list[Found] = []

    def drop(self) -> None:
        self._held = []

    def beats(self, hop: Hop, worn: bool, after_pause: bool = False) -> list[Found]:
        """The beats to publish now. Once the sensor is `worn`, they wait only while the heart is in doubt.

        In a pause the network loses sight of the heart, so the beat that ends one is known by its shape.
        """
        if after_pause and any(beat.shape == "usual" for beat in hop.beats):
            self.drop()
            return hop.beats
        if not self._held and not hop.beats:
            return []
        held = self._held = [beat for beat in (*self._held, *hop.beats) if beat.t > hop.t - _HOLD_S]
        if hop.heart < 0.05:
            self.drop()
        elif hop.heart > UNSURE and (worn or _proven(held, hop.heart)):
            self.drop()
            return held if worn else _without_false_start(held)
        return []


def _without_false_start(beats: list[Found]) -> list[Found]:
    """Before any QRS has set the scale, a T wave can pass for a faint beat. A clear one is unlike it."""
    first = next((i for i, beat in enumerate(beats) if beat.confidence > _SURE), 0)
    return beats[first:] if beats[first].shape == "new" else beats


def _proven(beats: list[Found], heart: float) -> bool:
    """One unmistakable beat will do, or two clear ones, or four faint ones in step."""
    clear = sum(beat.confidence > _SURE for beat in beats)
    if (clear >= 2 and heart > _SURE) or (clear and beats[-1].confidence > _CERTAIN and heart > _CERTAIN):
        return True
    intervals = [after.t - before.t for before, after in pairwise(beats[-_REGULAR_BEATS:])]
    return (
        len(beats) >= _REGULAR_BEATS
        and heart > _LIKELY
        and max(intervals) < min(_REGULAR_SPREAD * min(intervals), _LONGEST_REGULAR_S)
    )
