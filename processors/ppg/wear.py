"""Labels each 12 s chunk, and keeps the steady verdict.

It takes a pulse to become worn. After that, pulses fill a reserve that carries the verdict through motion,
and a sensor at rest with no pulse empties it at once. Less is asked of a wearer whose pulse has been weak.
"""

from processors.events import Wear, WearState
from processors.ppg.evidence import CLEAR, Evidence, skin_log_odds, weigh
from processors.ppg.measures import Measures
from processors.ppg.vote import vote
from processors.ppg.windows import MIN_GOOD_CHUNK_S, Window
from processors.profiles import Profile

_MAX_ERRORS = 3  # damaged chunks in a row that the verdict outlasts
_FIRST_VERDICT = 1.2
_DOUBT = 0.4  # taken from each chunk's evidence while not worn, so that hints never add up to a pulse
_FIRST_RESERVE, _MAX_RESERVE = 2.5, 6.0
_BENEFIT = 0.6  # added while worn: a moving wrist scores about 0, and a carried watch -1 or less
_MAX_LOSS = 2.8  # to one chunk of motion
_MAX_HIDDEN = 25  # chunks without a sign of a wrist, so that motion cannot keep a watch worn for good
_SIGN = 0.8  # log odds
# The evidence that shows a watch laid down. The larger its signal against the pulse, the more it could hide.
_GONE, _SHRUNK, _GROWN = 0.3, 0.64, 1.7
_LAID_DOWN_GONE, _LAID_DOWN_SHRUNK, _LAID_DOWN, _LAID_DOWN_GROWN = -1.4, -2.1, -1.6, -3.8
# A strapped watch has moments in which it swings less than this many pulses. A chunk with none costs this
# much for each chunk since the last sign of a wrist, because a runner's pulse shows now and then.
_SWOLLEN, _SWOLLEN_COST = 10.0, 0.3
# Each chunk is given this share of what the wearer's usual evidence lacks of `_PLAIN`, up to a limit.
_WEAK_SHARE, _MAX_SLACK = 0.6, 1.2
_UNSTEADY = 1.3  # steps keep one size, and must not pass for a weak pulse
_FIRST_USUAL, _MAX_USUAL, _USUAL_CHUNKS = 4.0, 6.0, 10
_PLAIN = 2 * CLEAR  # a pulse this clear outweighs a sensor that has not warmed up


class WearJudge:
    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._worn: bool | None = None
        self._credit = 0.0
        self._pulse_swing = 0.0
        self._usual = _FIRST_USUAL
        self._errors = 0
        self._hidden = 0

    def judge(self, chunk: Window, seen: Measures | None) -> Wear:
        state, reason = self._label(chunk, seen)
        self._errors = self._errors + 1 if state == "error" else 0
        if self._errors > _MAX_ERRORS:
            self._worn, self._credit = None, 0.0
        return Wear(chunk.t, state, self._worn, reason)

    def allows_a_rate(self, recent: Evidence) -> bool:
        """Between chunks: the first verdict need not be awaited, and nor need the next."""
        if self._worn is None:
            return recent.log_odds > CLEAR
        return self._worn and not self._laid_down(recent, recent.log_odds)

    def _label(self, chunk: Window, seen: Measures | None) -> tuple[WearState, str]:
        low, high = self._profile.low, self._profile.high
        if chunk.lead_off:
            self._worn, self._credit = False, 0.0
            return "non-wear", "lead_off"
        if seen is None or chunk.good_s < MIN_GOOD_CHUNK_S:
            return "error", chunk.fault or "samples_missing"
        if self._profile.wear_method == "vote" and low and high:
            state, reason = vote(chunk.ppg, low, high)
            self._worn = self._worn if state == "invalid" else state == "wear"
            return state, reason
        evidence = weigh(chunk, seen, self._profile)
        skin = skin_log_odds(chunk)
        log_odds = evidence.log_odds + (max(skin, 0.0) if evidence.log_odds > _PLAIN else skin)
        self._count(evidence, log_odds, skin)
        if abs(log_odds) <= CLEAR:
            return "invalid", "unclear"
        if log_odds > 0:
            return "wear", "pulse" if evidence.log_odds > CLEAR else "skin"
        return "non-wear", evidence.reason if evidence.log_odds < -CLEAR else "no_skin"

    def _count(self, evidence: Evidence, log_odds: float, skin: float) -> None:
        sign = log_odds > _SIGN or (evidence.upstrokes is not None and evidence.upstrokes.is_pulse)
        self._hidden = 0 if sign or not self._worn else self._hidden + 1
        if self._worn:
            swollen = evidence.quiet_swing > _SWOLLEN * self._pulse_swing > 0
            limit = _MAX_RESERVE + _FIRST_RESERVE if evidence.at_rest else _MAX_LOSS - min(skin, 0.0)
            change = max(log_odds + self._slack + _BENEFIT - swollen * self._hidden * _SWOLLEN_COST, -limit)
            self._credit = min(self._credit + change, _MAX_RESERVE)
            if self._credit < 0 or self._hidden > _MAX_HIDDEN or self._laid_down(evidence, log_odds):
                self._worn, self._credit = False, 0.0
        else:
            first = self._worn is None
            self._credit += log_odds if first else log_odds - _DOUBT
            if self._credit > (_FIRST_VERDICT if first else CLEAR):
                self._worn, self._credit = True, min(self._credit + _FIRST_RESERVE, _MAX_RESERVE)
            elif self._credit < (-_FIRST_VERDICT if first else 0):
                self._worn, self._credit = False, 0.0
        self._learn(evidence)

    def _learn(self, evidence: Evidence) -> None:
        """How large and how plain this wearer's pulse is. Its size shows best between movements."""
        if not self._worn:
            self._pulse_swing, self._usual = 0.0, _FIRST_USUAL
            return
        if evidence.log_odds > _PLAIN:
            self._pulse_swing = (self._pulse_swing or evidence.quiet_swing) ** 0.7 * evidence.quiet_swing**0.3
        fidgets = evidence.swing > _UNSTEADY * evidence.quiet_swing
        if evidence.log_odds > (-CLEAR if fidgets else CLEAR):
            self._usual += (min(evidence.log_odds, _MAX_USUAL) - self._usual) / _USUAL_CHUNKS

    @property
    def _slack(self) -> float:
        return min(max(_WEAK_SHARE * (_PLAIN - self._usual), 0.0), _MAX_SLACK)

    def _laid_down(self, evidence: Evidence, log_odds: float) -> bool:
        log_odds += self._slack
        if evidence.swing < _SHRUNK * self._pulse_swing:
            gone = evidence.swing < _GONE * self._pulse_swing
            return log_odds < (_LAID_DOWN_GONE if gone else _LAID_DOWN_SHRUNK)
        grown = evidence.swing > _GROWN * self._pulse_swing
        return evidence.at_rest and log_odds < (_LAID_DOWN_GROWN if grown else _LAID_DOWN)
