"""Devices that post their samples in timestamped batches, which may come late, out of order or twice."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gateway.bus.client import Bus
from gateway.common.errors import ConflictError
from gateway.sensors.drivers import driver_named, signals_of
from gateway.sensors.ingest import STATUS_EVERY_S, Ingest, Publisher
from gateway.sensors.pairing import all_devices, clear_retained, find_device, spec_of
from gateway.sensors.spec import DeviceSink, DeviceSpec
from gateway.sensors.timing.points import PointStream
from gateway.store.database import Database
from processors.blocks import Floats, Signal

MAX_POINTS = 20_000
MAX_AHEAD_S = 60.0
MAX_AGE_S = 7 * 86_400.0
SILENCE_S = 60.0

_UNITS: dict[Signal, tuple[str, ...]] = {"ecg": ("counts", "mV"), "ppg": ("counts",), "acc": ("g",)}
# Samsung's older tracker gives 500 where it has no status to give, which says nothing against the sample.
_GOOD_STATUS = {"galaxy-watch": (0, 500)}


class BatchError(ValueError):
    """The batch cannot be used, and none of it was. The message names the cause."""


@dataclass(frozen=True, slots=True)
class Receipt:
    accepted: int
    ignored: int  # points that came before, or after their place had been reported as a gap


class Batches:
    """Lives as long as the device is paired. All times are Unix seconds."""

    def __init__(self, spec: DeviceSpec, sink: DeviceSink) -> None:
        self._signals = signals_of(spec)
        self._good_status = _GOOD_STATUS.get(spec.driver, (0,))
        self._ingest = Ingest(spec.id, sink)
        self._streams: dict[Signal, PointStream] = {}
        self._heard_t: float | None = None
        self._ingest.connecting()

    def add(
        self,
        signal: str,
        t: Sequence[float],
        values: Sequence[float | None] | Sequence[Sequence[float | None]],
        now_t: float,
        *,
        status: Sequence[int] | None = None,
        unit: str | None = None,
    ) -> Receipt:
        """Take one batch of one signal. A null, or a `status` other than 0, marks a point as bad."""
        known = next((name for name in self._signals if name == signal), None)
        if known is None:
            raise BatchError(f"This device sends {', '.join(self._signals)}, not {signal[:40]!r}.")
        stream = self._streams.get(known)
        units = (stream.unit,) if stream else _UNITS[known]
        if unit is not None and unit not in units:
            raise BatchError(f"The unit of its {known} is {' or '.join(units)}, not {unit[:40]!r}.")
        times, points = _checked_times(t, now_t), _checked_values(values, len(t), known)
        if status is not None:
            if len(status) != len(t):
                raise BatchError(f"There are {len(t)} times, but {len(status)} statuses.")
            points[[code not in self._good_status for code in status]] = np.nan
        if stream is None:
            stream = self._streams[known] = PointStream(self._ingest.device, known, unit or units[0])
        accepted = stream.add(times, points, now_t)
        if accepted:
            self._heard_t = now_t
        self.tick(now_t)
        return Receipt(accepted, len(t) - accepted)

    def battery(self, percent: int) -> None:
        if not 0 <= percent <= 100:
            raise BatchError("A battery level runs from 0 to 100.")
        self._ingest.battery(percent)

    def tick(self, now_t: float) -> None:
        """Call every few seconds, to give up on batches that never came, and on a silent device."""
        for stream in self._streams.values():
            for block in stream.take(now_t):
                self._ingest.block(block)
        self._heard_t = now_t if self._heard_t is None else min(self._heard_t, now_t)
        if now_t - self._heard_t > SILENCE_S:
            self._ingest.offline(f"It has posted no new samples for {SILENCE_S:.0f} s.")


def _checked_times(t: Sequence[float], now_t: float) -> Floats:
    if not 0 < len(t) <= MAX_POINTS:
        raise BatchError(f"A batch holds 1 to {MAX_POINTS:,} points, not {len(t):,}.")
    times = _numbers(t)
    if times.ndim != 1 or not np.isfinite(times).all():
        raise BatchError("Every time must be a number.")
    if times.max() > now_t + MAX_AHEAD_S or times.min() < now_t - MAX_AGE_S:
        raise BatchError(
            f"Its times lie over {MAX_AHEAD_S:.0f} s ahead of the gateway's clock, or over "
            f"{MAX_AGE_S / 86_400:.0f} days behind. Check their unit, and both clocks."
        )
    return times


def _checked_values(values: object, count: int, signal: Signal) -> Floats:
    points = _numbers(values)
    if points.shape != ((count, 3) if signal == "acc" else (count,)):
        each = "a list of x, y and z" if signal == "acc" else "one number"
        raise BatchError(f"There are {count} times, and {signal} needs {each} for each.")
    points[~np.isfinite(points)] = np.nan
    return points


def _numbers(values: object) -> Floats:
    try:
        return np.array(values, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise BatchError("Times and values must be numbers, in lists of one shape.") from None


@dataclass(slots=True)
class _Inlet:
    paired_at: float
    publisher: Publisher
    batches: Batches


class Pushing:
    """It remembers what each device has sent, so a device must keep posting to the same copy of the API."""

    def __init__(self, database: Database, bus: Bus) -> None:
        self._database = database
        self._bus = bus
        self._inlets: dict[str, _Inlet] = {}
        self._refreshed_s = time.monotonic()

    async def batches_of(self, device_id: str) -> Batches:
        device = await self._database.read(find_device, device_id)
        if not driver_named(device.driver).remote or device.driver == "phone":
            message = (
                f"'{device_id}' has the driver {device.driver}. Only push and galaxy-watch take batches."
            )
            raise ConflictError("wrong_driver", message)
        self._bus.require_room()  # or else the device keeps the batch, and sends it again
        inlet = self._inlets.get(device_id)
        if inlet is None or inlet.paired_at != device.created_at:
            publisher = Publisher(self._bus, device_id)
            inlet = self._inlets[device_id] = _Inlet(
                device.created_at, publisher, Batches(spec_of(device), publisher)
            )
        return inlet.batches

    async def tick(self) -> None:
        for inlet in self._inlets.values():
            inlet.batches.tick(time.time())
        if self._inlets:
            known = set(self._inlets)
            for name in known - {device.id for device in await self._database.read(all_devices)}:
                del self._inlets[name]
                clear_retained(self._bus, name)
        if time.monotonic() - self._refreshed_s >= STATUS_EVERY_S:
            self._refreshed_s = time.monotonic()
            for inlet in self._inlets.values():
                inlet.publisher.refresh()

    def close(self) -> None:
        for inlet in self._inlets.values():
            inlet.publisher.release("The gateway was stopped.")
