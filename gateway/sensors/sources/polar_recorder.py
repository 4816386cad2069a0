"""A Polar sensor whose samples the Android app Polar Recorder publishes to the gateway's broker."""

import asyncio
import re
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from gateway.bus.bus import Bus
from gateway.sensors.ingest import Ingest
from gateway.sensors.protocols.base import ProtocolError
from gateway.sensors.protocols.polar_recorder import Message, RecorderDecoder
from gateway.sensors.spec import DeviceConfigError, DeviceError, DeviceSpec

SILENCE_S = 15.0

_TICK_S = 0.5
_IN_STEP_S = 1.0
_STEADY_S = 3.0
_MAX_HELD = 2000
_MAX_DRIFT = 0.001
_OUT_OF_ORDER_S = 0.25  # between the messages of two signals
_WAITING = "Start a recording in Polar Recorder, with MQTT on. An H10 often takes 30 s to send its first ECG."
_STOPPED = (
    f"Polar Recorder has sent no samples for {SILENCE_S:.0f} s. If the phone lost the network or the gateway "
    "was restarted, start the recording again."
)


def check(spec: DeviceSpec) -> DeviceSpec:
    """The sensor's whole name, such as `Polar H10 A1B2C3D4`, serves too."""
    found = re.fullmatch(r"(?:POLAR [\w ]+ )?([0-9A-Z]{4,16})", spec.address.upper())
    if not found:
        raise DeviceConfigError(
            "The address for 'polar-recorder' is the sensor's id, such as A1B2C3D4. It is printed on the "
            "sensor, and the app shows it."
        )
    return replace(spec, address=found[1])


class PhoneClock:
    """Dates messages by the phone's clock, so that those which the network held up keep their true time.

    Messages that stay equally late show a clock that is behind. Those of a backlog catch up. That is asked
    only at the start and after either clock has jumped, or a slow uplink would pass for a clock, bit by bit.
    """

    def __init__(self) -> None:
        self._behind_s = 0.0
        self._held: deque[tuple[Message, float]] = deque(maxlen=_MAX_HELD)  # with their arrivals
        self._phone_t = self._now_t = float("-inf")
        self._in_doubt = True

    def add(self, message: Message, now_t: float) -> None:
        self._note_time(now_t)
        passed_s, self._phone_t = message.phone_t - self._phone_t, message.phone_t
        if not -_OUT_OF_ORDER_S < passed_s < SILENCE_S:
            self._in_doubt = True
        elif now_t - message.phone_t - self._behind_s <= _IN_STEP_S:
            self._behind_s += _MAX_DRIFT * passed_s
        self._behind_s = min(self._behind_s, now_t - message.phone_t)  # nothing comes from the future
        self._held.append((message, now_t))

    def take(self, now_t: float) -> list[tuple[Message, float]]:
        """The messages that need wait no longer, each with the Unix time at which the phone had it."""
        self._note_time(now_t)
        if not self._held:
            return []
        delays_s = [arrival_t - message.phone_t for message, arrival_t in self._held]
        if delays_s[-1] - self._behind_s <= _IN_STEP_S:
            self._in_doubt = False
        elif self._in_doubt:
            if abs(now_t - self._held[0][1]) < _STEADY_S and len(self._held) < _MAX_HELD:
                return []
            span_s = self._held[-1][1] - self._held[0][1]
            if span_s >= _STEADY_S / 2 and max(delays_s) - min(delays_s) < _IN_STEP_S:
                self._behind_s = min(delays_s)
        due = [(message, message.phone_t + self._behind_s) for message, _ in self._held]
        self._held.clear()
        return due

    def _note_time(self, now_t: float) -> None:
        """`take` is called at every tick, so a longer step is that of the gateway's own clock."""
        self._in_doubt |= now_t - self._now_t > _TICK_S + _IN_STEP_S
        self._now_t = now_t


class _Subscriber:
    def __init__(self, ingest: Ingest) -> None:
        self._ingest = ingest
        self._decoder = RecorderDecoder()
        self._clock = PhoneClock()
        self._last_t = float("-inf")
        self._problem: str | None = None
        self._deliveries = ingest.deliveries
        self._silent_s = 0.0

    def hear(self, topic: str, payload: bytes) -> None:
        self._ingest.raw_copy.data("in", topic, payload, time.monotonic())
        try:
            message = self._decoder.read(topic.split("/")[1], payload)
        except ProtocolError as error:
            self._ingest.dropped_bytes += len(payload)
            self._problem = str(error)
            raise
        if message:
            self._clock.add(message, time.time())
            self._deliver()

    def tick(self) -> None:
        self._deliver()
        self._silent_s += _TICK_S
        if self._silent_s >= SILENCE_S and (self._problem or self._last_t > float("-inf")):
            self._ingest.offline(self._problem or _STOPPED)
        elif self._silent_s >= SILENCE_S:
            self._ingest.offline(_WAITING)

    def _deliver(self) -> None:
        unix_offset_s = time.time() - time.monotonic()
        for message, t in self._clock.take(time.time()):
            self._last_t = max(self._last_t, t - unix_offset_s)
            try:
                self._ingest.readings(message.runs, self._last_t)
            except DeviceError as error:
                self._problem = str(error)
        if self._ingest.deliveries != self._deliveries:
            self._deliveries, self._silent_s, self._problem = self._ingest.deliveries, 0.0, None
            self._ingest.say(None)


async def stream(bus: Bus, current: Callable[[], DeviceSpec], ingest: Ingest) -> None:
    """Stays subscribed through any silence, since the phone may start at any time."""
    subscriber = _Subscriber(ingest)
    with bus.subscription(f"polar_recorder/+/{current().address}", subscriber.hear):
        ingest.say(_WAITING)
        while True:
            await asyncio.sleep(_TICK_S)
            subscriber.tick()
