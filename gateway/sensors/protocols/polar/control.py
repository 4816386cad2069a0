"""The PMD control point, where streams are set up, started and stopped."""

import math
import struct
from dataclasses import dataclass, fields, replace
from enum import IntEnum

from gateway.sensors.protocols.base import ProtocolError

SERVICE = "fb005c80-02e7-f387-1cad-8acd2d8df0c8"
CONTROL_POINT = "fb005c81-02e7-f387-1cad-8acd2d8df0c8"
DATA = "fb005c82-02e7-f387-1cad-8acd2d8df0c8"

OK = 0
ALREADY_IN_STATE = 6
TYPE_MASK = 0x3F

_FEATURES, _RESPONSE, _STOPPED = 0x0F, 0xF0, 0x01
_MAX_PARAMETER_BYTES = 4096
_REFUSALS = {
    1: "it does not know the command",
    2: "it does not know that measurement",
    3: "it does not support that measurement",
    4: "the request has the wrong length",
    5: "a parameter is invalid",
    ALREADY_IN_STATE: "it is in that state already",
    7: "it does not offer that resolution",
    8: "it does not offer that rate",
    9: "it does not offer that range",
    10: "the Bluetooth packet size (MTU) is too small; try another adapter",
    11: "it does not offer that number of channels",
    12: "it is busy; close other apps that use it, or restart it",
    13: "it is on its charger; take it off",
    14: "its storage is full",
}


class Stream(IntEnum):
    ECG = 0
    PPG = 1
    ACC = 2


class Op(IntEnum):
    GET_SETTINGS = 1
    START = 2
    STOP = 3


# The id and the form of one value of each field of `Settings`, in the order of the fields.
_SETTING_FORMS = {0: "H", 1: "H", 2: "H", 4: "B", 5: "f", 3: "i"}
# Acceleration only has to show movement, and a low rate spares the battery.
_WANTED_HZ = {Stream.ECG: 130, Stream.PPG: 55, Stream.ACC: 25}


@dataclass(frozen=True, slots=True)
class Settings:
    """The values on offer, or in a start request the one value chosen of each."""

    rate_hz: tuple[int, ...] = ()
    resolution_bits: tuple[int, ...] = ()
    range_g: tuple[int, ...] = ()
    channels: tuple[int, ...] = ()
    factor: tuple[float, ...] = ()
    range_milli: tuple[int, ...] = ()

    @classmethod
    def parse(cls, data: bytes) -> "Settings":
        """Reads up to the first setting that it does not know, since that one's length is unknown too.

        A lone last byte is no setting: a start reply ends in a reserved one.
        """
        found = {}
        while len(data) > 1 and data[0] in _SETTING_FORMS:
            try:
                form = struct.Struct(f"<{data[1]}{_SETTING_FORMS[data[0]]}")
                found[data[0]] = form.unpack_from(data, 2)
            except struct.error:
                raise ProtocolError("The sensor's list of settings is cut short.") from None
            data = data[2 + form.size :]
        settings = cls(*(found.get(key, ()) for key in _SETTING_FORMS))
        if 0 in settings.rate_hz or not all(math.isfinite(factor) for factor in settings.factor):
            raise ProtocolError("The sensor offers an impossible rate or scale.")
        return settings

    def to_bytes(self) -> bytes:
        return b"".join(
            struct.pack(f"<BB{len(values)}{form}", key, len(values), *values)
            for (key, form), field in zip(_SETTING_FORMS.items(), fields(self), strict=True)
            if (values := getattr(self, field.name))
        )

    def choose(self, stream: Stream) -> "Settings":
        """From an offer, what to start `stream` with: the nearest rate to ours, and the most of the rest."""
        if not self.rate_hz:
            raise ProtocolError(f"The sensor offers no rate for {stream.name}.")
        rate_hz = min(self.rate_hz, key=lambda offered: abs(offered - _WANTED_HZ[stream]))
        most = (tuple(sorted(values)[-1:]) for values in (self.resolution_bits, self.range_g, self.channels))
        return replace(Settings((rate_hz,), *most), range_milli=tuple(sorted(self.range_milli)[-1:]))


@dataclass(frozen=True, slots=True)
class Features:
    """What reading the control point gives."""

    streams: frozenset[Stream]

    @classmethod
    def parse(cls, data: bytes) -> "Features":
        if len(data) < 2:
            raise ProtocolError("The sensor's list of measurements is cut short.")
        return cls(frozenset(stream for stream in Stream if data[1] >> stream & 1))

    def to_bytes(self) -> bytes:
        return bytes([_FEATURES, sum(1 << stream for stream in self.streams), 0])


@dataclass(frozen=True, slots=True)
class Request:
    op: Op
    stream: Stream
    settings: Settings = Settings()

    @classmethod
    def parse(cls, data: bytes) -> "Request":
        try:
            op, stream = Op(data[0]), Stream(data[1])
        except (IndexError, ValueError):
            raise ProtocolError(f"Not a known request: {data[:2].hex(' ')}") from None
        return cls(op, stream, Settings.parse(data[2:]))

    def to_bytes(self) -> bytes:
        return bytes([self.op, self.stream]) + self.settings.to_bytes()


@dataclass(frozen=True, slots=True)
class Response:
    """With `more`, the parameters go on in the next response."""

    op: int
    stream: int
    status: int = OK
    parameters: bytes = b""
    more: bool = False

    @classmethod
    def parse(cls, data: bytes) -> "Response":
        if len(data) < 4 or data[0] != _RESPONSE:
            raise ProtocolError(f"Not a control point response: {data[:4].hex(' ')}")
        return cls(data[1], data[2] & TYPE_MASK, data[3], bytes(data[5:]), any(data[4:5]))

    def to_bytes(self) -> bytes:
        return bytes([_RESPONSE, self.op, self.stream, self.status, self.more]) + self.parameters

    def answers(self, request: Request) -> bool:
        return (self.op, self.stream) == (request.op, request.stream)

    @property
    def settings(self) -> Settings:
        return Settings.parse(self.parameters)

    @property
    def refusal(self) -> str | None:
        """Why the sensor said no, as a clause for a message; None if it said yes."""
        return None if self.status == OK else _REFUSALS.get(self.status, f"it gave error {self.status}")


@dataclass(frozen=True, slots=True)
class Stopped:
    """The sensor has ended these streams by itself."""

    streams: tuple[int, ...]

    def to_bytes(self) -> bytes:
        return bytes([_STOPPED, *self.streams])


class ControlReader:
    """Reads the control point's notifications, and joins a response that comes in parts."""

    def __init__(self) -> None:
        self._unfinished: Response | None = None

    def feed(self, data: bytes) -> Response | Stopped | None:
        """None while a response is unfinished, and for kinds of message that we have no use for."""
        if data[:1] == bytes([_STOPPED]):
            return Stopped(tuple(stream & TYPE_MASK for stream in data[1:]))
        if data[:1] != bytes([_RESPONSE]):
            return None
        start, self._unfinished = self._unfinished, None
        response = Response.parse(data)
        if start and (start.op, start.stream) == (response.op, response.stream):
            response = replace(response, parameters=start.parameters + response.parameters)
        if len(response.parameters) > _MAX_PARAMETER_BYTES:
            raise ProtocolError("The sensor's response never ends.")
        if response.more and response.status == OK:
            self._unfinished = response
            return None
        return response
