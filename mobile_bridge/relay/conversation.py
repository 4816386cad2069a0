"""What the gateway does with each message of one connection. It has no socket and no clock of its own."""

from collections.abc import Sequence

from gateway.access.rate_limit import TokenBucket
from gateway.common.errors import ConflictError, InvalidError
from gateway.sensors.protocols import base
from gateway.sensors.relay import Relay
from gateway.sensors.spec import DeviceError
from mobile_bridge.relay import messages
from mobile_bridge.relay.messages import FromPhone, ToPhone

MAX_MESSAGES_PER_S = 500
IDLE_S = 60
_BURST_S = 4
_SENSOR_LOST = "The phone has lost the sensor. Bring them closer, or check the sensor's battery."


class Conversation:
    """Times are monotonic. A `GatewayError` from any call ends the connection."""

    def __init__(self, relay: Relay, now_t: float) -> None:
        self._relay = relay
        self._heard_t = now_t
        self._allowance = TokenBucket(MAX_MESSAGES_PER_S, _BURST_S)
        self._sensor_lost = False
        self._subscribed: tuple[str, ...] | None = None

    def greeting(self) -> ToPhone:
        return messages.Ready(self._relay.decoder, self._relay.channels, self._relay.fallback_channels)

    def hear(self, text: str | None, now_t: float) -> Sequence[ToPhone]:
        self._heard_t = now_t
        if self._allowance.spend(1, now_t):
            raise InvalidError("rate_limit", f"The phone sends over {MAX_MESSAGES_PER_S} messages a second.")
        try:
            return self._act(messages.parse(text), now_t)
        except DeviceError as error:
            raise ConflictError("sensor_failed", str(error)) from error

    def begin_again(self) -> Sequence[ToPhone]:
        """Repeat the dialog with the sensor from its start."""
        if self._sensor_lost or (self._subscribed is None and self._relay.channels):
            return []
        return [messages.Write(*write) for write in self._relay.start(self._subscribed or ())]

    def tick(self, now_t: float) -> None:
        if now_t - self._heard_t > IDLE_S:
            raise ConflictError("idle", f"The phone has sent nothing for {IDLE_S} s.")
        if not self._sensor_lost:  # which says more than that it is silent
            self._relay.tick(now_t)

    def _act(self, message: FromPhone, now_t: float) -> Sequence[ToPhone]:
        relay = self._relay
        writes: list[base.Write] = []
        match message:
            case messages.Ping():
                return [messages.Pong()]
            case messages.Connected(channels):
                self._sensor_lost = False
                self._subscribed = channels
                writes = relay.start(channels)
            case messages.Data(data, channel):
                self._sensor_lost = False
                writes = relay.data(channel, data, now_t)
            case messages.Colors(frames):
                self._sensor_lost = False
                relay.colors([(frame.t, frame.rgb, frame.fault or "") for frame in frames], now_t)
            case messages.Gap():
                relay.gap()
            case messages.Disconnected():
                self._sensor_lost = True
                relay.gap()
                relay.close(_SENSOR_LOST)
            case messages.Stop():
                writes = relay.stop()
        return [messages.Write(*write) for write in writes]
