"""Decides, hop by hop, whether the beats are a heart's, the sensor is worn, and its signal is good."""

import math
from collections import deque
from itertools import pairwise

from processors.ecg.contact import Contact
from processors.ecg.detector import Peak
from processors.ecg.grid import HOP_S
from processors.ecg.stream import Hop
from processors.events import Event, Quality, QualityState, Wear, WearState

UNSURE = 0.3  # that there is a heart

_LIKELY, _SURE, _CERTAIN = 0.7, 0.9, 0.995
_HOLD_S = 6.5
_REGULAR_BEATS = 4
_REGULAR_SPREAD = 1.15
_LONGEST_REGULAR_S = 2.0

HINTS: dict[QualityState, str | None] = {
    "good": None,
    "settling": "Hold still for a few seconds.",
    "noisy": "Keep still, relax your arms, and make sure that the electrodes sit firmly on the skin.",
    "flat": "The signal is flat. Check that the electrodes are on the skin and the cable is plugged in.",
    "saturated": "The amplifier is at its limit. Press the electrodes on firmly, or use fresh ones.",
    "lead_off": "An electrode is off. Put it back on the skin.",
    "mains_hum": "There is only mains hum. Check the electrodes, and move away from chargers and cables.",
}
# Reasons for not being worn that are not the name of a quality state, with the state and hint they get.
_OTHER_REASONS: dict[str, tuple[QualityState, str]] = {
    "no_heartbeat": (
        "noisy",
        "There is only noise, no heartbeat. Put the electrodes on the skin and keep still.",
    ),
    "damaged_samples": ("flat", "The sensor sends samples that are not valid. Check its cable or its link."),
    "too_short": ("settling", "The recording is too short to show a heartbeat. Record for at least 10 s."),
}
_REASONS = {state: (state, hint) for state, hint in HINTS.items()} | _OTHER_REASONS

# Times lie between whole hops, so that round-off never decides.
_LEAD_OFF_S = 0.093  # within a second; a shorter blink of the lead-off pin is not a lead coming off
_SETTLE_S = 4.9
_TOO_SHORT_S = 1.9
_LOST_HEART_S, _MAX_DOUBT = 1.7, 2.5  # seconds weighted by how sure the network is that there is no heart
_QUIET_S, _SILENT_S, _LONGEST_PAUSE_S = 1.3, 3.5, 7.9  # since a beat was last seen
_NOISY, _CLEAN = 0.6, 0.4
_NOISE_FOLLOWS = 0.25
_NAME_EVERY_HOPS = 10
_MIN_BEATS_PER_S = 0.45
_DAMAGED_CHUNK_S = 6.01


class Proof:
    """Holds beats back until it is plain that a heart made them, so that noise alone gives none."""

    def __init__(self) -> None:
        self._held: list[Peak] = []

    def drop(self) -> None:
        self._held = []

    def beats(self, hop: Hop, worn: bool, after_pause: bool = False) -> list[Peak]:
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


def _without_false_start(beats: list[Peak]) -> list[Peak]:
    """Before any QRS has set the scale, a T wave can pass for a faint beat. A clear one is unlike it."""
    first = next((i for i, beat in enumerate(beats) if beat.confidence > _SURE), 0)
    return beats[first:] if beats[first].shape == "new" else beats


def _proven(beats: list[Peak], heart: float) -> bool:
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


class Verdicts:
    """`worn` is None until the signal has shown one or the other."""

    def __init__(self) -> None:
        self.contact = Contact()
        self.proof = Proof()
        self.worn: bool | None = None
        self.state: QualityState | None = None
        self._hint: str | None = None
        self._reason = "settling"
        self._noise = 0.0
        self._lead_off: deque[float] = deque(maxlen=5)
        self._doubt_s = 0.0
        self._beat_seen_at = 0.0
        self._hops_without_heart = 0
        self._chunk_hops = self._chunk_beats = 0
        self._chunk_damaged_s = 0.0

    def settle(self, t: float) -> list[Event]:
        """The signal starts, or starts again: judge it afresh."""
        self.proof.drop()
        self._doubt_s, self._hops_without_heart = 0.0, 0
        if self.worn:
            self.worn = None
        return self._quality(t, "settling", HINTS["settling"])

    def step(self, hop: Hop) -> tuple[list[Peak], list[Event]]:
        """The beats that can now be published, and any change of verdict."""
        self._chunk_damaged_s += hop.damaged_s
        self._lead_off.append(hop.lead_off_s)
        if hop.lead_off_s > 1e-4 and (self.state == "lead_off" or sum(self._lead_off) > _LEAD_OFF_S):
            self.proof.drop()
            return [], self._off(hop.t, "lead_off")
        events = self.settle(hop.t) if self.state == "lead_off" else []
        if hop.stuck:
            self.proof.drop()
            return [], events + self._still_off(hop)
        pause = bool(self.worn) and hop.t - self._beat_seen_at > _QUIET_S and self.contact.is_pause()
        beats = self.proof.beats(hop, bool(self.worn), after_pause=pause)
        if beats and not self.worn:
            self.worn, self._reason, self._doubt_s, self._noise = True, "heartbeat", 0.0, hop.noise
            self._hops_without_heart = self._chunk_hops = self._chunk_beats = 0
            events.append(Wear(hop.t, "wear", True, self._reason))
        if self.worn:
            return beats, events + self._while_worn(hop, len(beats), pause)
        self._doubt_s += HOP_S
        waiting = self.state == "settling" and self._doubt_s < _SETTLE_S
        return [], events if waiting else events + self._still_off(hop)

    def chunk(self, t: float) -> Wear:
        """The label of the chunk that ends now."""
        if self.worn and t - self._beat_seen_at > _LONGEST_PAUSE_S + HOP_S:
            self.worn, self._reason = False, "damaged_samples"  # gaps so frequent that no hop is ever whole
        state: WearState = "wear" if self.worn else "non-wear"
        reason = self._reason
        if self._chunk_damaged_s > _DAMAGED_CHUNK_S or reason == "damaged_samples":
            state, reason = "error", "damaged_samples"
        elif self.worn is None:
            state, reason = "invalid", "settling"
        elif self.worn and self._chunk_beats < int(_MIN_BEATS_PER_S * self._chunk_hops * HOP_S):
            state, reason = "invalid", "too_few_beats"
        self._chunk_hops = self._chunk_beats = 0
        self._chunk_damaged_s = 0.0
        return Wear(t, state, self.worn, reason)

    def finish(self, last: Hop) -> list[Event]:
        """A recording that ends before a verdict still gets one."""
        if self.state != "settling":
            return []
        reason = self._why_no_heart(last)
        too_short = reason == "no_heartbeat" and self._doubt_s < _TOO_SHORT_S
        return self._off(last.t, "too_short" if too_short else reason)

    def _while_worn(self, hop: Hop, beats: int, pause: bool) -> list[Event]:
        self._chunk_hops += 1
        self._chunk_beats += beats
        if beats:
            self._beat_seen_at = hop.t
            self.contact.note_beat()
        quiet_s = hop.t - self._beat_seen_at
        if pause and quiet_s < _LONGEST_PAUSE_S:
            return []
        doubt = math.log(UNSURE / (hop.heart + 1e-9)) / 2
        self._doubt_s = max(0.0, self._doubt_s + HOP_S * min(doubt, _MAX_DOUBT))
        if (self._doubt_s > _LOST_HEART_S and quiet_s > _SILENT_S) or quiet_s > _LONGEST_PAUSE_S:
            return self._still_off(hop)
        if quiet_s > _QUIET_S and self.contact.is_flat():
            return self._still_off(hop)
        self._noise += _NOISE_FOLLOWS * (max(hop.noise, 1 - hop.heart) - self._noise)
        state: QualityState = (
            "noisy" if self._noise > (_CLEAN if self.state == "noisy" else _NOISY) else "good"
        )
        return self._quality(hop.t, state, HINTS[state])

    def _still_off(self, hop: Hop) -> list[Event]:
        """Not worn. The cause is named at once, and then again every 2 s."""
        due = self._hops_without_heart % _NAME_EVERY_HOPS == 0
        self._hops_without_heart += 1
        return self._off(hop.t, self._why_no_heart(hop)) if due or self.worn else []

    def _why_no_heart(self, hop: Hop) -> str:
        if hop.damaged_s > 0.99 * HOP_S:
            return "damaged_samples"
        return self.contact.fault() or "no_heartbeat"

    def _off(self, t: float, reason: str) -> list[Event]:
        news = self.worn is not False
        self.worn, self._reason = False, reason
        events = self._quality(t, *_REASONS[reason])
        if news:
            state: WearState = "error" if reason in ("damaged_samples", "too_short") else "non-wear"
            events.append(Wear(t, state, False, reason))
        return events

    def _quality(self, t: float, state: QualityState, hint: str | None) -> list[Event]:
        if state == self.state and hint == self._hint:
            return []
        self.state, self._hint = state, hint
        return [Quality(t, round(1 - self._noise, 2) if self.worn else 0.0, state, hint)]
