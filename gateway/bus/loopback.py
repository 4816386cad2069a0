"""The embedded broker's short way for samples, which are most of its messages.

Only the gateway may read them, and on this broker it has one connection. So a block goes straight back on the
connection that brought it, and is spared the dozen tasks that amqtt spends on a message.
"""

import asyncio
from collections.abc import Callable

from gateway.bus import topics
from gateway.bus.packets import PUBLISH, body_of

_SAMPLES = topics.samples("").partition("//")[0].encode() + b"/"
_READ_BYTES = 1 << 16


class LoopbackReader:
    """Stands in for the `StreamReader` of the gateway's own connection, and gives all packets but samples."""

    def __init__(self, stream: asyncio.StreamReader, send_back: Callable[[bytes], None]) -> None:
        self._stream = stream
        self._send_back = send_back
        self._unsorted = b""
        self._others = bytearray()

    def feed_eof(self) -> None:
        self._stream.feed_eof()

    async def readexactly(self, n: int) -> bytes:
        while len(self._others) < n:
            if not (data := await self._stream.read(_READ_BYTES)):
                raise asyncio.IncompleteReadError(bytes(self._others), n)
            self._sort(self._unsorted + data)
        taken = bytes(self._others[:n])
        del self._others[:n]
        return taken

    def _sort(self, data: bytes) -> None:
        start, samples = 0, []
        while bounds := body_of(data, start):
            body, end = bounds
            if data[start] == PUBLISH and data.startswith(_SAMPLES, body + 2, end):
                samples.append(data[start:end])
            else:
                self._others += data[start:end]
            start = end
        self._unsorted = data[start:]
        if samples:
            self._send_back(b"".join(samples))
