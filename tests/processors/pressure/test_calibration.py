from contextlib import suppress

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from processors.pressure.calibration import Cuff, PressureCalibration, calibrate, parse_cuff
from processors.pressure.errors import PoorCalibrationError, PressureError
from tests.rigs.faces import as_blocks
from tests.rigs.pressure import ppg


def calibrated(values, **options):
    return calibrate(as_blocks(values, rate_hz=125.0, length=25), Cuff(120, 80), **options)


STORED = calibrated(ppg(8)).to_bytes()


@pytest.mark.parametrize("text", ["120/80", " 120 / 80 mmHg", "120,0/80.0", "１２０／８０"])
def test_cuff_readings_as_people_type_them(text):
    assert parse_cuff(text) == Cuff(120, 80)


@pytest.mark.parametrize("text", ["", "120", "120/80/60", "nan/nan", "-120/80", "80/120", "2028/946", "12/8"])
def test_a_bad_cuff_reading_is_refused_with_the_right_form(text):
    with pytest.raises(PressureError, match="systolic"):
        parse_cuff(text)


def test_a_calibration_survives_storage():
    calibration = calibrated(ppg(20), taken_at=1.8e9, valid_for_s=3600)
    loaded = PressureCalibration.from_bytes(calibration.to_bytes())
    assert (loaded.cuff, loaded.taken_at, loaded.expires_at) == (Cuff(120, 80), 1.8e9, 1.8e9 + 3600)
    assert loaded.windows.shape == (2, 875)
    assert loaded.windows == pytest.approx(calibration.windows, abs=1e-3)


def test_only_good_windows_are_kept_and_no_more_than_eight():
    assert len(calibrated(np.r_[np.zeros(2000), ppg(8)]).windows) == 1
    assert len(calibrated(ppg(120)).windows) == 8


def test_a_short_or_poor_signal_says_so():
    with pytest.raises(PressureError, match="at least 8 s"):
        calibrated(ppg(5))
    with pytest.raises(PoorCalibrationError, match="clear pulse"):
        calibrated(np.random.default_rng(0).normal(size=2000))


def test_a_later_format_is_named():
    with pytest.raises(PressureError, match="version 2"):
        PressureCalibration.from_bytes(msgspec.msgpack.encode({"version": 2}))


@given(st.integers(0, 130), st.binary(min_size=1, max_size=4))
def test_damage_is_an_error_or_harmless(at, junk):
    with pytest.raises(PressureError):
        PressureCalibration.from_bytes(STORED[:at])
    with suppress(PressureError):
        assert np.isfinite(
            PressureCalibration.from_bytes(STORED[:at] + junk + STORED[at + len(junk) :]).windows
        ).all()
