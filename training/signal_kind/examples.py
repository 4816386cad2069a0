"""Windows to learn from, as cheap boards would give them: at any rate, with hum, noise and few levels."""

from collections import defaultdict

import numpy as np
from numpy.random import Generator

from datasets.signal_kind import Trace, for_training
from processors.blocks import Floats
from processors.signal_kind import GRID_HZ, WINDOW_S, describe
from training.signal_kind.drawn import NO_HEART, between, high_passed, noise, pulse

KINDS = ("ecg", "ppg", None)
_RATES_HZ = {
    "ecg": (50, 66, 100, 125, 160, 200, 250, 250),
    "ppg": (12.5, 20, 25, 25, 33, 50, 50, 64, 100, 125, 200),
    None: (12.5, 25, 32, 50, 64, 100, 125, 200, 250),
}
_DRAWN_SHARE = {"ecg": 0.0, "ppg": 0.25, None: 0.6}
# A wrist in motion shows no pulse, and to call that a PPG would teach that noise is one.
_RESTLESS = ("E4 PPG", "Finger camera", "AIST")
_LEAST_REPETITION = 0.35


def examples(count: int, rng: Generator) -> tuple[Floats, Floats, Floats]:
    """Waves, summaries, and positions in `KINDS`."""
    groups: dict[str | None, dict[str, list[Trace]]] = defaultdict(lambda: defaultdict(list))
    for trace in for_training():
        groups[trace.kind][trace.group].append(trace)
    rows: list[tuple[Floats, Floats, int]] = []
    while len(rows) < count:
        label = (0, 1, 2, 2)[len(rows) % 4]
        kind = KINDS[label]
        rate_hz = rng.choice(_RATES_HZ[kind]) * rng.uniform(0.95, 1.05)
        t = np.arange(round(WINDOW_S * rate_hz))
        t = t * WINDOW_S / len(t)
        if rng.random() < _DRAWN_SHARE[kind]:
            values: Floats | None = (pulse if kind else NO_HEART[rng.integers(len(NO_HEART))])(rng, t)
        else:
            traces = groups[kind][rng.choice(list(groups[kind]))]
            values = _window(traces[rng.integers(len(traces))], t, rng)
        if values is None or not values.std() > 0:
            continue
        if kind != "ecg" and rng.random() < (0.4 if kind else 0.1):
            values = high_passed(values, t, between(rng, 0.3, 5))
        described = describe(_through_a_board(values, t, rng), 1 / t[1])
        if described and described[0].shape[1] == WINDOW_S * GRID_HZ:
            rows.append((described[0].astype(np.float32), described[1].astype(np.float32), label))
    waves, summaries, labels = map(np.array, zip(*rows, strict=True))
    return waves, summaries, labels


def _window(trace: Trace, t: Floats, rng: Generator) -> Floats | None:
    """Played slower or faster, and sampled without a filter against aliasing."""
    places = t * trace.rate_hz * between(rng, 0.65, 1.6)
    size = int(places[-1]) + 2
    if size >= len(trace.values):
        return None
    start = rng.integers(len(trace.values) - size)
    values = np.interp(places, np.arange(size), trace.values[start : start + size])
    if trace.group in _RESTLESS:
        described = describe(values, 1 / t[1])
        if described is None or described[1][-3:-1].max() / 2 < _LEAST_REPETITION:
            return None
    return values


def _through_a_board(values: Floats, t: Floats, rng: Generator) -> Floats:
    values = values - np.polyval(np.polyfit(t, values, 1), t)
    values /= values.std() + 1e-12
    if rng.random() < 0.5:
        values += between(rng, 0.01, 0.3) * noise(rng, t, rng.uniform(0, 1))
    if rng.random() < 0.4:
        values += between(rng, 0.2, 3) * np.sin(2 * np.pi * rng.uniform(0.05, 0.4) * t + rng.uniform(0, 7))
    if rng.random() < 0.15:
        values += between(rng, 0.2, 0.8) * min(1, 0.1 / t[1] ** 0.5) * noise(rng, t, 0)
    if rng.random() < 0.3:
        most = 3 if t[1] < 1 / 100 else 0.4
        values += between(rng, 0.05, most) * np.sin(2 * np.pi * rng.choice([50, 60]) * t + rng.uniform(0, 7))
    if rng.random() < 0.1:
        values = np.minimum(values, np.quantile(values, rng.uniform(0.85, 0.99)))
    if rng.random() < 0.15:  # the swell of the vessels, or a sensor that settles
        values += between(rng, 3, 60) * np.sin(2 * np.pi * rng.uniform(0.02, 0.13) * t + rng.uniform(0, 7))
    elif rng.random() < 0.5:
        values = np.round(values / np.ptp(values) * between(rng, 4, 300) + rng.random())
    if rng.random() < 0.1 and t[1] < 1 / 40:  # a logger that reads faster than its sensor
        values = np.repeat(values[::2], 2)[: len(t)]
    return values
