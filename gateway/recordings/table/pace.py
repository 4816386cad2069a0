"""Measures how a column of timestamps advances: row by row, or a packet at a time."""

from dataclasses import dataclass

import numpy as np

from processors.blocks import Floats

_MAX_WINDOW_ROWS = 100_000
_LEAST_PACKETS = 6
_LEAST_LOSS_S = (0.05, 0.3)  # a lasting delay below the first is never a loss, and above the second always


@dataclass(frozen=True, slots=True)
class Pace:
    """How a column of timestamps usually advances."""

    step: float  # from one sample to the next
    tick: float  # from one distinct timestamp to the next
    jitter: float  # of `tick`
    packet: float = 0.0  # the length of a packet, where the timestamps tell only when each arrived

    def scaled(self, factor: float) -> "Pace":
        return Pace(self.step * factor, self.tick * factor, self.jitter * factor, self.packet * factor)

    @property
    def window(self) -> int:
        """In rows. This and what follows take a pace in seconds."""
        # Arrival times are rough, and following them closely would add to the HRV.
        window_s = max(8.0 if self.packet else 2.0, 4 * self.tick, 4 * self.packet)
        return int(min(max(window_s / self.step, 8), _MAX_WINDOW_ROWS))

    @property
    def hole_s(self) -> float:
        """A longer pause between two rows may be lost samples."""
        if not self.packet and self.jitter < 0.01 * self.step and self.tick < 1.01 * self.step:
            return 1.5 * self.step
        return max(self.tick, self.packet) + max(0.02, 2.5 * self.step, 0.5 * self.tick, 6 * self.jitter)

    @property
    def least_loss_s(self) -> float:
        """Packets that stay this much later than those before them have lost one between them."""
        return max(min(max(0.6 * self.packet, _LEAST_LOSS_S[0]), _LEAST_LOSS_S[1]), 1.5 * self.jitter)


def measure_pace(stamps: Floats, *, packets: bool = True) -> Pace | None:
    """The pace of `stamps` in their own unit, or None if they do not advance as a clock does."""
    stamps = filled(stamps)
    steps = np.diff(stamps)
    ticks = steps[steps > 0]
    if len(ticks) < 2:
        return None
    tick = float(np.median(ticks))
    if packets and (pace := _in_packets(stamps)):
        return pace
    if np.sum(steps < 0) > 1 + 0.1 * len(ticks):
        return None
    jitter = float(np.percentile(ticks, 90)) - tick
    regular = steps[np.abs(steps - tick) <= 0.6 * tick]
    stride = max(1, len(stamps) // 40)
    if len(regular) > 0.8 * len(steps) and np.median(np.diff(stamps[::stride])) < 1.3 * tick * stride:
        return Pace(float(np.mean(regular)), tick, jitter)
    edges = np.flatnonzero(steps > 0) + 1
    step = float(np.median(_slopes(stamps, edges, max(1, len(edges) // 12))))
    return Pace(step, tick, jitter) if step > 0 else None


def _in_packets(stamps: Floats) -> Pace | None:
    """Rows are hardly apart within a packet, or evenly dated back from its arrival. Its edges stand out."""
    steps = np.diff(stamps)
    rough = float(np.median(_slopes(stamps, np.arange(len(stamps)), max(1, len(stamps) // 4))))
    dated_back = bool(np.median(steps) > 0.5 * rough)
    usual = float(np.median(steps)) if dated_back else rough
    off = steps - usual * dated_back
    edges = np.flatnonzero(np.abs(off) > 0.5 * usual)
    if rough <= 0 or not _LEAST_PACKETS <= len(edges) < 0.55 * len(steps):
        return None
    # The step is taken over runs of a few packets, without those in which one was lost or held up.
    slopes = _slopes(stamps, edges, min(8, len(edges) // 3))
    middle = float(np.sort(slopes)[len(slopes) // 2])
    step = float(np.mean(slopes[np.abs(slopes - middle) <= 0.1 * abs(middle)]))
    rows, early = float(np.percentile(np.diff(edges), 25 if dated_back else 50)), int(np.sum(off[edges] < 0))
    tick = usual if dated_back else float(np.median(steps[edges]))
    jitter = float(np.percentile(np.abs(steps[edges] - tick), 75))
    if dated_back:
        fits = min(early, len(edges) - early) >= 3 and early >= len(edges) / 6 and rows >= 3
        fits = fits and 0.7 < step / tick < 1.3 and bool(np.median(np.abs(off)) <= 0.15 * tick)
    else:  # rows that share the ticks of a coarse timer are no packets
        timer = np.sum(steps > 0) < 1.1 * len(edges) and (rows < 4 or jitter < 0.002 * tick)
        fits = step > 0 and early <= 1 + 0.1 * len(edges) and not timer
    return Pace(step, tick, jitter, rows * step) if fits else None


def _slopes(stamps: Floats, rows: np.ndarray, stride: int) -> Floats:
    return np.asarray((stamps[rows[stride:]] - stamps[rows[:-stride]]) / (rows[stride:] - rows[:-stride]))


def filled(stamps: Floats) -> Floats:
    """A row without a timestamp shares the one before it, or the first."""
    known = ~np.isnan(stamps)
    if known.all() or not known.any():
        return stamps.copy()
    return stamps[np.maximum.accumulate(np.where(known, np.arange(len(stamps)), np.argmax(known)))]
