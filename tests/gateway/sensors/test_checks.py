import pytest
import serial
from serial.tools import list_ports

from gateway.sensors.checks import check_bluetooth, check_machine, check_ports
from tests.rigs.fake_bluez import bluez
from tests.rigs.serial_board import SerialBoard, usb_port


async def test_a_busy_port_is_a_problem_unless_the_gateway_itself_has_it(tmp_path, monkeypatch):
    with SerialBoard(tmp_path / "a") as free, SerialBoard(tmp_path / "b") as busy:
        monkeypatch.setattr(list_ports, "comports", lambda: [usb_port(free.path), usb_port(busy.path)])
        with serial.Serial(busy.path, exclusive=True):
            async with bluez():
                findings = await check_machine()
            assert [finding.subject for finding in check_ports([busy.path])] == [free.path]
        assert not free.locked
    assert [finding.level for finding in findings] == ["ok", "problem", "ok"]
    assert "busy" in findings[1].message


def test_no_port_at_all_is_a_notice(monkeypatch):
    monkeypatch.setattr(list_ports, "comports", list)
    assert [finding.level for finding in check_ports()] == ["notice"]


@pytest.mark.parametrize(
    ("state", "words"), [({"adapter": False}, "no Bluetooth LE adapter"), ({"powered": False}, "power on")]
)
async def test_a_missing_or_switched_off_adapter_is_named(state, words):
    async with bluez(**state):
        finding = await check_bluetooth()
    assert finding.level == "notice" and words in finding.message
