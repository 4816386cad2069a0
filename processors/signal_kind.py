"""Tells an ECG from a PPG, and both from everything else, by the samples alone.

A small convolutional network, made by `training.signal_kind`, judges windows of a few seconds. It sees each
one both ways up and without its offset and scale. It runs on NumPy, so it adds nothing to the start time.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from processors.blocks import Floats

Kind = Literal["ecg", "ppg"]

WEIGHTS = Path(__file__).with_name("signal_kind.npz")
WINDOW_S = 6.0
MIN_S = 4.0
MIN_RATE_HZ = 8.0
GRID_HZ = 100
STRIDES = (2, 2, 2, 2, 2, 1)

_MAX_WINDOWS = 24
_MIN_LEVELS = 4  # a trigger or a flag has fewer
_MAX_ONE_WAY = 0.97  # of the steps of a counter or a clock, which may wrap
_MAX_MISSING = 0.25
_ENOUGH = 0.6
_BAND_HZ = (0.5, 35.0)
_EDGES_HZ = np.array([0, 0.3, 0.55, 0.9, 1.4, 2.1, 3.2, 5, 8, 13, 20, 30])
_BEAT_LAGS = slice(round(0.25 * GRID_HZ), round(2.2 * GRID_HZ))


class Verdict(NamedTuple):
    kind: Kind | None  # None for no heart, or too little signal to tell
    score: float  # from 0 to 1: how much it looks like a heart's. It ranks the columns of one source.


def signal_kind(values: Floats, rate_hz: float) -> Verdict:
    """Needs `MIN_S` of samples; missing ones are NaN. A heart in a third of a recording is enough.

    Its cost is bounded, since a long recording is judged by windows spread over it.
    """
    if not MIN_RATE_HZ <= rate_hz <= len(values) / MIN_S:
        return Verdict(None, 0.0)
    size = min(len(values), round(WINDOW_S * rate_hz))
    count = min(_MAX_WINDOWS, 1 + int(np.ceil(3 * (len(values) - size) / size)))
    starts = np.linspace(0, len(values) - size, count).astype(int)
    chances = np.array([_chances(values[start : start + size], rate_hz) for start in starts])
    # Windows overlap, so a short recording needs most of them: one stretch of noise may look like a pulse.
    best = np.sort(chances, axis=0)[-max(min(count, 4), count // 3) :].mean(axis=0)
    ecg, ppg = chances.sum(axis=0)
    kind: Kind = "ecg" if ecg >= ppg else "ppg"
    score = float(best[0 if kind == "ecg" else 1])
    return Verdict(kind if score >= _ENOUGH else None, score)


def may_vary_like_a_heart(values: Floats) -> bool:
    """False for a constant, a flag, a counter or a clock."""
    known = values[np.isfinite(values)]
    if len(np.unique(known)) < _MIN_LEVELS:
        return False
    steps = np.diff(known)
    return bool(max((steps > 0).sum(), (steps < 0).sum()) < _MAX_ONE_WAY * np.count_nonzero(steps))


def describe(window: Floats, rate_hz: float) -> tuple[Floats, Floats] | None:
    """What the network sees: the wave and its slope, then its spectrum and how well it repeats."""
    window = np.asarray(window, np.float64)
    known = np.isfinite(window)
    if known.mean() < 1 - _MAX_MISSING or not may_vary_like_a_heart(window):
        return None
    places = np.linspace(-1, 1, len(window))
    window = np.interp(places, places[known], window[known] / np.abs(window[known]).max())
    window -= np.polyval(np.polyfit(places, window, 4), places)  # a slow wave can dwarf the pulse
    count = round(len(window) / rate_hz * GRID_HZ)
    spectrum = np.fft.rfft(np.concatenate([window, window[::-1]]))[: count + 1]  # mirrored, so no edge
    hz = np.arange(len(spectrum)) * rate_hz / (2 * len(window))
    power = np.histogram(hz, _EDGES_HZ, weights=np.abs(spectrum) ** 2)[0]
    low, high = (hz / _BAND_HZ[0]) ** 4, (hz / _BAND_HZ[1]) ** 12
    wave = np.fft.irfft(spectrum * low / (1 + low) / (1 + high), 2 * count)[:count]
    slope = np.gradient(wave)
    if not slope.std() > 0:
        return None
    repeats = [_repetition(each) for each in (wave, slope, np.abs(slope))]
    shares = np.log10(power / power.sum() + 1e-5) / 2 + 1
    return np.stack([wave / wave.std(), slope / slope.std()]), np.concatenate([shares, 2 * np.array(repeats)])


def _repetition(wave: Floats) -> float:
    """The highest autocorrelation at the interval of a heartbeat, after it has first fallen to zero."""
    alike = np.fft.irfft(np.abs(np.fft.rfft(wave - wave.mean(), 2 * len(wave))) ** 2)[: _BEAT_LAGS.stop]
    fallen = np.minimum.accumulate(alike) <= 0
    return float((alike * fallen)[_BEAT_LAGS].max() / alike[0])


def _chances(window: Floats, rate_hz: float) -> Floats:
    """Of an ECG, and of a PPG."""
    described = describe(window, rate_hz)
    if described is None:
        return np.zeros(2)
    waves, summary = described
    logits = (_network(waves, summary) + _network(-waves, summary)) / 2
    odds = np.exp(logits - logits.max())
    chances: Floats = odds[:2] / odds.sum()
    return chances


def _network(waves: Floats, summary: Floats) -> Floats:
    weights = _weights()
    for layer, stride in enumerate(STRIDES):
        kernel = weights[f"kernel_{layer}"]
        half = kernel.shape[2] // 2
        around = sliding_window_view(np.pad(waves, ((0, 0), (half, half))), kernel.shape[2], axis=1)
        mixed = np.tensordot(kernel, around[:, ::stride], ((1, 2), (0, 2)))
        waves = np.maximum(mixed + weights[f"bias_{layer}"][:, None], 0)
    pooled = np.concatenate([waves.mean(axis=1), waves.std(axis=1), summary])
    hidden = np.maximum(weights["hidden"] @ pooled + weights["hidden_bias"], 0)
    logits: Floats = weights["out"] @ hidden + weights["out_bias"]
    return logits


@cache
def _weights() -> Mapping[str, Floats]:
    with np.load(WEIGHTS) as stored:
        return {name: stored[name].astype(np.float64) for name in stored.files}
