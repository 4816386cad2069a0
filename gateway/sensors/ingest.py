"""From a sensor's readings to blocks and `status` on the bus."""

import logging
import time
from collections.abc import Sequence
from dataclasses import asdict, replace

from gateway.access.rate_limit import TokenBucket
from gateway.bus import topics
from gateway.bus.bus import Bus
from gateway.bus.events import Status
from gateway.bus.samples import pack
from gateway.common import metrics
from gateway.common.readings import Battery, Reading, Samples
from gateway.sensors.protocols.base import SensorProtocol
from gateway.sensors.raw import RawCopy
from gateway.sensors.spec import DeviceError, DeviceSink, DeviceStatus
from gateway.sensors.timing.stamper import Stamper
from processors.blocks import UNEVEN, Block, Signal
from processors.verdict import SILENCE_S

log = logging.getLogger(__name__)

SILENT = "It is connected but sends no samples. Check its power, its firmware and the driver."
_UNREADABLE = "It sends no samples, only bytes that this driver cannot read. Check the driver and firmware."

_MAIN: tuple[Signal, ...] = ("ecg", "ppg", "rgb")
_VITAL = _MAIN + UNEVEN
_RATE_CHANGE = 0.02
_STAMPED_RATE_CHANGE = 0.001  # a rate from the sensor's own stamps does not wander
_WRONG_RATE = 0.05
# A signal gives 5 blocks a second. By its own stamps, a few bytes could stand for any number of them.
_BLOCKS_PER_S, _BLOCKS_BURST_S = 50, 20
_TOO_FAST = "It sends its signal much faster than a sensor can measure it."


class Ingest:
    """Lives as long as its device is served, and reports the status only when it changes."""

    def __init__(self, device: str, sink: DeviceSink) -> None:
        self.device = device
        self.status: DeviceStatus | None = None
        # Seconds that the source may stay silent; None while it keeps its own deadlines.
        self.patience_s: float | None = None
        self.deliveries = 0  # of the signals that it is paired for; acceleration alone is no sign of life
        self.problem: str | None = None  # why no samples come, if the sensor has said
        self.dropped_bytes = 0
        self.raw_copy = RawCopy()
        self._sink = sink
        self._notice: str | None = None
        self._dropped_at_delivery = 0
        self._battery: int | None = None
        self._declared_hz: float | None = None
        self._stamper = Stamper(device, self._stamped)
        self._allowance = TokenBucket(_BLOCKS_PER_S, _BLOCKS_BURST_S)
        self._arrival_t = 0.0
        self._rated: Block | None = None  # the last block of the signal whose rate the status gives

    def restart(self) -> None:
        """What follows does not continue what came before."""
        self._stamper = Stamper(self.device, self._stamped)

    def reconnect(self) -> None:
        """Forget what the last connection has said."""
        self.restart()
        self.patience_s = self.problem = self._notice = None
        self._dropped_at_delivery = self.dropped_bytes

    @property
    def why_silent(self) -> str:
        return self.problem or (_UNREADABLE if self.dropped_bytes > self._dropped_at_delivery else SILENT)

    def say(self, notice: str | None) -> None:
        """Put what is no fault, such as a long wait, into the status. None takes it out again."""
        if notice == self._notice:
            return
        self._notice = notice
        if self.status and self.status.state == "streaming":
            self._report(replace(self.status, reason=notice))
        elif notice or (self.status and self.status.state == "connecting"):
            self.connecting()

    def hear(self, protocol: SensorProtocol, channel: str, data: bytes, arrival_t: float) -> None:
        """Take bytes that `protocol` can read."""
        self.raw_copy.data("in", channel, data, arrival_t)
        dropped_before = protocol.decoder.dropped_bytes
        readings = protocol.receive(channel, data)
        if dropped := protocol.decoder.dropped_bytes - dropped_before:
            self.dropped_bytes += dropped
            metrics.DROPPED_BYTES.inc(dropped)
        self.problem = protocol.problem
        self.say(protocol.notice)
        self.readings(readings, arrival_t)

    def readings(self, readings: Sequence[Reading], arrival_t: float) -> None:
        """Take what one read brought at `arrival_t`, on the monotonic clock. Raises `DeviceError`."""
        self._arrival_t = arrival_t
        runs: list[Samples] = []
        alive = False
        for reading in readings:
            if isinstance(reading, Battery):
                self.battery(reading.percent)
                continue
            runs.append(reading)
            alive |= reading.signal in _VITAL
            if reading.signal in _MAIN:
                self._declared_hz = reading.declared_rate_hz
        if alive:
            self.deliveries += 1
            self._dropped_at_delivery = self.dropped_bytes
            if self.status is None or self.status.state == "offline":
                self.connecting()
        self._stamper.feed(runs, arrival_t)

    def block(self, block: Block) -> None:
        """Take a block from a source that keeps its own time."""
        self.deliveries += 1
        self._deliver(block, block.rate_hz)

    def battery(self, percent: int) -> None:
        self._battery = percent
        if self.status:
            self._report(replace(self.status, battery=percent))

    def connecting(self, reason: str | None = None) -> None:
        self._report(DeviceStatus("connecting", reason or self._notice, battery=self._battery))

    def offline(self, reason: str) -> None:
        self._report(DeviceStatus("offline", reason, battery=self._battery))

    def _stamped(self, block: Block) -> None:
        if self._allowance.spend(1, self._arrival_t):
            raise DeviceError(_TOO_FAST)
        self._deliver(block, self._stamper.rate_hz(block.signal))

    def _deliver(self, block: Block, rate_hz: float | None) -> None:
        streaming = self.status if self.status and self.status.state == "streaming" else None
        rated = self._rated if streaming and self._rated else block
        takes_turn = block.signal == rated.signal or abs(block.t - rated.t) > SILENCE_S
        if block.signal in _MAIN and rate_hz and takes_turn:
            self._rated = block
            change = _STAMPED_RATE_CHANGE if self._stamper.has_own_stamps(block.signal) else _RATE_CHANGE
            if not (streaming and streaming.rate and abs(rate_hz / streaming.rate - 1) < change):
                reason = self._notice or self._warning(rate_hz)
                self._report(DeviceStatus("streaming", reason, round(rate_hz, 1), self._battery))
        elif not streaming and block.signal in _VITAL:
            self._report(DeviceStatus("streaming", self._notice, battery=self._battery))
        self._sink.block(block)

    def _warning(self, rate_hz: float) -> str | None:
        if self._declared_hz is None or abs(rate_hz / self._declared_hz - 1) < _WRONG_RATE:
            return None
        return f"It should send {self._declared_hz:.0f} Hz, but the measured {rate_hz:.0f} Hz is used."

    def _report(self, status: DeviceStatus) -> None:
        if status == self.status:
            return
        if status.reason and not (self.status and self.status.reason == status.reason):
            level = logging.INFO if status.state == "connecting" else logging.WARNING
            log.log(level, "Device %s is %s: %s", self.device, status.state, status.reason)
        self.raw_copy.note("status", state=status.state, reason=status.reason)
        self.status = status
        self._sink.status(status)


STATUS_EVERY_S = 15
_STATUS_FRESH_S = 45


class Publisher:
    """A `DeviceSink`. Its owner calls `refresh` every `STATUS_EVERY_S`, or the status expires."""

    def __init__(self, bus: Bus, device: str) -> None:
        self._bus = bus
        self._device = device
        self._status = DeviceStatus("connecting")

    def block(self, block: Block) -> None:
        self._bus.publish_samples(topics.samples(self._device, block.signal), pack(block))

    def status(self, status: DeviceStatus) -> None:
        if self._status.state == "streaming" != status.state:
            metrics.RECONNECTS.labels("device").inc()
        self._status = status
        self.refresh()

    def refresh(self) -> None:
        now = time.time()
        event = Status(
            now, **asdict(self._status), gateway=self._bus.gateway, expires_at=now + _STATUS_FRESH_S
        )
        self._bus.retain(topics.event(self._device, "status"), event.as_dict(self._device))

    def release(self, reason: str) -> None:
        """Say that the device is offline, and leave its status to whoever has it next."""
        self.status(DeviceStatus("offline", reason))
        self._bus.disown(topics.event(self._device, "status"))
