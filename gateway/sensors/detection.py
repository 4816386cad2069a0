"""Finds the driver of a sensor, and its options, by listening to it."""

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
from gateway.sensors.protocols.text import example_line
from gateway.sensors.sources.board import BAUDS, FLOODS, MAX_BYTES_PER_S
from gateway.sensors.spec import DeviceError
from gateway.sensors.survey import CLEAR_S, PATIENCE_S, Found, Survey

BOOT_S = 6.0
# Our own frames mean nothing until their description comes, once a second.
PER_BAUD_S = 1.5
_ENOUGH_SAMPLES = 30
_LOOK_EVERY_S = 1.0


@dataclass(frozen=True, slots=True)
class Detected:
    driver: str
    options: dict[str, Any] = field(default_factory=dict)


async def detect(address: str) -> Detected:
    """Takes 35 s at most on a serial port. Raises `DeviceConfigError` or `DeviceError`, with the remedy."""
    where = parse_address(address.strip())
    if where.link == "ble":
        return await _ask_peripheral(where.target)
    async with open_link(where, BAUDS[0]) as link:
        return await _listen_to(link)


async def _listen_to(link: ByteLink) -> Detected:
    try:
        async with asyncio.timeout(BOOT_S):
            first, _ = await link.read()
    except TimeoutError:
        raise DeviceError("It sends nothing. Check its power, and that a sketch has been uploaded.") from None
    example = example_line(first)
    # The first rate comes again at the end, since a board may pause after its banner.
    for baud in (*BAUDS, BAUDS[0]):
        if link.set_baud:
            link.set_baud(baud)
        heard = bytearray()
        if found := await _recognize(link, heard):
            return Detected(found.driver, ({"baud": baud} if link.set_baud else {}) | found.options)
        example = example_line(bytes(heard)) or example
    rates = f" at any of {', '.join(map(str, sorted(BAUDS)))} baud" if link.set_baud else ""
    said = f" It printed {example}, and little else." if example else ""
    raise DeviceError(
        f"It sends no format that the gateway knows{rates}.{said} Upload a sketch from firmware/, or one "
        "that prints each sample on a line."
    )


async def _recognize(link: ByteLink, heard: bytearray) -> Detected | None:
    """None if it is garbage at this baud rate. Text is heard out, until it shows a heart or time is up."""
    # Bare numbers are left to the survey, since they may be a PPG.
    decoders = {name: each.uart.decoder() for name, each in DRIVERS.items() if each.uart and name != "ad8232"}
    counts, survey, look_s = dict.fromkeys(decoders, 0), Survey(), CLEAR_S
    start_t = asyncio.get_running_loop().time()
    with suppress(TimeoutError):
        async with asyncio.timeout(PER_BAUD_S) as deadline:
            while survey.heard_s < PATIENCE_S or not survey.is_text:
                data, arrival_t = await link.read()
                heard += data
                if len(heard) > MAX_BYTES_PER_S * max(
                    PER_BAUD_S, asyncio.get_running_loop().time() - start_t
                ):
                    raise DeviceError(FLOODS)
                survey.hear(data, arrival_t)
                for name, decoder in decoders.items():
                    runs = (item for item in decoder.feed(data) if isinstance(item, Samples))
                    counts[name] += sum(len(run.values) for run in runs)
                    fits = counts[name] >= _ENOUGH_SAMPLES and decoder.dropped_bytes < len(heard) / 2
                    if fits and not survey.is_bare:
                        return Detected(name)
                    if problem := getattr(decoder, "problem", None):
                        raise DeviceError(problem)
                if not survey.is_text:
                    continue
                deadline.reschedule(start_t + BOOT_S + PATIENCE_S)
                if survey.marks >= max(_ENOUGH_SAMPLES, survey.usable_lines):
                    return Detected("ad8232")  # only ECG sketches print "!"
                if survey.heard_s >= look_s:
                    look_s = survey.heard_s + _LOOK_EVERY_S
                    if found := await asyncio.to_thread(survey.find):
                        return _driver_for(survey, found)
    return _driver_for(survey, await asyncio.to_thread(survey.find)) if survey.is_text else None


def _driver_for(survey: Survey, found: Found | None) -> Detected:
    if found:
        bare_ecg = found.signal == "ecg" and survey.is_bare
        return Detected("ad8232") if bare_ecg else Detected("text", found._asdict())
    if survey.is_bare or survey.is_lead_off:
        return Detected("text")  # a sensor that nobody wears yet; the driver listens on
    raise DeviceError(survey.why_not_found())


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
