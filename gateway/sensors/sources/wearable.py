"""A strap or a watch on the gateway's own Bluetooth adapter."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

from gateway.sensors.ingest import Ingest
from gateway.sensors.links.address import ble_target
from gateway.sensors.protocols.base import BATTERY_LEVEL, SensorProtocol
from gateway.sensors.spec import DeviceConfigError, DeviceError, DeviceSpec

if TYPE_CHECKING:
    from gateway.sensors.links.ble import Peripheral

_STOP_S = 2.0


def check(spec: DeviceSpec) -> DeviceSpec:
    target = ble_target(spec.address)
    if not target or "/" in target:
        raise DeviceConfigError(
            f"The driver '{spec.driver}' needs a Bluetooth address from 'pulsegate scan'."
        )
    return spec


@dataclass(frozen=True, slots=True)
class Wearable:
    protocol: Callable[[], SensorProtocol]

    async def stream(self, current: Callable[[], DeviceSpec], ingest: Ingest) -> None:
        from gateway.sensors.links.ble import open_peripheral

        protocol = self.protocol()
        async with open_peripheral(ble_target(current().address), ingest.say) as peripheral:
            ingest.raw_copy.note("sensor", name=peripheral.name, services=peripheral.services)
            protocol.adapt(peripheral.channels, peripheral.name)
            for channel in protocol.channels:
                await peripheral.subscribe(channel)
            if level := await peripheral.follow(BATTERY_LEVEL):
                ingest.hear(protocol, BATTERY_LEVEL, level, time.monotonic())
            try:
                protocol.start()
                while True:
                    await _send(protocol, peripheral, ingest)
                    ingest.patience_s, ingest.problem = protocol.patience_s, protocol.problem
                    for notification in await peripheral.notifications():
                        ingest.hear(protocol, *notification)
            finally:
                with suppress(DeviceError, TimeoutError):
                    async with asyncio.timeout(_STOP_S):
                        await _stop(protocol, peripheral, ingest)


async def _send(protocol: SensorProtocol, peripheral: "Peripheral", ingest: Ingest) -> None:
    for write in protocol.take_writes():
        ingest.patience_s = None  # a write has its own deadline, which leaves time for a pairing prompt
        ingest.raw_copy.data("out", *write)
        await peripheral.write(*write)


async def _stop(protocol: SensorProtocol, peripheral: "Peripheral", ingest: Ingest) -> None:
    """A Polar H10 whose stream is never stopped stays on until its battery is empty."""
    protocol.stop()
    await _send(protocol, peripheral, ingest)
    while protocol.awaits_reply:
        for channel, data, arrival_t in await peripheral.notifications():
            ingest.raw_copy.data("in", channel, data, arrival_t)
            protocol.receive(channel, data)
        await _send(protocol, peripheral, ingest)
