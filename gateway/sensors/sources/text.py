"""A board that prints lines. Whichever of `signal` and `column` is not given is found at each connection."""

import asyncio
from collections.abc import Callable
from functools import partial

from gateway.sensors.ingest import Ingest
from gateway.sensors.protocols.text import TextDecoder
from gateway.sensors.sources import board
from gateway.sensors.spec import DeviceConfigError, DeviceSpec
from gateway.sensors.survey import PATIENCE_S, Found, Survey
from processors.blocks import Signal

_KINDS: tuple[Signal, ...] = ("ecg", "ppg")
_LOOK_EVERY_S = 1.0
LISTENING = "Listening for a heartbeat, to find the column and to tell an ECG from a PPG."


def signals(spec: DeviceSpec) -> tuple[Signal, ...]:
    return (spec.options["signal"],) if "signal" in spec.options else _KINDS


def check_signal(spec: DeviceSpec) -> DeviceSpec:
    if not set(signals(spec)) <= set(_KINDS):
        raise DeviceConfigError(f"The option 'signal' of the driver '{spec.driver}' must be 'ecg' or 'ppg'.")
    return spec


def check(spec: DeviceSpec) -> DeviceSpec:
    return board.check(check_signal(spec))


async def stream(current: Callable[[], DeviceSpec], ingest: Ingest) -> None:
    spec = current()
    signal, column = spec.options.get("signal"), spec.options.get("column")
    async with board.connected(spec, board.BAUDS[0], ingest) as uart:
        found = Found(signal, column) if signal and column else await _listen(uart, spec, ingest)
        await board.decode(uart, partial(TextDecoder, *found), ingest)


async def _listen(uart: board.Uart, spec: DeviceSpec, ingest: Ingest) -> Found:
    """Goes on for as long as lines come, since the sensor may be put on at any time."""
    signal, column = spec.options.get("signal"), spec.options.get("column")
    survey, look_t = Survey(), 0.0
    while True:
        data, arrival_t = await uart.read()
        ingest.raw_copy.data("in", "", data, arrival_t)
        usable_before = survey.usable_lines
        survey.hear(data, arrival_t)
        if uart.trial_is_over and not uart.judge(survey.is_text):
            survey = Survey()
        if not survey.is_text:
            continue
        ingest.deliveries += survey.usable_lines > usable_before
        if arrival_t >= look_t:
            look_t = arrival_t + _LOOK_EVERY_S
            if found := await asyncio.to_thread(survey.find, signal, column):
                return found
            ingest.problem = None if survey.usable_lines > 1 else survey.why_not_found()
            if survey.heard_s < PATIENCE_S:
                ingest.say(LISTENING)
            elif not (ingest.status and ingest.status.reason not in (None, LISTENING)):
                ingest.say(await asyncio.to_thread(survey.why_not_found, column))
