"""A batch: some samples of one signal, from a device that sends by itself. This file checks what was sent."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gateway.sensors.timing.clock import MAX_RATE_HZ, MIN_RATE_HZ
from processors.blocks import UNEVEN, Floats, Signal

MAX_POINTS = 20_000
MAX_AHEAD_S = 60.0
MAX_AGE_S = 7 * 86_400.0

# The first unit of each signal is the usual one.
UNITS: dict[Signal, tuple[str, ...]] = {
    "ecg": ("counts", "mV"),
    "ppg": ("counts",),
    "acc": ("g",),
    "rr": ("ms",),
    "bpm": ("bpm",),
    "worn": ("flag",),
}

_MILLIS_WRAP = 2**32  # a smaller `t_ms` is a board's millis(), since as Unix time it would lie in 1970
_LONGEST_BY_ARRIVAL_S = 60
_SHORTEST_RR_MS = 10  # no interval is this short, so the sender counts in seconds


class BatchError(ValueError):
    """The batch cannot be used, and none of it was. The message names the field."""


@dataclass(frozen=True, slots=True, eq=False)
class Batch:
    """With `t`, its points may come late and in any order. Without, the batch is timed by its arrival."""

    signal: Signal
    values: Floats
    unit: str | None = None
    t: Floats | None = None  # each point's time, in Unix seconds
    device_t: Floats | None = (
        None  # or in seconds on the device's own clock; NaN where only the first is known
    )
    seq: int | None = None
    rate_hz: float | None = None
    lead_off: bool = False
    sent_points: int = 0  # with those that had the same time as another

    def part(self, chosen: NDArray[np.bool_]) -> "Batch":
        t, device_t = (None if times is None else times[chosen] for times in (self.t, self.device_t))
        return replace(self, values=self.values[chosen], t=t, device_t=device_t)


@dataclass(frozen=True, slots=True)
class Delivery:
    """What one request or message has brought."""

    batches: Sequence[Batch]
    battery: int | None = None


def checked_batch(
    signal: str,
    values: object,
    now_t: float,
    *,
    t_ms: Sequence[float] | float | None = None,
    bad: Sequence[bool] | None = None,
    unit: str | None = None,
    seq: int | None = None,
    rate_hz: float | None = None,
    lead_off: bool = False,
) -> Batch:
    """`t_ms` has each point's time, or only the first's, in Unix milliseconds or as a board's millis()."""
    known = next((name for name in UNITS if name == signal), None)
    if known is None:
        raise BatchError(f"signal: It is one of {', '.join(UNITS)}, not {signal[:40]!r}.")
    if unit is not None and unit not in UNITS[known]:
        raise BatchError(f"unit: The unit of {known} is {' or '.join(UNITS[known])}, not {unit[:40]!r}.")
    least_hz = 1 / MAX_AHEAD_S if known in UNEVEN else MIN_RATE_HZ
    if rate_hz is not None and not least_hz <= rate_hz <= MAX_RATE_HZ:
        raise BatchError(f"rate: For {known} it runs from {least_hz:.2g} to {MAX_RATE_HZ:,.0f} Hz.")
    if seq is not None and not 0 <= seq < 2**63:
        raise BatchError("seq: It counts the batches of a signal, from 0 up.")
    points = _checked_values(known, values, may_be_empty=lead_off and t_ms is None)
    if bad is not None:
        if len(bad) != len(points):
            raise BatchError(f"status: There are {len(points)} values, but {len(bad)} statuses.")
        points[list(bad)] = np.nan
    batch = Batch(known, points, unit, seq=seq, rate_hz=rate_hz, lead_off=lead_off, sent_points=len(points))
    if t_ms is not None:
        batch = _with_times(batch, _numbers("t_ms", t_ms), now_t)
    if (
        batch.t is None
        and known not in UNEVEN
        and len(points) > _LONGEST_BY_ARRIVAL_S * (rate_hz or MAX_RATE_HZ)
    ):
        raise BatchError(f"values: Without Unix times, a batch lasts at most {_LONGEST_BY_ARRIVAL_S} s.")
    return batch


def times_until(batch: Batch, end_t: float) -> Floats:
    """The times of `rr`, `bpm` or `worn` values, the last of which is at `end_t`."""
    offsets_s = _offsets_s(batch)
    return offsets_s + (end_t - float(offsets_s[-1]))


def _offsets_s(batch: Batch) -> Floats:
    """From the first point to each. A beat interval has the time of its end, and rates come once a second."""
    if batch.signal == "rr":
        steps_s = np.clip(np.nan_to_num(batch.values, nan=1000), _SHORTEST_RR_MS, 60_000) / 1000
        return np.cumsum(steps_s) - float(steps_s[0])
    return np.arange(len(batch.values)) / (batch.rate_hz or 1.0)


def _checked_values(signal: Signal, values: object, *, may_be_empty: bool) -> Floats:
    points = _numbers("values", values)
    count = len(points) if points.ndim else 0
    if count == 0 and may_be_empty and signal in ("ecg", "ppg"):
        return np.empty(0)
    if not 0 < count <= MAX_POINTS:
        raise BatchError(f"values: A batch holds 1 to {MAX_POINTS:,} points, not {count:,}.")
    if points.shape != ((count, 3) if signal == "acc" else (count,)):
        each = "a list of x, y and z" if signal == "acc" else "one number"
        raise BatchError(f"values: The signal {signal} needs {each} for each point.")
    points[~np.isfinite(points)] = np.nan
    given = points[~np.isnan(points)]
    if signal == "worn" and not np.isin(given, (0, 1)).all():
        raise BatchError("values: The signal worn is 0 or 1.")
    if signal == "rr" and ((given > 0) & (given < _SHORTEST_RR_MS)).any():
        raise BatchError("values: The signal rr is in milliseconds, and these seem to be seconds.")
    return points


def _with_times(batch: Batch, t_ms: Floats, now_t: float) -> Batch:
    count = len(batch.values)
    if t_ms.ndim > 1 or not np.isfinite(t_ms).all():
        raise BatchError("t_ms: Every time must be a number.")
    if t_ms.ndim == 1 and len(t_ms) != count:
        each = "a list of x, y and z" if batch.signal == "acc" else "one number"
        raise BatchError(f"t_ms: There are {len(t_ms)} times and {count} values. Give {each} for each time.")
    if t_ms.min() >= 0 and t_ms.max() < _MILLIS_WRAP:
        return _on_own_clock(batch, t_ms)
    if t_ms.ndim == 0 and count > 1 and batch.rate_hz is None and batch.signal not in UNEVEN:
        raise BatchError("rate: It is needed when t_ms has only the first point's time.")
    t = t_ms / 1000 + (0 if t_ms.ndim else _offsets_s(batch))
    if t.max() > now_t + MAX_AHEAD_S or t.min() < now_t - MAX_AGE_S:
        raise BatchError(
            f"t_ms: Its times lie over {MAX_AHEAD_S:.0f} s ahead of the gateway's clock, or over "
            f"{MAX_AGE_S / 86_400:.0f} days behind. Check their unit, and both clocks."
        )
    t, first = np.unique(t, return_index=True)
    return replace(batch, t=t, values=batch.values[first])


def _on_own_clock(batch: Batch, millis: Floats) -> Batch:
    if millis.ndim == 0 or len(millis) == 1:
        device_t = np.append(millis / 1000, np.full(len(batch.values) - 1, np.nan))
        return replace(batch, device_t=device_t)
    steps_ms = np.diff(millis) % _MILLIS_WRAP
    shortest_ms = _SHORTEST_RR_MS if batch.signal in UNEVEN else 1000 / MAX_RATE_HZ
    if 0 < steps_ms.mean() < shortest_ms:  # as Unix seconds would be
        raise BatchError("t_ms: Its times are too close together. Check their unit, which is milliseconds.")
    if steps_ms.sum() > 1000 * _LONGEST_BY_ARRIVAL_S:
        raise BatchError(f"t_ms: Times from millis() must rise, and span at most {_LONGEST_BY_ARRIVAL_S} s.")
    return replace(batch, device_t=(millis[0] + np.append(0, np.cumsum(steps_ms))) / 1000)


def _numbers(field: str, values: object) -> Floats:
    try:
        return np.array(values, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise BatchError(f"{field}: They must be numbers, in lists of one shape.") from None
