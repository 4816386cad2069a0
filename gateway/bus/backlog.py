"""A message that a process sends to itself waits behind the samples, so its age is the backlog."""

import time

from gateway.bus import topics
from gateway.common.ids import new_id

EVERY_S = 1.0


class BacklogProbe:
    """Unlike the age of a block, it does not depend on another machine's clock."""

    def __init__(self) -> None:
        self.topic = f"{topics.control('echo')}/{new_id()}"
        self._sent_s = time.monotonic()  # of the newest that has come back

    @property
    def behind_s(self) -> float:
        return max(0.0, time.monotonic() - self._sent_s - EVERY_S)

    def call(self) -> bytes:
        return str(time.monotonic()).encode()

    def hear(self, _: str, payload: bytes) -> None:
        if self._sent_s < (sent_s := float(payload)) <= time.monotonic():
            self._sent_s = sent_s

    def forget(self) -> None:
        self._sent_s = time.monotonic()
