import gzip

import numpy as np
import pytest

from gateway.recordings import wfdb as our_wfdb
from gateway.recordings.errors import RecordingError
from tests.rigs.recording_files import read, save

wfdb = pytest.importorskip("wfdb", reason="needs the 'research' extra, as a reference")

FRAME_BYTES = {8: 3, 16: 6, 24: 9, 32: 12, 61: 6, 80: 3, 160: 6, 212: 4.5, 310: 4, 311: 4}


def record(folder, storage=16, frames=1000):
    """Three leads of random bytes, which hold every value, the mark of an invalid one included."""
    random = np.random.default_rng(0).bytes(int(FRAME_BYTES[storage] * 1000))
    if storage == 311:  # two bits of each word are unused
        random = (np.frombuffer(random, "<u4") >> 2).tobytes()
    save(folder, random, "r.dat")
    leads = (("200(-3)/mV", "MLII"), ("2.5/uV", "V5"), ("100", "PLETH"))
    lines = [f"r.dat {storage} {gain} 12 7 0 0 0 {name}" for gain, name in leads]
    return save(folder, "\n".join([f"r 3 360 {frames}", *lines, "# a comment", ""]), "r.hea")


@pytest.mark.parametrize("storage", sorted(set(FRAME_BYTES) - {8}))
def test_every_format_reads_as_the_reference_does(tmp_path, monkeypatch, storage):
    monkeypatch.setattr(our_wfdb, "_READ_SAMPLES", 500)
    path = record(tmp_path, storage)
    expected = wfdb.rdrecord(str(tmp_path / "r")).p_signal
    np.testing.assert_allclose(read(path).values, expected[:, 0])
    np.testing.assert_allclose(read(path, column="v5").values, expected[:, 1] / 1000)
    np.testing.assert_allclose(read(path, signal="ppg").values, expected[:, 2])
    assert read(path, column=2).recording.signal == "ppg"


def test_differences_add_up_across_reads(tmp_path, monkeypatch):
    monkeypatch.setattr(our_wfdb, "_READ_SAMPLES", 60)
    save(tmp_path, bytes([2, 255] * 100), "r.dat")
    path = save(tmp_path, "r 1 250\nr.dat 8 1 8 0 10 0 0 ECG\n", "r.hea")
    np.testing.assert_array_equal(read(path).values, 10 + np.cumsum([2, -1] * 100))


def test_an_offset_and_several_samples_in_a_frame(tmp_path):
    save(tmp_path, bytes(24) + np.arange(300, dtype="<i2").tobytes(), "r.mat")
    result = read(
        save(tmp_path, "r 2 100 100\nr.mat 16+24 1 0 0 0 0 0 ABP\nr.mat 16x2+24 1 0 0 0 0 0 II\n", "r.hea")
    )
    assert result.recording.rate_hz == 200
    np.testing.assert_array_equal(result.values, np.arange(300).reshape(-1, 3)[:, 1:].ravel())


def test_a_record_is_found_by_any_of_its_names_and_gzipped(tmp_path):
    expected = read(record(tmp_path)).values
    np.testing.assert_array_equal(read(tmp_path / "r.dat").values, expected)
    np.testing.assert_array_equal(read(tmp_path / "r").values, expected)
    for path in list(tmp_path.iterdir()):
        save(tmp_path, gzip.compress(path.read_bytes()), f"{path.name}.gz")
        path.unlink()
    np.testing.assert_array_equal(read(tmp_path / "r.hea.gz").values, expected)


def test_a_short_signal_file_is_read_with_a_warning(tmp_path):
    result = read(record(tmp_path, frames=2000))
    assert len(result.values) == 1000
    assert "1000 of the 2000" in result.recording.warnings[0]


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("r 1 360\ngone.dat 16\n", "gone.dat is missing"),
        ("r 1 360\nr.dat 99\n", "format 99"),
        ("r/2 1 360\nr_1 10\nr_2 10\n", "segments"),
        ("r 2 360\nr.dat 16\n", "not a whole WFDB header"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, header, cause):
    record(tmp_path)
    with pytest.raises(RecordingError, match=cause):
        read(save(tmp_path, header, "r.hea"))
