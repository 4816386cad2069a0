"""Finds the driver and the baud rate of a sensor by listening to it."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from gateway.common.readings import Samples
from gateway.sensors.discovery import guess_ble
from gateway.sensors.drivers import DRIVERS
from gateway.sensors.links.address import open_link, parse_address
from gateway.sensors.links.stream import ByteLink
from gateway.sensors.protocols import heart_rate
from gateway.sensors.protocols.base import HM10_DATA, NORDIC_NOTIFY, ProtocolError
from gateway.sensors.protocols.polar import control
from gateway.sensors.sources.board import BAUDS
from gateway.sensors.spec import DeviceError

BOOT_S = 6.0
# Our own frames mean nothing until their description comes, once a second.
PER_BAUD_S = 1.5
_ENOUGH_SAMPLES = 30
_MAX_BYTES = 200_000


@dataclass(frozen=True, slots=True)
class Detected:
    driver: str
    options: dict[str, Any] = field(default_factory=dict)


async def detect(address: str) -> Detected:
    """Takes 20 s at most on a serial port. Raises `DeviceConfigError` or `DeviceError`, with the remedy."""
    where = parse_address(address.strip())
    if where.link == "ble":
        return await _ask_peripheral(where.target)
    async with open_link(where, BAUDS[0]) as link:
        return await _listen_to(link)


async def _listen_to(link: ByteLink) -> Detected:
    try:
        async with asyncio.timeout(BOOT_S):
            await link.read()
    except TimeoutError:
        raise DeviceError("It sends nothing. Check its power, and that a sketch has been uploaded.") from None
    # The first rate comes again at the end, since a board may pause after its banner.
    for baud in (*BAUDS, BAUDS[0]):
        if link.set_baud:
            link.set_baud(baud)
        with suppress(TimeoutError):
            async with asyncio.timeout(PER_BAUD_S):
                driver = await _recognize(link)
            if driver:
                return Detected(driver, {"baud": baud} if link.set_baud else {})
    rates = f" at any of {', '.join(map(str, sorted(BAUDS)))} baud" if link.set_baud else ""
    raise DeviceError(
        f"It sends no format that the gateway knows{rates}. Upload a sketch from firmware/, or one that "
        "prints a single number on each line."
    )


async def _recognize(link: ByteLink) -> str | None:
    decoders = {name: driver.uart.decoder() for name, driver in DRIVERS.items() if driver.uart}
    counts, total = dict.fromkeys(decoders, 0), 0
    while total < _MAX_BYTES:
        data, _ = await link.read()
        total += len(data)
        for name, decoder in decoders.items():
            counts[name] += sum(len(item.values) for item in decoder.feed(data) if isinstance(item, Samples))
            if counts[name] >= _ENOUGH_SAMPLES and decoder.dropped_bytes < total / 2:
                return name
            if problem := getattr(decoder, "problem", None):
                raise DeviceError(problem)
    return None


async def _ask_peripheral(address: str) -> Detected:
    from gateway.sensors.links.ble import (
        UartLink,  # bleak is slow to import
        open_peripheral,  # bleak is slow to import
    )

    async with open_peripheral(address) as peripheral:
        if by_name := guess_ble(peripheral.name):
            return Detected(by_name)
        if control.CONTROL_POINT in peripheral.channels:
            with suppress(ProtocolError):
                streams = control.Features.parse(await peripheral.read(control.CONTROL_POINT)).streams
                if streams & {control.Stream.ECG, control.Stream.PPG}:
                    return Detected("polar-h10" if control.Stream.ECG in streams else "polar-verity")
        if heart_rate.MEASUREMENT in peripheral.channels:
            return Detected("ble-heart-rate")
        if not peripheral.channels & {NORDIC_NOTIFY, HM10_DATA}:
            raise DeviceError("It offers no heart signal and no UART service that the gateway knows.")
        link = UartLink(peripheral)
        await link.subscribe()
        return await _listen_to(link)
