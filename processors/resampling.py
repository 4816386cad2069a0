"""Changes a signal's rate: `resample` for samples that are all there, `Resampler` for a stream.

The first works on the whole spectrum, so it has no lag and no warm-up. The second cannot wait for the end,
and follows the times and the measured rate of its blocks.

Here and in `identity`, SciPy is imported where it is used: it would add 0.25 s and 28 MB to every start.
"""

import math
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from processors.blocks import Block, Floats

_PHASES = 128  # a grid point is placed to this fraction of a source sample
_KAISER_BETA = 4.5  # about 50 dB down in the stop band
_SAME_TIME_S = 2e-6  # Unix times are rounded to about a tenth of this
_SLEW = 0.1  # a step in the blocks' times is taken up by stretching sample spacings this much
_RATE_STEP = 1.02  # kernels are designed for, and shared between, rates on this geometric ladder


def resample(values: Floats, count: int) -> Floats:
    """The same span of time in `count` samples, along the first axis, without aliasing."""
    from scipy import fft

    if count == len(values):
        return values
    spectrum = fft.dct(np.asarray(values, np.float64), axis=0, norm="forward")
    return fft.idct(spectrum, n=count, axis=0, norm="forward")


def filter_by_gain(values: Floats, gain: Floats) -> Floats:
    """Filters the last axis with no lag. `gain[i]` applies at `i / len(gain)` of half the rate."""
    from scipy import fft

    return fft.idct(fft.dct(values) * gain)


@lru_cache(maxsize=64)
def _kernel(rate_hz: float, cutoff_hz: float, reach_s: float) -> Floats:
    """A windowed sinc for each phase. Rows sum to one, so that an offset passes unchanged."""
    reach = max(reach_s * rate_hz, 2.0)
    half = math.ceil(reach)
    lags = np.arange(1 - half, half + 1) - np.arange(_PHASES)[:, None] / _PHASES
    window = np.i0(_KAISER_BETA * np.sqrt(np.clip(1 - (lags / reach) ** 2, 0, 1))) - 1
    weights: Floats = np.sinc(2 * min(cutoff_hz / rate_hz, 0.5) * lags) * window
    weights /= weights.sum(axis=1, keepdims=True)
    return weights


class Resampler:
    """Low-passes and resamples one unbroken run of blocks; after a gap, make a new one.

    Grid point `i` stands at `origin + i / rate_hz`, where `origin` is the first block's `t`. The filter is
    symmetric, so it shifts nothing, and a point is ready once the source reaches `reach_s` past it. It is
    6 dB down at `cutoff_hz` (or at half the source's rate) and 50 dB down `0.9 / reach_s` Hz further on.
    Values may have columns. A NaN spoils the points within reach of it.
    """

    def __init__(self, rate_hz: float, cutoff_hz: float | None = None, reach_s: float | None = None) -> None:
        self.rate_hz = rate_hz
        self.origin = 0.0
        self.count = 0  # grid points given so far
        self._cutoff_hz = cutoff_hz or 0.4 * rate_hz
        self._reach_s = reach_s or 4 / rate_hz
        self._values: Floats = np.empty(0)
        self._times: Floats = np.empty(0)  # from the origin
        self._anchor = (0.0, 0.0)  # time and rate of the latest block that did not just continue the last
        self._since_anchor = 0
        self._design_hz = 0.0
        self._weights: Floats = np.empty((0, 0))
        self._taps = np.arange(0)
        self._taken = slice(0, 0)
        self._nearest = np.arange(0)  # the source sample before each point of the last `take`, and the next

    @property
    def t(self) -> float:
        """The time of the next grid point."""
        return self.origin + self.count / self.rate_hz

    @property
    def ready(self) -> int:
        """How many grid points `take` can give now."""
        half = len(self._taps) // 2
        if len(self._times) <= half:
            return 0
        return max(0, math.ceil(self._times.item(-half) * self.rate_hz - 1e-6) - self.count)

    @property
    def source(self) -> Floats:
        """The source samples that span the points of the last `take`; valid until the next `push`."""
        return self._values[self._taken]

    def sources(self, points: int) -> list[Floats]:
        """A copy of `source`, in a piece for each so many points of the last `take`."""
        source = self.source.copy()  # a view would keep a long block alive
        if len(self._nearest) <= points + 1:
            return [source]
        inner = np.maximum(self._nearest[points:-1:points] - self._taken.start, 0).tolist()
        return [source[start:stop] for start, stop in pairwise((0, *inner, len(source)))]

    def feed(self, block: Block) -> Floats:
        """The grid points that this block completes."""
        self.push(block)
        return self.take(self.ready)

    def finish(self) -> Floats:
        """The points up to the last sample, as if its value had lasted."""
        if not len(self._times):
            return self._values
        return self.take(max(0, math.floor(self._times[-1] * self.rate_hz + 1e-6) + 1 - self.count))

    def push(self, block: Block) -> None:
        """Add a block without taking anything, for callers that `take` fixed numbers of points."""
        if not len(block.values):
            return
        if not len(self._times):
            self.origin, self._values = block.t, block.values[:0]
        if not self._design_hz / 1.05 < block.rate_hz < self._design_hz * 1.05:
            self._design_hz = _RATE_STEP ** round(math.log(block.rate_hz, _RATE_STEP))
            self._weights = _kernel(self._design_hz, self._cutoff_hz, self._reach_s)
            half = self._weights.shape[1] // 2
            self._taps = np.arange(1 - half, half + 1)
        spent = max(0, self._taken.stop - len(self._taps))
        times = self._times_of(block)
        self._times = np.concatenate((self._times[spent:], times))
        self._values = np.concatenate((self._values[spent:], block.values))
        self._taken = slice(0, self._taken.stop - spent)

    def take(self, points: int) -> Floats:
        """The next grid points. Beyond `ready`, the last sample is held."""
        if not points:
            return self._values[:0]
        grid = np.arange(self.count, self.count + points + 1, dtype=float) / self.rate_hz
        self.count += points
        first = self._taken.stop
        start = max(0, first - 2)
        stop = min(len(self._times), int(self._times.searchsorted(grid[-1])) + 1)
        places = np.interp(
            grid, self._times[start:stop], np.arange(start * _PHASES, stop * _PHASES, _PHASES, dtype=float)
        )
        # Not quite a half, so that no simple ratio of rates lands on a tie, where round-off would decide.
        nearest, phases = np.divmod((places + 0.4973).astype(np.intp), _PHASES)
        self._taken = slice(first, max(first, nearest.item(-1)))
        self._nearest = nearest
        around = self._around(nearest[:-1])
        weights = self._weights.take(phases[:-1], axis=0)
        points_out: Floats = (
            np.vecdot(weights, around) if around.ndim == 2 else np.einsum("nk,nkc->nc", weights, around)
        )
        return points_out

    def _around(self, nearest: NDArray[np.intp]) -> Floats:
        """The samples under the kernel for each point. Beyond either end, the outermost is repeated."""
        values, taps = self._values, len(self._taps)
        firsts = nearest + (1 - taps // 2)
        if values.ndim > 1 or firsts.item(0) < 0 or firsts.item(-1) + taps > len(values):
            return values.take(nearest[:, None] + self._taps, axis=0, mode="clip")
        # Every run of so many samples, as a view. `sliding_window_view` takes ten times as long to make it.
        runs: Floats = np.ndarray((len(values) - taps + 1, taps), values.dtype, values, 0, values.strides * 2)
        return runs[firsts]

    def _times_of(self, block: Block) -> Floats:
        start, spacing, count = block.t - self.origin, 1 / block.rate_hz, len(block.values)
        anchor_t, anchor_hz = self._anchor
        if block.rate_hz != anchor_hz or abs(anchor_t + self._since_anchor * spacing - start) > _SAME_TIME_S:
            anchor_t, self._anchor, self._since_anchor = start, (start, block.rate_hz), 0
        times: Floats = (
            anchor_t + np.arange(self._since_anchor, self._since_anchor + count, dtype=float) * spacing
        )
        self._since_anchor += count
        if len(self._times) and abs(times.item(0) - self._times.item(-1) - spacing) > _SLEW * spacing:
            steps = np.arange(1, count + 1) * spacing
            last = self._times[-1]
            return np.clip(times, last + (1 - _SLEW) * steps, last + (1 + _SLEW) * steps)
        return times
