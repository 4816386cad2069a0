"""Each format, written by its own library or from its specification, gives the samples that went in."""

import gzip
import json
import struct
import sys
from datetime import UTC, datetime, timedelta

import h5py
import numpy as np
import openpyxl
import pyarrow as pa
import pytest
import soundfile
import wfdb
from pyarrow import parquet
from scipy.io import savemat

from gateway.recordings.errors import RecordingError
from processors.events import Beat
from tests.rigs.recording_files import ecg_mv, events_of, pulse_counts, read, save

MV = ecg_mv(8)
UV = np.rint(MV * 1000).astype(np.int16)
N = np.arange(len(MV))
T = N / 250
BREATH = np.sin(T)
START = datetime(2026, 1, 5, 9, 30)


def through_file(write, name):
    def writer(folder):
        write(folder / name)
        return folder / name

    return writer


def matlab(**variables):
    return through_file(lambda path: savemat(path, variables), "r.mat")


def matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["signal/pleth/y"], file["signal/ecg/y"] = BREATH[None, ::2], UV[None]
        file["param/samplingrate/pleth"], file["param/samplingrate/ecg"] = [[125.0]], [[250.0]]
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def workbook(path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on 1 person"])
    sheet = book.create_sheet("Data")
    for row in ([None, "Morning"], [], [None, "Time", "ECG"]):
        sheet.append(row)
    for t, value in zip(T.tolist(), UV.tolist(), strict=True):
        sheet.append([None, START + timedelta(seconds=t), value])
    book.save(path)


def parquet_file(path):
    times = pa.array(np.datetime64(START, "ms") + 4 * N, pa.timestamp("ms", "UTC"))
    parquet.write_table(
        pa.table({"who": ["ada"] * len(N), "ecg": UV, "when": times}), path, row_group_size=700
    )


def xdf(kept=N >= 0):
    """From the XDF specification: chunks of a length, a tag and a stream's number."""

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    def stream(number, kind, rate_hz, times, values):
        info = (
            f"<info><name>Band</name><type>{kind}</type><channel_count>1</channel_count><nominal_srate>{rate_hz}"
            "</nominal_srate><channel_format>float32</channel_format><desc/></info>"
        )
        samples = b"".join(
            struct.pack("<Bdf", 8, 5000 + t, value) for t, value in zip(times, values, strict=True)
        )
        head = struct.pack("<I", number)
        return chunk(2, head + info.encode()) + chunk(3, head + struct.pack("<BI", 4, len(times)) + samples)

    start = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    return start + stream(1, "EEG", 125, T[::2], BREATH[::2]) + stream(2, "ECG", 250, T[kept], UV[kept])


def acq():
    """From BIOPAC's application note 156, version 30: headers, then 16-bit samples that take turns."""
    data = struct.pack("<hiihhhd", 0, 30, 2000, 2, 0, 0, 4.0).ljust(2000, b"\0")
    for number, (name, unit) in enumerate(((b"RSP100C", b"Volts"), (b"ECG100C", b"counts"))):
        data += struct.pack("<ih40s22x20siddhh", 112, number, name, unit, len(N), 1.0, 0.0, number, 0)
    data += struct.pack("<hh", 4, 0) + struct.pack("<hh", 2, 2) * 2
    return data + np.column_stack([100 * BREATH, UV]).astype("<i2").tobytes() + bytes(64)


def wfdb_record(folder, name, values, fmt):
    signal = values.astype(np.int64)[:, None]
    wfdb.wrsamp(
        name, 250, ["mV"], ["II"], d_signal=signal, fmt=[fmt], adc_gain=[1], baseline=[0], write_dir=folder
    )
    return folder / f"{name}.hea"


def segments(folder):
    wfdb_record(folder, "a", UV[:700], "16")
    wfdb_record(folder, "b", UV[700:], "16")
    return save(folder, f"r/2 1 250 {len(N)}\na 700\nb {len(N) - 700}\n", "r.hea")


def polar_lines(first=0, stop=None, device="A"):
    lines = []
    for at in range(first, stop or len(N), 50):
        data = [
            {"timeStamp": 6 * 10**17 + 4_000_000 * n, "voltage": 1000 * int(UV[n])}
            for n in range(at, at + 50)
        ]
        message = {
            "phoneTimestamp": 1767605400_000 + 4 * at + 196,
            "deviceId": device,
            "dataType": "ECG",
            "data": data,
        }
        lines.append(json.dumps(message) + "\n")
    return "".join(lines)


def polar_folder(folder):
    save(folder, polar_lines(stop=1000), "ECG.jsonl")
    save(folder, polar_lines(1000) + '{"phoneTimest', "ECG_part2.jsonl")
    return folder


PACKETS = [{"Samples": UV[at : at + 16].tolist(), "Timestamp": 900 + 4 * at} for at in range(0, len(N), 16)]
WRITERS = {
    "npy with times": through_file(lambda path: np.save(path, np.column_stack([T, BREATH, UV])), "r.npy"),
    "npy of records": through_file(
        lambda path: np.save(path, np.rec.fromarrays([T, UV], names="t,ecg")), "r.npy"
    ),
    "npz": through_file(lambda path: np.savez_compressed(path, x=UV, peaks=N[:20], fs=250), "r.npz"),
    "mat": matlab(sig=np.vstack([BREATH, UV]), Fs=250.0, heart_rate=70),
    "mat with structs": matlab(data={"ppg": {"v": BREATH[::2], "fs": 125}, "ekg": {"wave": UV, "fs": 250}}),
    "mat from biopac": matlab(
        data=np.column_stack([UV[::-1], UV]), labels=["EMG", "ECG"], isi=4, isi_units="ms"
    ),
    "mat from labchart": matlab(
        data=np.concatenate([BREATH[::2], UV]),
        titles=["Flow", "ECG"],
        datastart=[[1], [1001]],
        dataend=[[1000], [3000]],
        samplerate=[[125], [250]],
    ),
    "mat 7.3": through_file(matlab_73, "r.mat"),
    "xlsx": through_file(workbook, "r.xlsx"),
    "parquet": through_file(parquet_file, "r.parquet"),
    "wav": through_file(lambda path: soundfile.write(path, np.column_stack([0 * UV, UV]), 250), "r.wav"),
    "xdf": lambda folder: save(folder, xdf(), "r.xdf"),
    "acq": lambda folder: save(folder, acq(), "r.acq"),
    "wfdb with flac": lambda folder: wfdb_record(folder, "r", UV, "516"),
    "wfdb in segments": segments,
    "polar recorder": lambda folder: save(folder, polar_lines(), "ECG.jsonl"),
    "polar recorder under a remark": lambda folder: save(folder, "// Ada\n" + polar_lines()),
    "polar recorder's folder": polar_folder,
    "movesense app": lambda folder: save(
        folder, json.dumps({"data": [{"ecg": one} for one in PACKETS]}, indent=1)
    ),
    "movesense log": lambda folder: save(folder, json.dumps({"Meas": {"ECG": PACKETS}})),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_the_samples_and_their_rate(tmp_path, kind):
    result = read(WRITERS[kind](tmp_path))
    assert (result.recording.signal, result.recording.rate_hz) == ("ecg", pytest.approx(250, rel=1e-4))
    np.testing.assert_allclose(result.values, UV, atol=1e-6)
    np.testing.assert_allclose(result.times, T, atol=1e-3)


BINARY = ["npy with times", "npz", "mat 7.3", "xlsx", "parquet", "wav", "xdf", "acq", "movesense log"]


@pytest.mark.parametrize("kind", BINARY)
def test_gzipped_or_cut_short(tmp_path, kind):
    path = WRITERS[kind](tmp_path)
    data = path.read_bytes()
    np.testing.assert_allclose(read(save(tmp_path, gzip.compress(data), f"{path.name}.gz")).values, UV)
    with pytest.raises(RecordingError):
        read(save(tmp_path, data[:30], path.name))


def test_the_start_is_kept(tmp_path):
    assert read(WRITERS["xlsx"](tmp_path)).recording.start == START
    assert read(WRITERS["parquet"](tmp_path)).recording.start == START.replace(tzinfo=UTC)
    assert read(WRITERS["polar recorder"](tmp_path)).recording.start.timestamp() == pytest.approx(
        1767605400, abs=0.01
    )


def test_an_array_needs_a_rate_and_is_judged_by_its_shape(tmp_path):
    np.save(tmp_path / "r.npy", pulse_counts())
    assert read(tmp_path / "r.npy", rate_hz=50).recording.signal == "ppg"
    with pytest.raises(RecordingError, match="--rate"):
        read(tmp_path / "r.npy")


def test_samples_that_an_xdf_stream_lost_are_a_gap(tmp_path):
    assert read(save(tmp_path, xdf((N < 1000) | (N >= 1050)))).gaps == [pytest.approx((4, 0.2))]


@pytest.mark.parametrize("rate_hz", [2048, 10_000, 44_100])
def test_a_fast_ecg_gives_the_same_beats(tmp_path, rate_hz):
    soundfile.write(tmp_path / "r.wav", np.interp(np.arange(8 * rate_hz) / rate_hz, T, MV / 4), rate_hz)
    fast, slow = (
        [event.t for event in events_of(read(path).blocks) if isinstance(event, Beat)]
        for path in (tmp_path / "r.wav", WRITERS["npz"](tmp_path))
    )
    assert len(slow) > 7
    assert fast == pytest.approx(slow, abs=0.003)


def test_what_is_not_understood_is_refused(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{"ecg": UV}]))
    np.save(tmp_path / "cube.npy", np.zeros((20, 20, 20)))
    parquet.write_table(pa.table({"ecg": [UV.tolist()]}), tmp_path / "lists.parquet")
    save(tmp_path, json.dumps({"rate": 250, "values": UV.tolist()}, indent=1), "indented.json")
    save(tmp_path, json.dumps([{"t": t, "v": 1} for t in T.tolist()]), "records.json")
    save(tmp_path, json.dumps(np.column_stack([T, MV]).tolist()), "pairs.json")
    save(tmp_path, polar_lines() + polar_lines(device="B"), "two.jsonl")
    causes = {
        "objects.npy": "not safe",
        "cube.npy": r"\(20, 20, 20\)",
        "lists.parquet": "a list in each cell",
    }
    causes |= dict.fromkeys(("indented.json", "records.json", "pairs.json"), "JSON") | {"two.jsonl": "A, B"}
    for name, cause in causes.items():
        with pytest.raises(RecordingError, match=cause):
            read(tmp_path / name, rate_hz=250)


def test_a_missing_library_is_named_with_its_extra(tmp_path, monkeypatch):
    path = WRITERS["wav"](tmp_path)
    monkeypatch.setitem(sys.modules, "soundfile", None)
    with pytest.raises(RecordingError, match=r"pulsegate\[formats\]"):
        read(path)
