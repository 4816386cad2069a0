"""The recent samples of one signal, looked up by time."""

from dataclasses import dataclass, field

import numpy as np

from processors.blocks import Block, Floats

# Times within this of each other are the same, whatever rounding did to them as blocks were cut.
EPSILON_S = 1e-4
MAX_OVERLAP_S = 1.0  # a block that starts earlier than this before the last one ended has another clock

# The longest stretch that is ever looked up. Of a longer gap only this much is marked as missing.
_SPAN_S = 12.0
_MAX_VALUE = 1e100  # anything larger is garbage, and would overflow when squared


@dataclass(frozen=True, slots=True, eq=False)
class EvenSamples:
    """Evenly spaced samples from the first good one to the last, with bad ones between them bridged."""

    values: Floats
    duration_s: float
    good_s: float  # how much of it is not bridged
    lead_off_s: float
    fault: str  # the source's own reason for the newest bad samples, if it gave one
    t: float = 0.0  # of the first value
    bridged: Floats = field(default_factory=lambda: np.zeros(0))  # the places of the values that were bad


class History:
    """Lost samples keep their place in time as bad ones, so nothing is ever spliced."""

    def __init__(self) -> None:
        self.end = -np.inf
        self.block_s = 0.0
        self._blocks: list[Block] = []

    def add(self, block: Block) -> None:
        missing_s = block.t - self.end
        if missing_s < -MAX_OVERLAP_S:
            self._blocks.clear()
        elif self._blocks and missing_s > max(0.02, 0.75 / block.rate_hz):
            count = round(min(missing_s, _SPAN_S) * block.rate_hz)
            lost = np.full((count, *block.values.shape[1:]), np.nan)
            self._blocks.append(Block("", block.signal, 0, self.end, block.rate_hz, "", lost))
        self._blocks.append(block)
        self.end = block.end
        self.block_s = max(block.end - block.t, 0.9 * self.block_s)

    def forget_before(self, t: float) -> None:
        stale = next((i for i, block in enumerate(self._blocks) if block.end > t), len(self._blocks))
        del self._blocks[:stale]

    def between(self, start: float, stop: float) -> EvenSamples:
        parts: list[Floats] = []
        total_s = lead_off_s = first_t = 0.0
        fault = ""
        for block in self._blocks:
            if block.t >= stop:
                break
            first = max(0, -int((block.t - start + EPSILON_S) * block.rate_hz // 1))
            last = max(0, -int((block.t - stop + EPSILON_S) * block.rate_hz // 1))
            part = block.values[first:last]
            if not len(part):
                continue
            first_t = first_t if parts else block.t + first / block.rate_hz
            total_s += len(part) / block.rate_hz
            lead_off_s += block.lead_off * len(part) / block.rate_hz
            fault = block.fault or fault
            parts.append(np.full(part.shape, np.nan) if block.lead_off or block.fault else part)
        values = np.concatenate(parts, dtype=np.float64) if parts else np.zeros(0)
        usable = np.abs(values) < _MAX_VALUE
        good = np.flatnonzero(usable if values.ndim == 1 else usable.all(axis=1))
        if len(good) < 2:
            return EvenSamples(values[:0], 0.0, 0.0, round(lead_off_s, 3), fault)
        step_s = total_s / len(values)
        bridged: Floats = np.zeros(0)
        if len(good) < len(values):
            places = np.arange(good[0], good[-1] + 1)
            bridged = (np.setdiff1d(places, good) - good[0]).astype(np.float64)
            values = np.apply_along_axis(lambda column: np.interp(places, good, column), 0, values[good])
        return EvenSamples(
            values,
            round(len(values) * step_s, 3),
            round(len(good) * step_s, 3),
            round(lead_off_s, 3),
            fault,
            first_t + float(good[0]) * step_s,
            bridged,
        )
