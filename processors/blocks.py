"""The block: a short run of one signal, and the only input that processors take."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# `acc` (g) and `rgb` (mean color) have three columns, the others one. `resp` is chest impedance, `temp` is
# skin temperature (degC), `eda` skin conductance (uS). `rr` (ms) and `bpm` come from sensors that find beats
# themselves, and `worn` (0 or 1) is a device's own wear flag.
Signal = Literal["ecg", "ppg", "acc", "resp", "temp", "eda", "rgb", "rr", "bpm", "worn"]
# These are not evenly spaced, so each block holds one value, stamped with its own time.
UNEVEN: tuple[Signal, ...] = ("rr", "bpm", "worn")

BLOCK_S = 0.2

# A block may start this far from where the last one ended before samples count as lost.
_SLACK_SAMPLES = 1.5
_SLACK_S = 0.02


@dataclass(frozen=True, slots=True, eq=False)
class Block:
    """Evenly spaced samples: sample `i` was taken at `t + i / rate_hz`.

    `seq` counts the blocks of one signal of one device. A measured `rate_hz` changes a little from block to
    block. A sample that the sensor marked as bad is NaN. `lead_off` and `fault` hold for the whole block, so
    blocks are cut where either changes; such a block still has values, which only keep the time.
    """

    device: str
    signal: Signal
    seq: int
    t: float
    rate_hz: float
    unit: str  # "mV" where the scale is known, "counts" where it is not
    values: Floats
    lead_off: bool = False
    fault: str = ""  # why the source itself distrusts these samples, such as "no_face"

    @property
    def duration_s(self) -> float:
        return len(self.values) / self.rate_hz

    @property
    def end(self) -> float:
        """When the sample after the last one is due."""
        return self.t + len(self.values) / self.rate_hz

    def starts_at(self, t: float) -> bool:
        """Whether the block carries on from one that ended at `t`, with no sample lost."""
        return abs(self.t - t) <= max(_SLACK_S, _SLACK_SAMPLES / self.rate_hz)

    def part(self, start: int, stop: int | None = None) -> "Block":
        """The samples from `start` up to `stop`, with their own time."""
        return replace(self, t=self.t + start / self.rate_hz, values=self.values[start:stop])


def keep_freed_memory() -> None:
    """For a process that works on long blocks, which would spend a fifth of its time fetching memory anew.

    glibc gives large arrays back to the system. Once it has freed one of this size, it keeps smaller ones.
    """
    np.empty(16 << 20, np.uint8)
