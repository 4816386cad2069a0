"""Tables as people save them: each kind must give the samples, rate and unit of the clean one."""

import gzip
import json
import re
from datetime import datetime, timedelta

import numpy as np
import pytest

from gateway.recordings.errors import RecordingError
from gateway.recordings.table import text
from tests.rigs.recording_files import ecg_mv, plain_csv, read, rows, save

MV = ecg_mv(4)
UV = np.rint(MV * 1000).astype(int)
ADC = np.rint(512 + MV * 200).astype(int)
N = np.arange(len(MV))
T = N / 250
PLAIN = rows("{:.3f},{}", T, MV)
SEMICOLONS = rows("{:.3f};{}", T, MV).replace(".", ",")


def stamps(form, start=datetime(2026, 1, 5, 23, 59, 58)):
    moments = (start + timedelta(milliseconds=4 * int(n)) for n in N)
    return [moment.strftime(form.replace("%L", f"{moment.microsecond // 1000:03}")) for moment in moments]


def german(number):
    return f"{number:,}".translate(str.maketrans(",.", ".,"))


BIOPAC = "demo.acq\n4 msec/sample\n2 channels\nRSP100C\nVolts\nECG100C\nmV\n"
IN_MILLIVOLTS = {
    "plain": "time,ecg_mV\n" + PLAIN,
    "windows": "time,ecg_mV\r\n" + PLAIN.replace("\n", "\r\n"),
    "doubled line ends": "time,ecg_mV\r\r\n" + PLAIN.replace("\n", "\r\r\n"),
    "classic mac": "time,ecg_mV\r" + PLAIN.replace("\n", "\r"),
    "no last line break": "time,ecg_mV\n" + PLAIN.strip(),
    "quoted": '"time","ecg_mV"\n' + rows('"{:.3f}","{}"', T, MV),
    "quoted decimal commas": "time,ecg_mV\n"
    + rows('"{:.3f}"|"{}"', T, MV).replace(".", ",").replace("|", ","),
    "tabs": "Time [s]\tECG [mV]\n" + PLAIN.replace(",", "\t"),
    "bars": "Time | ECG (mV)\n" + PLAIN.replace(",", " | "),
    "aligned": "  Time (s)    ECG (mV)\n" + rows("{:10.3f}{:12.3f}", T, MV),
    "spaces and decimal commas": "t ekg_mV\n" + SEMICOLONS.replace(";", " "),
    "title and empty rows": "Messung vom 05.01.2026;\n;\nZeit (s);EKG (mV)\n" + SEMICOLONS + ";\n;\n",
    "separator hint": "sep=;\nTemps (s);Tension (mV)\n" + SEMICOLONS,
    "unknown language": "kellonaika_x,sydan (mV)\n" + PLAIN,
    "signal first": "ecg_mV,time\n" + rows("{},{:.3f}", MV, T),
    "data frame index": ",time,ecg_mV\n" + rows("{},{:.3f},{}", N, T, MV),
    "R row names": '"time" "ecg_mV"\n' + rows('"{}" {:.3f} {}', N + 1, T, MV),
    "scientific": "# time,ecg_mV\n" + rows("{:.6e},{:.6e}", T, MV),
    "unicode minus": "time,ecg_mV\n" + PLAIN.replace("-", "\u2212"),
    "accounting": "time,ecg_mV\n" + re.sub(r"-([\d.]+)", r"(\1)", PLAIN),
    "trailing minus": "time,ecg_mV\n" + re.sub(r"-([\d.]+)", r"\1-", PLAIN),
    "full-width digits": "time,ecg_mV\n" + PLAIN.translate({at: at + 0xFEE0 for at in range(45, 58)}),
    "units under the names": "time,ecg\n-,[mV]\n" + PLAIN,
    "an error in the first row": "received,time,ecg_mV\n#VALUE!" + rows("{},{:.3f},{}", N // 300, T, MV)[1:],
    "a counter named after the signal": "time,ECG sample,ECG mV\n" + rows("{:.3f},{},{}", T, N, MV),
    "unit in each cell": "time,ecg\n" + rows("{:.3f},{} mV", T, MV),
    "row of units": "'Elapsed time','MLII'\n'hh:mm:ss.mmm','mV'\n" + rows("'0:{:06.3f}',{}", T, MV),
    "volts": "time,ECG (V)\n" + rows("{:.3f},{:.6f}", T, MV / 1000),
    "microvolts": "time (ms),ecg [µV]\n" + rows("{},{}", 4 * N + 1200, UV),
    "grouped thousands": "Zeit (ms);EKG (uV)\n" + rows("{};{}", map(german, 4 * N), map(german, UV)),
    "microseconds that wrap": "micros,ecg_mV\n" + rows("{},{}", (4000 * N + 2**32 - 10**6) % 2**32, MV),
    "unix seconds": "timestamp,ecg_mV\n" + rows("{:.3f},{}", T + 1767759832, MV),
    "unix milliseconds": "timestamp,ecg_mV\n" + rows("{},{}", 4 * N + 1767759832000, MV),
    "unix nanoseconds": "timestamp,ecg_mV\n" + rows("{},{}", 4_000_000 * N + 1767759832 * 10**9, MV),
    "serial dates": "Date,ecg_mV\n" + rows("{:.11f},{}", 46027.5 + T / 86400, MV),
    "iso": "time,ecg_mV\n" + rows("{},{}", stamps("%Y-%m-%dT%H:%M:%S.%f+01:00"), MV),
    "day first": "Zeit;EKG mV\n" + rows("{};{}", stamps("%d.%m.%Y %H:%M:%S,%L"), MV),
    "twelve hours": "time,ecg_mV\n" + rows("{},{}", stamps("%m/%d/%Y %I:%M:%S.%L %p"), MV),
    "date apart": "Date,Time,ecg_mV\n" + rows("{},{}", stamps("%d/%m/%Y,%H:%M:%S.%L"), MV),
    "a rough and a fine clock": "Phone timestamp;sensor timestamp [ns];ecg [uV]\n"
    + rows("{};{};{}", stamps("%Y-%m-%dT%H:%M:%S"), 4_000_000 * N + 599616 * 10**12, UV),
    "other columns": "time,ECG HR,note,ecg_mV\n" + rows('{:.3f},{},"sitting, calm",{}', T, 70 + N % 9, MV),
    "mostly empty column": "time,marker,ecg_mV,\n" + rows("{:.3f},{},{},", T, np.where(N % 400, "", "R"), MV),
    "labels of beats": "time,ecg_mV,type\n" + rows("{:.3f},{},{}", T, MV, np.where(N % 200, "x", "N")),
    "a flag that flickers": "time,ecg_mV,ok,n\n" + rows("{:.3f},{},{},{}", T, MV, UV % 2 == 0, N % 4),
    "footer": "time,ecg_mV\n" + PLAIN + "\nAverage of all rows,0.1\n",
    "a remark in an unused column": "n,time,ecg_mV\n" + rows("{},{:.3f},{}", N, T, MV) + "The end\n",
    "header twice": "time,ecg_mV\n" + PLAIN.replace("2.000,", "time,ecg_mV\n2.000,"),
    "watch export": 'Born,"Jan 1, 2000"\nVersion,1.90\nSample Rate,250 hertz\n\nLead,Lead I\nUnit,µV\n\n'
    + rows("{:.3f}", MV * 1000),
    "watch export in German": "Name,Ada\nMessrate,250 Hertz\n\nAbleitung,Ableitung I\nEinheit,µV\n\n"
    + rows("{:.3f}", MV * 1000).replace(".", ","),
    "watch export in French": 'Nom;Ada\nFréquence d\'échantillonnage;"250,0 hertz"\nUnité;µV\n\n'
    + rows('"{:.3f}"', MV * 1000).replace(".", ","),
    "watch export in Italian": "Frequenza cardiaca,72\nRitmo,Puls\nCampioni,250 hertz\nUnità,µV\n"
    + rows("{:.3f}", MV * 1000),
    "filters beside the rate": "Notch filter: 50 Hz\nHeart rate: 72\nRecorded at 250 Hz\nECG (mV)\n"
    + rows("{}", MV),
    "interval": "Interval=\t0.004 s\nUnitName=\tmV\n" + rows("{}", MV),
    "kilohertz": "# fs = 0.25 kHz\n# unit: mV\n" + rows("{}", MV),
    "labchart": "Interval=\t0.004 s\nChannelTitle=\tTrigger\tECG\nRange=\t10.000 V\t2.000 mV\n"
    + rows("{:.3f}\t{}\t{}", T, N % 200 / 50, MV),
    "biopac": BIOPAC + "CH1\tCH2\t\n1000\t1000\t\n" + rows("{:.4f}\t{}\t", np.sin(T), MV),
    "biopac with minutes": BIOPAC
    + "min,CH1,CH2,\n,1000,1000,\n"
    + rows("{:.3g},{:.4f},{},", T / 60, np.sin(T), MV),
    "sample numbers": "# Sampling rate: 250\nsample,ecg_mV\n" + rows("{},{}", N, MV),
}

OPENSIGNALS = {
    "x": {
        "sampling rate": 250,
        "column": ["nSeq", "A1", "A2"],
        "label": ["A1", "A2"],
        "sensor": ["EMG", "ECG"],
    }
}
IN_COUNTS = {
    "no header": rows("{},{}", 4 * N + 90, ADC),
    "milliseconds": "tempo_ms,valor_ADC\n" + rows("{},{}", 4 * N + 1200, ADC),
    "a column for the rate": "sampling_rate,ecg\n" + rows("250,{}", ADC),
    "durations": "time,ecg\n" + rows("0 days 00:00:{:09.6f},{}", T, ADC),
    "a misleading name": "millis,heart_rate\n" + rows("{},{}", 4 * N, ADC),
    "all times grouped": "tempo_ms,valor\n" + rows('"{:,}",{}', 4 * N + 1200, ADC),
    "names in a comment": "# Format: n,time(s),value\n# Run 2\n" + rows("{},{:.3f},{}", N, T, ADC),
    "keys": "# Sampling Rate (Hz):= 250.00\n# Resolution:= 12\n# Labels:= ECG\n" + rows("{:.1f}", ADC),
    "json header": f"# {json.dumps(OPENSIGNALS)}\n# EndOfHeader\n"
    + rows("{}\t{}\t{}\t", N % 16, ADC[::-1], ADC),
    "serial monitor": rows("{} -> {}", np.repeat(stamps("%H:%M:%S.%L")[::8], 8), ADC),
    "serial monitor with cells": rows("{} -> {},0,0", np.repeat(stamps("%H:%M:%S.%L")[::8], 8), ADC),
    "bracketed times": rows("[{}] {}", stamps("%Y-%m-%d %H:%M:%S.%L"), ADC),
    "labelled lines in a serial monitor": rows("{} -> S{}", stamps("%H:%M:%S.%L"), ADC),
    "json lines with times": rows('{{"t":{},"ecg":{}}}', 4 * N, ADC),
    "plotter labels": rows("millis:{},BPM:{},ECG:{}", 4 * N, 60 + N % 20, ADC),
    "whole seconds": "timestamp,Channel 1,Channel 2,Channel 3\n"
    + rows("{},{},{},72", 1767759832 + (N + 90) // 250, 11_000_000 + N * 7919 % 40, ADC),
    "a timestamp for each packet": "time,ecg\n"
    + rows("{},{}", [f"{t:.3f}" * (n % 25 == 0) for n, t in enumerate(T)], ADC),
}

WITHOUT_RATE = {
    "lines": rows("{}", ADC),
    "banner": "\xf8\x00\xfe2\r\nAD8232 Monitor Started\r\n" + rows("{}\r", ADC),
    "trailing commas": rows("{},", ADC),
    "one row": ",".join(map(str, ADC)),
    "one row under a title": "ECG of Ada\n" + ";".join(map(str, ADC)) + "\n",
    "one line of spaces": " ".join(map(str, ADC)) + " ",
    "a list": str(ADC.tolist()),
    "wrapped": "".join(" ,".join(map(str, ADC[at : at + 26])) + " ,\n" for at in range(0, len(ADC), 26)),
    "wrapped narrowly": "".join(" ".join(map(str, ADC[at : at + 4])) + "\n" for at in range(0, len(ADC), 4)),
    "a nameless data frame": ",0\n" + rows("{},{}", N, ADC),
    "padded by a logger": rows("{}", ADC) + "\0" * 4000,
    "letters for labels": "".join(f"S{adc}\n" + "B76\nQ790\n" * (n % 200 == 0) for n, adc in enumerate(ADC)),
    "brackets": "Example\n" + rows(" LO[0] ECG[{}]", ADC),
    "a line for each value": rows(">bpm:{}\n>ecg:{}", 60 + N // 300, ADC),
    "json lines of numbers": rows('{{"bpm": 70, "ecg": {}}}', ADC),
    "numbered": rows("{},{}", N, ADC),
    "two channels": rows("{},{}", ADC, ADC // 2 + 250),
    "beside flags": rows("0 0 {}", ADC),
    "times without seconds": "time,ecg\n" + rows("1/5/2026 9:30,{}", ADC),
    "times that a spreadsheet ruined": "timestamp,ecg\n" + rows("1.76776E+12,{}", ADC),
}


def assert_read(result, values, unit):
    np.testing.assert_allclose(result.values, values, atol=1e-9)
    np.testing.assert_allclose(result.times, T, atol=1e-3)
    assert (result.recording.signal, result.blocks[0].unit) == ("ecg", unit)
    assert result.recording.rate_hz == pytest.approx(250, rel=1e-4)


@pytest.mark.parametrize("kind", IN_MILLIVOLTS)
def test_tables_with_a_unit(tmp_path, kind):
    assert_read(read(save(tmp_path, IN_MILLIVOLTS[kind])), MV, "mV")


@pytest.mark.parametrize("kind", IN_COUNTS)
def test_tables_of_counts(tmp_path, kind):
    assert_read(read(save(tmp_path, IN_COUNTS[kind])), ADC, "counts")


@pytest.mark.parametrize("kind", WITHOUT_RATE)
def test_tables_that_need_only_a_rate(tmp_path, kind):
    path = save(tmp_path, WITHOUT_RATE[kind], encoding="latin-1")
    assert_read(read(path, rate_hz=250), ADC, "counts")
    with pytest.raises(RecordingError, match="--rate"):
        read(path)


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("Zeit;Größe (µV);x", encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    ]
    + [("Zeit;Größe (µV);x", "cp1252"), ("Zeit;Größe (µV);x", "cp850"), ("Zeit;Größe (µV);x", "mac-roman")]
    + [("Время;ЭКГ, мкВ;x", "cp1251"), ("时间;心电 (μV);x", "gbk"), ("時間;心電図 (μV);x", "shift-jis")],
)
def test_encodings(tmp_path, header, encoding):
    path = save(tmp_path, f"{header}\n" + rows("{};{};0", 4 * N, UV), encoding=encoding)
    assert_read(read(path), MV, "mV")


@pytest.mark.parametrize("width", [10, 25, 26])
def test_hum_does_not_make_wrapped_rows_look_like_columns(tmp_path, width):
    noisy = np.rint(ADC + 120 * np.sin(2 * np.pi * 50 * T + 0.3))
    lines = (",".join(map(str, noisy[at : at + width])) for at in range(0, len(noisy), width))
    assert_read(read(save(tmp_path, "\n".join(lines) + "\n"), rate_hz=250), noisy, "counts")


@pytest.mark.parametrize(("step", "rate_hz"), [(0.1, 10_000), (200, 5000)])
def test_the_unit_of_time_suits_a_fast_ecg(tmp_path, step, rate_hz):
    mv = np.interp(N * 250 / rate_hz, N, MV)
    assert read(save(tmp_path, "time,ecg\n" + rows("{:.1f},{}", step * N, mv))).recording.rate_hz == rate_hz


def test_gzip_is_known_by_content(tmp_path):
    assert_read(read(save(tmp_path, gzip.compress(IN_MILLIVOLTS["plain"].encode()))), MV, "mV")


@pytest.mark.parametrize("kind", ["one row", "one line of spaces", "wrapped", "banner"])
def test_a_file_longer_than_one_piece(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(text, "CHUNK_CHARS", 1501)
    assert_read(read(save(tmp_path, WITHOUT_RATE[kind]), rate_hz=250), ADC, "counts")


@pytest.mark.parametrize("bad", ["", "NaN", "#N/A", "null", "inf", "1e999", "3\ufffd2"])
def test_a_bad_cell_is_one_bad_sample(tmp_path, bad):
    cells = MV.astype(str)
    cells[[0, 500]] = bad
    result = read(plain_csv(tmp_path, cells))
    assert np.flatnonzero(np.isnan(result.values)).tolist() in ([0, 500], [499])
    assert not result.gaps


@pytest.mark.parametrize("off", ["!\n", "Leads off\n", "Electrodes not connected!\n"])
def test_lead_off_lines_keep_the_time(tmp_path, off):
    result = read(save(tmp_path, "Ready\n" + off * 300 + rows("{}", ADC) + off * 50 + "33"), rate_hz=250)
    assert result.lead_off.tolist() == [True] * 300 + [False] * len(ADC) + [True] * 50
    assert "cut short" in result.recording.warnings[0]
    np.testing.assert_array_equal(result.recording.longest_segment()[0], ADC)


@pytest.mark.parametrize("form", ["column", "cell", "line"])
def test_lead_off_beside_timestamps(tmp_path, form):
    off = (N >= 300) & (N < 500)
    lines = [
        {"column": f"{4 * n},{adc},{int(is_off)}", "cell": f"{4 * n},!", "line": "!"}[form]
        if is_off
        else f"{4 * n},{adc},0"
        for n, adc, is_off in zip(N, ADC, off, strict=True)
    ]
    result = read(save(tmp_path, "ms,ecg,LO+\n" + "\n".join(lines) + "\n"))
    np.testing.assert_array_equal(result.lead_off, off)
    np.testing.assert_allclose(result.times, T, atol=0.005)


def test_the_volts_of_an_amplifier_are_not_millivolts(tmp_path):
    result = read(save(tmp_path, "time,voltage(V)\n" + rows("{:.3f},{:.3f}", T, 1.6 + 1.1 * MV)))
    assert result.blocks[0].unit == "counts"


@pytest.mark.parametrize(
    ("names", "scale"), [("acc_x,acc_y,acc_z", 1), ("ax,ay,az", 9.80665), ("X [mg],Y [mg],Z [mg]", 1000)]
)
def test_acceleration_comes_in_g(tmp_path, names, scale):
    path = save(
        tmp_path, f"time,ppg,{names}\n" + rows(f"{{}},{{}},0,{0.6 * scale},{0.8 * scale}", N / 25, ADC)
    )
    assert read(path).recording.signal == "ppg"
    np.testing.assert_allclose(read(path, of="acc").values, np.tile([0, 0.6, 0.8], (len(N), 1)))


def test_the_user_chooses_the_signal_and_column(tmp_path):
    path = save(tmp_path, "time,ECG I (mV),ECG II (mV),ppg\n" + rows("{:.3f},{},{},{}", T, MV, -MV, ADC))
    np.testing.assert_array_equal(read(path).values, MV)
    np.testing.assert_array_equal(read(path, column="ecg ii").values, -MV)
    np.testing.assert_array_equal(read(path, column=2).values, -MV)
    np.testing.assert_array_equal(read(path, signal="ppg").values, ADC)
    with pytest.raises(RecordingError, match=r"no column 'V1'.*1 \(ECG I \(mV\)\)"):
        read(path, column="V1")


def test_a_galaxy_watch_marks_its_bad_samples(tmp_path):
    status = np.select([N < 10, N < 20], [-999, 500], 0)
    table = rows("{},{},{},{}", 1710812003626 + N // 300 * 12_000, 1710811991585 + 40 * N, ADC, status)
    result = read(save(tmp_path, "dataReceived,timestamp,ppg,status\n" + table))
    assert (result.recording.profile, result.recording.rate_hz) == ("galaxy-watch", 25)
    np.testing.assert_array_equal(result.values, np.where(N < 10, np.nan, ADC))


@pytest.mark.parametrize("status", [0, 1])
def test_the_status_of_another_logger_marks_nothing(tmp_path, status):
    table = rows(f"{{}},{{}},{status}", 1710811991585 + 20 * N, ADC)
    result = read(save(tmp_path, "timestamp,ppg,status\n" + table))
    assert result.recording.profile == "generic"
    np.testing.assert_array_equal(result.values, ADC)


@pytest.mark.parametrize("per_second", [1, 1000])
def test_uneven_frames_are_put_on_an_even_grid(tmp_path, per_second):
    t = np.cumsum(np.random.default_rng(0).choice([0.02, 0.033, 0.033, 0.033, 0.1], 300))
    result = read(save(tmp_path, "time,R,G,B\n" + rows("{:.3f},{},90,80", t * per_second, 100 + t)))
    assert (result.recording.signal, result.recording.rate_hz, result.gaps) == ("rgb", 30, [])
    np.testing.assert_allclose(result.values[:, 0], 100 + t[0] + result.times, atol=0.02)
    assert result.times[-1] == pytest.approx(t[-1] - t[0], abs=0.04)


@pytest.mark.parametrize(
    ("content", "remedy"),
    [
        ("time,a,b\n" + rows("{:.3f},{:.3f},{:.3f}", T, np.sin(N / 9), np.cos(N / 9)), "--column"),
        ("timestamp,hr\n" + rows("{},{}", 1767759832 + N, 60 + N % 20), "--column"),
        ("time,ecg\n" + rows("{},{}", N, ADC), "--rate"),
        ("time,ecg\n" + rows("{:.3f},{}", T[::-1], MV), "backwards"),
        ("time,ecg_mV\n" + PLAIN.replace(".", ","), "decimal mark"),
        (",".join(map(str, T)) + "\n" + ",".join(map(str, MV)) + "\n", "along a row"),
        ("date,type,signal\n" + f'2023-01-02 10:00:00,ECG,"{",".join(map(str, UV))}"\n' * 2, "whole list"),
        ("time,hr,ecg\n" + rows('{},70,"{}"', T[::10], ADC.reshape(-1, 10).tolist()), "whole list"),
        (
            "time,sensor,value\n" + rows("{:.3f},{},{}", T, np.where(N % 5, "heart", "motion"), MV),
            "several kinds",
        ),
        (rows("{},{},1,100,{}", 4 * N, np.array(["PG", "PI", "AX"])[N % 3], ADC), "several kinds"),
        (rows("{},{},{},{},{},{}", T[::5], *ADC.reshape(-1, 5).T), "packet of 5 samples"),
        (rows("{0},1,{1}\n{0},2,{2}", 4 * N, ADC, 9000 + UV), "several kinds"),
        ((",".join(map(str, np.tile(ADC, 2))) + "\n") * 3, "whole recording"),
        ("time,ecg_mV\n", "no samples"),
        ("Dear Ada,\nsee you at 5.\n", "no samples"),
    ],
    ids=lambda value: value[:14],
)
def test_what_is_unclear_is_asked_for(tmp_path, content, remedy):
    with pytest.raises(RecordingError, match=remedy):
        read(save(tmp_path, content))


@pytest.mark.parametrize(("label", "tags"), [("device", "AB"), ("lead", ["I", "II"]), ("sensor_id", "78")])
@pytest.mark.parametrize("packet", [1, 50])
def test_two_ecgs_that_take_turns_are_refused(tmp_path, label, tags, packet):
    mv = ecg_mv()
    turns = [tags[at // packet % 2] for at in range(len(mv))]
    path = save(tmp_path, f"time,{label},ecg\n" + rows("{},{},{}", np.arange(len(mv)) / 250, turns, mv))
    with pytest.raises(RecordingError, match="several kinds"):
        read(path)
