"""Hearts drawn as sums of bell curves: what simulators make, and shapes that few of the recordings hold."""

import numpy as np

from processors.blocks import Floats

RATE_HZ = 250

_BEFORE = 100
_LAGS_S = np.arange(-_BEFORE, 175) / RATE_HZ


def draw_heart(rng: np.random.Generator) -> tuple[Floats, Floats]:
    """About 14 s of samples, and the times of their beats. Some hearts have early beats of another shape."""
    rr_s = float(np.exp(rng.uniform(np.log(0.195), np.log(2.2))))
    root_rr = np.sqrt(min(rr_s, 1.2)) if rr_s < 0.55 or rng.random() < 0.7 else 1.0
    if rr_s < 0.3 and rng.random() < 0.6:  # an infant's waves are shorter than the square root rule says
        root_rr *= rng.uniform(0.65, 1)
    usual = _wide(rng, root_rr) if rr_s > 0.38 and rng.random() < 0.45 else _narrow(rng, root_rr)
    ectopic = _wide(rng, root_rr) * rng.uniform(0.5, 2.5) * rng.choice((-1, 1))
    count = int(14 / rr_s)
    unevenness = (0.12 if rr_s > 0.3 else 0.03) * rng.random() ** 3
    beats_s = np.cumsum(rr_s * (1 + unevenness * rng.normal(size=count)))
    early = rng.random(count) < (rng.uniform(0.1, 0.5) if rr_s > 0.55 and rng.random() < 0.5 else 0)
    places = ((beats_s - early * rr_s * rng.uniform(0.1, 0.4)) * RATE_HZ).astype(int)
    values = np.zeros(places.max() + len(_LAGS_S))
    for place, is_early in zip(places, early, strict=True):
        values[place : place + len(_LAGS_S)] += ectopic if is_early else usual
    return values[_BEFORE:], np.sort(places) / RATE_HZ


def _bell(delay_s: float, width_s: float) -> Floats:
    return np.exp(-0.5 * ((_LAGS_S - delay_s) / width_s) ** 2)


def _narrow(rng: np.random.Generator, root_rr: float) -> Floats:
    uniform, width = rng.uniform, rng.uniform(0.006, 0.02 if root_rr > 0.55 else 0.013)
    shape = _bell(0, width)
    if rng.random() < 0.3:  # the plainest test signals have nothing but the R wave
        return shape if rng.random() < 0.7 else np.clip(1 - np.abs(_LAGS_S) / (2.5 * width), 0, 1)
    for height, delay, spread in (
        (uniform(0, 0.25), -uniform(0.13, 0.22) * root_rr, uniform(0.015, 0.035)),
        (-uniform(0, 0.25), -uniform(2, 3.5) * width, width),
        (-uniform(0, 0.6), uniform(2, 3.5) * width, width),
        (uniform(-0.3, 0.7), uniform(0.2, 0.34) * root_rr, uniform(0.035, 0.07) * root_rr),
    ):
        shape += (rng.random() < 0.9) * height * _bell(delay, spread)
    return shape


def _wide(rng: np.random.Generator, root_rr: float) -> Floats:
    """A ventricular, blocked or paced beat: a broad, notched QRS, and a T wave that mostly opposes it."""
    uniform = rng.uniform
    qrs = _bell(0, uniform(0.015, 0.035))
    for _ in range(rng.integers(1, 4)):
        qrs += uniform(-0.6, 0.7) * _bell(uniform(-0.06, 0.08), uniform(0.008, 0.03))
    peak = int(np.abs(qrs).argmax())
    shape: Floats = np.roll(qrs / qrs[peak], _BEFORE - peak)
    shape += uniform(-0.8, 0.2) * _bell(uniform(0.24, 0.36) * root_rr, uniform(0.05, 0.09) * root_rr)
    shape += uniform(-0.3, 0.5) * _bell(uniform(0.08, 0.13), 0.045)
    shape += (rng.random() < 0.5) * uniform(-0.2, 0.2) * _bell(-uniform(0.17, 0.27) * root_rr, 0.025)
    shape += (rng.random() < 0.2) * uniform(-3, 3) * _bell(-uniform(0.04, 0.09), 0.002)
    return shape
