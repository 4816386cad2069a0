"""Measures how a column of timestamps advances: row by row, or a packet at a time."""

from dataclasses import dataclass

import numpy as np

from processors.blocks import Floats

_WINDOW_S = 2.0
_PACKET_WINDOW_S = 8.0  # arrival times are rough, and following them closely would add to the HRV
_WINDOW_TICKS = 4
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
        least_s = _PACKET_WINDOW_S if self.packet else _WINDOW_S
        window_s = max(least_s, _WINDOW_TICKS * max(self.tick, self.packet))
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
    if packets and (pace := _counted_back(stamps, tick) or _in_bursts(stamps)):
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


def _in_bursts(stamps: Floats) -> Pace | None:
    """Rows stamped as their packet is unpacked: hardly apart, and then a pause."""
    steps = np.diff(stamps)
    rough_step = float(np.median(_slopes(stamps, np.arange(len(stamps)), max(1, len(stamps) // 4))))
    edges = np.flatnonzero(steps > 0.5 * rough_step) + 1
    if rough_step <= 0 or not _LEAST_PACKETS <= len(edges) < 0.55 * len(steps):
        return None
    if np.sum(steps < -0.5 * rough_step) > 1 + 0.1 * len(edges):
        return None
    step, rows = _packet_step(stamps, edges - 1), float(np.median(np.diff(edges)))
    tick = float(np.median(steps[edges - 1]))
    jitter = float(np.percentile(np.abs(steps[edges - 1] - tick), 75))
    # Rows that share the ticks of a coarse timer are no packets.
    shared = np.sum(steps > 0) < 1.1 * len(edges)
    if step <= 0 or (shared and (rows < 4 or jitter < 0.002 * tick)):
        return None
    return Pace(step, tick, jitter, rows * step)


def _counted_back(stamps: Floats, tick: float) -> Pace | None:
    """Rows dated back from their packet's arrival: even within a packet, and early or late between two."""
    off = np.diff(stamps) - tick
    early, late = np.sum(off < -0.5 * tick), np.sum(off > 0.5 * tick)
    edges = np.flatnonzero(np.abs(off) > 0.5 * tick)
    if min(early, late) < _LEAST_PACKETS / 2 or early < 0.2 * late or np.median(np.abs(off)) > 0.15 * tick:
        return None
    rows, step = float(np.percentile(np.diff(edges), 25)), _packet_step(stamps, edges)
    if rows < 3 or not 0.7 < step / tick < 1.3:
        return None
    return Pace(step, tick, float(np.percentile(np.abs(off[edges]), 75)), rows * step)


def _packet_step(stamps: Floats, ends: np.ndarray) -> float:
    """The step over runs of a few packets, without those runs in which one was lost or held up."""
    slopes = _slopes(stamps, ends, min(8, len(ends) // 3))
    middle = float(np.sort(slopes)[len(slopes) // 2])
    return float(np.mean(slopes[np.abs(slopes - middle) <= 0.1 * abs(middle)]))


def _slopes(stamps: Floats, rows: np.ndarray, stride: int) -> Floats:
    return np.asarray((stamps[rows[stride:]] - stamps[rows[:-stride]]) / (rows[stride:] - rows[:-stride]))


def filled(stamps: Floats) -> Floats:
    """A row without a timestamp shares the one before it, or the first."""
    known = ~np.isnan(stamps)
    if known.all() or not known.any():
        return stamps.copy()
    return stamps[np.maximum.accumulate(np.where(known, np.arange(len(stamps)), np.argmax(known)))]
