"""`pulsegate pair PORT` with no flags, for what sketches in the wild print."""

import asyncio
from contextlib import ExitStack

import pytest

from gateway.sensors.detection import detect
from tests.rigs.gateway import Gateway, eventually
from tests.rigs.serial_board import SerialBoard
from tests.rigs.sketches import ECG_BPM, FORMATS, PPG_BPM, heart, printer


def test_each_format_pairs_and_gives_the_heart_rate(tmp_path):
    hearts = {signal: heart(signal) for signal in ("ecg", "ppg")}
    with ExitStack() as stack:
        gateway, ports = stack.enter_context(Gateway(tmp_path)), {}
        for name, (signal, _, line) in FORMATS.items():
            counts, rate_hz = hearts[signal]
            board = stack.enter_context(SerialBoard(tmp_path / name, rate_hz, encode=printer(line, rate_hz)))
            board.play_counts(counts)
            ports[name] = board.path
        by_command = ports.pop("bare")

        async def pair(name):
            """As the command does. A gateway listens to one port at a time, and this is quicker."""
            found = await detect(ports[name])
            await asyncio.to_thread(gateway.pair, name, found.driver, ports[name], **found.options)

        async def pair_all():
            command = asyncio.to_thread(gateway.command, "pair", by_command, "--id", "bare")
            return (await asyncio.gather(command, *map(pair, ports)))[0]

        paired = asyncio.run(pair_all())
        assert "driver text: a PPG in the column 0" in paired.stdout, paired.stderr
        assert "It works" in paired.stdout
        for name, (signal, column, _) in FORMATS.items():
            device = gateway.device(name)
            assert (device["signals"], device["options"]["column"]) == ([signal], column), name
            bpm = eventually(lambda name=name: (gateway.device(name)["heart_rate"] or {}).get("bpm"))
            assert bpm == pytest.approx(ECG_BPM if signal == "ecg" else PPG_BPM, abs=5), name
