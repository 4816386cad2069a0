"""Heart rate, quality and wear from a camera's mean colors."""

from collections import Counter

import numpy as np

from processors.blocks import Block, Floats
from processors.camera.metronome import Metronome
from processors.camera.pulse import Pulse, PulseReader
from processors.chain import SignalRefusedError
from processors.events import Event, HeartRate, Quality, QualityState, Wear, WearState
from processors.profiles import Profile

_STEP_S = 2.0
_STEPS_PER_CHUNK = 6
_SLOWEST_HZ, _FASTEST_HZ = 8.0, 1000.0
_MOST_MISSING_S = 0.3  # of bad values in a row that the last good one may stand in for

# For each reason: the quality state, the label of a chunk in which it prevails, and the hint.
_MEANINGS: dict[str, tuple[QualityState, WearState, str | None]] = {
    "pulse": ("good", "wear", None),
    "settling": ("settling", "invalid", "Hold still for a few seconds."),
    "unclear": ("noisy", "invalid", "No clear pulse. Hold still, and press the finger less."),
    "unclear_face": ("noisy", "invalid", "No clear pulse. Hold still, in bright and even light."),
    "flat": ("flat", "non-wear", "No pulse: the colors do not change, as in a photograph."),
    "no_face": (
        "lead_off",
        "non-wear",
        "There is no face in view. Face the camera, or cover it with a finger.",
    ),
    "no_finger": ("lead_off", "non-wear", "Cover the lens with a fingertip, with the torch on."),
    "two_faces": ("noisy", "invalid", "There are two faces in view. Only one person can be measured."),
    "too_dark": ("flat", "invalid", "It is too dark. Add light on the face, or turn on the torch."),
    "too_bright": ("saturated", "invalid", "The picture is overexposed. Use less light."),
    "motion": ("noisy", "invalid", "There is too much motion. Hold still."),
    "slow_frames": ("noisy", "error", "The camera gives under 7 frames a second. More light often helps."),
    "samples_missing": ("noisy", "error", "The camera's frames are missing or damaged."),
}
_FAULTS = ("no_face", "two_faces", "too_dark", "motion", "slow_frames")
_FINGER_OF_PROFILE = {"finger-camera": True, "face-camera": False}


class CameraChain:
    """Judges the last 8 s every 2 s. A fault is reported at once, and nothing before it is used again."""

    def __init__(self, profile: Profile) -> None:
        self._finger = _FINGER_OF_PROFILE.get(profile.name)
        self._reader: PulseReader | None = None
        self._unread: list[Floats] = []
        self._last_good: Floats | None = None
        self._missing = 0
        self._fault = ""
        self._steps = Metronome(_STEP_S)
        self._rate_hz = 0.0
        self._reason = ""
        self._chunk: list[str] = []
        self._worn: bool | None = None
        self._doubts = 0

    def feed(self, block: Block) -> list[Event]:
        check_colors(block)
        if not len(block.values):
            return []
        self._rate_hz = block.rate_hz
        fault = "no_face" if block.lead_off else block.fault
        self._fault = fault if not fault or fault in _FAULTS else "samples_missing"
        events: list[Event] = []
        if self._fault:
            self._restart()
        if self._fault or not self._reason:
            events += self._say(block.t, Pulse(self._fault or "settling"))
        for colors, tick in self._steps.cut(block):
            self._keep(colors)
            if tick is not None:
                events += self._step(tick)
        return events

    def interrupt(self, resumed: Block) -> list[Event]:
        self._restart()
        self._steps.interrupt(resumed)
        return self._say(self._steps.end, Pulse("settling")) if self._reason == "pulse" else []

    def finish(self) -> list[Event]:
        events = self._step(self._steps.end) if self._steps.since_tick_s * self._rate_hz > 0.5 else []
        if self._chunk:
            events.append(Wear(self._steps.end, "error", self._worn, "samples_missing"))
        return events

    def _restart(self) -> None:
        self._reader, self._unread, self._last_good = None, [], None

    def _keep(self, colors: Floats) -> None:
        if self._fault:
            return
        for color in colors:
            if abs(color).max() < 1e9:  # which NaN is not
                self._last_good, self._missing = color, 0
            else:
                self._missing += 1
                if self._missing > _MOST_MISSING_S * self._rate_hz:
                    self._restart()
            if self._last_good is not None:
                self._unread.append(self._last_good)

    def _step(self, t: float) -> list[Event]:
        if self._unread:
            if self._reader is None or abs(self._reader.rate_hz / self._rate_hz - 1) > 0.05:
                self._reader = PulseReader(self._rate_hz, self._finger)
            self._reader.rate_hz = self._rate_hz  # a measured rate wanders
            self._reader.extend(np.array(self._unread))
            self._unread = []
        idle = self._fault or ("samples_missing" if self._missing else "settling")
        pulse = self._reader.read() if self._reader else Pulse(idle)
        events = [*self._say(t, pulse), HeartRate(t, pulse.bpm and round(pulse.bpm, 1))]
        self._chunk.append(pulse.reason)
        if len(self._chunk) == _STEPS_PER_CHUNK:
            events.append(self._judge_chunk(t))
        return events

    def _say(self, t: float, pulse: Pulse) -> list[Event]:
        if pulse.reason == self._reason:
            return []
        self._reason = pulse.reason
        state, _, hint = _MEANINGS[pulse.reason]
        return [Quality(t, round(pulse.score, 2), state, hint)]

    def _judge_chunk(self, t: float) -> Wear:
        """Worn means that a living pulse is in view. One doubtful chunk changes nothing; two end a "yes"."""
        reasons = Counter(reason for reason in reversed(self._chunk) if reason != "settling")
        reason = reasons.most_common(1)[0][0] if reasons else "settling"
        state = _MEANINGS[reason][1]
        self._chunk = []
        self._doubts = 0 if state in ("wear", "non-wear") else self._doubts + 1
        if not self._doubts:
            self._worn = state == "wear"
        elif self._doubts > 1:
            self._worn = None
        return Wear(t, state, self._worn, "unclear" if reason == "unclear_face" else reason)


def check_colors(block: Block) -> None:
    """Raise `SignalRefusedError` unless a pulse can be looked for in this block."""
    if block.values.ndim != 2 or block.values.shape[1] != 3:
        raise SignalRefusedError("A camera signal needs three columns: red, green and blue.")
    if not _SLOWEST_HZ <= block.rate_hz <= _FASTEST_HZ:
        raise SignalRefusedError(
            f"A camera signal at {block.rate_hz:g} Hz cannot be used: "
            f"it needs {_SLOWEST_HZ:g} to {_FASTEST_HZ:g} Hz."
        )
