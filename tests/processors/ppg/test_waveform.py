import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft
from scipy.signal import find_peaks

from processors.ppg.waveform import band_pass, peaks, without_jumps
from processors.resampling import resample
from tests.rigs import cli


@given(st.integers(2, 400), st.integers(2, 400))
def test_resampling_is_the_cosine_transform_cut_or_padded(before, after):
    values = np.random.default_rng(before).normal(size=(before, 3))
    expected = fft.idct(fft.dct(values, axis=0, norm="forward"), n=after, axis=0, norm="forward")
    assert np.allclose(resample(values, after), expected)


@given(st.integers(0, 300), st.floats(1, 30))
def test_peaks_are_those_that_scipy_finds(count, distance):
    values = np.random.default_rng(count).normal(size=count)
    assert peaks(values, 0.2, distance).tolist() == find_peaks(values, 0.2, distance=distance)[0].tolist()


@pytest.mark.parametrize(("hz", "gain"), [(0.1, 0), (0.5, 0.5), (2, 1), (8, 0.5), (12, 0)])
def test_the_band_pass_has_its_corners_and_no_lag(hz, gain):
    wave = np.sin(2 * np.pi * hz * np.arange(1000) / 25)
    assert band_pass(wave + 1e6, 0.5, 8)[200:800] == pytest.approx(gain * wave[200:800], abs=0.02)


def test_an_exposure_step_is_cut_down():
    wave = np.sin(np.arange(300) / 3)
    assert np.ptp(without_jumps(wave + 1e4 * (np.arange(300) > 150))) < 4


def test_the_live_processors_load_no_heavy_library_up_front():
    code = "import sys, processors.ppg.chain, processors.ppg.handover, processors.strap; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True, env=cli.environment()).split()
    assert not {"scipy", "onnxruntime"} & set(loaded)
