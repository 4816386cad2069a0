"""Puts the mean colors of frames, which come unevenly, on an even grid."""

import math
from collections.abc import Sequence

import numpy as np

from gateway.common.readings import Samples
from processors.blocks import BLOCK_S, Floats

RATE_HZ = 30.0
FAULTS = ("no_face", "two_faces", "too_dark", "motion")

_BLOCK = round(BLOCK_S * RATE_HZ)
_LONGEST_HOLE_S = 1.0
# Below 7 frames a second the top of the pulse band folds down, and looks like a slower pulse.
_SLOWEST_STEP_S = 1 / 7
_STEP_SMOOTHING = 0.1


class ColorGrid:
    """Each sample is the mean, over its own 1/30 s, of the straight lines that join the frames.

    That bridges dropped frames, and averages those of a faster camera instead of aliasing them. A hole of
    more than 1 s is reported as lost samples. A frame with a late stamp or without finite values counts as
    dropped. Once the stamps have gone back by more than 1 s, the grid starts again on the new clock.
    """

    def __init__(self) -> None:
        self._last: tuple[float, Floats, str] | None = None
        self._step_s = 1 / RATE_HZ
        self._origin_s = 0.0
        self._index = 0  # of the sample being summed, counted from the origin
        self._sum: Floats = np.zeros(3)
        self._summed_s = 0.0
        self._sum_fault = ""
        self._rows: list[Floats] = []
        self._rows_fault = ""
        self._lost = 0

    def add(self, t_s: float, rgb: Sequence[float], fault: str = "") -> list[Samples]:
        """Take one frame's mean red, green and blue; give the blocks that it completes."""
        color = np.array(rgb, dtype=np.float64)
        if color.shape != (3,):
            raise ValueError(f"A color has 3 values, not {color.size}.")
        if not (math.isfinite(t_s) and np.isfinite(color).all()):
            return []
        if self._last is None:
            self._origin_s, self._index, self._last = t_s, 0, (t_s, color, fault)
            return []
        step_s = t_s - self._last[0]
        if abs(step_s) > _LONGEST_HOLE_S:
            done = self.flush()
            missing_s = t_s - self._origin_s - self._index / RATE_HZ
            self._lost = round(min(max(missing_s * RATE_HZ, 1), 2**31))
            return done + self.add(t_s, rgb, fault)
        if step_s <= 0:
            return []
        self._step_s += _STEP_SMOOTHING * (min(step_s, 2 * _SLOWEST_STEP_S) - self._step_s)
        slow = "slow_frames" if self._step_s > _SLOWEST_STEP_S else ""
        done = self._draw(self._last[0], self._last[1], t_s, color, fault or self._last[2] or slow)
        self._last = (t_s, color, fault)
        return done

    def flush(self) -> list[Samples]:
        """The frames have ended: give what was held back."""
        if self._last is None:
            return []
        if self._summed_s == 0:
            self._sum, self._summed_s, self._sum_fault = self._last[1], 1.0, self._last[2]
        self._last = None
        return self._close_sample() + self._close_block()

    def _draw(self, from_s: float, start: Floats, to_s: float, end: Floats, fault: str) -> list[Samples]:
        done: list[Samples] = []
        from_s, to_s = from_s - self._origin_s, to_s - self._origin_s
        at_s = from_s
        while at_s < to_s:
            edge_s = (self._index + 0.5) / RATE_HZ
            until_s = min(edge_s, to_s)
            along = ((at_s + until_s) / 2 - from_s) / (to_s - from_s)
            self._sum = self._sum + (start + along * (end - start)) * (until_s - at_s)
            self._summed_s += until_s - at_s
            self._sum_fault = self._sum_fault or fault
            if edge_s <= to_s:
                done += self._close_sample()
            at_s = until_s
        return done

    def _close_sample(self) -> list[Samples]:
        done = self._close_block() if self._sum_fault != self._rows_fault else []
        self._rows.append(self._sum / self._summed_s)
        self._rows_fault = self._sum_fault
        self._index += 1
        self._sum, self._summed_s, self._sum_fault = np.zeros(3), 0.0, ""
        return done + self._close_block() if len(self._rows) == _BLOCK else done

    def _close_block(self) -> list[Samples]:
        if not self._rows:
            return []
        device_t = self._origin_s + (self._index - len(self._rows)) / RATE_HZ
        block = Samples(
            "rgb", np.array(self._rows), "counts", RATE_HZ, device_t, self._lost, fault=self._rows_fault
        )
        self._rows, self._lost = [], 0
        return [block]
