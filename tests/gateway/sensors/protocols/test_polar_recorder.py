from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.sensors.protocols.base import ProtocolError
from gateway.sensors.protocols.polar_recorder import RecorderDecoder
from gateway.sensors.timing.stamper import Stamper
from tests.rigs.device_sink import Sink
from tests.rigs.polar_recorder import FRAME, RATE_HZ, ecg_frame, heart_rate, message, stamp_ns

MV = np.arange(40 * FRAME) / 1000


def read(decoder, published):
    topic, payload = published
    return decoder.read(topic.split("/")[1], payload)


def test_an_ecg_keeps_its_values_and_rate_through_a_repeat_and_a_lost_frame():
    frames = [ecg_frame(MV, index, 1000.0, after_loss=index == 21) for index in range(40) if index != 20]
    decoder, sink = RecorderDecoder(), Sink()
    stamper = Stamper("strap", sink.block)
    for published in (*frames[:10], frames[9], frames[3], *frames[10:]):
        if got := read(decoder, published):
            stamper.feed(got.runs, got.phone_t)
    assert sink.values() == pytest.approx(np.delete(MV, np.s_[20 * FRAME : 21 * FRAME]))
    assert sink.gaps() == [pytest.approx(FRAME / RATE_HZ, abs=0.01)]
    assert {(round(block.rate_hz, 2), block.unit) for block in sink.blocks} == {(RATE_HZ, "mV")}


def test_a_ppg_loses_its_ambient_light_and_may_start_again_at_another_rate():
    decoder = RecorderDecoder()
    for second, rate_hz in enumerate([55, 55, 135, 135, 135]):
        stamps = (stamp_ns(second * rate_hz + at, rate_hz) for at in range(rate_hz))
        data = [{"timeStamp": stamp, "channelSamples": [100, 200, 300, 50]} for stamp in stamps]
        (run,) = read(decoder, message("PPG", data, second)).runs
    assert set(run.values) == {150} and run.device_rate_hz == pytest.approx(135)


@pytest.mark.parametrize("report", [[2], [1, 1, 8], [1] * 24 + [8] * 12], ids=["mode", "gain", "gains"])
def test_a_report_among_the_ppg_is_no_sample(report):
    decoder = RecorderDecoder()
    light = [{"timeStamp": stamp_ns(at, 55), "channelSamples": [100, 200, 300, 50]} for at in range(110)]
    reports = [{"timeStamp": stamp_ns(55, 55), "channelSamples": report}]
    assert read(decoder, message("PPG", light[:55], 1))
    assert read(decoder, message("PPG", reports, 1.1)) is None
    (run,) = read(decoder, message("PPG", reports + light[55:], 2)).runs
    assert run.values.tolist() == [150] * 55


def test_acceleration_is_in_g():
    data = [{"timeStamp": stamp_ns(at, 25), "x": 0, "y": -500, "z": 1000} for at in range(2)]
    (run,) = read(RecorderDecoder(), message("ACC", data, 0)).runs
    assert run.values.tolist() == [[0, -0.5, 1]] * 2


def test_the_sensors_own_rate_counts_only_while_there_is_no_waveform():
    decoder = RecorderDecoder()
    runs = read(decoder, heart_rate(1, contact=False)).runs
    assert [(run.signal, *run.values, run.lead_off) for run in runs] == [("bpm", 70, True), ("rr", 857, True)]
    read(decoder, ecg_frame(MV, 0, 2))
    assert read(decoder, heart_rate(3)) is None
    assert read(decoder, heart_rate(30)) is not None


def test_pulse_intervals_that_the_sensor_doubts_are_left_out():
    data = [{"ppi": ms, "errorEstimate": 9, "hr": 70, "blockerBit": ms > 900} for ms in (850, 1700)]
    assert [run.values[0] for run in read(RecorderDecoder(), message("PPI", data, 0)).runs] == [850]


def test_the_log_is_ignored_and_a_bad_message_is_named():
    assert read(RecorderDecoder(), message("LOG", [{"type": "NORMAL", "message": "Started"}], 0)) is None
    with pytest.raises(ProtocolError, match=r"ECG messages cannot be read.*voltage"):
        read(RecorderDecoder(), message("ECG", [{"timeStamp": 1}], 0))
    with pytest.raises(ProtocolError, match="no possible sample rate"):
        read(RecorderDecoder(), message("ECG", [{"timeStamp": 0, "voltage": 1}] * 2, 0))


NUMBERS = st.integers(-1, 10**8) | st.floats() | st.just(10**400)
FIELDS = ["timeStamp", "voltage", "x", "y", "z", "hr", "ppi"]
SAMPLES = st.fixed_dictionaries(dict.fromkeys(FIELDS, NUMBERS) | {"channelSamples": st.lists(NUMBERS)})


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.sampled_from(["ECG", "PPG", "ACC", "HR", "PPI"]), st.lists(SAMPLES, max_size=3))
def test_any_message_is_read_or_refused(data_type, data):
    with suppress(ProtocolError):
        got = read(RecorderDecoder(), message(data_type, data, 0))
        assert got is None or not any(np.isinf(run.values).any() for run in got.runs)
