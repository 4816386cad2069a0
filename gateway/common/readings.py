"""What a sensor says, before it has a place on the gateway's clock."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from processors.blocks import Floats, Signal


@dataclass(frozen=True, slots=True, eq=False)
class Samples:
    """Consecutive samples of one signal. See `Block` for `unit`, `lead_off` and `fault`. It is public."""

    signal: Signal
    values: Floats
    unit: str
    declared_rate_hz: float | None = None  # what the device claims; the measured rate wins over a wrong one
    device_t: float | None = None  # the first sample on the device's own clock, in seconds from any origin
    lost: int = 0  # samples known to be missing before these
    lead_off: bool = False
    fault: str = ""
    untimed: bool = False  # lead-off marks that come at a pace of their own, so their count measures no time
    # The rate by the device's own clock, as far as it is known. With it `device_t` is trusted, and no rate is
    # measured from arrivals. Give it only for a clock that is right to about 0.05%, as a crystal is.
    device_rate_hz: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", np.asarray(self.values, np.float64))


@dataclass(frozen=True, slots=True)
class Battery:
    percent: int


Reading = Samples | Battery


class Decoder(Protocol):
    """Reads a byte stream, however it is cut, and finds the next frame after garbage."""

    dropped_bytes: int

    def feed(self, data: bytes) -> list[Reading]: ...
