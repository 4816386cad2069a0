"""The bounds of the P wave, the QRS and the T wave of the mean beat, placed by a small network."""

import math
from collections import deque
from pathlib import Path
from statistics import median

import numpy as np

from processors.blocks import Floats
from processors.ecg.grid import HOP_S, RATE_HZ
from processors.ecg.network import MODELS, Stack, load_weights
from processors.events import Waves

WAVE_WEIGHTS = "waves.npz"

LAYERS = ((1, True), (2, True), (4, True), (8, True), (12, True), (1, True))
LAG_FRAMES = sum(dilation for dilation, _ in LAYERS)
WINDOW, STRIDE, FRAMES = 9, 2, 68
LAGS_S = (np.arange((FRAMES - 1) * STRIDE + WINDOW) - 58) / RATE_HZ  # of the mean beat's samples, from R
FRAME_LAGS_S = LAGS_S[WINDOW // 2 :: STRIDE][:FRAMES]

_WINDOWS = STRIDE * np.arange(FRAMES)[:, None] + np.arange(WINDOW)
_KEPT_S = 10.0
_EVERY_S = 30.0
_MIN_BEATS = 3
_ALIKE = 0.85  # correlation of a QRS with the usual one, below which the beat is ectopic or spoiled
_NEAR_FRAMES = 3
_MIN_SURENESS = 0.4


class WaveTracker:
    """Keeps the last 10 s of unbroken signal. Speaks when it first has them, then every 30 s."""

    def __init__(self, models: Path = MODELS) -> None:
        self._models = models
        self._hops: deque[Floats] = deque(maxlen=round(_KEPT_S / HOP_S))
        self._beats: deque[float] = deque(maxlen=50)
        self._t = 0.0
        self._hops_to_go = round(_KEPT_S / HOP_S)
        self._spoken = False

    def add_beat(self, t: float) -> None:
        self._beats.append(t)

    def interrupt(self) -> None:
        self._hops.clear()
        self._beats.clear()

    def step(self, t: float, values: Floats, clean: bool) -> list[Waves]:
        self._hops.append(values)
        self._t = t
        self._hops_to_go -= 1
        if not clean:
            self._beats.clear()
        if self._hops_to_go > 0:
            return []
        events = self._measure()
        self._hops_to_go = round((_EVERY_S if events else _KEPT_S) / HOP_S)
        return events

    def finish(self) -> list[Waves]:
        """A recording too short to have had its turn gets one now."""
        return [] if self._spoken else self._measure()

    def _measure(self) -> list[Waves]:
        if len(self._beats) < _MIN_BEATS or not self._hops:
            return []
        beats_s = np.array(self._beats) - (self._t - len(self._hops) * HOP_S)
        shape, count = mean_beat(np.concatenate(self._hops), beats_s)
        if count < _MIN_BEATS:
            return []
        self._spoken = True
        return [Waves(self._t, count, *bounds_ms(shape, median(np.diff(beats_s).tolist()), self._models))]


def mean_beat(values: Floats, beats_s: Floats, lags_s: Floats = LAGS_S) -> tuple[Floats, int]:
    """The mean of the beats that look alike, and how many they are. `values` are on the chain's grid."""
    places = (beats_s[:, None] + lags_s) * RATE_HZ
    places = places[(places[:, 0] >= 0) & (places[:, -1] <= len(values) - 1)]
    if not len(places):
        return np.zeros(len(lags_s)), 0
    shapes = np.interp(places, np.arange(len(values)), values)
    slopes = np.diff(shapes[:, np.abs(lags_s) < 0.1])
    slopes /= np.sqrt(np.vecdot(slopes, slopes))[:, None] + 1e-30
    likeness = slopes @ slopes.T
    # Rounded, since the two of a pair are alike to the same degree, and round-off must not choose.
    alike = likeness[likeness.sum(axis=1).round(4).argmax()] >= _ALIKE
    return shapes[alike].sum(axis=0) / max(1, alike.sum()), int(alike.sum())


def inputs(shape: Floats, rr_s: float) -> tuple[Floats, Floats]:
    """For each frame, its samples in units of the QRS's height, and its place in the cycle."""
    windows = (shape - shape[0])[_WINDOWS] * (8 / np.ptp(shape[np.abs(LAGS_S) < 0.08]))
    lags = 4 * FRAME_LAGS_S
    return windows, np.column_stack((lags, lags / math.sqrt(min(max(rr_s, 0.3), 1.5)), np.ones(FRAMES)))


def bounds_ms(shape: Floats, rr_s: float, models: Path = MODELS) -> list[float | None]:
    """Onset and end of P, QRS and T. A wave whose bounds are in doubt, or out of order, is left out."""
    weights = load_weights(models / WAVE_WEIGHTS)
    windows, places = inputs(shape, rr_s)
    features = np.zeros((FRAMES + LAG_FRAMES, len(weights.embed)), np.float32)
    features[:FRAMES] = np.column_stack((np.log1p(np.abs(windows @ weights.bank)), places))
    outputs = Stack(weights).step(features[None])[0, LAG_FRAMES:].astype(np.float64)
    chances = np.exp(outputs[:, :6] - outputs[:, :6].max(axis=0))
    chances /= chances.sum(axis=0)
    chances *= np.abs(np.arange(FRAMES)[:, None] - chances.argmax(axis=0)) <= _NEAR_FRAMES
    sureness = chances.sum(axis=0)
    ms = (1000 * FRAME_LAGS_S @ chances / sureness).round().tolist()
    ms[1], ms[4] = min(ms[1], ms[2]), max(ms[4], ms[3])
    present = outputs[:, 6].mean() > 0, True, True  # no P wave in atrial fibrillation
    bounds: list[float | None] = []
    for wave in range(3):
        onset, end = ms[2 * wave : 2 * wave + 2]
        found = present[wave] and onset < end and sureness[2 * wave : 2 * wave + 2].min() > _MIN_SURENESS
        bounds += (onset, end) if found else (None, None)
    return bounds
