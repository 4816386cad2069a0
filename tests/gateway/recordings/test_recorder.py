import csv
import signal
import subprocess
import sys
from dataclasses import replace

import edfio
import numpy as np
import pytest

from gateway.recordings.errors import RecordingError, RecordingFullError
from gateway.recordings.reader import open_recording
from gateway.recordings.recorder import Recorder
from gateway.sensors.simulation.ppg import PpgGenerator
from processors.blocks import Block
from processors.events import Beat
from tests.rigs.cli import environment
from tests.rigs.recording_files import Read, blocks_of, ecg_mv, events_of, read

START = 1_767_759_832.125
MV = ecg_mv(30)


@pytest.fixture(params=["a.csv", "a.edf"])
def path(request, tmp_path):
    return tmp_path / request.param


def record(path, blocks, events=(), **options):
    recorder = Recorder(path, **{"max_bytes": 10**8, **options})
    for block in blocks:
        recorder.write(replace(block, t=START + block.t))
    for event in events:
        recorder.note({**event, "t": START + event["t"]})
    recorder.close()
    return open_recording(path)


def roughly(value):
    return pytest.approx(value, rel=0.01, abs=0.02) if isinstance(value, float) else value


def assert_same_events(recording, blocks):
    """The same events in the same order, with numbers as close as 16 bits allow."""
    live = [event.as_dict("d") for event in events_of(blocks, recording.profile)]
    again = [event.as_dict("d") for event in events_of(recording.blocks("d"), recording.profile)]
    for kind in {event["type"] for event in live + again}:
        ours, theirs = ([event for event in events if event["type"] == kind] for events in (again, live))
        assert [event["t"] for event in ours] == pytest.approx([event["t"] for event in theirs], abs=0.002)
        assert ours == [{name: roughly(value) for name, value in event.items()} for event in theirs]
    return live


def test_an_ecg_with_every_kind_of_break_gives_the_same_events(path):
    with_nan = np.where(np.arange(2500) == 700, np.nan, MV[:2500])
    blocks = [
        *blocks_of(with_nan, 250),
        *blocks_of(np.zeros(500), 250, t=10, seq=50, lead_off=True),
        *blocks_of(MV[:2000], 250, t=12, seq=60),
        *blocks_of(MV[:2000], 250, t=21.3013, seq=100),
        *blocks_of(MV[:1000], 250, t=29.7013, seq=142),
        *blocks_of(MV[:2100], 250, t=500.77, seq=0),
    ]
    live = assert_same_events(record(path, blocks), blocks)
    assert [event["reason"] for event in live if event["type"] == "gap"] == [
        "samples_lost",
        "blocks_lost",
        "restarted",
    ]
    back, given = read(path), Read(None, blocks)
    np.testing.assert_allclose(back.values[~given.lead_off], given.values[~given.lead_off], atol=1e-9)
    np.testing.assert_allclose(back.times, given.times, atol=1e-5)
    np.testing.assert_array_equal(back.lead_off, given.lead_off)


def test_a_watch_whose_signals_come_in_late_batches_gives_the_same_events(path):
    ppg, acc = PpgGenerator("ada", rate_hz=25, seed=1).read(900)
    pulse, motion = blocks_of(np.round(ppg), 25, "ppg", "counts"), blocks_of(acc[::2], 12.5, "acc", "g")
    # Once the watch has shown that it has an accelerometer, each batch of that comes after the PPG's.
    blocks = sorted(pulse + motion, key=lambda b: (b.t // 12, b.signal == ("acc" if b.t >= 12 else "ppg")))
    recording = record(path, blocks, profile="bangle-js")
    assert recording.profile == "bangle-js"
    assert any(event.get("worn") for event in assert_same_events(recording, blocks))
    np.testing.assert_allclose(read(path, of="acc").values, acc[::2], atol=6e-4)


def test_a_measured_rate_keeps_the_beats_in_their_place(path):
    blocks, t = [], 0.0
    for block in blocks_of(np.round(512 + 200 * MV), 250, unit="counts"):
        blocks.append(replace(block, t=t, rate_hz=247.3 + np.sin(t / 5)))
        t = blocks[-1].end
    live, again = (
        [event.t for event in events_of(source) if isinstance(event, Beat)]
        for source in (blocks, record(path, blocks).blocks("d"))
    )
    assert len(live) > 30
    assert again == pytest.approx(live, abs=0.002)
    assert read(path).gaps == []


def test_a_stand_in_rate_and_a_growing_range_lose_nothing(path):
    counts = np.concatenate([np.arange(1000.0), 8e6 + 1e3 * np.arange(1000.0)])
    lead_off = blocks_of(np.zeros(250), 250, unit="counts", lead_off=True)
    record(path, lead_off + blocks_of(counts, 500, unit="counts", t=1, seq=5))
    back = read(path)
    np.testing.assert_allclose(back.values[~back.lead_off], counts, atol=9e6 / 2**14)
    assert (back.gaps, back.times[~back.lead_off][0]) == ([], pytest.approx(1, abs=0.003))


def test_faults_and_uneven_signals_come_back(path):
    colors = np.tile([150.0, 90.5, 80.25], (60, 1))
    faults = ["", "no_face", "motion"]
    blocks = [
        b
        for at, fault in enumerate(faults)
        for b in blocks_of(colors, 30, "rgb", "counts", 2 * at, 10 * at, fault=fault)
    ]
    blocks += [Block("d", "rr", at, 0.8 * at, 1.0, "ms", np.array([800.0 + at]), at == 3) for at in range(7)]
    record(path, blocks)
    assert [block.fault for block in read(path, block_s=2).blocks] == faults
    np.testing.assert_allclose(read(path).values[:60], colors)
    intervals = read(path, of="rr")
    np.testing.assert_allclose(
        [intervals.times, intervals.values], [0.8 * np.arange(7), 800 + np.arange(7)], atol=1e-5
    )
    assert np.flatnonzero(intervals.lead_off).tolist() == [3]


def test_a_clock_that_is_set_back_overwrites_nothing(path):
    record(path, blocks_of(MV[:1000], 250) + blocks_of(MV[1000:2000], 250, t=-3600, seq=20))
    np.testing.assert_allclose(read(path).values, MV[:2000], atol=1e-9)
    assert len(read(path).gaps) == 1


EVENTS = [
    *({"type": "beat", "t": 0.05 * at, "rr_ms": 50.0} for at in range(1, 100)),
    {"type": "wear", "t": 12.0, "state": "wear", "worn": True, "reason": "beats"},
    {"type": "auth", "t": 13.0, "user": "ada"},
]


def test_another_program_reads_the_edf(tmp_path):
    record(tmp_path / "a.edf", blocks_of(MV, 250), EVENTS)
    edf = edfio.read_edf(tmp_path / "a.edf")
    ecg = edf.signals[0]
    assert (edf.reserved, ecg.label, ecg.sampling_frequency, ecg.physical_dimension) == (
        "EDF+C",
        "ECG",
        250,
        "mV",
    )
    assert edf.startdatetime.timestamp() == pytest.approx(START, abs=1e-3)
    np.testing.assert_allclose(ecg.data[: len(MV)], MV, atol=1e-9)
    beats = [note.onset for note in edf.annotations if note.text == "beat"]
    assert beats == pytest.approx(0.05 * np.arange(1, 100), abs=1e-5)
    assert edf.annotations[-1].text == "wear worn (wear, beats)"


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    fault = '=HYPERLINK("x"),\nnext'
    record(tmp_path / "a.csv", blocks_of(MV[:50], 250, fault=fault), EVENTS)
    with (tmp_path / "a.csv").open(newline="") as file:
        table = list(csv.DictReader(file))
    assert [row["note"] for row in table if row["rate_hz"]] == ['\'=HYPERLINK("x"), next']
    assert [row["signal"] for row in table[-100:]] == ["beat"] * 99 + ["wear"]
    assert read(tmp_path / "a.csv").blocks[0].fault == '=HYPERLINK("x"), next'


def test_the_csv_survives_a_european_spreadsheet(tmp_path):
    path = tmp_path / "a.csv"
    record(path, blocks_of(MV, 250))
    path.write_text(path.read_text().replace(",", ";").replace(".", ","), encoding="utf-16")
    np.testing.assert_array_equal(read(path).values, MV)


CRASH = """
import os, signal, sys
from gateway.recordings.recorder import Recorder
from tests.rigs.recording_files import blocks_of, ecg_mv
recorder = Recorder(sys.argv[1], max_bytes=10**8)
for block in blocks_of(ecg_mv(30)[:1850], 250, t=1.7e9):
    recorder.write(block)
os.kill(os.getpid(), signal.SIGKILL)
"""


def test_a_killed_process_loses_nothing(path):
    result = subprocess.run([sys.executable, "-c", CRASH, path], env=environment(), timeout=120)
    assert result.returncode == -signal.SIGKILL
    np.testing.assert_allclose(read(path).values, MV[:1850], atol=1e-9)


def test_a_write_that_was_cut_off_loses_only_the_end(path):
    record(path, blocks_of(MV, 250))
    path.write_bytes(path.read_bytes()[:-13])
    values = read(path).values
    assert len(values) >= len(MV) - 500
    np.testing.assert_allclose(values, MV[: len(values)], atol=1e-9)


def test_the_cap_is_never_passed(path):
    recorder = Recorder(path, max_bytes=20_000)
    with pytest.raises(RecordingFullError, match="cap"):
        for block in blocks_of(MV, 250):
            recorder.write(block)
    recorder.close()
    assert 17_000 < path.stat().st_size <= 20_000
    values = read(path).values
    np.testing.assert_allclose(values, MV[: len(values)], atol=1e-9)


def test_an_existing_file_is_left_alone(path):
    path.write_text("mine")
    with pytest.raises(RecordingError, match="exists"):
        Recorder(path, max_bytes=1000)
    assert path.read_text() == "mine"


def test_only_the_owner_reads_it_and_an_empty_one_is_removed(path):
    record(path, blocks_of(MV[:50], 250))
    assert path.stat().st_mode & 0o077 == 0
    Recorder(path.with_stem("empty"), max_bytes=1000).close()
    assert list(path.parent.iterdir()) == [path]


def test_a_newer_format_is_refused(path):
    record(path, blocks_of(MV[:50], 250))
    path.write_bytes(
        path.read_bytes().replace(b"Pulsegate_1", b"Pulsegate_2").replace(b"pulsegate,1", b"pulsegate,2")
    )
    with pytest.raises(RecordingError, match="version 2"):
        open_recording(path)
