"""Puts rows on an even clock that keeps to their timestamps, and finds the holes in them.

Timestamps are rounded, shared by several rows, or taken on arrival, while the sensor samples evenly. So
the samples are left as they are, and the rate is set every few seconds to follow the timestamps' trend.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gateway.common.line import fit_line
from gateway.recordings.recording import Notes, Span
from gateway.recordings.table.pace import Pace, filled
from processors.blocks import Floats

_LEEWAY_S = 0.001  # the rate is left alone while it keeps this close to the timestamps
_MIN_ROWS = 3  # fewer between two breaks, and out of order, are garbled lines


def refine(pace: Pace, stamps: Floats) -> Pace:
    """`pace` with the step that fits the longest unbroken run; a round rate if that fits as well."""
    stamps = filled(stamps)
    bounds = [0, *_breaks(stamps, pace, len(stamps)), len(stamps)]
    start = int(np.argmax(np.diff(bounds)))
    run = stamps[bounds[start] : bounds[start + 1]]
    _, step, scatter = _trend(run, 0, pace)
    slack_s = max(_LEEWAY_S / 10, scatter if pace.packet else min(scatter, step))
    for digits in range(4):
        rate_hz = round(1 / step, digits)
        if rate_hz and abs(1 / rate_hz - step) * len(run) <= slack_s:
            return replace(pace, step=1 / rate_hz)
    return replace(pace, step=step)


def unwrap(
    pieces: Iterable[tuple[Floats, Floats]], periods: Sequence[float]
) -> Iterator[tuple[Floats, Floats]]:
    """Fills in missing timestamps, and carries on where they start over after one of `periods`."""
    last, added = np.nan, 0.0
    for stamps, values in pieces:
        stamps = filled(np.concatenate([[last], stamps]))
        if np.isnan(stamps[-1]):
            continue
        last, steps = stamps[-1], np.diff(stamps)
        carry = np.zeros(len(steps))
        if len(periods) == 1:
            # A sample counter. It goes back for a late packet, unless it is too short to show one.
            least = -periods[0] / 2 if periods[0] > 64 else 0
            carry = (steps - least) % periods[0] + least - steps
        for period in sorted(periods, reverse=True) if len(periods) > 1 else ():
            carry[(steps < -period / 2) & (steps >= -period) & (stamps[:-1] <= period)] = period
        yield stamps[1:] + added + np.cumsum(carry), values
        added += float(carry.sum())


def unwrapped(stamps: Floats, periods: Sequence[float]) -> Floats:
    return next(unwrap([(stamps, stamps)], periods), (stamps,))[0]


def order(stamps: Floats) -> np.ndarray | slice:
    """The rows by their time, if packets came out of order. That is so if sorting makes the steps even."""
    steps = np.diff(stamps)
    if not np.any(steps < 0) or np.sum(steps > 0) <= np.sum(steps < 0):
        return slice(None)
    rows, tick = np.argsort(stamps, kind="stable"), np.median(steps[steps > 0])
    both = np.stack([steps, np.diff(stamps[rows])])
    (before, after), shared = np.sum((both != 0) & (np.abs(both - tick) > tick / 2), 1), np.sum(both == 0, 1)
    return rows if 2 * after < before and shared[1] <= shared[0] else slice(None)


def follow(pieces: Iterable[tuple[Floats, Floats]], pace: Pace, notes: Notes) -> Iterator[Span]:
    """Spans from `t` 0 for pieces of (timestamps in seconds, rows). The same however they are cut."""
    usual_hz = round(1 / pace.step, 9)
    origin, t, backwards = np.nan, 0.0, 0
    for stamps, values, after_break in _windows(pieces, pace):
        restart = False
        if after_break:
            start, _, _ = _trend(stamps, 0, pace)
            if np.isnan(origin):
                origin = start
            elif start - origin < t - pace.hole_s:
                origin, restart, backwards = start - t, True, backwards + 1
                notes.warnings["back"] = f"the timestamps jump back {backwards} time(s); each counts as a gap"
            t = max(t, start - origin)
        usual_s = len(values) / usual_hz
        end, _, scatter = _trend(stamps, len(values), pace)
        stamped_s = min(max(end - origin - t, usual_s / 4), usual_s * 4)
        rate_hz = usual_hz if abs(stamped_s - usual_s) <= max(_LEEWAY_S, scatter) else len(values) / stamped_s
        yield Span(t, rate_hz, values, after="restarted" if restart else "")
        t += len(values) / rate_hz


def _windows(pieces: Iterable[tuple[Floats, Floats]], pace: Pace) -> Iterator[tuple[Floats, Floats, bool]]:
    """Each window's timestamps and those of the next, its rows, and whether a break came before it."""
    window = pace.window
    # Where the timestamps are even to their last digit, twelve windows pass as one, which is faster.
    even_s = min(1.05 * _LEEWAY_S, pace.step / 3)
    stride = 12 * window if not pace.packet and pace.jitter <= even_s and pace.tick < 1.5 * pace.step else 0
    source, stamps, values, after_break, last = iter(pieces), np.empty(0), np.empty(0), True, np.nan
    while True:
        while len(stamps) < stride + 3 * window and (piece := next(source, None)):
            stamps = np.concatenate([stamps, piece[0]])
            values = np.concatenate([values, piece[1]]) if len(values) else piece[1].copy()
        if not len(stamps):
            return
        ahead = stamps[: stride + 3 * window]
        if 0 < stride < len(ahead) - window and np.ptp(ahead - pace.step * np.arange(len(ahead))) <= even_s:
            reach, count, broken = stride + window, stride, False
        else:
            ahead = stamps[: 3 * window]
            rows = order(ahead)
            ahead[:], values[: len(ahead)] = ahead[rows], values[: len(ahead)][rows]
            reach = next(iter(_breaks(ahead, pace, 2 * window)), min(len(ahead), 2 * window))
            count, broken = (window, False) if reach == 2 * window else (reach, True)
        in_order = len(stamps) > count and last < stamps[0] <= stamps[count]
        if reach >= _MIN_ROWS or in_order or not after_break:
            last = stamps[count - 1]
            yield ahead[:reach], values[:count], after_break
        stamps, values, after_break = stamps[count:], values[count:], broken


def _breaks(stamps: Floats, pace: Pace, before: int) -> Iterator[int]:
    """The rows ahead of `before` at which the timestamps jump for good. Mends single strays in place."""
    window, hole_s = pace.window, pace.hole_s
    pause_s = pace.tick + pace.least_loss_s / 2 if pace.packet else hole_s
    steps, low = np.diff(stamps[:before]), partial(np.percentile, q=5, method="higher")
    for at in (np.flatnonzero((steps > pause_s) | (steps < -hole_s)) + 1).tolist():
        jump_s = stamps[at] - stamps[at - 1]
        if -hole_s <= jump_s <= pause_s:
            continue
        stray = abs(jump_s) > hole_s and at + 1 < len(stamps)
        if stray and 0 <= stamps[at + 1] - stamps[at - 1] <= hole_s + pace.step:
            stamps[at] = (stamps[at - 1] + stamps[at + 1]) / 2
            continue
        # Rows that were only held up arrive in a burst, and the earliest of them are on time again.
        first = max(0, at - (round(max(1.0, 4 * pace.packet) / pace.step) if pace.packet else window))
        lateness = stamps[first : at + window] - pace.step * np.arange(first, min(len(stamps), at + window))
        lasting_s = low(lateness[at - first :]) - low(lateness[: at - first])
        if pace.packet and jump_s > 0:
            # A packet that is merely late must not be blamed for the loss of the next.
            own = lateness[at - first :][: round(1.5 * pace.packet / pace.step)]
            lasting_s = min(lasting_s, float(own.min() - lateness[: at - first].min()))
            # The last packets of a file have no time to catch up.
            proven = (len(stamps) - at) * pace.step > 3 * pace.packet or lasting_s > 1 + pace.packet
            if proven and lasting_s > max(pace.least_loss_s, 0.1 * (jump_s - pace.tick)):
                yield at
        elif hole_s < 2 * pace.step or lasting_s / (jump_s - np.sign(jump_s) * pace.tick) > 0.5:
            yield at


def _trend(stamps: Floats, at: int, pace: Pace) -> tuple[float, float, float]:
    """The time of row `at` on the line through `stamps`, that line's step, and the scatter about it."""
    if pace.packet:  # a packet can be late and never early, so the line lies under them, as it does live
        lateness = stamps - stamps[0] - pace.step * np.arange(len(stamps))
        size = min(max(round(pace.packet / pace.step), 1), len(stamps))
        starts = np.arange(0, len(stamps) - size + 1, size)
        least = starts + lateness[: len(starts) * size].reshape(-1, size).argmin(axis=1)
        line = fit_line(list(zip(least.tolist(), (stamps[least] - stamps[0]).tolist(), strict=True)))
        if line and len(least) > 4 and pace.step / 4 < line.period_s < pace.step * 4:
            doubt_s = line.doubt * len(stamps) * pace.step
            return float(stamps[0]) + line.time_of(at), line.period_s, max(doubt_s, pace.jitter / 2)
        return float(stamps[0] + lateness.min()) + pace.step * at, pace.step, pace.jitter / 2
    rows = np.arange(len(stamps))
    if pace.tick > 1.5 * pace.step:
        # Of the rows that share a timestamp, the first is the one that tells when it changed.
        edges = np.flatnonzero(np.diff(stamps)) + 1
        rows = edges if len(edges) else rows[:1]
    x, y = rows - rows.mean(), stamps[rows] - stamps[0]
    step = float(x @ y / (x @ x)) if len(rows) > 2 else pace.step
    step = step if pace.step / 4 < step < pace.step * 4 else pace.step
    scatter = float(np.std(y - step * x))
    return float(stamps[0] + y.mean() + step * (at - rows.mean())), step, scatter
