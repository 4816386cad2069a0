"""Reads a pulse from the last few seconds of a camera's colors.

It stays apart from `processors.ppg`, whose networks judge a pulse by a shape that a face does not show.
"""

from dataclasses import dataclass, field

import numpy as np

from processors.blocks import Floats
from processors.camera.beats import find_beats
from processors.camera.face import FaceReader
from processors.camera.pos import Pos
from processors.camera.rhythm import RhythmFinder, spectrum
from processors.camera.scene import is_clipped, is_dark, is_fingertip
from processors.ppg.waveform import RATE_HZ, without_jumps
from processors.resampling import resample

WINDOW_S = 8.0
SHORTEST_S = 6.0

_CLEAR_BEATS = 0.74  # a `Beats.score` that noise does not reach
_FAIR_BEATS = 0.6  # enough when it goes on from a clear one
_FAIR_CHANGE = 0.15
_FLAT_COUNTS = 0.02


@dataclass(frozen=True, slots=True, eq=False)
class Pulse:
    """`reason` is "pulse" when there is a rate. `wave` has the colors' rate, and rises with blood volume."""

    reason: str
    bpm: float | None = None
    score: float = 0.0
    wave: Floats = field(default_factory=lambda: np.empty(0))


class PulseReader:
    """Serves one unbroken run of colors. With `finger` None, the colors tell a fingertip from a face."""

    def __init__(self, rate_hz: float, finger: bool | None) -> None:
        self.rate_hz = rate_hz
        self._finger = finger
        self._pos = Pos(rate_hz, keep=round(WINDOW_S * rate_hz))
        self._face_reader, self._finger_rhythm = FaceReader(), RhythmFinder()
        self._last_bpm: float | None = None

    def extend(self, colors: Floats) -> None:
        self._pos.extend(colors)

    def read(self) -> Pulse:
        """Call it every 2 s, since a weak pulse is found by its lasting."""
        colors = self._pos.colors
        if len(colors) < self.rate_hz:
            return Pulse("settling")
        now = np.median(colors[-round(self.rate_hz) :], axis=0)
        finger = is_fingertip(np.median(colors, axis=0)) if self._finger is None else self._finger
        if not finger and is_dark(now):
            pulse = Pulse("too_dark")
        elif is_clipped(now):
            pulse = Pulse("too_bright")
        elif finger and now[0] < 1.2 * now[1:].max():
            pulse = Pulse("no_finger")
        elif len(colors) < round(SHORTEST_S * self.rate_hz):
            pulse = Pulse("settling")
        elif np.ptp(colors[-round(3 * self.rate_hz) :], axis=0).max() < _FLAT_COUNTS:
            pulse = Pulse("flat")
        else:
            count = round(len(colors) / self.rate_hz * RATE_HZ)
            pulse = self._fingertip(colors, count) if finger else self._face(colors, count)
            if pulse.bpm is None and len(colors) < (WINDOW_S - 0.5) * self.rate_hz:
                pulse = Pulse("settling")
        self._last_bpm = pulse.bpm
        return pulse

    def _face(self, colors: Floats, count: int) -> Pulse:
        found = self._face_reader.read(colors, self._pos.pulse, count)
        return Pulse("pulse", found[0].bpm, found[0].score, found[1]) if found else Pulse("unclear_face")

    def _fingertip(self, colors: Floats, count: int) -> Pulse:
        """Phones differ in which colors are clipped or black, so the clearest one is used."""
        moving = -colors.T[np.ptp(colors, axis=0) >= _FLAT_COUNTS]
        waves = [without_jumps(resample(color, count)) for color in moving]
        # The color that swings most is the best bet for a weak pulse. All of them get a say on a clear one.
        widest = int(np.argmax([np.median(abs(np.diff(wave))) for wave in waves]))
        rhythm = self._finger_rhythm.update(np.square(abs(spectrum(waves[widest]))))
        found = [(beats, moving[index]) for index, wave in enumerate(waves) if (beats := find_beats(wave))]
        if found:
            beats, color = max(found, key=lambda pair: pair[0].score)
            expected = rhythm.bpm if rhythm else self._last_bpm
            goes_on = expected is not None and abs(beats.bpm / expected - 1) < _FAIR_CHANGE
            if beats.score >= (_FAIR_BEATS if goes_on else _CLEAR_BEATS):
                return Pulse("pulse", beats.bpm, beats.score, color)
        return Pulse("pulse", rhythm.bpm, 0.5, moving[widest]) if rhythm else Pulse("unclear")
