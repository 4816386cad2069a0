"""Links in simulated time, for testing how samples get their place on the clock."""

import random

import numpy as np

from gateway.common.readings import Samples
from gateway.sensors.timing.stamper import Stamper, WallClock
from tests.rigs.device_sink import Sink

UNIX_T = 1_800_000_000.0


class Link(Sink):
    """Each sample's value is the moment when it was taken, so a block's time can be checked against it."""

    def __init__(self, seed=0, **fields):
        super().__init__()
        self.now = 1000.0
        self.unix_offset_s = UNIX_T
        self.first_block_t = None
        self._random = random.Random(seed)
        self._fields = fields
        self._waiting = []
        self._next_t = self.now
        self._stamper = Stamper("sensor", self.block, WallClock(lambda: self.unix_offset_s))

    def block(self, block):
        self.first_block_t = self.first_block_t or self.now
        super().block(block)

    def run(self, seconds, rate_hz, *, every_s=0.2, jitter_s=0.01, most=None):
        """Read about `every_s`, each time up to `jitter_s` late and at `most` that many samples."""
        end_t = self.now + seconds
        while self.now < end_t:
            self.stall(every_s * self._random.uniform(0.9, 1.1), rate_hz)
            count = min(most or len(self._waiting), len(self._waiting))
            values, self._waiting = self._waiting[:count], self._waiting[count:]
            late_s = min(self._random.expovariate(3 / jitter_s), 0.85 * every_s)
            self.deliver(Samples("ecg", np.array(values), "counts", **self._fields), late_s=late_s)
            self._fields.pop("lost", None)

    def stall(self, seconds, rate_hz):
        """Samples are taken, and wait."""
        self.now += seconds
        while self._next_t <= self.now:
            self._waiting.append(self._next_t)
            self._next_t += 1 / rate_hz

    def lose(self, seconds, rate_hz, *, counted=False):
        self.stall(seconds, rate_hz)
        if counted:
            self._fields["lost"] = len(self._waiting)
        self._waiting = []

    def lead_off(self, seconds):
        end_t = self.now + seconds
        while self.now < end_t:
            self.lose(0.2, 320)
            self.deliver(Samples("ecg", np.zeros(64), "counts", lead_off=True, untimed=True))

    def deliver(self, *runs, late_s=0.0):
        self._stamper.feed(runs, self.now + late_s)

    def errors_s(self):
        """How far each block's time is from the truth."""
        return np.array([block.t - UNIX_T - block.values[0] for block in self.blocks if not block.lead_off])

    def rates_hz(self):
        return np.array([block.rate_hz for block in self.blocks if not block.lead_off])
