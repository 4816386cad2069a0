"""MQTT 3.1.1 and 5 as bytes, for the embedded broker. No I/O.

Numbers in brackets are sections of the MQTT 5 standard.
"""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import Any

import msgspec

from gateway.bus.connection import MAX_PACKET_BYTES, Publish

V3, V5 = 4, 5  # what a CONNECT says for 3.1.1, and for 5

# The first byte of each packet [2.1.2]. Only that of PUBLISH varies, by the flags below.
CONNECT, CONNACK, PUBLISH, PUBACK, PUBREC, PUBREL, PUBCOMP = 0x10, 0x20, 0x30, 0x40, 0x50, 0x62, 0x70
SUBSCRIBE, SUBACK, UNSUBSCRIBE, UNSUBACK = 0x82, 0x90, 0xA2, 0xB0
PINGREQ, PINGRESP, DISCONNECT = 0xC0, 0xD0, 0xE0
RETAIN, DUPLICATE = 0x01, 0x08
OVERSIZED = -1  # stands in for a packet that is too large to be read


class Reason(IntEnum):
    """The reason codes in use [2.4]."""

    SUCCESS = 0x00
    NO_SUBSCRIPTION = 0x11
    MALFORMED = 0x81
    PROTOCOL_ERROR = 0x82
    UNSUPPORTED_VERSION = 0x84
    BAD_CLIENT_ID = 0x85
    NOT_AUTHORIZED = 0x87
    UNAVAILABLE = 0x88
    SHUTTING_DOWN = 0x8B
    BAD_AUTHENTICATION_METHOD = 0x8C
    KEEPALIVE_TIMEOUT = 0x8D
    TAKEN_OVER = 0x8E
    BAD_FILTER = 0x8F
    BAD_TOPIC = 0x90
    BAD_TOPIC_ALIAS = 0x94
    TOO_LARGE = 0x95
    QUOTA_EXCEEDED = 0x97
    NO_SHARED_SUBSCRIPTIONS = 0x9E


class Property(IntEnum):
    """Those that the broker acts on [2.2.2.2]."""

    MESSAGE_EXPIRY = 0x02
    SUBSCRIPTION_ID = 0x0B
    SESSION_EXPIRY = 0x11
    ASSIGNED_CLIENT_ID = 0x12
    AUTHENTICATION_METHOD = 0x15
    WILL_DELAY = 0x18
    RECEIVE_MAXIMUM = 0x21
    TOPIC_ALIAS = 0x23
    MAXIMUM_PACKET_SIZE = 0x27
    SHARED_SUBSCRIPTIONS = 0x2A


# Bytes in each property that is a number of fixed width.
_WIDTHS = {
    **dict.fromkeys((0x01, 0x17, 0x19, 0x24, 0x25, 0x28, 0x29, 0x2A), 1),
    **dict.fromkeys((0x13, 0x21, 0x22, 0x23), 2),
    **dict.fromkeys((0x02, 0x11, 0x18, 0x27), 4),
}
_TEXTS, _BINARIES, _USER_PROPERTY = (0x03, 0x08, 0x12, 0x15, 0x1A, 0x1C, 0x1F), (0x09, 0x16), 0x26
# Payload format, content type, response topic, correlation data and user properties reach subscribers.
_PASSED_ON = (0x01, 0x03, 0x08, 0x09, _USER_PROPERTY)
_MAX_PROPERTIES = 100
_MAX_FILTERS = 5000
_CONNACK_V3 = {
    Reason.SUCCESS: 0,
    Reason.UNSUPPORTED_VERSION: 1,
    Reason.BAD_CLIENT_ID: 2,
    Reason.UNAVAILABLE: 3,
    Reason.QUOTA_EXCEEDED: 3,
    Reason.NOT_AUTHORIZED: 5,
}


class ProtocolError(Exception):
    """Why a connection ends: in words for the log, and as a code for the peer."""

    def __init__(self, cause: str, reason: Reason = Reason.MALFORMED) -> None:
        super().__init__(cause)
        self.reason = reason


class Connect(msgspec.Struct, frozen=True):
    version: int
    client_id: str
    clean: bool
    keepalive_s: int
    username: str | None = None
    password: bytes | None = None
    will: Publish | None = None
    will_delay_s: int = 0
    properties: dict[int, Any] = {}


class Subscription(msgspec.Struct, frozen=True):
    topic_filter: str
    qos: int = 0
    no_local: bool = False
    retain_as_published: bool = False
    retain_handling: int = 0  # retained messages are sent always (0), if it is new (1), or never (2)
    identifier: int | None = None


class Splitter:
    """Cuts a stream into packets. It never holds more than `max_bytes` of an unfinished one."""

    def __init__(self, max_bytes: int = MAX_PACKET_BYTES) -> None:
        self.max_bytes = max_bytes
        self._data, self._at = b"", 0
        self._pieces: list[bytes] = []
        self._missing = 0  # bytes to come before another look is worth while

    def feed(self, data: bytes) -> None:
        if self._at > len(self._data):  # inside an oversized packet
            self._data, self._at = data, self._at - len(self._data)
            return
        self._pieces.append(data)
        self._missing -= len(data)
        if self._missing <= 0:
            self._data, self._at = b"".join((self._data[self._at :], *self._pieces)), 0
            self._pieces.clear()

    def __iter__(self) -> Iterator[tuple[int, bytes]]:
        """The first byte and the body of each whole packet that has not been given yet."""
        data, size = self._data, len(self._data)
        while (body := self._at + 2) <= size:
            start, length, shift = self._at, data[body - 1] & 0x7F, 7
            while data[body - 1] > 0x7F:
                if shift > 21:
                    raise ProtocolError("a packet's length is malformed")
                if body == size:
                    return
                length |= (data[body] & 0x7F) << shift
                body, shift = body + 1, shift + 7
            end = body + length
            if end - start > self.max_bytes:
                self._at = end
                yield OVERSIZED, b""
            elif end > size:
                self._missing = end - size - sum(map(len, self._pieces))
                return
            else:
                self._at = end
                yield data[start], data[body:end]


class Fields:
    """Reads the body of one packet, front to back [1.5]."""

    def __init__(self, body: bytes, version: int) -> None:
        self._body, self._at = body, 0
        self.version = version

    @property
    def left(self) -> int:
        return len(self._body) - self._at

    def take(self, count: int) -> bytes:
        if count > self.left:
            raise ProtocolError("a packet is cut short")
        self._at += count
        return self._body[self._at - count : self._at]

    def number(self, width: int) -> int:
        return int.from_bytes(self.take(width))

    def packet_id(self) -> int:
        if not (packet_id := self.number(2)):
            raise ProtocolError("a packet has the id 0")
        return packet_id

    def varying_number(self) -> int:
        value = 0
        for shift in (0, 7, 14, 21):
            byte = self.number(1)
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                return value
        raise ProtocolError("a number has more than four bytes")

    def binary(self) -> bytes:
        return self.take(self.number(2))

    def text(self) -> str:
        return _text(self.binary())

    def properties(self) -> tuple[dict[int, Any], bytes]:
        """Their values, and the bytes of those that are passed on. 3.1.1 has none."""
        if self.version != V5:
            return {}, b""
        block = self.take(self.varying_number())
        fields, values, passed_on = Fields(block, V5), dict[int, Any](), b""
        for _ in range(_MAX_PROPERTIES + 1):
            if not (left := fields.left):
                return values, passed_on
            key = fields.number(1)
            if key in values and key != _USER_PROPERTY:
                raise ProtocolError(f"property {key} is given twice", Reason.PROTOCOL_ERROR)
            values[key] = fields.property_value(key)
            if key in _PASSED_ON:
                passed_on += block[-left : len(block) - fields.left]
        raise ProtocolError(f"a packet has over {_MAX_PROPERTIES} properties", Reason.QUOTA_EXCEEDED)

    def property_value(self, key: int) -> object:
        if key in _WIDTHS:
            return self.number(_WIDTHS[key])
        if key in _TEXTS:
            return self.text()
        if key in _BINARIES:
            return self.binary()
        if key == Property.SUBSCRIPTION_ID:
            return self.varying_number()
        if key == _USER_PROPERTY:
            return self.text(), self.text()
        raise ProtocolError(f"property {key} is unknown")


def _text(data: bytes) -> str:
    try:
        text = data.decode()
    except UnicodeDecodeError:
        raise ProtocolError("a text is not UTF-8") from None
    if "\0" in text:
        raise ProtocolError("a text holds a null character")
    return text


def _topic(data: bytes) -> str:
    topic = _text(data)
    if not topic or "+" in topic or "#" in topic:
        raise ProtocolError("a topic is empty, or has a wildcard", Reason.BAD_TOPIC)
    return topic


def read_version(connect: bytes) -> int:
    """Apart from `read_connect`, since a fault in the rest is answered in this version."""
    fields = Fields(connect, V3)
    name, version = fields.binary(), fields.number(1)
    if name != b"MQTT" or version not in (V3, V5):
        raise ProtocolError("it speaks neither MQTT 3.1.1 nor 5", Reason.UNSUPPORTED_VERSION)
    return version


def read_connect(body: bytes) -> Connect:
    fields = Fields(body, read_version(body))
    fields.take(7)
    flags, keepalive_s = fields.number(1), fields.number(2)
    will_qos = flags >> 3 & 3
    if flags & 0x01 or will_qos == 3 or (flags & 0x38 and not flags & 0x04):
        raise ProtocolError("the flags of its CONNECT are malformed")
    properties, _ = fields.properties()
    if 0 in (properties.get(Property.RECEIVE_MAXIMUM), properties.get(Property.MAXIMUM_PACKET_SIZE)):
        raise ProtocolError("its CONNECT allows no message at all", Reason.PROTOCOL_ERROR)
    client_id, will, delay_s = fields.text(), None, 0
    if flags & 0x04:
        values, passed_on = fields.properties()
        delay_s, lifetime_s = values.get(Property.WILL_DELAY, 0), values.get(Property.MESSAGE_EXPIRY)
        topic, payload = _topic(fields.binary()), fields.binary()
        will = Publish(topic, payload, will_qos, bool(flags & 0x20), passed_on, lifetime_s)
    username = fields.text() if flags & 0x80 else None
    password = fields.binary() if flags & 0x40 else None
    clean = bool(flags & 0x02)
    return Connect(
        fields.version, client_id, clean, keepalive_s, username, password, will, delay_s, properties
    )


def read_publish(first: int, body: bytes, version: int) -> tuple[Publish, int]:
    """The message and its packet id, which is 0 at QoS 0."""
    fields, qos = Fields(body, version), first >> 1 & 3
    if qos == 3:
        raise ProtocolError("a message has QoS 3")
    topic, packet_id = fields.binary(), fields.packet_id() if qos else 0
    values, passed_on = fields.properties()
    if Property.TOPIC_ALIAS in values:
        raise ProtocolError("it uses a topic alias, and none was offered", Reason.BAD_TOPIC_ALIAS)
    payload, lifetime_s = fields.take(fields.left), values.get(Property.MESSAGE_EXPIRY)
    return Publish(_topic(topic), payload, qos, bool(first & RETAIN), passed_on, lifetime_s), packet_id


def read_filters(first: int, body: bytes, version: int) -> tuple[list[Subscription], int]:
    """What a SUBSCRIBE or an UNSUBSCRIBE names, and its packet id."""
    fields, named = Fields(body, version), list[Subscription]()
    packet_id, identifier = fields.packet_id(), fields.properties()[0].get(Property.SUBSCRIPTION_ID)
    if identifier == 0:
        raise ProtocolError("a subscription has the identifier 0", Reason.PROTOCOL_ERROR)
    while fields.left or not named:
        if len(named) == _MAX_FILTERS:
            raise ProtocolError(f"a packet has over {_MAX_FILTERS} filters", Reason.QUOTA_EXCEEDED)
        topic_filter, options = fields.text(), fields.number(1) if first == SUBSCRIBE else 0
        if options & 3 == 3 or options > (0x2F if version == V5 else 2):
            raise ProtocolError("the options of a subscription are malformed")
        flags = bool(options & 0x04), bool(options & 0x08)
        named.append(Subscription(topic_filter, options & 3, *flags, options >> 4, identifier))
    return named, packet_id


def _varying(number: int) -> bytes:
    if number < 0x80:
        return number.to_bytes()
    if number < 0x4000:
        return bytes((number & 0x7F | 0x80, number >> 7))
    return (number & 0x7F | 0x80).to_bytes() + _varying(number >> 7)


def _sized(value: str | bytes) -> bytes:
    data = value.encode() if isinstance(value, str) else value
    return len(data).to_bytes(2) + data


def _properties(version: int, values: Sequence[tuple[int, int | str]] = (), encoded: bytes = b"") -> bytes:
    if version != V5:
        return b""
    for key, value in values:
        if isinstance(value, str):
            encoded += key.to_bytes() + _sized(value)
        else:
            encoded += key.to_bytes() + (value.to_bytes(_WIDTHS[key]) if key in _WIDTHS else _varying(value))
    return _varying(len(encoded)) + encoded


def packet(first: int, body: bytes = b"") -> bytes:
    return first.to_bytes() + _varying(len(body)) + body


def publish(
    message: Publish, version: int = V3, packet_id: int = 0, identifiers: Sequence[int] = ()
) -> bytes:
    topic, between = message.topic.encode(), packet_id.to_bytes(2) if packet_id else b""
    if version == V5:
        values = [(Property.SUBSCRIPTION_ID, each) for each in identifiers]
        if message.lifetime_s is not None:
            values.append((Property.MESSAGE_EXPIRY, message.lifetime_s))
        between += _properties(V5, values, message.properties)
    length = _varying(2 + len(topic) + len(between) + len(message.payload))
    first = PUBLISH | message.qos << 1 | message.retain
    return b"%c%b%b%b%b%b" % (first, length, len(topic).to_bytes(2), topic, between, message.payload)


def acknowledgement(first: int, packet_id: int, version: int = V3, reason: Reason = Reason.SUCCESS) -> bytes:
    """PUBACK, PUBREC or PUBCOMP. 3.1.1 has no way to say no."""
    return packet(first, packet_id.to_bytes(2) + (reason.to_bytes() if reason and version == V5 else b""))


def connack(
    version: int, reason: Reason, resumed: bool = False, properties: Sequence[tuple[int, int | str]] = ()
) -> bytes:
    """Empty where 3.1.1 has no code for the reason: the connection is then just closed."""
    code = reason if version == V5 else _CONNACK_V3.get(reason)
    return b"" if code is None else packet(CONNACK, bytes((resumed, code)) + _properties(version, properties))


def suback(version: int, packet_id: int, codes: Sequence[int]) -> bytes:
    answers = bytes(code if version == V5 else min(code, 0x80) for code in codes)
    return packet(SUBACK, packet_id.to_bytes(2) + _properties(version) + answers)


def unsuback(version: int, packet_id: int, codes: Sequence[int]) -> bytes:
    return packet(
        UNSUBACK, packet_id.to_bytes(2) + _properties(version) + bytes(codes if version == V5 else ())
    )
