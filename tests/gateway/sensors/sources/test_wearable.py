"""The real bleak against a fake BlueZ."""

import asyncio
import logging
import time
from contextlib import AsyncExitStack

import numpy as np
import pytest

from gateway.sensors.links import ble, radio
from gateway.sensors.protocols import base
from tests.rigs.ble_sensors import (
    ECG,
    Bangle,
    Hm10Board,
    NordicBoard,
    OldPolarH10,
    PolarH10,
    PolarVerity,
    Strap,
)
from tests.rigs.device_sink import supervised
from tests.rigs.fake_bluez import bluez, private_bus


async def test_six_sensors_that_start_together_take_turns_stream_and_are_stopped():
    h10, verity, bangle, strap = PolarH10(1), PolarVerity(2), Bangle(3), Strap(4)
    paired = [
        ("polar-h10", h10, "ecg", 130, 0.001, 87),
        ("polar-verity", verity, "ppg", 55, 1, 87),
        ("bangle-js", bangle, "ppg", 25, 40, 64),
        ("ad8232", NordicBoard(5), "ecg", 100, 1, None),
        ("ad8232", Hm10Board(6), "ecg", 100, 1, None),
    ]
    async with bluez(strap, *(row[1] for row in paired)) as adapter:
        async with AsyncExitStack() as stack:
            beats = await stack.enter_async_context(supervised("ble-heart-rate", strap.address.lower()))
            sinks = [
                await stack.enter_async_context(supervised(driver, f"ble://{sensor.address}"))
                for driver, sensor, *_ in paired
            ]
            for sink, (_, _, signal, rate_hz, step, percent) in zip(sinks, paired, strict=True):
                await sink.until_state("streaming")
                await sink.until_more()
                assert np.diff(sink.values(signal)) == pytest.approx(step)
                assert sink.statuses[-1].rate == pytest.approx(rate_hz, rel=0.02)
                assert sink.statuses[-1].battery == percent
                assert sink.gaps(signal) == []
            await sinks[0].until(lambda: sinks[0].of("acc") and sinks[1].of("acc"))
            assert sinks[1].values("acc")[0].tolist() == pytest.approx([0, 0, 1], abs=0.001)
            assert set(beats.values("rr")) == {500} and set(beats.values("bpm")) == {120}
            strap.contact = False
            await beats.until(lambda: beats.blocks[-1].lead_off)
        assert adapter.overlaps == 0
        assert not (h10.running or verity.running or bangle.running)
        assert not any(sensor.connected for sensor in (strap, *(row[1] for row in paired)))


async def test_lost_packets_are_a_gap_and_a_lost_link_comes_back_although_the_stream_still_runs():
    sensor = PolarH10(streams={ECG: PolarH10.streams[ECG]})
    async with bluez(sensor) as adapter, supervised("polar-h10", sensor.address) as sink:
        await sink.until_state("streaming")
        sensor.lose = 1
        await sink.until(sink.gaps)
        assert sink.gaps() == [pytest.approx(73 / 130, abs=0.02)]

        adapter.drop(sensor)
        await sink.until_state("offline")
        assert "link was lost" in sink.reason
        await sink.until_state("streaming")
        assert sensor.connections == 2


async def test_a_link_that_was_left_up_is_taken_over_while_the_sensor_still_streams():
    sensor = PolarH10()
    sensor.running = {ECG: (time.monotonic() - 60, 0)}
    async with bluez(sensor) as adapter:
        adapter.link(sensor)
        async with supervised("polar-h10", sensor.address) as sink:
            await sink.until_state("streaming")
            assert "offline" not in [status.state for status in sink.statuses]
            assert sink.values()[0] == 0 and sensor.connections == 1

            async with supervised("ble-heart-rate", sensor.address) as second:
                await second.until_state("offline")
            assert "another device of this gateway" in second.reason and sensor.connected
        assert not (sensor.connected or sensor.running)


@pytest.mark.parametrize("unpaired", ["refuses", "hangs up"])
async def test_a_sensor_that_demands_pairing_gets_it_and_no_other_device_does(unpaired):
    sensor, easy = PolarH10(1, unpaired=unpaired), Strap(2)
    async with bluez(sensor, easy) as adapter:
        async with (
            supervised("polar-h10", sensor.address) as sink,
            supervised("ble-heart-rate", easy.address) as other,
        ):
            await asyncio.gather(sink.until_state("streaming"), other.until_state("streaming"))
            assert sensor.paired and not easy.paired and sink.reason is None
            assert adapter.agents and not await adapter.confirms("00:00:5E:00:53:99")
        await sink.until(lambda: not adapter.agents)


async def test_a_pairing_prompt_is_announced_and_waited_for_up_to_a_deadline(monkeypatch):
    monkeypatch.setattr(ble, "PROMPT_S", 1.5)
    monkeypatch.setattr(base, "SILENCE_S", 0.6)
    sensor = Strap(unpaired="refuses")
    async with bluez(sensor) as adapter:
        adapter.prompt_s = 3600
        async with supervised("ble-heart-rate", sensor.address) as sink:
            await sink.until_state("offline")
            assert "Accept the system's prompt" in sink.statuses[-2].reason
            assert "did not succeed" in sink.reason
            adapter.prompt_s = 1.0
            await sink.until_state("streaming")
            assert sensor.connections == 2


async def test_an_h10_too_old_for_ecg_gives_its_heart_rate_and_says_so():
    sensor = OldPolarH10()
    async with bluez(sensor), supervised("polar-h10", sensor.address) as sink:
        await sink.until_state("streaming")
        assert "too old to send ECG" in sink.reason
        assert set(sink.values("bpm")) == {120} and set(sink.values("rr")) == {500}


async def test_a_sensor_that_dies_without_disconnecting_is_noticed(monkeypatch):
    monkeypatch.setattr(base, "SILENCE_S", 1.5)
    sensor = Strap()
    async with bluez(sensor), supervised("ble-heart-rate", sensor.address) as sink:
        await sink.until_state("streaming")
        sensor.silent = True
        await sink.until_state("offline")
        assert "sends no samples" in sink.reason
        sensor.silent = False
        await sink.until_state("streaming")


async def test_an_absent_sensor_keeps_no_other_waiting_and_connects_once_it_is_near(monkeypatch):
    monkeypatch.setattr(radio, "FIND_S", 0.5)
    away, near = Strap(1), Strap(2)
    away.in_range = False
    async with (
        bluez(away, near) as adapter,
        supervised("ble-heart-rate", away.address) as missed,
        supervised("ble-heart-rate", near.address) as found,
    ):
        await asyncio.gather(found.until_state("streaming"), missed.until_state("offline"))
        assert "not in range" in missed.reason
        away.in_range = True
        await missed.until_state("streaming")
        assert adapter.overlaps == 0


async def test_a_stuck_adapter_is_named_and_recovery_needs_no_restart():
    sensor = Strap()
    async with bluez(sensor) as adapter:
        adapter.stuck = True
        async with supervised("ble-heart-rate", sensor.address) as sink:
            await sink.until(lambda: "stuck" in (sink.reason or ""))
            assert "busy" in sink.statuses[1].reason and "restart bluetooth" in sink.reason
            adapter.stuck = False
            await sink.until_state("streaming")


async def test_an_address_is_opaque_text_such_as_a_uuid_from_macos():
    sensor = Strap()
    async with bluez(sensor):
        sensor.address = "6F9619FF-8B86-D011-B42D-00C04FC964FF"
        async with supervised("ble-heart-rate", sensor.address.lower()) as sink:
            await sink.until_state("streaming")


async def test_a_refusal_and_a_wrong_driver_are_explained():
    charging, strap = PolarH10(1), Strap(2)
    charging.refusal = 13
    async with (
        bluez(charging, strap),
        supervised("polar-h10", charging.address) as refused,
        supervised("polar-h10", strap.address) as mistaken,
    ):
        await asyncio.gather(refused.until_state("offline"), mistaken.until_state("offline"))
        assert "on its charger" in refused.reason
        assert "HRM-Dual does not offer" in mistaken.reason


async def test_a_machine_without_bluetooth_says_so_once(caplog):
    with private_bus():
        async with supervised("polar-h10", "00:00:5E:00:53:01") as sink:
            await sink.until(lambda: sink.device.reconnects >= 3)
    assert [status.state for status in sink.statuses] == ["connecting", "offline"]
    assert "Bluetooth is not running" in sink.reason
    assert len([record for record in caplog.records if record.levelno >= logging.WARNING]) == 1
