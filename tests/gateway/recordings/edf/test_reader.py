"""EDF files that another program wrote."""

import gzip

import edfio
import numpy as np
import pytest

from gateway.recordings.errors import RecordingError
from tests.rigs.recording_files import ecg_mv, read, save

MV = ecg_mv(10, 256)
PLETH = np.sin(np.arange(640) / 9)


def study(folder, labels=("EEG Fpz-Cz", "ECG II", "Pleth")):
    signals = [
        edfio.EdfSignal(np.cos(np.arange(1000)), 100, label=labels[0], physical_dimension="uV"),
        edfio.EdfSignal(1000 * MV, 256, label=labels[1], physical_dimension="uV"),
        edfio.EdfSignal(PLETH, 64, label=labels[2]),
    ]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(1.5, None, "Lights off")]).write(folder / "study.edf")
    return folder / "study.edf"


def test_the_ecg_is_found_among_other_channels(tmp_path):
    result = read(study(tmp_path))
    assert (result.recording.signal, result.recording.rate_hz, result.blocks[0].unit) == ("ecg", 256, "mV")
    np.testing.assert_allclose(result.values, MV, atol=1e-4)
    np.testing.assert_allclose(read(study(tmp_path), signal="ppg").values, PLETH, atol=1e-4)


def test_gzipped_under_any_name(tmp_path):
    path = save(tmp_path, gzip.compress(study(tmp_path).read_bytes()), "night.rec")
    np.testing.assert_allclose(read(path).values, MV, atol=1e-4)


def test_24_bits(tmp_path):
    edfio.Bdf([edfio.BdfSignal(MV, 256, label="EKG", physical_dimension="mV")]).write(tmp_path / "a.bdf")
    np.testing.assert_allclose(read(tmp_path / "a.bdf").values, MV, atol=1e-6)


def test_a_discontinuous_file_has_gaps(tmp_path):
    data = study(tmp_path).read_bytes().replace(b"EDF+C", b"EDF+D")
    for second in (9, 8, 7):
        data = data.replace(b"+%d\x14\x14\x00\x00" % second, b"+%d\x14\x14\x00" % (second + 20))
    assert read(save(tmp_path, data, "holes.edf")).gaps == [(7, 20)]


def test_a_file_that_is_cut_short_is_read_with_a_warning(tmp_path):
    result = read(save(tmp_path, study(tmp_path).read_bytes()[:-100], "cut.edf"))
    assert len(result.values) == 9 * 256
    assert "9 of the 10" in result.recording.warnings[0]


def test_with_no_heart_signal_the_channels_are_listed(tmp_path):
    with pytest.raises(RecordingError, match=r"--column: 0 \(EEG\), 1 \(EMG\)"):
        read(study(tmp_path, ("EEG", "EMG", "EOG")))


@pytest.mark.parametrize("digital_max", [b"-32768  ", b"nan     "])
def test_a_damaged_channel_spoils_no_other(tmp_path, digital_max):
    data = study(tmp_path).read_bytes()
    path = save(tmp_path, b"0" + bytes(7) + data[8:768] + digital_max + data[776:], "damaged.edf")
    np.testing.assert_allclose(read(path).values, MV, atol=1e-4)
    with pytest.raises(RecordingError, match="'EEG Fpz-Cz' has no samples or no range"):
        read(path, column=0)
