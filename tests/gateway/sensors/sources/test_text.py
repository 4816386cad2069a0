"""Sketches on real pseudo-terminals, in real time."""

import asyncio

import pytest

from gateway.sensors.drivers import signals_of, validate
from gateway.sensors.sources import board as source
from gateway.sensors.spec import DeviceConfigError, DeviceSpec
from tests.rigs.device_sink import supervised
from tests.rigs.serial_board import SerialBoard
from tests.rigs.sketches import FORMATS, heart, printer


async def test_with_no_options_it_finds_the_baud_rate_the_column_and_the_kind(tmp_path):
    counts, rate_hz = heart("ppg")
    encode = printer(FORMATS["pulsesensor"][2], rate_hz)
    with SerialBoard(tmp_path / "tty", rate_hz, encode=encode, baud=57600) as board:
        board.play_counts(counts)
        async with supervised("text", board.path) as sink:
            await sink.until_state("streaming")
            board.lead_off()
            await sink.until(lambda: sink.blocks[-1].lead_off)
    assert any("Listening for a heartbeat" in (status.reason or "") for status in sink.statuses)
    assert sink.reason is None and sink.statuses[-1].rate == pytest.approx(rate_hz, rel=0.02)
    assert {block.signal for block in sink.blocks} == {"ppg"} and set(sink.values("ppg")) <= set(counts)


async def test_lines_that_cannot_be_used_are_shown(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "_BOOT_S", 2.5)

    async def reason(driver, line, **options):
        with SerialBoard(tmp_path / line[:3], 50, encode=printer(lambda *_: line, 50)) as board:
            board.play_counts([0])
            async with supervised(driver, board.path, **options) as sink:
                await sink.until_state("offline")
                return sink.reason

    label, binary, column, words = await asyncio.gather(
        reason("ad8232", "ECG:512"),
        reason("ads1292r", "375,0,0"),
        reason("text", "red=1, ir=2", signal="ppg", column="green"),
        reason("text", "Sensor was not found"),
    )
    assert "such as 'ECG:512', which the driver 'ad8232' cannot read" in label
    assert "'375,0,0'" in binary
    assert "such as 'red=1, ir=2', which have no column 'green'" in column
    assert "'Sensor was not found'" in words
    assert "power" not in label + binary + column + words


def test_its_signal_is_an_ecg_or_a_ppg():
    assert signals_of(validate(DeviceSpec("x", "text", "COM3", {"signal": "ppg", "column": 2}))) == ("ppg",)
    with pytest.raises(DeviceConfigError, match="'ecg' or 'ppg'"):
        validate(DeviceSpec("x", "text", "COM3", {"signal": "rgb"}))
