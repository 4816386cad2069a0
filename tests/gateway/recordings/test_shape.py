"""Where no name says what a signal is, its shape does, or the file is refused."""

import edfio
import numpy as np
import pytest

from gateway.recordings.errors import RecordingError
from tests.rigs.recording_files import ecg_mv, pulse_counts, read, rows, save

MV = ecg_mv(12)
PULSE = pulse_counts(12, 250)
N = np.arange(len(MV))
RANDOM = np.random.default_rng(0)
EEG = np.convolve(RANDOM.normal(0, 5, len(N)), np.hanning(15), "same") + 9 * np.sin(2 * np.pi * N / 25)
TRIGGER = 3 + 0.14 * (N % 170 < 6) + RANDOM.normal(0, 1e-4, len(N))


def table(folder, header, *columns):
    return save(folder, f"{header}\n" + rows(",".join(["{:.4f}"] * (len(columns) + 1)), N / 250, *columns))


def edf(folder, **channels):
    signals = [edfio.EdfSignal(values, len(values) / 12, label=label) for label, values in channels.items()]
    edfio.Edf(signals).write(folder / "study.edf")
    return folder / "study.edf"


@pytest.mark.parametrize("name", ["Signal", "hr", "value"])
@pytest.mark.parametrize(("values", "kind"), [(MV, "ecg"), (PULSE, "ppg")], ids=["ecg", "ppg"])
def test_the_kind_comes_from_the_signal_and_is_said(tmp_path, name, values, kind):
    recording = read(table(tmp_path, f"timer,{name}", values)).recording
    assert recording.signal == kind
    assert kind.upper() in recording.decisions[0]


def test_the_heart_is_found_among_unnamed_channels(tmp_path):
    for path in (
        table(tmp_path, "time,a,b,c,d", EEG, TRIGGER, PULSE, MV),
        edf(tmp_path, a=EEG, c=PULSE, d=MV),
    ):
        np.testing.assert_allclose(read(path).values, MV, atol=1e-3)
        np.testing.assert_allclose(read(path, signal="ppg").values, PULSE, rtol=1e-3)
        assert read(path, column="c").recording.signal == "ppg"


def test_a_sensor_that_is_put_on_late_is_still_recognized(tmp_path):
    values = np.concatenate([np.full(50 * 130, 512), pulse_counts(30)])
    assert read(save(tmp_path, rows("{}", values)), rate_hz=50).recording.signal == "ppg"


def test_without_a_heart_the_channels_are_listed(tmp_path):
    for path in (table(tmp_path, "time,a,b", EEG, TRIGGER), edf(tmp_path, a=EEG, b=TRIGGER)):
        for signal in (None, "ecg"):
            with pytest.raises(RecordingError, match=r"--column: .*\(a\), \d \(b\)"):
                read(path, signal=signal)
        assert "neither" in read(path, column="a").recording.warnings[0]


def test_a_lone_trigger_gives_no_heart_rate_unless_it_is_called_an_ecg(tmp_path):
    path = table(tmp_path, "time,value", TRIGGER)
    with pytest.raises(RecordingError, match="--signal ecg"):
        read(path)
    assert read(path, signal="ecg").recording.signal == "ecg"


def test_lone_hum_is_read_for_its_advice(tmp_path):
    hum = 100 * np.sin(2 * np.pi * N / 5 + 1) + RANDOM.normal(0, 2, len(N))
    assert "neither" in read(table(tmp_path, "time,value", hum)).recording.warnings[0]


def test_the_name_of_another_signal_wins_over_its_shape(tmp_path):
    for path in (table(tmp_path, "time,ABP,Flow", PULSE, EEG), edf(tmp_path, F4=MV, C3=EEG)):
        with pytest.raises(RecordingError, match="--column"):
            read(path)


def test_an_oximeters_pulse_is_a_rate(tmp_path):
    path = edf(tmp_path, Pulse=70.0 + np.arange(12) % 3, Pleth=PULSE)
    np.testing.assert_allclose(read(path).values, PULSE, rtol=1e-3)
    path = table(tmp_path, "time,Pulse,raw", 70 + N // 500, PULSE)
    np.testing.assert_allclose(read(path).values, PULSE)


SWING = (PULSE - PULSE.mean()) / PULSE.std()  # a runner's steps are as regular
AXES = 0.3 + 0.2 * SWING, -0.8 + 0.5 * SWING, 0.5 - 0.1 * SWING


@pytest.mark.parametrize(
    ("header", "scale"), [("time,x,y,z", 64), ("time,X [mg],Y [mg],Z [mg]", 1000), ("time,a,b,c", 9.81)]
)
def test_an_accelerometer_is_no_ppg(tmp_path, header, scale):
    axes = [scale * axis for axis in AXES]
    with pytest.raises(RecordingError, match="--column"):
        read(table(tmp_path, header, *axes))
    assert read(table(tmp_path, header, *axes), column=2).recording.signal == "ppg"
    np.testing.assert_allclose(read(table(tmp_path, f"{header},d", *axes, PULSE)).values, PULSE)


@pytest.mark.parametrize("header", ["time,x,y,z", "time,a,b,c"])
def test_a_runners_jolts_are_no_ecg(tmp_path, header):
    with pytest.raises(RecordingError, match="--column"):
        read(table(tmp_path, header, 0.3 + 0.4 * SWING, -0.8 + SWING, MV))


def test_an_ecg_is_read_beside_a_pulse_whose_level_is_that_of_gravity(tmp_path):
    path = table(tmp_path, "time,a,b,c", 0.5 + 0.2 * SWING, 0.6 + 0.3 * np.sin(N / 160), MV + 0.4)
    assert read(path).recording.signal == "ecg"


def test_a_file_that_is_named_as_acceleration_is_no_ppg(tmp_path):
    path = table(tmp_path, "time,value", SWING).rename(tmp_path / "ACC.csv")
    with pytest.raises(RecordingError, match="--signal ppg"):
        read(path)


def test_leads_called_x_y_and_z_are_still_an_ecg(tmp_path):
    assert read(table(tmp_path, "time,x,y,z", MV, MV / 2, -MV)).recording.signal == "ecg"


def test_three_colors_of_one_pulse_are_no_accelerometer(tmp_path):
    path = table(tmp_path, "time,a,b,c", *(level + 8 * SWING for level in (500, 600, 620)))
    assert read(path).recording.signal == "ppg"
