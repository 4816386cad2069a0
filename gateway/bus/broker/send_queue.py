"""The messages on their way to one client of the embedded broker, whether it is connected or away."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count

from msgspec.structs import replace

from gateway.bus.broker import packets
from gateway.bus.broker.packets import Connect, Property
from gateway.bus.connection import Publish
from gateway.common import metrics

MAX_BEHIND_BYTES = 4 << 20
# Kept for a client that is away. `auth` events have a queue of their own, so that nothing pushes them out.
MAX_KEPT, MAX_KEPT_AUTH = 1000, 10_000
_MAX_UNCONFIRMED = 100
_ENTRY_BYTES = 200  # what a waiting message costs beside its payload


@dataclass(frozen=True, slots=True)
class _Entry:
    order: int
    message: Publish
    identifiers: Sequence[int]
    published_s: float

    @property
    def size(self) -> int:
        return _ENTRY_BYTES + len(self.message.payload) + len(self.message.properties)


class SendQueue:
    """Keeps the order of messages, and each one at QoS 1 until the client has confirmed it."""

    def __init__(self) -> None:
        self._send: Callable[[bytes], None] | None = None
        self._version, self._window, self._max_bytes = packets.V3, _MAX_UNCONFIRMED, math.inf
        self._auth: deque[_Entry] = deque()
        self._others: deque[_Entry] = deque()
        self._others_bytes = 0
        self._unconfirmed: dict[int, _Entry] = {}  # by packet id
        self._to_repeat: deque[int] = deque()  # those that an earlier connection left unconfirmed
        self._orders = count()
        self._packet_id = 0

    def open(self, connect: Connect, send: Callable[[bytes], None], now_s: float) -> None:
        self._send, self._version = send, connect.version
        self._window = min(connect.properties.get(Property.RECEIVE_MAXIMUM, 0xFFFF), _MAX_UNCONFIRMED)
        self._max_bytes = connect.properties.get(Property.MAXIMUM_PACKET_SIZE, math.inf)
        self._to_repeat = deque(self._unconfirmed)
        self._flush(now_s)

    def close(self) -> None:
        self._send = None
        self._trim()

    def put(self, message: Publish, identifiers: Sequence[int], published_s: float, now_s: float) -> bool:
        """False if a connected client is too far behind."""
        waits = message.qos or self._others or self._auth or self._to_repeat
        if self._send is not None and not waits and message.lifetime_s is None:
            if len(data := packets.publish(message, self._version, 0, identifiers)) <= self._max_bytes:
                self._send(data)
            return True
        entry = _Entry(next(self._orders), message, identifiers, published_s)
        if message.topic.startswith("pulsegate/devices/") and message.topic.endswith("/auth"):
            self._auth.append(entry)
        else:
            self._others.append(entry)
            self._others_bytes += entry.size
        if self._send is None:
            self._trim()
            return True
        self._flush(now_s)
        return self._others_bytes <= MAX_BEHIND_BYTES and len(self._auth) <= MAX_KEPT_AUTH

    def confirm(self, packet_id: int, now_s: float) -> None:
        if packet_id in self._to_repeat:
            self._to_repeat.remove(packet_id)
        self._unconfirmed.pop(packet_id, None)
        self._flush(now_s)

    def _flush(self, now_s: float) -> None:
        while self._to_repeat and len(self._unconfirmed) - len(self._to_repeat) < self._window:
            packet_id = self._to_repeat.popleft()
            self._write(self._unconfirmed[packet_id], packet_id, now_s, packets.DUPLICATE)
        while not self._to_repeat and (queues := [each for each in (self._auth, self._others) if each]):
            queue = min(queues, key=lambda each: each[0].order)
            if queue[0].message.qos and len(self._unconfirmed) >= self._window:
                return
            entry = self._take(queue)
            self._write(entry, self._new_packet_id() if entry.message.qos else 0, now_s)

    def _write(self, entry: _Entry, packet_id: int, now_s: float, flags: int = 0) -> None:
        message = entry.message
        if message.lifetime_s is not None:
            message = replace(message, lifetime_s=math.ceil(message.lifetime_s - (now_s - entry.published_s)))
        expired = message.lifetime_s is not None and message.lifetime_s <= 0
        data = b"" if expired else packets.publish(message, self._version, packet_id, entry.identifiers)
        if self._send is None or not 0 < len(data) <= self._max_bytes:
            self._unconfirmed.pop(packet_id, None)
            return
        if packet_id:
            self._unconfirmed[packet_id] = entry
        self._send((data[0] | flags).to_bytes() + data[1:])

    def _new_packet_id(self) -> int:
        while True:
            self._packet_id = self._packet_id % 0xFFFF + 1
            if self._packet_id not in self._unconfirmed:
                return self._packet_id

    def _take(self, queue: deque[_Entry]) -> _Entry:
        entry = queue.popleft()
        if queue is self._others:
            self._others_bytes -= entry.size
        return entry

    def _trim(self) -> None:
        while len(self._others) > MAX_KEPT or self._others_bytes > MAX_BEHIND_BYTES // 2:
            self._take(self._others)
        while len(self._auth) > MAX_KEPT_AUTH:
            metrics.DROPS.labels("mqtt_subscriber").inc()
            self._take(self._auth)
