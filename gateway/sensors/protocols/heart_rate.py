"""The Bluetooth Heart Rate service, which most straps and many watches offer."""

import struct
from dataclasses import dataclass

import numpy as np

from gateway.common.readings import Reading, Samples
from gateway.sensors.protocols.base import ProtocolError, SensorProtocol

SERVICE = "0000180d-0000-1000-8000-00805f9b34fb"
MEASUREMENT = "00002a37-0000-1000-8000-00805f9b34fb"

_WIDE_RATE, _CONTACT, _SENSES_CONTACT, _ENERGY, _INTERVALS = 1, 2, 4, 8, 16


@dataclass(frozen=True, slots=True)
class Measurement:
    """One notification. `contact` is None if the sensor cannot tell. `rr_ticks` count 1/1024 s."""

    bpm: int
    contact: bool | None = None
    rr_ticks: tuple[int, ...] = ()
    energy_kj: int | None = None

    @classmethod
    def parse(cls, data: bytes) -> "Measurement":
        flags = data[0] if data else 0
        rate_end = 3 if flags & _WIDE_RATE else 2
        energy_end = rate_end + (2 if flags & _ENERGY else 0)
        intervals = data[energy_end:] if flags & _INTERVALS else b""
        if len(data) < energy_end or len(intervals) % 2:
            raise ProtocolError(f"A heart rate measurement of {len(data)} bytes is cut short.")
        return cls(
            int.from_bytes(data[1:rate_end], "little"),
            bool(flags & _CONTACT) if flags & _SENSES_CONTACT else None,
            struct.unpack(f"<{len(intervals) // 2}H", intervals),
            int.from_bytes(data[rate_end:energy_end], "little") if flags & _ENERGY else None,
        )

    def to_bytes(self) -> bytes:
        wide = self.bpm > 0xFF
        energy = () if self.energy_kj is None else (self.energy_kj,)
        flags = (
            _WIDE_RATE * wide
            | _CONTACT * bool(self.contact)
            | _SENSES_CONTACT * (self.contact is not None)
            | _ENERGY * bool(energy)
            | _INTERVALS * bool(self.rr_ticks)
        )
        words = (*energy, *self.rr_ticks)
        return struct.pack(f"<B{'H' if wide else 'B'}{len(words)}H", flags, self.bpm, *words)

    def readings(self) -> list[Reading]:
        """The rate, then each interval by itself. A rate of 0 means that the sensor has none, and is NaN."""
        lead_off = self.contact is False
        rate = Samples("bpm", np.array([self.bpm or np.nan], np.float64), "bpm", lead_off=lead_off)
        intervals = (np.array([ticks / 1.024]) for ticks in self.rr_ticks if ticks)
        return [rate, *(Samples("rr", rr_ms, "ms", lead_off=lead_off) for rr_ms in intervals)]


class _Measurements:
    dropped_bytes = 0

    def feed(self, data: bytes) -> list[Reading]:
        return Measurement.parse(data).readings()


class HeartRateProtocol(SensorProtocol):
    channels = (MEASUREMENT,)

    def __init__(self) -> None:
        super().__init__(_Measurements())
