"""Whatever a file holds, it is read or refused with a reason."""

import gzip
import os

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from gateway.recordings.errors import RecordingError
from gateway.recordings.reader import open_recording
from gateway.recordings.recorder import Recorder
from tests.rigs import needs
from tests.rigs.recording_files import blocks_of, ecg_mv, plain_csv, read, rows, save

MV = ecg_mv(1)
N = np.arange(len(MV))
PIECES = [
    b"",
    b"\n",
    b",",
    b";",
    b'"',
    b"-",
    b".",
    b"!",
    b"#",
    b":",
    b" ",
    b"\0",
    b"\xff",
    b"0",
    b"9e99",
    b"9" * 30,
]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 6), st.sampled_from(PIECES)), min_size=1, max_size=4
)


def seeds(folder):
    """A sound file of each kind, by name."""
    for name in ("own.csv", "own.edf"):
        recorder = Recorder(folder / name, max_bytes=10**6)
        for block in blocks_of(MV, 250) + blocks_of(MV, 250, t=100):
            recorder.write(block)
        recorder.close()
    files = {path.name: path.read_bytes() for path in folder.iterdir()}
    save(folder, bytes(range(250)) * 3, "r.dat")
    texts = {
        "plain.csv": "time,ecg_mV\n" + rows("{},{}", N / 250, MV),
        "short.csv": "ms,ppg,ax,ay,az\n0,1,0,0,1\n40,2,0,0,1\n80,1,0,0,1\n120,3,0,0,1\n",
        "keys.txt": "Sample Rate,250 hertz\nUnit,µV\n" + rows("{}", MV),
        "monitor.txt": rows("09:30:00.{:03} -> {}", N // 8 * 32, MV),
        "channels.csv": "Zeit;a;b\n" + rows("{};{};{}", 1767759832 + N // 60, MV, MV[::-1]).replace(".", ","),
        "row.txt": "# fs=250\n" + " ".join(map(str, MV)),
        "colors.csv": "time,R,G,B\n" + rows("{},{},2,3", 33 * N[:40], MV[:40]),
        "BVP.csv": "1539435325.0\n64.0\n" + rows("{}", MV),
        "r.hea": "r 2 360 250\nr.dat 212 200(0)/mV 11 1024 0 0 0 MLII\nr.dat 212 200 11 1024 0 0 0 V1\n",
    }
    return (
        files
        | {"foreign.edf": files["own.edf"].replace(b"Pulsegate", b"Elsewhere")}
        | {name: text.encode() for name, text in texts.items()}
    )


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fuzz")
    return folder, seeds(folder)


def assert_sound_or_refused(path):
    try:
        blocks = list(open_recording(path).blocks("d"))
    except RecordingError as error:
        assert 10 < len(str(error)) < 1500
        return
    assert blocks
    for block in blocks:
        assert len(block.values) and np.isfinite([block.t, block.end]).all() and block.rate_hz > 0
        assert not np.isinf(block.values).any()


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=150)
@given(st.integers(0, 11), EDITS)
def test_a_damaged_file_is_read_or_refused(sound, which, edits):
    folder, files = sound
    name = sorted(files)[which]
    data = files[name]
    for place, length, piece in edits:
        at = int(place**3 * len(data))  # mostly near the start, where the decisions are made
        data = data[:at] + piece + data[at + length :]
    assert_sound_or_refused(save(folder, data, name))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=100)
@given(st.lists(st.sampled_from([*PIECES, b"\n", b"1", b"25", b"time", b"ecg", b"fs=9\n"])).map(b"".join))
@example(b"nancg_mV\n0fs=9\n0,0.053\n0.004,0.035\n0.008,0.")
def test_any_text_is_read_or_refused(sound, data):
    assert_sound_or_refused(save(sound[0], data))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"PK\x03\x04" + bytes(100), "save the sheet as CSV"),
        (np.random.default_rng(0).bytes(5000), "not a text table"),
        (gzip.compress(b"time,ecg\n" + b"0,1\n" * 999)[:-12], "cut short"),
        (b"7" * 3_000_000, "no line breaks"),
    ],
    ids=range(5),
)
def test_the_cause_is_named(tmp_path, content, cause):
    with pytest.raises(RecordingError, match=cause):
        read(save(tmp_path, content))


def test_what_is_no_file_is_refused_at_once(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, cause in (("pipe", "not a regular file"), ("gone.csv", "no such file"), ("", "this folder")):
        with pytest.raises(RecordingError, match=cause):
            open_recording(tmp_path / name)


def test_blocks_can_be_read_again_and_report_progress(tmp_path):
    recording = open_recording(plain_csv(tmp_path, MV))
    assert recording.progress == 0
    first, second = ([(block.seq, block.t) for block in recording.blocks("d")] for _ in range(2))
    assert first == second == [(at, pytest.approx(at / 5)) for at in range(5)]
    assert recording.progress == 1


def test_the_longest_segment_spans_no_gap(tmp_path):
    times = np.concatenate([N[:100], 500 + N, 1000 + N[:50]]) / 250
    path = save(tmp_path, "time,ecg\n" + rows("{},{}", times, np.concatenate([MV[:100], MV, MV[:50]])))
    values, rate_hz = open_recording(path).longest_segment()
    np.testing.assert_array_equal(values, MV)
    assert rate_hz == 250


def test_a_real_galaxy_watch_has_one_gap_in_an_hour_of_jitter():
    result = read(needs.recordings("galaxy") / "P02" / "PPG.csv.gz")
    assert result.recording.profile == "galaxy-watch"
    assert [length for _, length in result.gaps] == [pytest.approx(12.03, abs=0.05)]
    assert np.isnan(result.values).sum() == 300


def test_a_real_logger_with_whole_seconds_and_a_wandering_rate_keeps_its_clock():
    path = needs.recordings("ads1292r") / "A.csv.gz"
    stamps, ecg = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1), unpack=True)
    result = read(path)
    np.testing.assert_array_equal(result.values, ecg)
    assert np.ptp(result.times - stamps) < 1.4
    assert result.gaps == []
