"""The processor of a device's own wear flag, such as a watch's off-body sensor or a strap's contact."""

import math

from processors.blocks import Block
from processors.events import Event, Wear
from processors.profiles import Profile

_REPEAT_S = 12.0  # as often as the other chains give their verdicts


class WornFlagChain:
    """Takes `worn`, one 0 or 1 a block. It speaks at each change, and repeats itself once a chunk."""

    def __init__(self, profile: Profile) -> None:
        self._last = Wear(-math.inf, "invalid", None, "settling")

    def feed(self, block: Block) -> list[Event]:
        if math.isnan(flag := float(block.values[-1])):
            return []
        if bool(flag) is self._last.worn and 0 <= block.t - self._last.t < _REPEAT_S:
            return []
        self._last = Wear(block.t, "wear" if flag else "non-wear", bool(flag), "device_flag")
        return [self._last]

    def interrupt(self, resumed: Block) -> list[Event]:
        return []

    def finish(self) -> list[Event]:
        return []
