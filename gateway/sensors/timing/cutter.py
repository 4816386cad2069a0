"""Cuts one signal into blocks that join, while their time is steered toward the truth."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gateway.common.readings import Samples
from processors.blocks import BLOCK_S, Block

# Steering stretches beat intervals by this share at most, and closes an error over about this time.
_MAX_SLEW = 0.004
_STEER_S = 10.0
# An error this large is no drift. Time jumps, and the processors report a gap.
_JUMP_S = 1.0
_SHORTEST_BLOCK_S = 0.7 * BLOCK_S


class BlockCutter:
    """`emit` gets each block, stamped on the clock of the `t` that is passed in, plus `offset_s()`."""

    def __init__(
        self, device: str, emit: Callable[[Block], None], offset_s: Callable[[], float] = lambda: 0.0
    ) -> None:
        self.end_t: float | None = None  # when the next sample is due
        self._device = device
        self._emit = emit
        self._offset_s = offset_s
        self._seq = 0
        self._pending: list[Samples] = []
        self._count = 0
        self._start_t = 0.0
        self._rate_hz = 0.0

    def add(self, samples: Samples, t: float, rate_hz: float) -> None:
        """Append samples whose first is believed to belong at `t`."""
        if self.end_t is None or abs(t - self.end_t) > _JUMP_S:
            self.flush()
            self.end_t = t
        if self._pending and _flags(samples) != _flags(self._pending[0]):
            self.flush()
        length_s = len(samples.values) / rate_hz
        if not self._pending:
            slew = min(max((t - self.end_t) / _STEER_S, -_MAX_SLEW), _MAX_SLEW)
            self._start_t, self._rate_hz = self.end_t + slew * BLOCK_S, rate_hz
        self._pending.append(samples)
        self._count += len(samples.values)
        self.end_t = self._start_t + self._count / self._rate_hz
        if self._count / self._rate_hz >= _SHORTEST_BLOCK_S or length_s >= _SHORTEST_BLOCK_S:
            self.flush()

    def fill(self, mark: Samples, until_t: float, rate_hz: float) -> None:
        """Keep the time up to `until_t` with samples that are flagged like `mark`."""
        from_t = until_t if self.end_t is None else self.end_t
        if (count := round((until_t - from_t) * rate_hz)) > 0 or self.end_t is None:
            self.add(replace(mark, values=np.zeros(max(count, 1))), from_t, rate_hz)

    def skip(self, missing_s: float) -> None:
        """Samples were lost. A loss too short to show in the blocks' times shows in their numbers."""
        self.flush()
        if self.end_t is not None:
            self.end_t += missing_s
            if missing_s < max(0.025, 2 / self._rate_hz):
                self._seq += 1

    def flush(self) -> None:
        if not self._pending:
            return
        first = self._pending[0]
        values = (
            first.values if len(self._pending) == 1 else np.concatenate([s.values for s in self._pending])
        )
        self._pending, self._count = [], 0
        parts = min(max(1, round(len(values) / self._rate_hz / BLOCK_S)), len(values))
        for part in range(parts):
            start, stop = len(values) * part // parts, len(values) * (part + 1) // parts
            t = self._start_t + start / self._rate_hz + self._offset_s()
            self._emit(Block(self._device, first.signal, self._seq, t, self._rate_hz, first.unit,
                             values[start:stop], first.lead_off, first.fault))  # fmt: skip
            self._seq += 1


def _flags(samples: Samples) -> tuple[bool, str, str]:
    return samples.lead_off, samples.fault, samples.unit
