import pytest

from gateway.sensors.protocols.base import ProtocolError, parse_battery


def test_a_level_is_a_percentage():
    assert [parse_battery(data).percent for data in (b"\x00", b"\x64")] == [0, 100]


@pytest.mark.parametrize("data", [b"", b"\x65", b"\xff"])
def test_anything_else_is_refused(data):
    with pytest.raises(ProtocolError):
        parse_battery(data)
