"""Joins a source's blocks into longer ones while the gateway is loaded.

Most of a block's cost does not depend on its length, so fewer blocks give the same events for less CPU.
"""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from gateway.sensors.spec import DeviceSink, DeviceStatus
from processors.blocks import UNEVEN, Block, Signal

_JOINS_S = 0.002  # the clock's steering moves a block by less than this
_PROMPT_S = 1.0  # after a lead has come off, the processors get this much signal with no wait


@dataclass(slots=True)
class _Run:
    """One signal's blocks."""

    last: Block
    held: list[Block] = field(default_factory=list)
    joined: int = 0  # blocks that were joined to another, and so gave up their number
    prompt_until_t: float = -math.inf


class Joiner:
    """A `DeviceSink` in front of another. `at_once` says how many blocks to join at present."""

    def __init__(self, sink: DeviceSink, at_once: Callable[[], int]) -> None:
        self._sink, self._at_once = sink, at_once
        self._runs: dict[Signal, _Run] = {}
        self._turn = random.randrange(60)  # so that the devices do not all send at the same moment

    def block(self, block: Block) -> None:
        if (run := self._runs.get(block.signal)) is None:
            run = self._runs[block.signal] = _Run(block)
        last, run.last = run.last, block
        changed = (block.lead_off, block.fault, block.unit) != (last.lead_off, last.fault, last.unit)
        if changed or block.seq != last.seq + 1 or abs(block.t - last.end) > _JOINS_S:
            self._send(run)
        if block.seq <= last.seq:
            run.joined, run.prompt_until_t = 0, -math.inf
        if changed:
            run.prompt_until_t = block.t + _PROMPT_S
        run.held.append(block)
        its_turn = (block.seq + self._turn) % self._at_once() == 0
        if its_turn or block.t < run.prompt_until_t or block.signal in UNEVEN:
            self._send(run)

    def status(self, status: DeviceStatus) -> None:
        for run in self._runs.values():
            self._send(run)
        self._sink.status(status)

    def _send(self, run: _Run) -> None:
        if not run.held:
            return
        held, run.held = run.held, []
        block = held[0]
        if len(held) > 1 or run.joined:
            values = np.concatenate([each.values for each in held])
            rate_hz = len(values) / (held[-1].end - block.t) if len(held) > 1 else block.rate_hz
            block = replace(block, seq=block.seq - run.joined, rate_hz=rate_hz, values=values)
        run.joined += len(held) - 1
        self._sink.block(block)
