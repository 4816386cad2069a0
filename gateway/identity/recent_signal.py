"""The latest unbroken run of one signal."""

from collections import deque

import numpy as np

from processors.blocks import Block, Floats


class RecentSignal:
    """Holds a little over `keep_s` seconds. Lost samples or a lead that is off start it again."""

    def __init__(self, keep_s: float) -> None:
        self.seconds = 0.0
        self._keep_s = keep_s
        self._blocks: deque[Block] = deque()

    def add(self, block: Block) -> bool:
        """False if this broke the run."""
        last = self._blocks[-1] if self._blocks else None
        joins = not block.lead_off and (
            last is None or (block.seq == last.seq + 1 and block.starts_at(last.end))
        )
        if not joins:
            self.clear()
        if not block.lead_off:
            self._blocks.append(block)
            self.seconds += _duration(block)
            while self.seconds - _duration(self._blocks[0]) >= self._keep_s:
                self.seconds -= _duration(self._blocks.popleft())
        return joins

    def clear(self) -> None:
        self._blocks.clear()
        self.seconds = 0.0

    @property
    def t(self) -> float:
        return self._blocks[0].t

    @property
    def last(self) -> Block:
        return self._blocks[-1]

    def signal(self) -> tuple[Floats, float]:
        """The samples, and their mean rate."""
        values = np.concatenate([block.values for block in self._blocks])
        return values, len(values) / self.seconds


def _duration(block: Block) -> float:
    return len(block.values) / block.rate_hz
