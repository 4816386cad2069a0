"""A strap or a watch on the gateway's own Bluetooth adapter."""

import asyncio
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

SILENCE_S = 10.0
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
        async with open_peripheral(ble_target(current().address)) as peripheral:
            for channel in protocol.channels:
                await peripheral.subscribe(channel)
            if BATTERY_LEVEL in peripheral.channels:
                with suppress(DeviceError):  # many sensors can only be read, and none needs either to stream
                    ingest.hear(protocol, BATTERY_LEVEL, await peripheral.read(BATTERY_LEVEL), 0.0)
                    await peripheral.subscribe(BATTERY_LEVEL)
            try:
                protocol.start()
                await _send(protocol, peripheral)
                ingest.patience_s, ingest.problem = SILENCE_S, protocol.problem
                while True:
                    for notification in await peripheral.notifications():
                        ingest.hear(protocol, *notification)
                    await _send(protocol, peripheral)
            finally:
                with suppress(DeviceError, TimeoutError):
                    async with asyncio.timeout(_STOP_S):
                        await _stop(protocol, peripheral)


async def _send(protocol: SensorProtocol, peripheral: "Peripheral") -> None:
    for write in protocol.take_writes():
        await peripheral.write(*write)


async def _stop(protocol: SensorProtocol, peripheral: "Peripheral") -> None:
    """A Polar H10 whose stream is never stopped stays on until its battery is empty."""
    protocol.stop()
    await _send(protocol, peripheral)
    while protocol.awaits_reply:
        for channel, data, _ in await peripheral.notifications():
            protocol.receive(channel, data)
        await _send(protocol, peripheral)
