"""A sensor or a camera that a phone relays. The phone only moves bytes; all decoding happens here."""

from collections.abc import Iterable, Sequence

from gateway.access.rate_limit import TokenBucket
from gateway.camera.grid import FAULTS, ColorGrid
from gateway.sensors.drivers import CAMERAS, DRIVERS, relayed_format
from gateway.sensors.ingest import Ingest
from gateway.sensors.protocols.base import SILENCE_S, SensorProtocol, Write, full_uuid
from gateway.sensors.raw import RawCopy
from gateway.sensors.sources.board import FLOODS, MAX_BYTES_PER_S
from gateway.sensors.spec import DeviceError, DeviceSink, DeviceSpec

_BURST_S = 3.0  # a phone may catch up with this many seconds' allowance at once
_FRAME_COST = 100  # bytes, which admits 1,000 frames a second


class Relay:
    """One connection of a phone. Times are monotonic. After a `DeviceError`, `close` it with that reason.

    The phone subscribes to `channels` and says so, which is the time to call `start`. It must perform, in
    order, every `Write` that a call returns.
    """

    def __init__(self, spec: DeviceSpec, sink: DeviceSink, decoder: str | None = None) -> None:
        """`decoder` is the sensor's format, by default the device's option. Raises `DeviceConfigError`."""
        self.decoder = relayed_format(decoder or spec.options.get("decoder", ""))
        self._ingest = Ingest(spec.id, sink)
        self._protocol = self._new_protocol()
        self._grid = ColorGrid()
        self._allowance = TokenBucket(MAX_BYTES_PER_S, _BURST_S)
        self._heard: tuple[int, float] | None = None
        self._ingest.connecting()

    @property
    def channels(self) -> tuple[str, ...]:
        """The characteristics to subscribe to. There are none for a camera or a plain stream of bytes."""
        return self._protocol.channels if self._protocol else ()

    @property
    def fallback_channels(self) -> tuple[str, ...]:
        """What to subscribe to on a sensor that lacks `channels`."""
        return self._protocol.fallback_channels if self._protocol else ()

    @property
    def raw_copy(self) -> RawCopy:
        return self._ingest.raw_copy

    def start(self, subscribed: Sequence[str] = ()) -> list[Write]:
        """The phone has connected to the sensor, for the first time or again."""
        self.gap()
        self._ingest.say(None)
        self._heard = None
        self._protocol = self._new_protocol()
        if self._protocol is None:
            return []
        self._protocol.adapt([full_uuid(channel) for channel in subscribed])
        self.raw_copy.note("open")
        self._protocol.start()
        return self._writes(self._protocol)

    def data(self, channel: str, data: bytes, arrival_t: float) -> list[Write]:
        """One whole notification of a characteristic, or any piece of a serial stream on channel ''."""
        if self._protocol is None:
            raise DeviceError(f"A '{self.decoder}' sends colors, not bytes.")
        self._spend(len(data), arrival_t)
        self._ingest.hear(self._protocol, full_uuid(channel), data, arrival_t)
        return self._writes(self._protocol)

    def colors(self, frames: Iterable[tuple[float, Sequence[float], str]], arrival_t: float) -> None:
        """For each frame: its time in seconds on the phone's clock, its mean color, and a fault or ''."""
        if self._protocol is not None:
            raise DeviceError(f"A '{self.decoder}' sends bytes, not colors.")
        for t_s, rgb, fault in frames:
            self._spend(_FRAME_COST, arrival_t)
            if len(rgb) != 3 or not abs(t_s) < 1e12 or (fault and fault not in FAULTS):
                raise DeviceError(
                    f"A frame has a time, 3 colors, and no fault or one of {', '.join(FAULTS)}."
                )
            self._ingest.readings(self._grid.add(t_s, rgb, fault), arrival_t)

    def gap(self) -> None:
        """The phone has lost data, so what follows must not be joined to what came before."""
        self._ingest.restart()
        self._grid = ColorGrid()
        if self._protocol and not self._protocol.channels:
            self._protocol = self._new_protocol()  # forgets half a line

    def tick(self, now_t: float) -> None:
        """Call every second or so, so that a silent sensor goes offline. It returns with its next samples."""
        if self._heard is None or self._heard[0] != self._ingest.deliveries:
            self._heard = self._ingest.deliveries, now_t
        elif now_t - self._heard[1] > (self._protocol.patience_s if self._protocol else SILENCE_S):
            self._ingest.problem = self._protocol.problem if self._protocol else None
            self._ingest.offline(self._ingest.why_silent)
            self._ingest.restart()

    def stop(self) -> list[Write]:
        """Ends the sensor's streams. Its replies, passed to `data`, may bring further writes."""
        if self._protocol is None:
            return []
        self._protocol.stop()
        return self._writes(self._protocol)

    def close(self, reason: str = "The phone has disconnected.") -> None:
        self._ingest.offline(reason)

    def _writes(self, protocol: SensorProtocol) -> list[Write]:
        writes = protocol.take_writes()
        for write in writes:
            self.raw_copy.data("out", *write)
        return writes

    def _new_protocol(self) -> SensorProtocol | None:
        make = None if self.decoder in CAMERAS else DRIVERS[self.decoder].protocol
        return make() if make else None

    def _spend(self, cost: int, now_t: float) -> None:
        if self._allowance.spend(cost, now_t):
            raise DeviceError(FLOODS)
