import asyncio
from contextlib import ExitStack

import pytest

from gateway.sensors import detection
from gateway.sensors.detection import Detected, detect
from gateway.sensors.protocols.frames import AD8232_500, SampleFrame
from gateway.sensors.spec import DeviceError
from tests.rigs.ble_sensors import Bangle, Hm10Board, PolarH10, PolarVerity, Sensor, Strap
from tests.rigs.fake_bluez import bluez
from tests.rigs.serial_board import SerialBoard, protocentral
from tests.rigs.sketches import heart


def our_frames(counts):
    frame = SampleFrame(0, [(count,) for count in counts[:200]])
    return AD8232_500.to_bytes() + frame.to_bytes(AD8232_500)


async def test_the_format_and_the_baud_rate_are_found(tmp_path):
    kinds = [
        {"baud": 115200},
        {"baud": 57600, "encode": protocentral},
        {"baud": 9600, "encode": our_frames},
        {},
    ]
    with ExitStack() as stack:
        boards = [stack.enter_context(SerialBoard(tmp_path / str(i), **kind)) for i, kind in enumerate(kinds)]
        boards[0].play_counts(heart("ecg")[0])
        for board in boards[1:3]:
            board.play_counts(range(1, 1000))
        boards[3].lead_off()
        heard = await asyncio.gather(*(detect(board.path) for board in boards))
        assert not any(board.locked for board in boards)
    assert heard == [
        Detected("ad8232", {"baud": 115200}),
        Detected("ads1292r", {"baud": 57600}),
        Detected("pulsegate", {"baud": 9600}),
        Detected("ad8232", {"baud": 9600}),
    ]


async def test_silence_garbage_and_lines_without_a_heart_are_told_apart(tmp_path, monkeypatch):
    monkeypatch.setattr(detection, "PER_BAUD_S", 0.3)
    monkeypatch.setattr(detection, "PATIENCE_S", 0.5)
    with SerialBoard(tmp_path / "gps", encode=lambda _: b"$GPGGA,123519,4807.038,N\r\n") as board:
        board.play_counts([1])
        with pytest.raises(DeviceError, match=r"lines such as '\$GPGGA,123519,4807.038,N'"):
            await detect(board.path)
    with SerialBoard(tmp_path / "unworn") as board:
        board.play_counts([1023])
        assert await detect(board.path) == Detected("text", {"baud": 9600})
    with SerialBoard(tmp_path / "slow", 4, encode=lambda _: b"BPM:72\r\n", baud=57600) as board:
        board.play_counts([1])
        with pytest.raises(DeviceError, match="'BPM:72'"):
            await detect(board.path)
    with SerialBoard(tmp_path / "odd", baud=1200) as board:
        board.play_counts([1])
        with pytest.raises(DeviceError, match="no format that the gateway knows at any of 9600, "):
            await detect(board.path)
        board.fall_silent()
        monkeypatch.setattr(detection, "BOOT_S", 0.2)
        with pytest.raises(DeviceError, match="sends nothing"):
            await detect(board.path)


async def test_a_ble_device_is_known_by_what_it_offers(monkeypatch):
    monkeypatch.setattr(detection, "PATIENCE_S", 0.5)  # the board's numbers are no heartbeat
    sensors = [PolarH10(1, name="x"), PolarVerity(2, name="y"), Bangle(3), Strap(4), Hm10Board(5)]
    async with bluez(*sensors, television := Sensor(6)):
        heard = await asyncio.gather(*(detect(sensor.address) for sensor in sensors))
        with pytest.raises(DeviceError, match="no heart signal"):
            await detect(television.address)
    assert heard == [
        Detected(name) for name in ("polar-h10", "polar-verity", "bangle-js", "ble-heart-rate", "text")
    ]
    assert not any(sensor.connected for sensor in sensors)
