"""A Polar's frames through its decoder and the clock, over a link that delays and loses them."""

import random
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.sensors.protocols.polar.control import Settings, Stream
from gateway.sensors.protocols.polar.protocol import PmdDecoder
from gateway.sensors.spec import DeviceError
from gateway.sensors.timing.stamper import Stamper, WallClock
from tests.rigs.device_sink import Sink

SIZE = 73


def received(frames, true_hz=130.0, said_hz=130, *, stamp_s=lambda t: t, delay_s=lambda t: 0.0):
    """`frames` are the numbers of those that arrive. Each sample's value in uV is its index."""
    sink, decoder, arrival_t = Sink(), PmdDecoder(), 0.0
    decoder.start(Stream.ECG, Settings((said_hz,)), Settings())
    stamper, first_t = Stamper("strap", sink.block, WallClock(lambda: 0.0)), None
    for frame in frames:
        indices = range(frame * SIZE, (frame + 1) * SIZE)
        t = indices[-1] / true_hz
        head = struct.pack("<BQB", 0, 599_616_000 * 10**9 + round(stamp_s(t) * 1e9), 0)
        arrival_t = max(arrival_t, t + delay_s(t))
        first_t = first_t or arrival_t
        stamper.feed(
            decoder.feed(head + b"".join(index.to_bytes(3, "little") for index in indices)), arrival_t
        )
        if not sink.blocks:
            sink.waited_s = arrival_t - first_t + SIZE / true_hz
    return sink


def errors_s(sink, true_hz=130.0):
    return np.array([block.t - 1000 * block.values[0] / true_hz for block in sink.blocks])


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(127, 136), st.integers(0, 1000))
def test_the_first_block_is_prompt_and_the_rate_right_however_the_link_jitters(true_hz, seed):
    chance = random.Random(seed)
    sink = received(
        range(40),
        true_hz,
        stamp_s=lambda t: t + chance.uniform(0, 0.002),
        delay_s=lambda _: chance.uniform(0.01, 0.3),
    )
    assert sink.waited_s < 2 and sink.gaps() == []
    assert max(abs(block.rate_hz / true_hz - 1) for block in sink.blocks) < 0.002
    assert np.abs(errors_s(sink, true_hz)).max() < 0.31


def test_a_sensor_that_says_135_hz_and_sends_55_is_right_from_its_first_block():
    sink = received(range(10), 55.0, 135)
    assert sink.gaps() == [] and np.abs(errors_s(sink, 55.0)).max() < 0.001


def test_a_stall_is_no_gap_and_moves_no_sample():
    sink = received(range(60), delay_s=lambda t: 20 - t if 10 < t < 20 else 0)
    assert sink.gaps() == [] and np.abs(errors_s(sink)).max() < 0.001


@pytest.mark.parametrize("lost", [(1,), (2,), (10,), range(10, 20)], ids=str)
def test_lost_frames_are_one_gap_of_their_length(lost):
    sink = received(frame for frame in range(30) if frame not in lost)
    assert sink.gaps() == [pytest.approx(len(lost) * SIZE / 130, abs=0.001)]
    assert np.abs(errors_s(sink)).max() < 0.001


@pytest.mark.parametrize("step_s", [-(10**8), -30, 30, 10**8])
def test_setting_the_sensors_clock_moves_no_sample(step_s):
    sink = received(range(40), stamp_s=lambda t: t + step_s * (t > 10))
    assert sink.gaps() == [] and np.abs(errors_s(sink)).max() < 0.001


@pytest.mark.parametrize("drift", [-3e-4, 3e-4])
def test_the_drift_of_a_crystal_does_not_add_up(drift):
    sink = received(range(2000), stamp_s=lambda t: t * (1 + drift))
    assert sink.gaps() == [] and np.abs(errors_s(sink)).max() < 0.04


@pytest.mark.parametrize("speed", [0.5, 0.9, 0.98])
def test_a_link_that_falls_ever_further_behind_does_not_make_old_samples_new(speed):
    sink = received(range(1000), delay_s=lambda t: t / speed - t)
    assert sink.gaps() == [] and np.abs(errors_s(sink)).max() < 3


def test_a_clock_that_was_set_back_during_a_pause_is_followed_after_a_minute():
    sink = received([*range(20), *range(90, 220)], stamp_s=lambda t: t - 30 * (t > 30))
    assert abs(errors_s(sink)[-1]) < 0.01


def test_stamps_that_cannot_be_right_are_refused():
    with pytest.raises(DeviceError, match="cannot be right"):
        received(range(10), stamp_s=lambda t: t / 1000)
