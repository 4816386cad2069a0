"""The messages of the Android app Polar Recorder: JSON around the samples of Polar's SDK."""

from dataclasses import dataclass
from typing import Annotated, Generic, NamedTuple, TypeVar

import msgspec
import numpy as np
from msgspec import Meta

from gateway.common.readings import Samples
from gateway.recordings.polar import is_light
from gateway.sensors.protocols.base import ProtocolError
from processors.blocks import Floats, Signal

MAX_SAMPLES = 20_000

_SAME_PACE = 0.06
_AVERAGE_S = 60.0
_RATES_HZ = (5.0, 2000.0)
# The sensor's own heart rate would double the beats that the gateway finds in a waveform.
_WAVEFORM_LASTS_S = 10.0

_Value = Annotated[float, Meta(ge=-1e12, le=1e12)]
_Stamp = Annotated[int, Meta(ge=0)]
_Interval = Annotated[float, Meta(ge=0, le=65_535)]
_Sample = TypeVar("_Sample")


class _Ecg(msgspec.Struct, rename="camel"):
    time_stamp: _Stamp
    voltage: _Value  # microvolts


class _Ppg(msgspec.Struct, rename="camel"):
    time_stamp: _Stamp
    channel_samples: Annotated[list[_Value], Meta(min_length=1)]

    @property
    def light(self) -> float:
        """Four channels are three of light and one of the ambient light."""
        channels = self.channel_samples
        return sum(channels[:3]) / 3 - channels[3] if len(channels) == 4 else channels[0]


class _Acc(msgspec.Struct, rename="camel"):
    time_stamp: _Stamp
    x: _Value  # thousandths of g
    y: _Value
    z: _Value


class _Hr(msgspec.Struct, rename="camel"):
    hr: _Interval
    rrs_ms: Annotated[list[_Interval], Meta(max_length=100)] = []
    contact_status: bool = True
    contact_status_supported: bool = False


class _Ppi(msgspec.Struct, rename="camel"):
    ppi: _Interval
    blocker_bit: bool = False  # the sensor doubts this interval
    skin_contact_status: bool = True
    skin_contact_supported: bool = False


class _Envelope(msgspec.Struct, Generic[_Sample], rename="camel"):
    phone_timestamp: Annotated[float, Meta(ge=0, le=1e14)]  # Unix milliseconds
    data: Annotated[list[_Sample], Meta(max_length=MAX_SAMPLES)]


_ECG, _PPG = msgspec.json.Decoder(_Envelope[_Ecg]), msgspec.json.Decoder(_Envelope[_Ppg])
_ACC, _HR = msgspec.json.Decoder(_Envelope[_Acc]), msgspec.json.Decoder(_Envelope[_Hr])
_PPI = msgspec.json.Decoder(_Envelope[_Ppi])


class Message(NamedTuple):
    phone_t: float  # when the phone had the last of its samples, in Unix seconds on the phone's clock
    runs: list[Samples]


@dataclass(slots=True)
class _Pace:
    """The sample period of one stream.

    The SDK spreads a frame's samples over the time since the last frame that it got. So after a lost frame
    only the last stamp is true, and a new pace is believed once it has come three times in a row.
    """

    period_s: float
    last_ns: int = -1
    phone_t: float = 0.0
    averaged_s: float = 0.0
    odd_period_s: float = 0.0
    odd_count: int = 0

    def learn(self, period_s: float, count: int) -> None:
        if abs(period_s / self.period_s - 1) < _SAME_PACE:
            self.averaged_s = min(self.averaged_s, _AVERAGE_S) + count * period_s
            self.period_s += (period_s - self.period_s) * count * period_s / self.averaged_s
            self.odd_count = 0
            return
        self.odd_count = self.odd_count + 1 if abs(self.odd_period_s / period_s - 1) < _SAME_PACE else 1
        self.odd_period_s = period_s
        if self.odd_count >= 3:
            self.period_s, self.averaged_s, self.odd_count = period_s, 0.0, 0


class RecorderDecoder:
    """For the messages of one sensor, in the order in which they were sent."""

    def __init__(self) -> None:
        self._paces: dict[Signal, _Pace] = {}
        self._waveform_t = self._intervals_t = float("-inf")

    def read(self, data_type: str, payload: bytes) -> Message | None:
        """None for a repeat, and for what is not used, such as the app's log. Raises `ProtocolError`."""
        try:
            return self._read(data_type, payload)
        except (msgspec.DecodeError, UnicodeError, RecursionError, OverflowError) as error:
            raise ProtocolError(f"Its {data_type} messages cannot be read: {str(error)[:120]}.") from None

    def _read(self, data_type: str, payload: bytes) -> Message | None:
        match data_type:
            case "ECG":
                ecg = _ECG.decode(payload)
                return self._stamped("ecg", "mV", ecg, np.array([each.voltage for each in ecg.data]) / 1000)
            case "PPG":
                ppg = _PPG.decode(payload)
                ppg.data = [each for each in ppg.data if is_light(each.channel_samples)]
                return self._stamped("ppg", "counts", ppg, np.array([each.light for each in ppg.data]))
            case "ACC":
                acc = _ACC.decode(payload)
                return self._stamped("acc", "g", acc, np.array([(e.x, e.y, e.z) for e in acc.data]) / 1000)
            case "HR":
                return self._rates(_HR.decode(payload))
            case "PPI":
                return self._intervals(_PPI.decode(payload))
        return None

    def _stamped(
        self,
        signal: Signal,
        unit: str,
        message: _Envelope[_Ecg] | _Envelope[_Ppg] | _Envelope[_Acc],
        values: Floats,
    ) -> Message | None:
        if not (count := len(values)):
            return None
        phone_t, pace = message.phone_timestamp / 1000, self._paces.get(signal)
        first_ns, last_ns = message.data[0].time_stamp, message.data[-1].time_stamp
        if pace and last_ns <= pace.last_ns and phone_t <= pace.phone_t:
            return None
        if count > 1:
            period_s = (last_ns - first_ns) / 1e9 / (count - 1)
            if not 1 / _RATES_HZ[1] <= period_s <= 1 / _RATES_HZ[0]:
                raise ProtocolError(f"The timestamps of its {signal.upper()} show no possible sample rate.")
            pace = self._paces.setdefault(signal, _Pace(period_s))
            pace.learn(period_s, count)
        if pace is None:
            return None
        pace.last_ns, pace.phone_t = last_ns, phone_t
        if signal != "acc":
            self._waveform_t = phone_t
        first_t = last_ns / 1e9 - (count - 1) * pace.period_s
        return Message(
            phone_t, [Samples(signal, values, unit, device_t=first_t, device_rate_hz=1 / pace.period_s)]
        )

    def _rates(self, message: _Envelope[_Hr]) -> Message | None:
        runs = []
        for each in message.data:
            off = each.contact_status_supported and not each.contact_status
            runs.append(Samples("bpm", np.array([each.hr or np.nan]), "bpm", lead_off=off))
            runs += [Samples("rr", np.array([rr_ms]), "ms", lead_off=off) for rr_ms in each.rrs_ms if rr_ms]
        return self._unless_waveform(message.phone_timestamp / 1000, runs)

    def _intervals(self, message: _Envelope[_Ppi]) -> Message | None:
        runs = [
            Samples(
                "rr",
                np.array([each.ppi]),
                "ms",
                lead_off=each.skin_contact_supported and not each.skin_contact_status,
            )
            for each in message.data
            if each.ppi and not each.blocker_bit
        ]
        return self._unless_waveform(message.phone_timestamp / 1000, runs)

    def _unless_waveform(self, phone_t: float, runs: list[Samples]) -> Message | None:
        if not runs or phone_t == self._intervals_t or abs(phone_t - self._waveform_t) < _WAVEFORM_LASTS_S:
            return None
        self._intervals_t = phone_t
        return Message(phone_t, runs)
