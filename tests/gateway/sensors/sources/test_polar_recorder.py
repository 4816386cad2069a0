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


@pytest.mark.parametrize("speed", [0.5, 0.8, 0.95])
def test_an_uplink_that_is_a_little_too_slow_is_not_taken_for_a_clock_that_is_behind(speed):
    clock, last = PhoneClock(), None
    for sent_t in range(1000, 1600):
        clock.add(Message(sent_t, []), arrival_t := 1000 + (sent_t - 1000) / speed)
        last = [last, *clock.take(arrival_t)][-1]
    assert last[0].phone_t > 1590 and last[1] == pytest.approx(last[0].phone_t, abs=1.5)


@pytest.mark.parametrize("phone_s, gateway_s", [(-30, 0), (0, 30)], ids=["the phone's", "the gateway's"])
def test_either_clock_may_be_set_during_a_recording(phone_s, gateway_s):
    clock = PhoneClock()
    for t in SENT:
        clock.add(Message(t + phone_s * (t > 1005), []), now_t := t + gateway_s * (t > 1005))
        due = clock.take(now_t)
    assert [t for _, t in due] == [now_t]


def test_the_address_is_the_sensors_id():
    for given in ("a1b2c3d4", "Polar H10 A1B2C3D4", "Polar Verity Sense A1B2C3D4"):
        assert validate(DeviceSpec("x", "polar-recorder", given)).address == "A1B2C3D4"
    for given in ("", "+", "A1B2/#"):
        with pytest.raises(DeviceConfigError, match="sensor's id"):
            validate(DeviceSpec("x", "polar-recorder", given))
