"""An open link that carries a stream of bytes."""

import asyncio
import random
import time
from collections.abc import Callable
from typing import Protocol

from gateway.sensors.spec import DeviceError

# Waking for each byte of hundreds of sensors would take all of a core, so the operating system buffers for
# about a block's length. That hides when the bytes came, so some reads do not pause: the first ones, while
# the rate is being measured, and then one in a few. Pauses are random, lest they beat against bursts.
_PAUSE_S = (0.17, 0.21)
_FIRST_PAUSE_S = (0.01, 0.04)
_FIRST_READS = 160
_PROMPT_EVERY = 4


class ByteLink(Protocol):
    # Changes the baud rate; None where the gateway has no say in it.
    set_baud: Callable[[int], None] | None

    async def read(self) -> tuple[bytes, float]:
        """The next bytes, and their arrival on the monotonic clock. Raises `DeviceError` once it is lost."""


class StreamLink(asyncio.Protocol):
    """A `ByteLink` over an asyncio transport, which reads only when asked and so buffers nothing itself."""

    _transport: asyncio.ReadTransport

    def __init__(self, lost_reason: str) -> None:
        self.set_baud: Callable[[int], None] | None = None
        self.closed = asyncio.Event()
        self._lost_reason = lost_reason
        self._data = b""
        self._arrival_t = float("-inf")
        self._reads = 0
        self._ready = asyncio.Event()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = transport  # type: ignore[assignment]

    def data_received(self, data: bytes) -> None:
        self._data += data
        self._arrival_t = time.monotonic()
        self._transport.pause_reading()
        self._ready.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed.set()
        self._ready.set()

    async def read(self) -> tuple[bytes, float]:
        if not self._ready.is_set():
            if self._reads:
                pause_s = random.uniform(*(_FIRST_PAUSE_S if self._reads < _FIRST_READS else _PAUSE_S))
                if self._reads % _PROMPT_EVERY:
                    await asyncio.sleep(self._arrival_t + pause_s - time.monotonic())
                self._transport.resume_reading()
            await self._ready.wait()
        if not self._data:
            raise DeviceError(self._lost_reason)
        data, self._data = self._data, b""
        self._reads += 1
        if not self.closed.is_set():
            self._ready.clear()
        return data, self._arrival_t
