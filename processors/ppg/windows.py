"""Cuts a PPG and its companions into windows on one clock, however their blocks arrive."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from statistics import median

import numpy as np

from processors.blocks import Block, Floats, Signal
from processors.chain import SignalRefusedError
from processors.ppg.history import EPSILON_S, MAX_OVERLAP_S, EvenSamples, History
from processors.ppg.waveform import RATE_HZ, without_jumps
from processors.resampling import resample

STEP_S = 2.0
RECENT_S = 8.0
CHUNK_S = 12.0
MIN_GOOD_CHUNK_S = 0.9 * CHUNK_S

_MIN_GOOD_S = 5.5  # less signal than this is not judged
_RATES_HZ = (10, 2000)
_RATE_SLACK = 1.05  # a measured rate wanders
_MAX_GAP_S = 30.0
_STEPS_A_CHUNK = round(CHUNK_S / STEP_S)
_COMPANIONS: tuple[Signal, ...] = ("acc", "temp", "eda")
# A companion has stopped once it trails the PPG by this long, and by more than this many blocks.
_PATIENCE_S = 14.0  # a watch may send 12 s of PPG, and only then the same 12 s of acceleration
_PATIENCE_BLOCKS = 4
_FIRST_PATIENCE_S = (5.0, 22.0)  # the shortest and longest wait for a companion that has never been seen
_MAX_LEAD_S = 120.0
_RAIL_SHARE = 0.35


@dataclass(frozen=True, slots=True, eq=False)
class Window:
    """What the sensors saw up to `t`. `ppg` and the three rows of `acc` are at `RATE_HZ`."""

    t: float
    ppg: Floats  # starts from zero; empty if too little of the window is good
    good_s: float
    lead_off: bool = False
    fault: str = ""
    saturated: bool = False
    acc: Floats | None = None
    temp_c: float | None = None
    eda_us: float | None = None
    ppg_t: float = 0.0  # of the first value
    sample_s: float = 1 / RATE_HZ  # exactly, since a window holds a whole number of samples
    bridged: Floats = field(default_factory=lambda: np.zeros(0))  # the places in `ppg` of lost samples
    motion_g: list[float] = field(init=False)  # the standard deviation of each row of `acc`

    def __post_init__(self) -> None:
        object.__setattr__(self, "motion_g", [] if self.acc is None else _deviations(self.acc))


@dataclass(frozen=True, slots=True)
class Step:
    """The last 8 s, and the last 12 s if a chunk ends here."""

    recent: Window
    chunk: Window | None


class Windows:
    """Gives a step for every 2 s from the first PPG sample, once the companions have caught up with it."""

    def __init__(self, expects: tuple[Signal, ...] = ()) -> None:
        self._expects = expects
        self._ppg = History()
        self._companions: dict[Signal, History] = {}
        self._origin: float | None = None
        self._newest_t = 0.0
        self._done = 0

    def continues_with(self, block: Block) -> bool:
        """False after a long gap or a clock set back, when nothing known before `block` still holds."""
        return self._origin is None or -MAX_OVERLAP_S <= block.t - self._ppg.end <= _MAX_GAP_S

    def feed(self, block: Block) -> Iterator[Step]:
        """Raises `SignalRefusedError` for a PPG at a rate that cannot be processed."""
        if block.signal == "ppg":
            low, high = _RATES_HZ
            if not low / _RATE_SLACK <= block.rate_hz <= high * _RATE_SLACK:
                raise SignalRefusedError(
                    f"A PPG at {block.rate_hz:.4g} Hz cannot be processed: it must be {low} to {high:,} Hz."
                )
            self._origin = block.t if self._origin is None else self._origin
            self._newest_t = block.t
            self._ppg.add(block)
        elif block.signal in _COMPANIONS:
            history = self._companions.setdefault(block.signal, History())
            history.add(block)
            history.forget_before(block.t - max(_MAX_LEAD_S, _PATIENCE_BLOCKS * history.block_s))
        return self._steps(wait=True)

    def finish(self) -> Iterator[Step]:
        """Gives the rest, up to the last PPG sample. The next PPG block starts a new count."""
        yield from self._steps(wait=False)
        if self._origin is not None:
            since_step_s = self._ppg.end - self._origin - self._done * STEP_S
            since_chunk_s = since_step_s + self._done % _STEPS_A_CHUNK * STEP_S
            if since_chunk_s > EPSILON_S:
                chunk = self._window(self._ppg.end, since_chunk_s) if since_chunk_s >= 1.0 else None
                yield Step(self._window(self._ppg.end, RECENT_S), chunk)
        self._ppg, self._origin, self._done = History(), None, 0

    def _steps(self, wait: bool) -> Iterator[Step]:
        while self._origin is not None:
            t = self._origin + (self._done + 1) * STEP_S
            if t > self._ppg.end + EPSILON_S or (wait and self._awaits_companion(t, self._origin)):
                return
            self._done += 1
            chunk = self._window(t, CHUNK_S) if self._done % _STEPS_A_CHUNK == 0 else None
            step = Step(self._window(t, RECENT_S), chunk)
            for history in (self._ppg, *self._companions.values()):
                history.forget_before(t - CHUNK_S)
            yield step

    def _awaits_companion(self, t: float, origin: float) -> bool:
        for history in self._companions.values():
            patience_s = max(_PATIENCE_S, _PATIENCE_BLOCKS * max(history.block_s, self._ppg.block_s))
            if history.end < t - EPSILON_S and self._newest_t - history.end <= patience_s:
                return True
        shortest_s, longest_s = _FIRST_PATIENCE_S
        patience_s = min(max(shortest_s, _PATIENCE_BLOCKS * self._ppg.block_s), longest_s)
        unseen = any(signal not in self._companions for signal in self._expects)
        return unseen and self._newest_t - origin <= patience_s

    def _window(self, t: float, span_s: float) -> Window:
        ppg = self._ppg.between(t - span_s, t)
        lead_off = ppg.lead_off_s > ppg.good_s
        if ppg.good_s < max(_MIN_GOOD_S, 0.85 * ppg.duration_s):
            return Window(t, np.zeros(0), ppg.good_s, lead_off, ppg.fault)
        count = round(ppg.duration_s * RATE_HZ)
        acc, temp, eda = (self._companion(signal, t, ppg.duration_s) for signal in _COMPANIONS)
        return Window(
            t,
            resample(without_jumps(ppg.values), count),
            ppg.good_s,
            lead_off,
            ppg.fault,
            saturated=_on_a_rail(ppg.values),
            acc=None if acc is None else resample(acc.values, count).T,
            temp_c=None if temp is None else median(temp.values.tolist()),
            eda_us=None if eda is None else median(eda.values.tolist()),
            ppg_t=ppg.t + ppg.duration_s * (1 / count - 1 / len(ppg.values)) / 2,
            sample_s=ppg.duration_s / count,
            bridged=ppg.bridged * count / len(ppg.values),
        )

    def _companion(self, signal: Signal, t: float, span_s: float) -> EvenSamples | None:
        if signal not in self._companions:
            return None
        segment = self._companions[signal].between(t - span_s, t)
        return segment if segment.good_s >= 0.85 * span_s else None


def _deviations(rows: Floats) -> list[float]:
    centered = rows - rows.sum(axis=1, keepdims=True) / rows.shape[1]
    return [math.sqrt(power / rows.shape[1]) for power in np.vecdot(centered, centered).tolist()]


def _on_a_rail(values: Floats) -> bool:
    """Whether the signal is pinned at an extreme for long, though it has many levels elsewhere."""
    pinned = max(np.count_nonzero(values == values[at]) for at in (values.argmin(), values.argmax()))
    return bool(pinned > _RAIL_SHARE * len(values) and len(np.unique(values)) > 16)
