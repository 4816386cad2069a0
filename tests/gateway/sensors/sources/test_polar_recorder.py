import pytest

from gateway.sensors.drivers import validate
from gateway.sensors.protocols.polar_recorder import Message
from gateway.sensors.sources.polar_recorder import PhoneClock
from gateway.sensors.spec import DeviceConfigError, DeviceSpec

SENT = [1000 + index / 2 for index in range(40)]


def dated(arrivals, skew_s=0.0):
    clock, times = PhoneClock(), []
    for sent_t, arrival_t in zip(SENT, arrivals, strict=True):
        clock.add(Message(sent_t + skew_s, []), arrival_t)
        times += [t for _, t in clock.take(arrival_t)]
    return times + [t for _, t in clock.take(arrival_t + 5)]


@pytest.mark.parametrize("skew_s", [0, -45, 3600, -1e3])
def test_a_phones_clock_may_be_wrong(skew_s):
    assert dated([t + 0.05 for t in SENT], skew_s) == pytest.approx(SENT, abs=0.06)


def test_what_the_network_held_up_keeps_its_time():
    assert dated([1015 if 1003 < t < 1015 else t for t in SENT]) == pytest.approx(SENT)
    assert dated([2000 + index / 8 for index in range(40)]) == pytest.approx(SENT)


def test_the_address_is_the_sensors_id():
    for given in ("a1b2c3d4", "Polar H10 A1B2C3D4", "Polar Verity Sense A1B2C3D4"):
        assert validate(DeviceSpec("x", "polar-recorder", given)).address == "A1B2C3D4"
    for given in ("", "+", "A1B2/#"):
        with pytest.raises(DeviceConfigError, match="sensor's id"):
            validate(DeviceSpec("x", "polar-recorder", given))
