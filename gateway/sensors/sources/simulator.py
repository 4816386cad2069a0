"""Made-up sensors on made-up people, whose options may change while they stream."""

import asyncio
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gateway.sensors.ingest import Ingest
from gateway.sensors.simulation.ecg import EcgGenerator
from gateway.sensors.simulation.ppg import PLACEMENTS, PpgGenerator
from gateway.sensors.spec import DeviceConfigError, DeviceSpec
from gateway.sensors.timing.stamper import WallClock
from processors.blocks import BLOCK_S, Block, Signal

STATES = {"ecg": ("worn", "lead_off"), "ppg": PLACEMENTS}
_RATE_HZ = {"ecg": 250.0, "ppg": 25.0}
_BPM = 70.0
_MAX_BEHIND_S = 5.0


def check(spec: DeviceSpec) -> DeviceSpec:
    address = spec.address.lower() or "ecg"
    if address not in STATES:
        raise DeviceConfigError(f"The address of a simulator is 'ecg' or 'ppg', not {spec.address[:80]!r}.")
    if spec.options.get("state", "worn") not in STATES[address]:
        raise DeviceConfigError(f"The state of a simulated {address} is one of {', '.join(STATES[address])}.")
    return replace(spec, address=address)


def signals(spec: DeviceSpec) -> tuple[Signal, ...]:
    return ("ppg", "acc") if spec.address == "ppg" else ("ecg",)


async def stream(current: Callable[[], DeviceSpec], ingest: Ingest) -> None:
    wall, kind = WallClock(), current().address
    sensor = _Sensor(ingest.device, kind)
    t = time.monotonic() + wall.offset_s()
    while True:
        wait_s = t + BLOCK_S - time.monotonic() - wall.offset_s()
        if abs(wait_s) > _MAX_BEHIND_S:  # the machine slept, or its clock was set
            t, wait_s = t + BLOCK_S - wait_s, BLOCK_S
        await asyncio.sleep(wait_s)
        blocks = sensor.read(t, current().options)
        for block in blocks:
            ingest.block(block)
        t = blocks[0].end


class _Sensor:
    """A person's heart follows Unix time. So it never repeats, and beats alike on all that they wear."""

    def __init__(self, device: str, kind: str) -> None:
        self._device = device
        self._kind = kind
        self._rate_hz = _RATE_HZ[kind]
        self._seq = 0
        self._person = ""
        self._generator: EcgGenerator | PpgGenerator | None = None

    def read(self, t: float, options: Mapping[str, Any]) -> list[Block]:
        person, state = str(options.get("person", self._device)), options.get("state", "worn")
        bpm = options.get("bpm", _BPM)
        if self._generator is None or person != self._person or abs(self._generator.t - t) > BLOCK_S:
            build = EcgGenerator if self._kind == "ecg" else PpgGenerator
            self._generator = build(person, rate_hz=self._rate_hz, bpm=bpm, seed=person, start_t=t)
            self._person = person
        generator, count = self._generator, round(BLOCK_S * self._rate_hz)
        if generator.bpm != bpm:
            generator.bpm = bpm
        seq, t, self._seq = self._seq, generator.t, self._seq + 1
        if isinstance(generator, EcgGenerator):
            mv, off = generator.read(count), state == "lead_off"
            return [
                Block(self._device, "ecg", seq, t, self._rate_hz, "mV", np.zeros(count) if off else mv, off)
            ]
        generator.placement = state
        ppg, acc = generator.read(count)
        return [
            Block(self._device, "ppg", seq, t, self._rate_hz, "counts", ppg),
            Block(self._device, "acc", seq, t, self._rate_hz, "g", acc),
        ]
