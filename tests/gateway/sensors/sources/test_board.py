"""Boards on real pseudo-terminals and sockets, in real time."""

import asyncio
import errno
import os
import random
import socket
import time
from itertools import pairwise

import numpy as np
import pytest
import serial

from gateway.sensors.links import serial_port, sockets
from gateway.sensors.protocols import ad8232
from gateway.sensors.protocols.frames import AD8232_500, SampleFrame
from gateway.sensors.sources import board as source
from gateway.sensors.supervisor import Patience
from tests.rigs.device_sink import supervised
from tests.rigs.serial_board import SerialBoard, protocentral, usb_port

RAMP = range(1, 30_000)


async def test_a_board_that_boots_slowly_streams_through_a_stall_and_a_lead_that_comes_off(tmp_path):
    with SerialBoard(tmp_path / "tty", 192) as board:
        async with supervised("ad8232", board.path) as sink:
            await asyncio.sleep(3)
            board.write(b"\xf8\x00\xfe12\r\nAD8232 ECG Monitor Started\r\n")
            board.play_counts(RAMP)
            await sink.until_state("streaming")
            time.sleep(1)  # stalls the event loop
            await sink.until_more(8)
            assert sink.values().tolist() == list(RAMP[: len(sink.values())])
            board.lead_off()
            await sink.until(lambda: sink.blocks[-1].lead_off)
            await sink.until_more()
            board.play_counts(RAMP)
            await sink.until(lambda: not sink.blocks[-1].lead_off)
        assert not board.locked
    assert [status.state for status in sink.statuses[:2]] == ["connecting", "streaming"]
    assert (sink.device.reconnects, sink.device.dropped_bytes, sink.gaps()) == (0, 31, [])
    assert [block.rate_hz for block in sink.blocks] == pytest.approx([192] * len(sink.blocks), rel=0.02)


async def test_a_board_is_found_again_under_a_new_name_by_its_serial_number(tmp_path, monkeypatch):
    ports = [usb_port(tmp_path / "ttyACM0", "8573531")]
    monkeypatch.setattr(serial_port.list_ports, "comports", lambda: ports)
    with SerialBoard(tmp_path / "ttyACM0") as ours, SerialBoard(tmp_path / "ttyACM1") as renamed:
        ours.lead_off()
        async with supervised("ad8232", ours.path) as sink:
            await sink.until_state("streaming")
            ports.clear()
            ours.unplug()
            await sink.until(lambda: "8573531 is not plugged in" in (sink.reason or ""))
            assert any("has gone" in (status.reason or "") for status in sink.statuses)

            ours.plug()  # another device takes the old name
            renamed.play_counts([7])
            ports += [usb_port(ours.path, "other"), usb_port(renamed.path, "8573531")]
            await sink.until(lambda: not sink.blocks[-1].lead_off)
    assert set(sink.values()) == {7}


async def test_a_port_that_is_missing_then_busy_then_free(tmp_path):
    async with supervised("ad8232", tmp_path / "tty") as sink:
        await sink.until(lambda: "There is no port" in (sink.reason or ""))
        with SerialBoard(tmp_path / "other") as board:
            board.lead_off()
            with serial.Serial(board.path, exclusive=True):
                (tmp_path / "tty").symlink_to(board.path)
                await sink.until(lambda: "is busy. Close the program" in sink.reason)
            await sink.until_state("streaming")


async def test_a_forbidden_port_names_the_remedy(tmp_path, monkeypatch):
    real_open = os.open

    def open_unless_port(path, *arguments, **named):  # permissions do not bind root, as which CI may run
        if path == str(tmp_path / "tty"):
            raise PermissionError(errno.EACCES, "Permission denied")
        return real_open(path, *arguments, **named)

    monkeypatch.setattr(os, "open", open_unless_port)
    async with supervised("ad8232", tmp_path / "tty") as sink:
        await sink.until_state("offline")
    assert "may not open" in sink.reason and "usermod -aG dialout" in sink.reason


async def test_a_port_that_vanishes_while_it_is_being_closed(tmp_path, monkeypatch):
    real_close, closed = serial.Serial.close, []

    def close_and_fail(port):
        was_open = port.is_open
        real_close(port)
        if was_open:
            closed.append(port)
            raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(serial.Serial, "close", close_and_fail)
    with SerialBoard(tmp_path / "tty") as board:
        board.lead_off()
        async with supervised("ad8232", board.path) as sink:
            await sink.until_state("streaming")
            board.unplug()
            await sink.until_state("offline")
            board.plug()
            await sink.until_state("streaming")
            board.unplug()
    assert len(closed) == 2
    assert not any("unexpectedly" in (status.reason or "") for status in sink.statuses)


async def test_a_silent_board_goes_offline_and_is_not_reopened_faster_than_it_boots(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "_BOOT_S", 0.5)
    opened, real_open = [], serial_port.open_port
    monkeypatch.setattr(serial_port, "open_port", lambda *a: opened.append(time.monotonic()) or real_open(*a))
    with SerialBoard(tmp_path / "tty") as board:
        async with supervised("ad8232", board.path, patience=Patience(0.01, 0.01)) as sink:
            await sink.until(lambda: len(opened) == 2)
    assert "sends no samples" in sink.reason
    assert min(after - before for before, after in pairwise(opened)) > 3


async def test_a_wrong_baud_rate_is_named_if_it_was_given_and_found_if_it_was_not(tmp_path):
    with (
        SerialBoard(tmp_path / "a", baud=57600) as one,
        SerialBoard(tmp_path / "b", 200, baud=115200, encode=protocentral) as other,
    ):
        one.play_counts(RAMP)
        other.play_counts(RAMP)
        async with (
            supervised("ad8232", one.path, baud=9600) as given,
            supervised("ads1292r", other.path) as found,
        ):
            await asyncio.gather(given.until_state("offline"), found.until_state("streaming"))
    assert "baud rate of 9600" in given.reason and given.blocks == []
    assert set(np.diff(found.values())) == {1} and found.of("resp")
    assert found.reason.startswith("It should send 125 Hz, but the measured")
    assert found.statuses[-1].rate == pytest.approx(200, rel=0.02)


async def send_paced(writer, chunk_of):
    """Chunk `i` is due after `i` times 80 ms."""
    start_t = time.monotonic()
    for index in range(1000):
        await asyncio.sleep(start_t + index * 0.08 - time.monotonic())
        if writer.is_closing():
            return
        writer.write(chunk_of(index))


def our_frames(index):
    frame = SampleFrame(index * 40, [(value % 1000,) for value in range(index * 40, index * 40 + 40)])
    return b"" if index == 50 else AD8232_500.to_bytes() + frame.to_bytes(AD8232_500)


async def test_our_frames_over_a_socket_with_one_lost_until_the_bridge_hangs_up():
    writers = []

    async def serve(_, writer):
        writers.append(writer)
        await send_paced(writer, our_frames)

    async with (
        await asyncio.start_server(serve, "127.0.0.1", 0) as server,
        supervised("pulsegate", f"socket://127.0.0.1:{server.sockets[0].getsockname()[1]}") as sink,
    ):
        await sink.until(sink.gaps)
        assert sink.gaps() == [pytest.approx(0.08, abs=0.005)]
        assert sink.statuses[-1].rate == pytest.approx(500, rel=0.02)
        server.close()
        writers[0].close()
        await sink.until(lambda: "connection refused" in (sink.reason or ""))
    assert "closed the connection" in sink.statuses[-2].reason


@pytest.mark.parametrize(
    "chunk", [b"512\r\n" * 40_000, random.Random(0).randbytes(200_000)], ids=["values", "noise"]
)
async def test_a_flood_ends_the_connection(chunk):
    async with (
        await asyncio.start_server(lambda _, w: send_paced(w, lambda _: chunk), "127.0.0.1", 0) as server,
        supervised("ad8232", f"socket://127.0.0.1:{server.sockets[0].getsockname()[1]}") as sink,
    ):
        await sink.until_state("offline")
    assert "floods" in sink.reason and sink.blocks == []


async def test_an_hc06_over_rfcomm(monkeypatch):
    ours, theirs = socket.socketpair()
    asked = []

    class Rfcomm(socket.socket):
        def connect(self, address):
            asked.append(address)

    monkeypatch.setattr(sockets, "rfcomm_socket", lambda: Rfcomm(fileno=ours.detach()))
    with theirs:
        async with supervised("ad8232", "rfcomm://00:00:5e:00:53:06") as sink:
            await sink.until(lambda: theirs.send(ad8232.encode([None])) and sink.blocks)
    assert asked == [("00:00:5E:00:53:06", 1)] and sink.blocks[0].lead_off


async def test_rfcomm_without_bluetooth_names_the_way_around(monkeypatch):
    monkeypatch.delattr(socket, "AF_BLUETOOTH", raising=False)
    async with supervised("ad8232", "rfcomm://00:00:5e:00:53:06") as sink:
        await sink.until_state("offline")
    assert "use the serial port" in sink.reason
