"""Devices that post their samples in timestamped batches, which may come late, out of order or twice.

Recent points go on the bus, like any sensor's. The others go to the database, for the timeline.
"""

import asyncio
import logging
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import msgspec
import numpy as np
from sqlalchemy.orm import Session

from gateway.access.rate_limit import TokenBucket
from gateway.bus import topics
from gateway.bus.bus import Bus
from gateway.common.errors import ConflictError, UnavailableError
from gateway.sensors import uploads
from gateway.sensors.drivers import driver_named, signals_of
from gateway.sensors.ingest import STATUS_EVERY_S, Ingest, Publisher
from gateway.sensors.pairing import all_devices, clear_retained, find_device, spec_of
from gateway.sensors.spec import DeviceSink, DeviceSpec, DeviceStatus
from gateway.sensors.timing.points import PointStream, Spans
from gateway.sensors.uploads import Points
from gateway.store.database import Database
from gateway.store.tables import Device
from processors.blocks import Floats, Signal

log = logging.getLogger(__name__)

MAX_POINTS = 20_000
MAX_AHEAD_S = 60.0
MAX_AGE_S = 7 * 86_400.0
SILENCE_S = 60.0
LIVE_S = 75.0  # a batch that reaches further back is late
LISTENING_EVERY_S = 4

_LISTENER_WAIT_S = 3
# Each break in a signal makes its processors start afresh. Unbroken runs beyond this pace count as late.
_RUNS_PER_S, _RUNS_BURST_S = 5, 40
_MAX_WAITING_MESSAGES = 2000  # which leaves room in the bus's queue for a batch, and for the other devices

_UNITS: dict[Signal, tuple[str, ...]] = {"ecg": ("counts", "mV"), "ppg": ("counts",), "acc": ("g",)}
# Samsung's older tracker gives 500 where it has no status to give, which says nothing against the sample.
_GOOD_STATUS = {"galaxy-watch": (0, 500)}


class BatchError(ValueError):
    """The batch cannot be used, and none of it was. The message names the cause."""


@dataclass(frozen=True, slots=True)
class Receipt:
    accepted: int
    ignored: int  # points that came before


class Listening(msgspec.Struct):
    """A processor's note of the devices that take batches, and whose blocks it would hear now."""

    gateway: str
    devices: set[str]


def takes_batches(driver: str) -> bool:
    return driver_named(driver).remote and driver != "phone"


class Batches:
    """Lives as long as the device is paired. All times are Unix seconds. Its owner stores `late`."""

    def __init__(self, spec: DeviceSpec, sink: DeviceSink) -> None:
        self.late: list[Points] = []
        self._sink = sink
        self._covered: dict[Signal, Spans] = {}
        self._signals = signals_of(spec)
        self._good_status = _GOOD_STATUS.get(spec.driver, (0,))
        self._ingest = Ingest(spec.id, sink)
        self._streams: dict[Signal, PointStream] = {}
        self._allowances: dict[Signal, TokenBucket] = {}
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
        live: bool = True,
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
        covered = self._covered.setdefault(known, Spans())
        times, first = np.unique(times, return_index=True)
        new = ~covered.covers(times)
        times, points = times[new], points[first][new]
        accepted = 0
        if len(times):
            covered.add(times)
            self._heard_t = now_t
            is_live = live and now_t - times[0] <= LIVE_S
            accepted = split = int(np.searchsorted(times, stream.done_t, "right")) if is_live else len(times)
            if split:
                self.late.append(Points(known, stream.unit, times[:split], points[:split]))
                self._say_uploading()
            accepted += stream.add(times[split:], points[split:], now_t)
        if live:
            self.tick(now_t)
        return Receipt(accepted, len(t) - accepted)

    def set_aside(self) -> None:
        """The points that wait for a missing batch cannot go on the bus after all."""
        for signal in self._streams:
            self._set_aside(signal)

    def _set_aside(self, signal: Signal) -> None:
        t, values = self._streams[signal].withdraw()
        if len(t):
            self.late.append(Points(signal, self._streams[signal].unit, t, values))

    def _send_due(self, signal: Signal, now_t: float) -> None:
        allowance = self._allowances.setdefault(signal, TokenBucket(_RUNS_PER_S, _RUNS_BURST_S))
        allowed = True

        def may_cut() -> bool:
            nonlocal allowed
            allowed = not allowance.spend(1, now_t)
            return allowed

        for block in self._streams[signal].take(now_t, may_cut):
            self._ingest.block(block)
        if not allowed:
            self._set_aside(signal)

    def _say_uploading(self) -> None:
        if (status := self._ingest.status) and status.state != "streaming":
            self._ingest.status = DeviceStatus("streaming", battery=status.battery)
            self._sink.status(self._ingest.status)

    def battery(self, percent: int) -> None:
        if not 0 <= percent <= 100:
            raise BatchError("A battery level runs from 0 to 100.")
        self._ingest.battery(percent)

    def tick(self, now_t: float) -> None:
        """Call every few seconds, to give up on batches that never came, and on a silent device."""
        for signal in self._streams:
            self._send_due(signal, now_t)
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
    storing: asyncio.Lock = field(default_factory=asyncio.Lock)


class Pushing:
    """It remembers what each device has sent, so a device must keep posting to the same copy of the API."""

    def __init__(self, database: Database, bus: Bus) -> None:
        self._database = database
        self._bus = bus
        self._inlets: dict[str, _Inlet] = {}
        self._listeners: dict[str, tuple[float, set[str]]] = {}
        self._refreshed_s = time.monotonic()

    @contextmanager
    def following(self) -> Iterator[None]:
        with self._bus.subscription(topics.control("listening"), self._listener_said):
            yield

    async def add(
        self,
        device_id: str,
        signal: str,
        t: Sequence[float],
        values: Sequence[float | None] | Sequence[Sequence[float | None]],
        *,
        status: Sequence[int] | None = None,
        unit: str | None = None,
        battery: int | None = None,
    ) -> Receipt:
        """Returns once the batch is sure to be processed. After UnavailableError it must be sent again."""
        recent = bool(len(t)) and time.time() - min(t) <= LIVE_S
        device, is_full = await self._database.read(_look_up, device_id, recent)
        if not takes_batches(device.driver):
            message = (
                f"'{device_id}' has the driver {device.driver}. Only push and galaxy-watch take batches."
            )
            raise ConflictError("wrong_driver", message)
        if recent:
            self._require_room()
            if not await self._wait_for_listener(device_id):
                is_full = await self._database.read(uploads.is_full, device_id)
        if is_full:
            raise UnavailableError("overloaded", "Its earlier uploads are not done yet. Try again shortly.")
        inlet = self._inlets.get(device_id)
        if inlet is None or inlet.paired_at != device.created_at:
            publisher = Publisher(self._bus, device_id)
            inlet = self._inlets[device_id] = _Inlet(
                device.created_at, publisher, Batches(spec_of(device), publisher)
            )
        await self._store_late(device_id, inlet)  # while that fails, nothing more is taken in
        live = recent and self._is_heard(device_id)
        if live:
            self._require_room()
        receipt = inlet.batches.add(signal, t, values, time.time(), status=status, unit=unit, live=live)
        if battery is not None:
            inlet.batches.battery(battery)
        await self._store_late(device_id, inlet)
        return receipt

    async def tick(self) -> None:
        for name, inlet in self._inlets.items():
            try:
                self._require_room()
            except UnavailableError:
                inlet.batches.set_aside()
            if not self._is_heard(name):
                inlet.batches.set_aside()
            inlet.batches.tick(time.time())
        if time.monotonic() - self._refreshed_s >= STATUS_EVERY_S:
            self._refreshed_s = time.monotonic()
            for inlet in self._inlets.values():
                inlet.publisher.refresh()
        if self._inlets:
            known = set(self._inlets)
            for name in known - {device.id for device in await self._database.read(all_devices)}:
                del self._inlets[name]
                clear_retained(self._bus, name)
        for name, inlet in list(self._inlets.items()):
            await self._store_late(name, inlet)

    async def close(self) -> None:
        for inlet in self._inlets.values():
            inlet.publisher.release("The gateway was stopped.")
            inlet.batches.set_aside()
        try:
            for name, inlet in self._inlets.items():
                await self._store_late(name, inlet)
        except UnavailableError as error:
            log.warning("Points that waited for a missing batch are lost: %s", error)

    async def _store_late(self, device_id: str, inlet: _Inlet) -> None:
        async with inlet.storing:
            if late := list(inlet.batches.late):
                await self._database.write(uploads.put, device_id, late)
                del inlet.batches.late[: len(late)]

    def _require_room(self) -> None:
        self._bus.require_room()
        if self._bus.waiting > _MAX_WAITING_MESSAGES:
            raise UnavailableError("overloaded", "The gateway is behind with its samples. Try again shortly.")

    def _listener_said(self, _: str, payload: bytes) -> None:
        note, now_s = msgspec.json.decode(payload, type=Listening), time.monotonic()
        self._listeners = {name: each for name, each in self._listeners.items() if each[0] > now_s}
        self._listeners[note.gateway] = now_s + 3 * LISTENING_EVERY_S, note.devices

    def _is_heard(self, device_id: str) -> bool:
        now_s = time.monotonic()
        return any(until_s > now_s and device_id in devices for until_s, devices in self._listeners.values())

    async def _wait_for_listener(self, device_id: str) -> bool:
        """A processor needs a moment to take a device that has just been paired."""
        for _ in range(math.ceil(_LISTENER_WAIT_S / 0.1)):
            if self._is_heard(device_id):
                return True
            await asyncio.sleep(0.1)
        return False


def _look_up(db: Session, device_id: str, recent: bool) -> tuple[Device, bool]:
    return find_device(db, device_id), not recent and uploads.is_full(db, device_id)
