import numpy as np
import pytest

from gateway.sensors.protocols import ad8232
from gateway.sensors.protocols.polar import control
from gateway.sensors.relay import Relay
from gateway.sensors.spec import DeviceConfigError, DeviceError, DeviceSpec
from tests.rigs.ble_sensors import (
    ACC,
    ECG,
    PPG,
    Bangle,
    NordicBoard,
    OldPolarH10,
    PolarH10,
    PolarVerity,
    Strap,
)
from tests.rigs.device_sink import Sink


class Phone(Sink):
    """Moves bytes between a sensor and a relay, in simulated time, and understands none of them."""

    def __init__(self, decoder, kind=NordicBoard, **attributes):
        super().__init__()
        self.now = 0.0
        self.sensor = kind(clock=lambda: self.now, **attributes)
        self.relay = Relay(DeviceSpec("phone", "phone", ""), self, decoder)
        offered = {uuid for service in self.sensor.services.values() for uuid in service}
        channels = self.relay.channels if offered >= {*self.relay.channels} else self.relay.fallback_channels
        self.sensor.subscribed = set(channels)
        self.perform(self.relay.start(channels))

    def perform(self, writes):
        for write in writes:
            self.sensor.write(*write)

    def run(self, seconds):
        for _ in range(round(seconds / 0.01)):
            self.now += 0.01
            for channel, data in self.sensor.notifications():
                self.perform(self.relay.data(channel.upper(), data, self.now))
            self.relay.tick(self.now)


@pytest.mark.parametrize(
    ("decoder", "kind", "signal", "rate_hz"),
    [
        ("polar-h10", PolarH10, "ecg", 130),
        ("polar-verity", PolarVerity, "ppg", 55),
        ("bangle-js", Bangle, "ppg", 25),
    ],
)
def test_the_gateway_starts_reads_and_stops_a_sensor_through_the_phone(decoder, kind, signal, rate_hz):
    phone = Phone(decoder, kind)
    phone.run(10)
    assert len(phone.values(signal)) == pytest.approx(10 * rate_hz, rel=0.07)
    assert phone.gaps(signal) == [] and phone.statuses[-1].rate == pytest.approx(rate_hz, rel=0.002)
    phone.perform(phone.relay.stop())
    phone.run(0.1)
    phone.relay.close()
    assert phone.sensor.running == {} and phone.state == "offline"


@pytest.mark.parametrize("first_frame_s", [32, 58])
def test_the_long_wait_for_a_polars_first_frame_is_called_normal(first_frame_s):
    phone = Phone("polar-h10", PolarH10, first_frame_s=first_frame_s)
    phone.run(first_frame_s)
    assert phone.state == "connecting" and "normal" in phone.reason
    phone.run(73 / 130 + 2)
    assert (phone.state, phone.reason) == ("streaming", None)
    assert "offline" not in [status.state for status in phone.statuses]
    phone.sensor.silent = True
    phone.run(11)
    assert "sends no samples" in phone.reason


def test_a_polar_that_never_sends_a_frame_is_offline_after_a_minute():
    phone = Phone("polar-h10", PolarH10, first_frame_s=1000)
    phone.run(61)
    assert phone.state == "offline" and "no samples for 60 s" in phone.reason


@pytest.mark.parametrize(
    ("kind", "stream", "true_hz"),
    [(PolarH10, ECG, 129.4), (PolarVerity, PPG, 55.2), (PolarVerity, PPG, 57.1), (PolarVerity, PPG, 135)],
)
def test_the_rate_is_that_of_the_timestamps_from_the_first_block_on(kind, stream, true_hz):
    decoder, signal = ("polar-h10", "ecg") if stream == ECG else ("polar-verity", "ppg")
    streams = {stream: (true_hz, kind.streams[stream][1]), ACC: kind.streams[ACC]}
    phone = Phone(decoder, kind, streams=streams)
    phone.run(20)
    assert [block.rate_hz for block in phone.of(signal)] == pytest.approx(
        [true_hz] * len(phone.of(signal)), rel=0.002
    )
    assert phone.gaps(signal) == [] and phone.values(signal)[0] == 0


def test_an_h10_too_old_for_ecg_is_relayed_as_a_strap():
    phone = Phone("polar-h10", OldPolarH10)
    phone.run(12)
    assert phone.state == "streaming" and "too old" in phone.reason and set(phone.values("bpm")) == {120}


def test_a_watch_that_is_not_programmable_says_so():
    phone = Phone("bangle-js", Bangle, programmable=False)
    phone.run(11)
    assert "Programmable" in phone.reason


def test_a_strap_and_its_battery_by_short_uuids():
    phone = Phone("ble-heart-rate", Strap)
    phone.relay.data("2A19", bytes([55]), 0)
    phone.relay.data("0x2a37", bytes.fromhex("16485503"), 0)
    phone.relay.data("2a37", b"\x01", 0)  # cut short
    assert [(block.signal, round(block.values[0])) for block in phone.blocks] == [("bpm", 72), ("rr", 833)]
    assert (phone.state, phone.statuses[-1].battery) == ("streaming", 55)


def test_a_reported_gap_is_never_joined_not_even_within_a_line():
    phone = Phone("ad8232")
    phone.run(5)
    phone.relay.data("", b"99", phone.now)
    phone.relay.gap()
    phone.run(5)
    assert len(phone.gaps()) == 1 and phone.values().max() < 1000
    assert np.diff(phone.values()).min() > 0


def test_a_silent_sensor_goes_offline_and_returns_with_its_next_samples():
    phone = Phone("ad8232")
    phone.run(5)
    phone.sensor.silent = True
    phone.run(11)
    assert "sends no samples" in phone.reason
    phone.sensor.silent = False
    phone.run(4)
    assert phone.state == "streaming" and len(phone.gaps()) == 1


def test_a_polar_that_ends_its_stream_or_never_answers_says_so():
    phone = Phone("polar-h10", PolarH10)
    phone.relay.tick(0)
    phone.relay.tick(29)
    assert phone.state == "connecting"
    phone.relay.tick(31)
    assert "does not answer" in phone.reason
    phone.run(0.1)
    with pytest.raises(DeviceError, match="ended its stream"):
        phone.relay.data(control.CONTROL_POINT, bytes.fromhex("01 00"), 0)


def test_uneven_camera_frames_become_even_blocks_with_their_faults():
    phone = Phone("face-camera")
    for t in np.cumsum(np.random.default_rng(0).uniform(0.02, 0.06, 250)):
        phone.relay.colors([(500 + t, (180, 120, 90), "no_face" if t > 8 else "")], t + 0.05)
    assert {block.rate_hz for block in phone.blocks} == {30} and phone.gaps("rgb") == []
    assert phone.values("rgb").mean(axis=0) == pytest.approx([180, 120, 90])
    assert (phone.blocks[0].fault, phone.blocks[-1].fault) == ("", "no_face")


@pytest.mark.parametrize("frame", [(0, (1, 2), ""), (float("nan"), (1, 2, 3), ""), (0, (1, 2, 3), "<b>")])
def test_a_malformed_frame_is_refused(frame):
    with pytest.raises(DeviceError, match="A frame has"):
        Phone("finger-camera").relay.colors([frame], 0)


def test_the_wrong_kind_of_data_a_flood_and_a_missing_decoder_are_refused():
    with pytest.raises(DeviceError, match="colors, not bytes"):
        Phone("face-camera").relay.data("", b"1", 0)
    with pytest.raises(DeviceError, match="bytes, not colors"):
        Phone("ad8232").relay.colors([], 0)
    with pytest.raises(DeviceError, match="floods"):
        Phone("ad8232").relay.data("", ad8232.encode([512]) * 100_000, 0)
    with pytest.raises(DeviceConfigError, match="one of ad8232"):
        Phone(None)


def test_small_messages_that_stand_for_hours_of_signal_do_not_flood_the_bus():
    sink = Sink()
    relay = Relay(DeviceSpec("phone", "phone", ""), sink, "ble-heart-rate")
    relay.start()
    with pytest.raises(DeviceError, match="faster than a sensor"):
        for index in range(100):
            relay.data("2a37", b"\x10\x46" + b"\x00\x04" * 100, index / 100)
    assert len(sink.blocks) < 1100
