import asyncio
from dataclasses import replace

import pytest

from gateway.sensors.drivers import DRIVERS, Driver
from gateway.sensors.links.serial_port import open_port
from gateway.sensors.spec import DeviceError, DeviceSpec
from gateway.sensors.supervisor import Patience, Supervisor
from tests.rigs.device_sink import Sink, supervised
from tests.rigs.serial_board import SerialBoard


def test_retries_slow_down_to_a_cap_and_are_spread():
    patience = Patience()
    assert patience.retry_s(1) < patience.retry_s(3) <= patience.last_retry_s
    late = {patience.retry_s(10**6) for _ in range(20)}
    assert len(late) > 1 and max(late) <= patience.last_retry_s


async def test_a_bug_in_a_driver_is_a_status_and_is_logged_once(monkeypatch, caplog):
    async def broken(current, ingest):
        raise ZeroDivisionError

    monkeypatch.setitem(DRIVERS, "broken", Driver("", (), broken))
    async with supervised("broken", "") as sink:
        await sink.until(lambda: sink.device.reconnects >= 3)
    assert [status.state for status in sink.statuses] == ["connecting", "offline"]
    assert "ZeroDivisionError" in sink.reason
    assert sum(record.exc_info is not None for record in caplog.records) == 1


async def test_canceling_waits_for_the_clean_up_and_survives_its_failure(monkeypatch):
    steps = []

    async def untidy(current, ingest):
        try:
            steps.append("started")
            await asyncio.Event().wait()
        finally:
            await asyncio.sleep(0.01)
            steps.append("stopped")
            raise DeviceError("gone")

    monkeypatch.setitem(DRIVERS, "untidy", Driver("", (), untidy))
    sink = Sink()
    task = asyncio.create_task(Supervisor(DeviceSpec("a", "untidy", ""), sink).run())
    await sink.until(lambda: steps)
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert steps == ["started", "stopped"]


async def test_a_new_address_makes_a_new_connection():
    async with supervised("simulator", "ecg") as sink:
        await sink.until_more(1)
        sink.device.update(replace(sink.device.spec, address="ppg"))
        await sink.until(lambda: sink.of("ppg"))
    assert [status.rate for status in sink.statuses] == [None, 250, None, 25]


async def test_a_suspended_device_lets_go_of_its_port_and_says_why(tmp_path):
    with SerialBoard(tmp_path / "tty") as board:
        async with supervised("ad8232", board.path) as sink:
            await sink.until(lambda: board.write(b"!\r\n") or sink.blocks)
            sink.device.suspend(True)
            await sink.until(lambda: "overloaded" in (sink.reason or ""))
            assert sink.state == "connecting"
            open_port(board.path, 9600).close()
            sink.device.suspend(False)
            await sink.until(lambda: board.write(b"!\r\n") or sink.state == "streaming")
            assert sink.reason is None


async def test_a_driver_that_this_release_does_not_know_is_a_status():
    async with supervised("simulator", "ecg") as sink:
        sink.device.update(replace(sink.device.spec, driver="from-the-future"))
        await sink.until_state("offline")
    assert "from-the-future" in sink.reason
