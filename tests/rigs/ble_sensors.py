"""Software sensors for the fake BlueZ, or for a stand-in phone. Each sends a ramp, so that losses show."""

import time
from typing import ClassVar

from gateway.sensors.protocols import ad8232, bangle, heart_rate
from gateway.sensors.protocols.base import (
    BATTERY_LEVEL,
    BATTERY_SERVICE,
    HM10,
    HM10_DATA,
    NORDIC_NOTIFY,
    NORDIC_UART,
    NORDIC_WRITE,
)
from gateway.sensors.protocols.polar import control
from gateway.sensors.protocols.polar.control import Features, Op, Request, Response, Settings, Stream
from gateway.sensors.protocols.polar.data import DELTA, DataFrame

_BATTERY = {BATTERY_SERVICE: {BATTERY_LEVEL: ["read"]}}
_HEART_RATE = {heart_rate.SERVICE: {heart_rate.MEASUREMENT: ["notify"]}}
_NORDIC = {NORDIC_UART: {NORDIC_WRITE: ["write", "write-without-response"], NORDIC_NOTIFY: ["notify"]}}


class Sensor:
    """Something that advertises, and is no heart sensor."""

    name = "Television"
    advertised = ()
    services: ClassVar = {}

    def __init__(self, number=1, *, name=None, clock=time.monotonic):
        self.address = f"00:00:5E:00:53:{number:02X}"
        self.name = self.name if name is None else name
        self.rssi = -40 - number
        self.in_range = True
        self.silent = False
        self.lose = 0  # how many of the next packets never arrive
        self.connected = False
        self.connections = 0
        self.subscribed = set()
        self.running = {}
        self._clock = clock
        self._replies = []

    def read(self, uuid):
        return bytes([87])

    def write(self, uuid, data):
        pass

    def notifications(self):
        replies, self._replies = self._replies, []
        packets = list(self._packets())
        lost = min(self.lose, len(packets))
        self.lose -= lost
        return replies + ([] if self.silent else packets[lost:])

    def _packets(self):
        return []

    def _due(self, stream, rate_hz, size):
        """The ranges of samples that have been taken since the last call, `size` at a time."""
        start_t, sent = self.running.setdefault(stream, (self._clock(), 0))
        taken = int((self._clock() - start_t) * rate_hz) // size * size
        self.running[stream] = start_t, taken
        return [range(first, first + size) for first in range(sent, taken, size)]


class Strap(Sensor):
    name = "HRM-Dual"
    advertised = (heart_rate.SERVICE,)
    services: ClassVar = {**_HEART_RATE, **_BATTERY}
    contact = True

    def _packets(self):
        for _ in self._due("beats", 2, 1):
            yield heart_rate.MEASUREMENT, heart_rate.Measurement(120, self.contact, (512,)).to_bytes()


class PolarH10(Sensor):
    name = "Polar H10 0A1B2C3D"
    advertised = (heart_rate.SERVICE,)
    services: ClassVar = {
        control.SERVICE: {control.CONTROL_POINT: ["read", "write", "indicate"], control.DATA: ["notify"]},
        **_HEART_RATE,
        **_BATTERY,
    }
    offers: ClassVar = {Stream.ECG: Settings((130,), (14,)), Stream.ACC: Settings((25, 200), (16,), (2, 8))}
    refusal = control.OK

    def read(self, uuid):
        is_features = uuid == control.CONTROL_POINT
        return Features(frozenset(self.offers)).to_bytes() if is_features else super().read(uuid)

    def write(self, uuid, data):
        assert not self._replies, "A request came before the last had been answered."
        assert {control.CONTROL_POINT, control.DATA} <= self.subscribed
        request, status, parameters = Request.parse(data), control.OK, b""
        if request.stream not in self.offers:
            status = 3
        elif request.op == Op.GET_SETTINGS:
            parameters = self.offers[request.stream].to_bytes()
        elif (request.op == Op.START) == (request.stream in self.running):
            status = control.ALREADY_IN_STATE
        elif request.op == Op.STOP:
            del self.running[request.stream]
        elif (status := self.refusal) == control.OK:
            self.running[request.stream] = self._clock(), 0
        self._replies.append((uuid, Response(request.op, request.stream, status, parameters).to_bytes()))

    def _packets(self):
        for stream in self.running:
            rate_hz = self.offers[stream].rate_hz[0]
            for indices in self._due(stream, rate_hz, 73 if stream == Stream.ECG else 20):
                timestamp_ns = 600 * 10**15 + round(indices[-1] / rate_hz * 1e9)
                yield control.DATA, DataFrame(stream, timestamp_ns, *self._rows(stream, indices)).to_bytes()

    @staticmethod
    def _rows(stream, indices):
        if stream == Stream.ECG:
            return 0, [(index,) for index in indices]
        if stream == Stream.PPG:
            return DELTA, [(index + 9, index + 9, index + 9, 9) for index in indices]
        return DELTA | 1, [(0, index % 2, 1000) for index in indices]


class PolarVerity(PolarH10):
    name = "Polar Sense 0A1B2C3D"
    offers: ClassVar = {
        Stream.PPG: Settings((55,), (22,), (), (4,)),
        Stream.ACC: Settings((52,), (16,), (8,), (3,)),
    }


class Bangle(Sensor):
    name = "Bangle.js 1a2b"
    advertised = (NORDIC_UART,)
    services: ClassVar = _NORDIC
    _typed = b""

    def write(self, uuid, data):
        assert len(data) <= 20
        self._typed += data
        if self._typed.endswith(bangle.upload_bytes()):
            self.running = {"ppg": (self._clock(), 0)}
            self._replies.append((NORDIC_NOTIFY, b">" + bangle.Line("bat", 0, (64,)).to_bytes()))
        elif self._typed.endswith(bangle.STOP):
            self.running = {}

    def _packets(self):
        for indices in self._due("ppg", 25, 5) if self.running else ():
            yield NORDIC_NOTIFY, bangle.Line("ppg", indices[0], tuple(indices)).to_bytes()


class NordicBoard(Sensor):
    """An AD8232 sketch behind a UART module, which cuts lines anywhere."""

    name = "Feather"
    advertised = (NORDIC_UART,)
    services: ClassVar = _NORDIC
    channel = NORDIC_NOTIFY

    def _packets(self):
        text = b"".join(ad8232.encode(indices) for indices in self._due("ecg", 100, 10))
        return [(self.channel, text[at : at + 20]) for at in range(0, len(text), 20)]


class Hm10Board(NordicBoard):
    name = "HMSoft"
    advertised = (HM10,)
    services: ClassVar = {HM10: {HM10_DATA: ["notify", "write-without-response"]}}
    channel = HM10_DATA
