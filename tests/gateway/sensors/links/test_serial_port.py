import asyncio
import os
import resource

import pytest
import serial
from serial.tools import list_ports

from gateway.sensors.links.serial_port import open_serial, serial_number_of
from gateway.sensors.spec import DeviceError
from tests.rigs.serial_board import SerialBoard, usb_port


@pytest.mark.parametrize(("path", "number"), [("a", "8573531"), ("b", None), ("d", None), ("z", None)])
def test_a_serial_number_counts_only_if_it_tells_one_device_from_others(monkeypatch, path, number):
    ports = [
        usb_port("a", "8573531"),
        usb_port("b", "A50285BI"),
        usb_port("c", "A50285BI"),
        usb_port("d", "0001"),
    ]
    monkeypatch.setattr(list_ports, "comports", lambda: ports)
    assert serial_number_of(path) == number


@pytest.mark.parametrize("free", [0, 1], ids=["the port's descriptor", "that of its pipe"])
async def test_a_port_is_refused_while_over_a_thousand_files_are_open(tmp_path, free):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(limits[0], 2048), limits[1]))
    with SerialBoard(tmp_path / "tty") as board:
        others = [os.open(os.devnull, os.O_RDONLY) for _ in range(1030)]
        try:
            for _ in range(free):
                os.close(others.pop(0))
            with pytest.raises(DeviceError, match="about 200 serial ports"):
                async with open_serial(board.path, 9600):
                    pass
        finally:
            for descriptor in others:
                os.close(descriptor)
            resource.setrlimit(resource.RLIMIT_NOFILE, limits)
        async with open_serial(board.path, 9600) as link:
            board.write(b"512")
            assert (await link.read())[0].endswith(b"512")


async def test_bytes_wait_in_the_port_between_reads_and_then_come_as_one(tmp_path):
    with SerialBoard(tmp_path / "tty", banner=b"") as board:
        for _ in range(2):  # the port is free again as soon as it is left
            async with open_serial(board.path, 9600) as link:
                board.write(b"1")
                assert (await link.read())[0] == b"1"
                for _ in range(30):
                    board.write(b"2" * 100)
                    await asyncio.sleep(0.001)
                assert (await link.read())[0] == b"2" * 3000


async def test_a_port_that_takes_a_buffer_size_gets_one_for_two_seconds(tmp_path, monkeypatch):
    sizes = []
    monkeypatch.setattr(serial.Serial, "set_buffer_size", sizes.append, raising=False)
    with SerialBoard(tmp_path / "tty") as board:
        async with open_serial(board.path, 230_400):
            assert sizes[0] > 2 * 230_400 / 10
