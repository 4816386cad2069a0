"""Starts a Polar's streams and reads their frames, whose losses show only in their times."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from gateway.common.readings import Reading, Samples
from gateway.sensors.protocols import heart_rate
from gateway.sensors.protocols.base import ProtocolError, SensorProtocol, Write
from gateway.sensors.protocols.polar import control
from gateway.sensors.protocols.polar.control import Op, Request, Response, Settings, Stopped, Stream
from gateway.sensors.protocols.polar.data import DataFrame, is_for_others
from gateway.sensors.spec import DeviceError
from processors.blocks import Signal

_SIGNALS: dict[Stream, tuple[Signal, str]] = {
    Stream.ECG: ("ecg", "mV"),
    Stream.PPG: ("ppg", "counts"),
    Stream.ACC: ("acc", "g"),
}
_TOLERANCE = 0.06  # an OH1 that says 130 Hz sends about 135
_LONGEST_LOSS_S = 600.0  # no link survives such a silence, so a longer step means that the clock was set
_AVERAGE_S = 60.0  # the period is the mean over about this long, which evens out jitter in the timestamps

_REPLY_S = 30.0  # as long as Polar's SDK waits
FIRST_FRAME_S = 60.0
STARTING = "The sensor is starting. A Polar often takes 30 s to send its first samples, and that is normal."
_NEVER_STARTED = (
    f"It agreed to stream, but sent no samples for {FIRST_FRAME_S:.0f} s. "
    "Put it on (a strap must be wet), and close other apps that use it."
)


@dataclass(slots=True)
class _Running:
    """One started stream, and the sample period that its timestamps show."""

    declared_rate_hz: float
    factor: float
    period_s: float
    confirmed: bool = False
    last_ns: int | None = None
    last_period_s: float = 0.0
    averaged_s: float = 0.0

    def lost_before(self, timestamp_ns: int, count: int) -> int:
        last_ns, self.last_ns = self.last_ns, timestamp_ns
        if last_ns is None or not 0 < (elapsed_s := (timestamp_ns - last_ns) / 1e9) < _LONGEST_LOSS_S:
            return 0
        period_s = elapsed_s / count
        repeated = abs(self.last_period_s / period_s - 1) < _TOLERANCE / 3
        self.last_period_s = period_s
        ratio = period_s / self.period_s
        if abs(ratio - 1) < _TOLERANCE:
            self.averaged_s = min(self.averaged_s, _AVERAGE_S) + count * self.period_s
            self.period_s += (period_s - self.period_s) * count * self.period_s / self.averaged_s
            self.confirmed = True
            return 0
        # Some firmware says 135 Hz and sends 55. Any other wrong rate must show twice, and at a whole ratio
        # it is more likely a steady loss of frames.
        known = self.declared_rate_hz == 135 and abs(55 * period_s - 1) < _TOLERANCE
        shown = repeated and (ratio < 1 or abs(ratio - round(ratio)) > 2 * _TOLERANCE)
        if (known or shown) and not self.confirmed:
            self.period_s, self.averaged_s, self.confirmed = period_s, elapsed_s, True
            return 0
        missing = round(elapsed_s / self.period_s) - count
        # Whole frames get lost, so a much smaller shortfall is jitter in the timestamps.
        return missing if missing > max(1, count // 4) else 0


class PmdDecoder:
    """Takes one whole notification at a time. A frame that cannot be read is dropped, and `problem` says why.

    PPG is the mean of the three optical channels, less the ambient light.
    """

    def __init__(self) -> None:
        self.dropped_bytes = 0
        self.problem: str | None = None
        self._running: dict[Stream, _Running] = {}

    def start(self, stream: Stream, requested: Settings, granted: Settings) -> None:
        """Call with the settings of the start request and of its response. Earlier frames are dropped."""
        rate_hz = float(requested.rate_hz[0])
        self._running[stream] = _Running(rate_hz, granted.factor[0] if granted.factor else 1.0, 1 / rate_hz)

    def feed(self, data: bytes) -> list[Reading]:
        if is_for_others(data):
            return []
        try:
            frame = DataFrame.parse(data)
        except ProtocolError as error:
            self.dropped_bytes += len(data)
            self.problem = str(error)
            return []
        running = self._running.get(frame.stream)
        if running is None or frame.timestamp_ns == running.last_ns != 0:
            self.dropped_bytes += len(data)
            return []
        self.problem = None
        values = np.array(frame.rows, np.float64) * frame.scale(running.factor)
        if frame.stream == Stream.ECG:
            values = values[:, 0]
        elif frame.stream == Stream.PPG:
            values = values[:, :3].mean(axis=1) - values[:, 3]
        lost = running.lost_before(frame.timestamp_ns, len(values))
        first_t = frame.timestamp_ns / 1e9 - (len(values) - 1) * running.period_s
        signal, unit = _SIGNALS[frame.stream]
        device_t, rate_hz = (first_t, 1 / running.period_s) if frame.timestamp_ns else (None, None)
        return [
            Samples(signal, values, unit, running.declared_rate_hz, device_t, lost, device_rate_hz=rate_hz)
        ]

    def has_started(self, stream: Stream) -> bool:
        return stream in self._running

    def awaits_first_frame(self, stream: Stream) -> bool:
        return stream in self._running and self._running[stream].last_ns is None


class PolarProtocol(SensorProtocol):
    """Starts `main` and then acceleration, which is optional. The sensor takes one request at a time.

    Firmware from before the PMD service gives its heart rate and beat intervals instead.
    """

    channels: tuple[str, ...] = (control.CONTROL_POINT, control.DATA)
    fallback_channels = (heart_rate.MEASUREMENT,)

    def __init__(self, main: Stream) -> None:
        self._pmd = PmdDecoder()
        super().__init__(self._pmd)
        self._main = main
        self._reader = control.ControlReader()
        self._asked: Request | None = None
        self._to_ask: list[Request] = []
        self._started: list[Stream] = []
        self._retried = self._stopping = False

    @property
    def awaits_reply(self) -> bool:
        return self._asked is not None

    @property
    def problem(self) -> str | None:
        if self._awaits_main_reply:
            return "It does not answer requests. Close other apps that use it, or restart it."
        return super().problem or (_NEVER_STARTED if self._pmd.awaits_first_frame(self._main) else None)

    @property
    def notice(self) -> str | None:
        if self.channels == self.fallback_channels:
            return (
                f"Its firmware is too old to send {self._main.name}, so it gives only heart rate and beat "
                "intervals. Update it with one of Polar's apps."
            )
        return STARTING if self._pmd.awaits_first_frame(self._main) else None

    @property
    def patience_s(self) -> float:
        if self._pmd.awaits_first_frame(self._main):
            return FIRST_FRAME_S
        return _REPLY_S if self._awaits_main_reply else super().patience_s

    @property
    def _awaits_main_reply(self) -> bool:
        return self._asked is not None and self._asked.stream == self._main

    def adapt(self, offered: Collection[str], name: str = "") -> None:
        may_be_a_polar = not name or name.startswith("Polar")
        if may_be_a_polar and control.CONTROL_POINT not in offered and heart_rate.MEASUREMENT in offered:
            self.channels = self.fallback_channels

    def start(self) -> None:
        if self.channels == self.fallback_channels:
            return
        self._to_ask = [Request(Op.GET_SETTINGS, stream) for stream in (self._main, Stream.ACC)]
        self._ask_next()

    def stop(self) -> None:
        self._stopping = True
        self._to_ask = [Request(Op.STOP, stream) for stream in self._started]
        self._ask_next()

    def _ask_next(self) -> None:
        self._asked = self._to_ask.pop(0) if self._to_ask else None
        if self._asked:
            if self._asked.op == Op.START and self._asked.stream not in self._started:
                self._started.append(self._asked.stream)
                self._retried = False
            self._writes.append(Write(control.CONTROL_POINT, self._asked.to_bytes()))

    def _read(self, channel: str, data: bytes) -> list[Reading]:
        if channel == heart_rate.MEASUREMENT:
            wanted = self.channels == self.fallback_channels
            return heart_rate.Measurement.parse(data).readings() if wanted else []
        if channel != control.CONTROL_POINT:
            return self._pmd.feed(data)
        message = self._reader.feed(data)
        is_ours = self._pmd.has_started(self._main) and not self._stopping
        if isinstance(message, Stopped) and self._main in message.streams and is_ours:
            raise DeviceError("The sensor has ended its stream, as it does when it is taken off.")
        if isinstance(message, Response) and self._asked and message.answers(self._asked):
            try:
                self._follow_up(self._asked, message)
            except ProtocolError as error:
                if self._asked.stream == self._main:
                    raise DeviceError(str(error)) from error
            self._ask_next()
        return []

    def _follow_up(self, asked: Request, reply: Response) -> None:
        if asked.op == Op.STOP:
            return
        if asked.op == Op.START and reply.status == control.ALREADY_IN_STATE and not self._retried:
            # It still runs for an earlier connection, with settings that we do not know.
            self._to_ask[:0] = [Request(Op.STOP, asked.stream), asked]
            self._retried = True
        elif reply.refusal:
            raise ProtocolError(f"The sensor will not send {asked.stream.name}: {reply.refusal}.")
        elif asked.op == Op.GET_SETTINGS:
            self._to_ask.insert(0, Request(Op.START, asked.stream, reply.settings.choose(asked.stream)))
        else:
            self._pmd.start(asked.stream, asked.settings, reply.settings)
