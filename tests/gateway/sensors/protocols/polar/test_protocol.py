from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.sensors.protocols.polar.control import Settings, Stream
from gateway.sensors.protocols.polar.data import DELTA, DataFrame
from gateway.sensors.protocols.polar.protocol import PmdDecoder

EPOCH_S = 599_616_000  # an H10 starts from 2019


def started(stream, rate_hz, factor=()):
    decoder = PmdDecoder()
    decoder.start(stream, Settings((rate_hz,)), Settings(factor=factor))
    return decoder


def ecg_frames(counts, true_hz, start_s=EPOCH_S):
    return [
        DataFrame(
            Stream.ECG, int(start_s * 1e9) + round((end - 1) / true_hz * 1e9), 0, [(0,)] * count
        ).to_bytes()
        for count, end in zip(counts, np.cumsum(counts), strict=True)
    ]


def read(decoder, frames):
    return [run for frame in frames for run in decoder.feed(frame)]


@pytest.mark.parametrize(
    ("stream", "frame_type", "row", "signal", "unit", "value"),
    [
        (Stream.ECG, 0, (-1500,), "ecg", "mV", -1.5),
        (Stream.PPG, 0, (100, 200, 600, 50), "ppg", "counts", 250),
        (Stream.PPG, DELTA, (100, 200, 600, 50), "ppg", "counts", 125),
        (Stream.ACC, 1, (0, -500, 1000), "acc", "g", [0, -0.5, 1]),
        (Stream.ACC, DELTA, (0, -1, 2), "acc", "g", [0, -0.5, 1]),
        (Stream.ACC, DELTA | 1, (0, -1000, 2000), "acc", "g", [0, -0.5, 1]),
    ],
)
def test_units(stream, frame_type, row, signal, unit, value):
    (run,) = started(stream, 50, (0.5,)).feed(DataFrame(stream, 10**9, frame_type, [row] * 11).to_bytes())
    assert (run.signal, run.unit, run.device_t) == (signal, unit, pytest.approx(0.8))
    assert run.values == pytest.approx(np.array([value] * 11))


@given(st.floats(127, 136), st.lists(st.tuples(st.integers(20, 73), st.booleans()), min_size=1, max_size=15))
def test_lost_frames_are_counted_from_the_timestamps(true_hz, plan):
    plan = [(73, True), (73, True), *plan]
    frames = ecg_frames([count for count, _ in plan], true_hz)
    runs = read(
        started(Stream.ECG, 130), [f for f, (_, arrives) in zip(frames, plan, strict=True) if arrives]
    )
    assert "".join("-" * run.lost + "x" * len(run.values) for run in runs) == "".join(
        ("x" if arrives else "-") * count for count, arrives in plan
    ).rstrip("-")


def test_a_timestamp_that_is_a_little_late_is_no_loss():
    frames = ecg_frames([40] * 6, 55)
    frames[3] = ecg_frames([40] * 6, 55, EPOCH_S + 0.08)[3]
    assert [run.lost for run in read(started(Stream.ECG, 55), frames)] == [0] * 6


def test_the_loss_of_every_other_frame_is_not_taken_for_half_the_rate():
    runs = read(started(Stream.ECG, 130), ecg_frames([73] * 10, 130)[::2])
    assert [run.lost for run in runs] == [0, 73, 73, 73, 73]


def test_a_sensor_that_says_135_hz_and_sends_55_is_believed_by_its_timestamps():
    frames = ecg_frames([40, 44, 38, 41, 43, 40, 42, 39], 55)
    del frames[6]
    runs = read(started(Stream.ECG, 135), frames)[2:]
    assert [run.lost for run in runs] == [0, 0, 0, 0, 42]
    for run, following in pairwise(runs):
        assert following.device_t - run.device_t == pytest.approx(
            (len(run.values) + following.lost) / 55, 1e-4
        )


@pytest.mark.parametrize("step_s", [-(10**8), 10**8])
def test_setting_the_clock_loses_nothing(step_s):
    frames = ecg_frames([73] * 6, 130)[:3] + ecg_frames([73] * 6, 130, EPOCH_S + step_s)[3:]
    assert [run.lost for run in read(started(Stream.ECG, 130), frames)] == [0] * 6


def test_repeated_early_and_unreadable_frames_are_dropped():
    (frame,) = ecg_frames([73], 130)
    assert PmdDecoder().feed(frame) == []
    decoder = started(Stream.ECG, 130)
    assert len(read(decoder, [frame, frame, frame[:-1]])) == 1
    assert decoder.dropped_bytes == 2 * len(frame) - 1
    assert "middle of a sample" in decoder.problem


@pytest.mark.parametrize(("stream", "frame_type"), [(3, 0), (5, 0x80), (1, 5)], ids=["PPI", "gyro", "mode"])
def test_frames_that_are_for_other_apps_are_no_fault(stream, frame_type):
    decoder = started(Stream.PPG, 55)
    assert decoder.feed(bytes([stream, *bytes(8), frame_type, *bytes(4)])) == []
    assert decoder.problem is None


@settings(max_examples=150)
@given(st.lists(st.tuples(st.integers(0, 2**33), st.integers(0, 60), st.binary(max_size=3)), max_size=6))
def test_damage_gives_only_finite_samples(damages):
    decoder = started(Stream.PPG, 55)
    for timestamp_ns, at, junk in damages:
        frame = DataFrame(Stream.PPG, timestamp_ns, DELTA, [(i, -i, i * i, 3) for i in range(12)]).to_bytes(4)
        for run in decoder.feed(frame[:at] + junk + frame[at + len(junk) :]):
            assert np.isfinite(run.values).all()
            assert run.lost >= 0
