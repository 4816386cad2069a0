"""An open link that carries a stream of bytes."""

import asyncio
import random
import time
from collections.abc import Awaitable, Callable
from typing import Protocol

from gateway.sensors.spec import DeviceError

# Waking for each byte of hundreds of sensors would take all of a core, so the operating system buffers for
# about a block's length. That hides when the bytes came, so some reads do not pause: the first ones, while
# the rate is being measured, and then one in a few. Pauses are random, lest they beat against bursts.
_PAUSE_S = (0.17, 0.21)
_FIRST_PAUSE_S = (0.01, 0.04)
_FIRST_READS = 160
_PROMPT_EVERY = 4

MAX_READ_BYTES = 1 << 16


class ByteLink(Protocol):
    # Changes the baud rate; None where the gateway has no say in it.
    set_baud: Callable[[int], None] | None

    async def read(self) -> tuple[bytes, float]:
        """The next bytes, and their arrival on the monotonic clock. Raises `DeviceError` once it is lost.

        A read that is canceled may lose the bytes that came at that moment.
        """


class StreamLink:
    """A `ByteLink` over a port or socket. `receive` waits for bytes, and gives none once the link is lost."""

    def __init__(
        self,
        receive: Callable[[], Awaitable[bytes]],
        lost_reason: str,
        set_baud: Callable[[int], None] | None = None,
    ) -> None:
        self.set_baud = set_baud
        self._receive = receive
        self._lost_reason = lost_reason
        self._arrival_t = float("-inf")
        self._reads = 0

    async def read(self) -> tuple[bytes, float]:
        if self._reads % _PROMPT_EVERY:
            pause_s = random.uniform(*(_FIRST_PAUSE_S if self._reads < _FIRST_READS else _PAUSE_S))
            await asyncio.sleep(self._arrival_t + pause_s - time.monotonic())
        try:
            data = await self._receive()
        except OSError as error:
            raise DeviceError(self._lost_reason) from error
        if not data:
            raise DeviceError(self._lost_reason)
        self._arrival_t = time.monotonic()
        self._reads += 1
        return data, self._arrival_t
