"""The two sealed values of an entry, as bytes: its recording, and what the present model made of that."""

import hashlib
import json
import struct

import numpy as np

from gateway.store.tables import Device
from processors.blocks import Floats
from processors.identity.fusion import Sensor
from processors.identity.matcher import Features

# A recording is its format and rate, then its sensor, then the samples as they came, in little-endian
# float64. Format 1 has no sensor.
_RECORDING, _FORMAT = struct.Struct("<Bd"), 2
# Features are a heart rate and a height, then the sensor, then the vector. They are made anew for each model.
_FEATURES = struct.Struct("<dd")
_LENGTH = struct.Struct("<H")


def sensor_of(device: Device, unit: str | None) -> Sensor:
    """Any change to how a device is set up may change its gain. Without a `unit`, the gain is not known."""
    setup = json.dumps([device.id, device.driver, device.address, device.options, unit], sort_keys=True)
    gain = None if unit is None else hashlib.sha256(setup.encode()).hexdigest()[:16]
    return Sensor(device.options.get("decoder", device.driver), gain)


def pack_recording(ecg: Floats, rate_hz: float, sensor: Sensor | None) -> bytes:
    return _RECORDING.pack(_FORMAT, rate_hz) + _pack_sensor(sensor) + ecg.astype("<f8").tobytes()


def unpack_recording(data: bytes) -> tuple[Floats, float, Sensor | None]:
    version, rate_hz = _RECORDING.unpack_from(data)
    rest = data[_RECORDING.size :]
    sensor, samples = (None, rest) if version == 1 else _unpack_sensor(rest)
    return np.frombuffer(samples, "<f8").copy(), rate_hz, sensor


def pack_features(features: Features) -> bytes:
    head = _FEATURES.pack(features.bpm, features.height)
    return head + _pack_sensor(features.sensor) + features.vector.astype("<f4").tobytes()


def unpack_features(data: bytes) -> Features:
    bpm, height = _FEATURES.unpack_from(data)
    sensor, vector = _unpack_sensor(data[_FEATURES.size :])
    return Features(np.frombuffer(vector, "<f4"), 0.0, b"", bpm=bpm, height=height, sensor=sensor)


def _pack_sensor(sensor: Sensor | None) -> bytes:
    text = json.dumps([sensor.kind, sensor.gain]).encode() if sensor else b""
    return _LENGTH.pack(len(text)) + text


def _unpack_sensor(data: bytes) -> tuple[Sensor | None, bytes]:
    """The sensor at the start of `data`, and the bytes after it."""
    end = _LENGTH.size + _LENGTH.unpack_from(data)[0]
    text = data[_LENGTH.size : end]
    return Sensor(*json.loads(text)) if text else None, data[end:]
