import pytest
from serial.tools import list_ports

from gateway.sensors.discovery import Candidate, discover
from tests.rigs.ble_sensors import Bangle, Hm10Board, PolarH10, PolarVerity, Sensor, Strap
from tests.rigs.device_sink import supervised
from tests.rigs.fake_bluez import bluez, private_bus
from tests.rigs.serial_board import usb_port


@pytest.fixture(autouse=True)
def ports(monkeypatch):
    found = [usb_port("/dev/ttyS0"), usb_port("/dev/ttyACM0", "8573531")]
    monkeypatch.setattr(list_ports, "comports", lambda: found)


async def test_each_sensor_gets_a_guess_and_one_that_was_found_can_be_paired_as_it_is():
    sensors = [PolarH10(1), PolarVerity(2), PolarVerity(3, name="Polar OH1 1"), Bangle(4), Strap(5)]
    async with bluez(Sensor(9), Hm10Board(6), *sensors):
        found = await discover(1.5)
        strap = found.candidates[5]
        async with supervised(strap.driver, strap.address) as sink:
            await sink.until_state("streaming")
    assert found.notices == []
    assert (strap.address, found.candidates[6].address) == ("00:00:5E:00:53:05", "ble://00:00:5E:00:53:06")
    assert found.candidates[0] == Candidate("serial", "/dev/ttyACM0", "Arduino Uno", "ad8232", "8573531")
    assert [(candidate.name.split()[0], candidate.driver) for candidate in found.candidates[1:]] == [
        ("Polar", "polar-h10"),
        ("Polar", "polar-verity"),
        ("Polar", "polar-verity"),
        ("Bangle.js", "bangle-js"),
        ("HRM-Dual", "ble-heart-rate"),
        ("HMSoft", "ad8232"),
    ]


async def test_without_bluetooth_there_is_one_notice_and_the_ports_are_still_listed(monkeypatch, tmp_path):
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={tmp_path}/none")
    without_bus = await discover()
    with private_bus():
        assert await discover() == without_bus
    assert len(without_bus.candidates) == len(without_bus.notices) == 1
    assert "not running" in without_bus.notices[0]


async def test_a_sensor_whose_link_was_left_up_is_listed_although_it_does_not_advertise():
    async with bluez(strap := Strap()) as adapter:
        adapter.link(strap)
        (found,) = [each for each in (await discover(0.1)).candidates if each.link == "ble"]
    assert (found.address, found.driver, found.rssi_dbm) == (strap.address, "ble-heart-rate", None)
