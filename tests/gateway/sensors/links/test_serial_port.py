import os
import resource

import pytest
from serial.tools import list_ports

from gateway.sensors.links.serial_port import open_serial, serial_number_of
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


async def test_a_port_can_be_read_when_over_a_thousand_files_are_open(tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(limits[0], 2048), limits[1]))
    others = [os.open(os.devnull, os.O_RDONLY) for _ in range(1030)]
    try:
        with SerialBoard(tmp_path / "tty") as board:
            async with open_serial(board.path, 9600) as link:
                board.write(b"512")
                assert (await link.read())[0].endswith(b"512")
    finally:
        for descriptor in others:
            os.close(descriptor)
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
