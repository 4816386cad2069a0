"""A device's folder of recordings."""

import time

import numpy as np
import pytest

from gateway.recordings.errors import RecordingError
from gateway.recordings.recorder import Recorder
from tests.rigs.recording_files import blocks_of, ecg_mv, read, save

MV = ecg_mv(4)
START_T = 1767759832.25


def record(path, t, signal="ecg"):
    recorder = Recorder(path, max_bytes=10**7)
    for block in blocks_of(MV, 250, signal, t=t):
        recorder.write(block)
    recorder.close()


def test_the_files_follow_each_other_by_their_times(tmp_path):
    for name, later_s in (("c.edf", 0), ("b.csv", 4), ("a.edf", 3600)):
        record(tmp_path / name, START_T + later_s)
    save(tmp_path, "A note", "notes.txt")
    result = read(tmp_path)
    np.testing.assert_allclose(result.values, np.tile(MV, 3), atol=1e-3)
    assert result.gaps == [pytest.approx((4, 0), abs=1e-4), pytest.approx((8, 3592), abs=1e-4)]
    assert result.recording.start.timestamp() == pytest.approx(START_T, abs=1e-3)
    assert ["notes.txt" in warning for warning in result.recording.warnings] == [True]


def test_no_time_counts_twice(tmp_path):
    record(tmp_path / "a.edf", START_T)
    record(tmp_path / "b.edf", START_T + 3)
    result = read(tmp_path)
    np.testing.assert_allclose(result.values, np.concatenate([MV, MV[250:]]), atol=1e-3)
    assert "b.edf overlaps" in result.recording.warnings[0]


def test_a_late_upload_fills_a_hole_in_another_file(tmp_path):
    live = Recorder(tmp_path / "a.edf", max_bytes=10**7)
    for block in blocks_of(MV, 250, t=START_T) + blocks_of(MV, 250, t=START_T + 200, seq=20):
        live.write(block)
    live.close()
    record(tmp_path / "b.edf", START_T + 100)
    result = read(tmp_path)
    np.testing.assert_allclose(result.gaps, [(4, 96), (104, 96)], atol=1e-3)
    assert result.recording.warnings == []


def test_a_gateway_in_another_time_zone(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "XYZ-05:45")
        time.tzset()
        record(tmp_path / time.strftime("%Y%m%dT%H%M%SZ.edf", time.gmtime(START_T + 1)), START_T)
    time.tzset()
    assert read(tmp_path).recording.start.timestamp() == pytest.approx(START_T, abs=1e-3)


def test_the_files_of_different_sensors_are_not_joined(tmp_path):
    record(tmp_path / "a.edf", START_T)
    record(tmp_path / "b.edf", START_T + 60, "ppg")
    with pytest.raises(RecordingError, match="not one device's"):
        read(tmp_path)
