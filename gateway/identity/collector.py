"""Gathers the ECG of one capture, and says when to look at it. It has no clock."""

from collections.abc import Mapping, Sequence
from typing import Literal

from gateway.bus.live import Message
from gateway.common.line import Point, chord, fit_line
from gateway.identity.evidence import SILENCE_S, RecentSignal
from processors.blocks import Block, Floats
from processors.identity.matcher import Refusal
from processors.verdict import worn_by

SIGNAL_WAIT_S = 10
MAX_SETTLE_S = 5
_MIN_SETTLE_S = 1  # also lets go by whatever was still on its way when the capture began
_NO_SAMPLES_S = 10
_CATCH_UP_S = 1  # for a late link to deliver its backlog
_MAX_OVERSTATED = 1.1  # a claimed rate, over the one at which the samples arrive
_TOGETHER_S = 0.05  # blocks that arrive this close came in one batch
_HOLD_STILL = "Keep the electrodes on and stay still until the measurement ends."

NO_SIGNAL = Refusal("no_signal", "The sensor sends nothing. Check that it is switched on and connected.")
INTERRUPTED = Refusal("interrupted", "The signal broke off. Check the sensor's connection and measure again.")
LATE = Refusal("samples_late", "The samples arrive too late. Check the sensor's connection and its clock.")
WRONG_RATE = Refusal(
    "wrong_rate", "The sensor sends fewer samples a second than it claims. Correct its rate."
)


class Collector:
    """Gathers ECG for a series of looks, each at the whole run so far. `elapsed_s` counts from the start.

    Until the first look, a break in the signal starts the collection again, while there is time. After it, a
    break ends the capture, so that nobody gets more looks than the thresholds allow for. No look is
    taken while the samples are late, or come slower than their rate says: too high a rate squeezes the beats,
    and makes different hearts look alike.
    """

    def __init__(
        self, device: str, looks_s: Sequence[float], started_at: float, state: Mapping[str, Message]
    ) -> None:
        self.refusal: Refusal | None = None
        self._device = device
        self._looks_s = list(looks_s)
        self._started_at = started_at
        self._said = dict(state)
        self._recent = RecentSignal(looks_s[-1] + 1)
        self._phase: Literal["waiting", "settling", "collecting"] = "waiting"
        self._settled_s = 0.0
        self._looks_taken = 0
        self._heard_s: float | None = None
        self._lead_off = False
        self._progress = 0.0
        self._ahead_s = 0.0  # of the sender's clock, as far as samples that came before their time show
        self._late_since_s: float | None = None
        self._arrivals: list[Point] = []

    @property
    def state(self) -> str:
        return "collecting" if self._phase == "collecting" else "settling"

    @property
    def progress(self) -> float:
        """Never goes back. Where there can be several looks, the first one stands at 80%."""
        first, last, seconds = self._looks_s[0], self._looks_s[-1], self._recent.seconds
        if self._phase == "collecting":
            share = 0.8 if last > first else 1.0
            beyond = (seconds - first) / (last - first) if last > first else 0.0
            reached = share * min(1, seconds / first) + (1 - share) * max(0.0, beyond)
            self._progress = max(self._progress, min(0.99, reached))
        return self._progress

    @property
    def hint(self) -> str | None:
        """What the wearer should do now, if anything."""
        return self._quality().get("hint")

    @property
    def last_block(self) -> Block:
        return self._recent.last

    def hear(self, item: Block | Message, elapsed_s: float) -> None:
        if (item.device if isinstance(item, Block) else item["device"]) != self._device:
            return
        if not isinstance(item, Block):
            self._said[item["type"]] = item
            if self._phase != "waiting" and self._is_off():
                self._break(self._why_off(), elapsed_s)
        elif item.signal == "ecg":
            age_s = self._started_at + elapsed_s - item.end
            self._ahead_s = max(self._ahead_s, -age_s)
            is_late = age_s + self._ahead_s > SILENCE_S
            self._late_since_s = (self._late_since_s or elapsed_s) if is_late else None
            if item.t - self._ahead_s >= self._started_at - 1e-6:
                self._heard_s, self._lead_off = elapsed_s, item.lead_off
                self._add(item, elapsed_s)

    def tick(self, elapsed_s: float) -> None:
        if self.refusal is not None:
            return
        if self._late_since_s is not None and elapsed_s - self._late_since_s > _CATCH_UP_S:
            self.refusal = WRONG_RATE if self._comes_too_slowly() else LATE
        elif self._phase == "waiting" and elapsed_s > SIGNAL_WAIT_S:
            self.refusal = self._why_off() if self._is_off() and self._heard_s is not None else NO_SIGNAL
        elif elapsed_s - (self._heard_s or 0) > _NO_SAMPLES_S:
            self.refusal = NO_SIGNAL
        elif elapsed_s > SIGNAL_WAIT_S + MAX_SETTLE_S + self._looks_s[-1] + _NO_SAMPLES_S:
            self.refusal = INTERRUPTED

    def look(self) -> tuple[Floats, float, bool] | None:
        """The samples and their rate if a look is due, and whether it is the last."""
        due = sum(self._recent.seconds >= seconds - 1e-6 for seconds in self._looks_s)
        if self.refusal is not None or self._phase != "collecting" or due <= self._looks_taken:
            return None
        final = due == len(self._looks_s)
        if self._late_since_s is not None:
            return None
        if self._comes_too_slowly():
            self.refusal = WRONG_RATE if final else None
            return None
        self._looks_taken = due
        return *self._recent.signal(), final

    def _comes_too_slowly(self) -> bool:
        fit = fit_line(self._arrivals) or chord(self._arrivals)
        return fit is not None and fit.period_s * self._recent.signal()[1] > _MAX_OVERSTATED

    def _note_arrival(self, block: Block, elapsed_s: float) -> None:
        count, before_s = self._arrivals[-1] if self._arrivals else (0, None)
        if before_s is not None and elapsed_s - before_s < _TOGETHER_S:
            elapsed_s = self._arrivals.pop()[1]
        self._arrivals.append((count + len(block.values), elapsed_s))

    def _add(self, block: Block, elapsed_s: float) -> None:
        if self._is_off():
            if self._phase != "waiting":
                self._break(self._why_off(), elapsed_s)
        elif self._phase == "collecting":
            if self._recent.add(block):
                self._note_arrival(block, elapsed_s)
            else:
                self._break(INTERRUPTED, elapsed_s)
        else:
            self._phase = "settling"
            self._settled_s += block.end - block.t
            good = self._quality().get("state") == "good"
            if self._settled_s >= (_MIN_SETTLE_S if good else MAX_SETTLE_S) - 1e-6:
                self._phase = "collecting"

    def _break(self, why: Refusal, elapsed_s: float) -> None:
        self._recent.clear()
        self._arrivals.clear()
        if self._looks_taken or elapsed_s > SIGNAL_WAIT_S + MAX_SETTLE_S:
            self.refusal = self.refusal or why
        elif why is not INTERRUPTED:
            self._phase, self._settled_s = "waiting", 0.0

    def _is_off(self) -> bool:
        return self._lead_off or worn_by("ecg", self._said.get("wear", {})) is False

    def _quality(self) -> Message:
        """A device with several signals reports the quality of its ECG only while that shows a heart."""
        wear = self._said.get("wear", {})
        return {} if "signals" in wear and not worn_by("ecg", wear) else self._said.get("quality", {})

    def _why_off(self) -> Refusal:
        state = self._quality().get("state")
        if self._lead_off:
            state = "lead_off"
        if state in (None, "good", "settling"):
            state = "not_worn"
        return Refusal(state, self.hint or _HOLD_STILL)
