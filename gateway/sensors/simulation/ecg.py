"""Lead I ECG of made-up people."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gateway.sensors.simulation.generator import BeatGenerator, hump
from gateway.sensors.simulation.seeds import Name, generator_of
from processors.blocks import Floats

_OFFSETS_S = np.arange(-350, 900) / 1000
_QT_EXPONENT = 0.4  # between Fridericia's 1/3 and Bazett's 1/2
_NOISE_MV = 0.008
_WANDER_MV = 0.04


@dataclass(frozen=True, slots=True)
class _Hump:
    height_mv: float
    peak_s: float
    rise_s: float
    fall_s: float


@dataclass(frozen=True, slots=True, eq=False)
class _Morphology:
    """A beat at 60 bpm, in the three parts that follow the rate differently."""

    atrial: Floats
    qrs: Floats
    recovery: Floats


class EcgGenerator(BeatGenerator):
    """A resting ECG in mV, with breathing and a little noise."""

    def __init__(
        self,
        person: Name,
        *,
        rate_hz: float = 250.0,
        bpm: float = 70.0,
        seed: Name | None = None,
        start_t: float = 0.0,
    ) -> None:
        super().__init__(person, rate_hz, bpm, seed, start_t)
        self._noise = generator_of(self.seed, "ecg noise")
        self._beat_noise = generator_of(self.seed, "ecg beats")

    def read(self, count: int) -> Floats:
        t, beats = self._advance(count)
        breath = self._heart.breath(t)
        return beats * (1 - 0.04 * breath) + _WANDER_MV * breath + self._noise.normal(0, _NOISE_MV, count)

    def _wave(self, rr_s: float) -> tuple[Floats, Floats]:
        shape = _morphology(str(self.person))
        # QT follows the prevailing rate more than the last interval, and lengthens little below 50 bpm.
        cycle_s = min(1.3, 0.8 * 60 / self.bpm + 0.2 * rr_s)
        atrial = np.interp(_OFFSETS_S, _OFFSETS_S * cycle_s**0.15, shape.atrial)
        recovery = np.interp(_OFFSETS_S, _OFFSETS_S * cycle_s**_QT_EXPONENT, shape.recovery)
        p_gain, t_gain = self._beat_noise.normal(1, 0.02, 2)
        return _OFFSETS_S, p_gain * atrial + shape.qrs + t_gain * recovery


@lru_cache(maxsize=256)
def _morphology(person: str) -> _Morphology:
    """Heights and times are drawn from the ranges of healthy adults."""
    draw = generator_of(person, "ecg morphology").uniform
    r_mv = draw(0.5, 1.3)
    rise_s, fall_s = draw(0.006, 0.014), draw(0.005, 0.012)
    s_t = fall_s * draw(1.9, 2.8) + draw(0, 0.008)
    qrs = [
        _Hump(-r_mv * draw(0, 0.5) ** 2, -rise_s * draw(2.0, 2.7), draw(0.005, 0.009), 0.006),
        _Hump(r_mv, 0.0, rise_s, fall_s),
        _Hump(r_mv * draw(0, 0.5) ** 2, draw(-0.022, 0.022), 0.006, 0.006),  # a slur on either flank
        _Hump(-r_mv * draw(0.1, 0.8) ** 2, s_t, draw(0.005, 0.008), draw(0.006, 0.02)),
        _Hump(r_mv * draw(-0.06, 0.08), s_t + draw(0.018, 0.03), 0.008, 0.012),  # the J wave
    ]
    p_t, p_mv, p_width_s = draw(-0.185, -0.11), draw(0.04, 0.12), draw(0.011, 0.019)
    atrial = [
        _Hump(p_mv * draw(0.2, 1.0), p_t - draw(0.015, 0.035), p_width_s, p_width_s),  # the right atrium
        _Hump(p_mv, p_t, p_width_s, p_width_s * draw(0.7, 1.1)),
        _Hump(-p_mv * draw(0, 0.4), p_t + 0.08, 0.025, 0.05),  # their recovery lowers the PR segment
    ]
    t_t, t_mv = draw(0.225, 0.305), r_mv * draw(0.12, 0.5)
    recovery = [
        _Hump(t_mv * draw(-0.15, 0.3), t_t * 0.55, 0.045, 0.06),  # the ST segment
        _Hump(t_mv, t_t, draw(0.036, 0.066), draw(0.024, 0.042)),
        _Hump(t_mv * draw(0, 0.1), t_t + draw(0.15, 0.19), 0.03, 0.04),  # the U wave
    ]
    complex_ = _drawn(qrs)
    top_s = _OFFSETS_S[np.argmax(complex_)]
    return _Morphology(_drawn(atrial), np.interp(_OFFSETS_S + top_s, _OFFSETS_S, complex_), _drawn(recovery))


def _drawn(humps: list[_Hump]) -> Floats:
    parts = [h.height_mv * hump(_OFFSETS_S, h.peak_s, h.rise_s, h.fall_s) for h in humps]
    return np.asarray(np.sum(parts, axis=0), dtype=np.float64)
