import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.sensors.protocols.base import ProtocolError
from gateway.sensors.protocols.heart_rate import Measurement

WORD = st.integers(0, 0xFFFF)


def read(text):
    runs = Measurement.parse(bytes.fromhex(text)).readings()
    return [(run.signal, round(run.values.item()), run.lead_off) for run in runs]


def test_intervals_count_1024ths_of_a_second():
    assert read("16 48 55 03 00 04") == [("bpm", 72, False), ("rr", 833, False), ("rr", 1000, False)]


def test_a_wide_rate_and_energy_come_before_the_intervals():
    assert read("19 04 01 FF 7F 00 01") == [("bpm", 260, False), ("rr", 250, False)]


@pytest.mark.parametrize(("flags", "lead_off"), [("00", False), ("02", False), ("04", True), ("06", False)])
def test_only_a_sensor_that_senses_contact_can_lose_it(flags, lead_off):
    assert read(f"{flags} 3C") == [("bpm", 60, lead_off)]


def test_zeros_are_no_measurements():
    (rate,) = Measurement(0, rr_ticks=(0,)).readings()
    assert np.isnan(rate.values).all()


@pytest.mark.parametrize("text", ["", "00", "01 48", "08 48 00", "10 48 55"])
def test_a_short_measurement_is_refused(text):
    with pytest.raises(ProtocolError, match="cut short"):
        read(text)


@given(st.builds(Measurement, WORD, st.none() | st.booleans(), st.lists(WORD).map(tuple), st.none() | WORD))
def test_comes_back_as_sent(measurement):
    assert Measurement.parse(measurement.to_bytes()) == measurement


@settings(max_examples=200)
@given(st.binary(max_size=12))
def test_any_bytes_are_read_or_refused(data):
    try:
        measurement = Measurement.parse(data)
    except ProtocolError:
        return
    assert Measurement.parse(measurement.to_bytes()) == measurement
