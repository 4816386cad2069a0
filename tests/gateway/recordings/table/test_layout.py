"""A table's layout is guessed from all that the file says, and a flag overrules each part of the guess."""

import json
import struct

import numpy as np
import pytest
from fitdecode.utils import compute_crc

from gateway.recordings.errors import RecordingError
from gateway.recordings.recording import TableFlags
from tests.rigs.recording_files import ecg_mv, pulse_counts, read, rows, rr_ms, save

MV = ecg_mv(12)
ADC = np.rint(512 + MV * 200).astype(int)
N = np.arange(len(MV))
T = N / 250
PULSE = pulse_counts(12, 250)
RR = rr_ms(200)
BEATS = np.cumsum(RR) / 1000
UNIX = 1767759832
NOISE = np.random.default_rng(0)


def table(folder, content, flags=None, **options):
    return read(save(folder, content), table=TableFlags(**flags or {}), **options)


def assert_ecg(result, values=ADC, rate_hz=250):
    assert (result.recording.signal, result.gaps) == ("ecg", [])
    assert result.recording.rate_hz == pytest.approx(rate_hz, rel=1e-3)
    np.testing.assert_allclose(result.values, values)


def swapped(size=20):
    """The rows, with every seventh packet behind the next."""
    packets = N.reshape(-1, size).copy()
    packets[3:-2:7], packets[4:-1:7] = packets[4:-1:7].copy(), packets[3:-2:7].copy()
    return packets.ravel()


MS = 4 * N + 3_595_400  # passes a full hour
HOURS, MINUTES, SECONDS = 9 + MS // 3_600_000, MS // 60_000 % 60, MS // 1000 % 60
LATE = swapped()
RATE = "# Sampling rate: 250\n"
CLOCKS = {
    "in four columns": rows("{}\t{}\t{}\t{}\t{}\t{}", HOURS, MINUTES, SECONDS, MS % 1000, N % 256, ADC),
    "in named columns": "ecg;hour;minute;second\n"
    + rows("{};{};{};{}", ADC, HOURS, MINUTES, MS % 60_000 / 1000),
    "seconds and nanoseconds": "secs,nsecs,ecg\n"
    + rows("{},{},{}", UNIX + MS // 1000, MS % 1000 * 10**6, ADC),
    "a time and its milliseconds": "time,ms,ecg\n"
    + rows("{}:{:02}:{:02},{},{}", HOURS, MINUTES, SECONDS, MS % 1000, ADC),
    "a counter out of order": RATE + "ECG,TS\n" + rows("{},{}", ADC[LATE], LATE),
    "a byte out of order": RATE + "seq,ecg\n" + rows("{},{}", LATE % 256, ADC[LATE]),
    "times out of order": "time,ecg\n" + rows("{:.3f},{}", T[LATE], ADC[LATE]),
    "packets' times out of order": "time,ecg\n" + rows("{},{}", LATE // 20 * 80, ADC[LATE]),
    "a constant before the first comma": RATE + "#Labels:= LOD,ECG\n" + rows("1,{}", ADC),
    "a count of packets": RATE + "ECG,TS\n" + rows("{},{}", ADC, N // 5),
    "a count of bytes": RATE + rows("{},{}", 12 * N, ADC),
    "places in packets of any size": RATE
    + rows("{},{}", np.concatenate([np.arange(18 + at % 5) for at in range(200)])[: len(N)], ADC),
}


@pytest.mark.parametrize("kind", CLOCKS)
def test_clocks_and_what_only_looks_like_one(tmp_path, kind):
    assert_ecg(table(tmp_path, CLOCKS[kind]))


@pytest.mark.parametrize("rate_hz", [2000, 2048, 3000, 4000])
@pytest.mark.parametrize("name", ["ecg", "value"])
def test_milliseconds_at_any_fast_rate(tmp_path, rate_hz, name):
    content = f"time,{name}\n" + rows("{:.3f},{}", np.arange(6000) * 1000 / rate_hz, np.repeat(ADC, 2))
    assert table(tmp_path, content, signal="ecg").recording.rate_hz == pytest.approx(rate_hz)


@pytest.mark.parametrize(
    ("content", "flags", "options"),
    [
        ("time,ecg\n" + rows("{:.3f},{}", 2 * T, ADC), {}, {"rate_hz": 250}),
        ("time,ecg\n" + rows("{:.5f},{}", 1.01 * T, ADC), {}, {"rate_hz": 250}),
        (RATE + "time,ecg\n" + rows("{:.3f},{}", 2 * T, ADC), {"time_column": "none"}, {}),
        ("time,ticks,ecg\n" + rows("{},{},{}", 2 * T, 4 * N, ADC), {"time_column": "ticks"}, {}),
        ("time,ecg\n" + rows("{},{}", N, ADC), {"time_unit": "0.004"}, {}),
        ("time (s),ecg\n" + rows("{},{}", 4 * N, ADC), {"time_unit": "ms"}, {}),
        (rows("{},{}", 128 * N, ADC), {"time_column": "0", "time_unit": "1/32000"}, {}),
        ("b,ecg,a\n" + rows("{},{},{}", MS % 1000, ADC, MS // 1000), {"time_column": "a,b"}, {}),
        (rows("{:.3f}~{}", T, ADC), {"separator": "~"}, {}),
        ("0,0\n" * 9 + "time,ecg\n" + rows("{:.3f},{}", T, ADC), {"header_lines": 10}, {}),
        ("time,device,ecg\n" + rows("{0},A,{1}\n{0},B,{2}", T, -ADC, ADC), {"rows": "B"}, {}),
        (rows("{0},1,{1}\n{0},2,{2}", 4 * N, 9000 - ADC, ADC), {"rows": "2"}, {}),
        ("time,device,ecg\n" + rows("{},{},{}", T, N // 9 % 2, ADC), {"rows": "all"}, {}),
        ("time,hr,ecg\n" + rows('{},70,"{}"', T[::10], ADC.reshape(-1, 10).tolist()), {}, {"column": "ecg"}),
    ],
    ids=lambda value: "" if isinstance(value, str) else " ".join(value),
)
def test_a_flag_wins(tmp_path, content, flags, options):
    assert_ecg(table(tmp_path, content, flags, **options))


def test_a_rate_that_agrees_with_the_timestamps_keeps_their_gaps(tmp_path):
    kept = (N < 1000) | (N >= 1500)
    result = table(tmp_path, "time,ecg\n" + rows("{},{}", T[kept], ADC[kept]), rate_hz=250)
    assert (result.gaps, result.recording.warnings) == ([pytest.approx((4, 2))], [])


@pytest.mark.parametrize(("times", "unit"), [(N // 10, "0.04"), (np.rint(T * 32768), "1/32768")])
def test_packets_or_ticks_are_not_taken_for_a_fast_clock(tmp_path, times, unit):
    content = "timestamp,ecg\n" + rows("{:.0f},{}", times, ADC)
    with pytest.raises(RecordingError, match=r"--rate \d+.*--time-unit"):
        table(tmp_path, content)
    assert_ecg(table(tmp_path, content, {"time_unit": unit}))
    assert_ecg(table(tmp_path, content, rate_hz=250, shared_rate=True))


def test_a_counter_that_is_passed_over_is_warned_of(tmp_path):
    assert "often skips" in table(tmp_path, CLOCKS["places in packets of any size"]).recording.warnings[0]


def test_the_unit_of_an_ecg_can_be_given(tmp_path):
    result = table(tmp_path, "time,ecg (V)\n" + rows("{},{}", T, MV * 1000), {"unit": "uV"})
    assert_ecg(result, MV)
    assert result.blocks[0].unit == "mV"


@pytest.mark.parametrize(
    "flags",
    [
        {"time_unit": "weeks"},
        {"time_unit": "1/0"},
        {"time_column": "when"},
        {"time_column": "ecg"},
        {"time_column": "note"},
        {"separator": "ab"},
        {"header_lines": 10**6},
        {"rows": "A"},
        {"unit": "ms"},
        {"lead_off": "note"},
    ],
    ids=str,
)
def test_a_flag_that_cannot_be_followed_is_refused(tmp_path, flags):
    with pytest.raises(RecordingError):
        table(tmp_path, "time,ecg,note\n" + rows("{},{},calm", T, ADC), flags)


def test_the_layout_names_each_part_with_its_flag(tmp_path):
    layout = table(tmp_path, "Ada\nzeit;LO+;ekg (uV)\n" + rows("{};0;{}", 4 * N, ADC)).recording.layout
    assert {part.flag: part.value for part in layout} == {
        "--header-lines": "2 line(s)",
        "--separator": "semicolon",
        "--time-column": "the clock",
        "--lead-off": "lead-off where it is not 0",
        "--column": "ecg",
        "--time-unit": "in units of 0.001 s",
        "--rate": "250 Hz",
        "--signal": "ECG",
        "--unit": "0.001 mV",
    }


def test_the_layout_of_json_names_only_what_the_file_has(tmp_path):
    content = rows('{{"t": {}, "ecg": {}}}', T[::10], ADC.reshape(-1, 10).tolist())
    layout = table(tmp_path, content).recording.layout
    assert [part.value for part in layout if part[0].startswith("Column")] == ["the clock", "ecg"]


@pytest.mark.parametrize("on", [0, 1])
@pytest.mark.parametrize("off_rows", [0, 500, 1500])
def test_the_ecg_shows_which_value_of_a_flag_means_off(tmp_path, on, off_rows):
    off = off_rows > N
    content = "time,LOD,ECG\n" + rows("{},{},{}", T, np.where(off, 1 - on, on), np.where(off, 1023, ADC))
    np.testing.assert_array_equal(table(tmp_path, content).lead_off, off)
    np.testing.assert_array_equal(table(tmp_path, content, {"lead_off": f"LOD={on}"}).lead_off, ~off)
    assert not table(tmp_path, content, {"lead_off": "none"}).lead_off.any()


def json_lines(make, size=50):
    return "".join(json.dumps(make(at, ADC[at : at + size].tolist())) + "\n" for at in range(0, len(N), size))


PACKETS = {
    "a lead's number": "time,lead,value\n" + rows("{},1,{}", T, ADC),
    "a lead's number, named as the ECG": "time,ecg_channel,value\n" + rows("{},1,{}", T, ADC),
    "leads in turn": "time,lead,value\n" + rows("{0},1,{1}\n{0},2,{2}", T, ADC, ADC // 2),
    "leads one after another": "time,lead,value\n" + rows("{},I,{}", T, ADC) + rows("{},II,{}", T, ADC // 2),
    "kinds of row": "time;kind;value\n"
    + "".join(f"{4 * n};ECG;{ADC[n]}\n" + f"{4 * n};HR;71\n{4 * n};ACC;0,98\n" * int(n % 50 == 0) for n in N),
    "kinds of row, the first column": "Typ,Zeit,Wert\n" + rows("PPG,{0},{2}\nEKG,{0},{1}", T, ADC, PULSE),
    "kinds of row without names": rows("{0};ecg;{1}\n{0};acc;3;4;5", 4 * N, ADC),
    "kinds one after another": "time,sensor,value\n"
    + rows("{},ECG,{}", T, ADC)
    + rows("{},PPG,{}", T, PULSE),
    "a kind beside known others": "time,type,value\n" + rows("{0},raw,{1}\n{0},bpm,71", T, ADC),
    "recordings of two kinds": "date,type,frequency,signal\n"
    + rows('2026-01-05 10:00:00,{},250,"{}"', ["PCG", "ECG"], [(-ADC).tolist(), ADC.tolist()]),
    "kinds of packet": "time,type,data\n"
    + rows('{0},ECG,"{1}"\n{0},HR,71', T[::50], ADC.reshape(-1, 50).tolist()),
    "json under a name": json_lines(lambda at, some: {"ecg": {"start": 1000 * UNIX + 4 * at, "data": some}}),
    "json with a type": json_lines(lambda at, some: {"type": "ECG", "ts": at / 250, "values": some})
    + '{"type": "ACC", "ts": 12, "values": [1, 2, 3]}\n',
    "json with dates": json_lines(
        lambda at, some: {"time": f"2026-01-05T10:00:{at / 250:06.3f}Z", "samples": some}
    ),
    "json with numbers as text": json_lines(lambda at, some: {"t": str(4 * at), "ecg": list(map(str, some))}),
    "json with a rate": json.dumps({"samplingRate": 250, "heartRate": 71, "ecg": ADC.tolist()}, indent=1),
    "json with a list of times": json.dumps({"timestamps": (4 * N).tolist(), "ecg": ADC.tolist()}),
    "one cell": f'date,type,frequency,signal,note\n"2026-01-05 10:00:00",ECG,250,"{ADC.tolist()}",\n',
    "one cell, with semicolons": f"Datum;fs;EKG\n05.01.2026 10:00;250;{ADC.tolist()}\n",
}


@pytest.mark.parametrize("kind", PACKETS)
def test_rows_that_are_not_plain_samples(tmp_path, kind):
    assert_ecg(table(tmp_path, PACKETS[kind]))


def test_recordings_in_cells_keep_their_own_times(tmp_path):
    cell = ",".join(map(str, ADC))
    result = table(tmp_path, "date,frequency,signal\n" + rows(f'2026-01-05 10:0{{}}:00,250,"{cell}"', [0, 1]))
    assert result.gaps == [pytest.approx((12, 48), abs=1e-3)]
    np.testing.assert_array_equal(result.values, np.tile(ADC, 2))


def test_the_kind_of_row_follows_the_wanted_signal(tmp_path):
    result = table(tmp_path, PACKETS["kinds of row, the first column"], signal="ppg")
    np.testing.assert_array_equal(result.values, PULSE)


SWING = (PULSE - PULSE.mean()) / PULSE.std()
SINCE = T % 0.82
SOUNDS = sum(np.sin(220 * SINCE) * np.exp(-(((SINCE - at) / 0.03) ** 2)) for at in (0.1, 0.42))
PULSES = {
    "beside heart sounds": (SOUNDS + NOISE.normal(0, 0.04, len(N)), PULSE),
    "beside breathing": (np.sin(1.6 * T) + NOISE.normal(0, 0.01, len(N)), PULSE),
    "on a slow wave": (0 * N, np.round(SWING + 40 * np.sin(0.5 * T), 2)),
    "in six levels": (0 * N, np.rint(5 * (PULSE - PULSE.min()) / np.ptp(PULSE))),
}


@pytest.mark.parametrize("kind", PULSES)
def test_a_pulse_is_known_by_its_shape(tmp_path, kind):
    result = table(tmp_path, rows("{:.3f},{:.3f},{}", T, *PULSES[kind]))
    assert result.recording.signal == "ppg"
    np.testing.assert_allclose(result.values, PULSES[kind][1])


def stored_by_a_strap():
    """From the FIT profile: an `hr` (132) that ties the clocks, then others with eight beats of 12 bits."""
    ticks = [round(100_000 + 1024 * t) for t in (0, *BEATS)]
    body = struct.pack("<BBBHB6B", 0x40, 0, 0, 132, 2, 253, 4, 0x86, 9, 4, 0x86)
    body += struct.pack("<BII", 0, UNIX - 631_065_600, ticks[0])
    body += struct.pack("<BBBHB6B", 0x41, 0, 0, 132, 2, 6, 8, 0x02, 10, 12, 0x0D)
    for at in range(1, len(ticks), 8):
        bits = sum(one % 4096 << 12 * place for place, one in enumerate(ticks[at : at + 8]))
        body += b"\x01" + bytes([73] * 8) + bits.to_bytes(12, "little")
    data = struct.pack("<BBHI4s", 12, 0x10, 2100, len(body), b".FIT") + body
    return data + struct.pack("<H", compute_crc(data))


SENT = UNIX + np.ceil(BEATS)
TICKS = np.rint(RR * 1.024)
PEAKS = np.concatenate([[0], BEATS]) + 0.3
TWICE = np.argsort(np.tile(SENT, 2), kind="stable")
INTERVALS = {
    "in 1/1024 s": "timestamp,hr,rr\n" + rows("{},73,{}", SENT, TICKS),
    "in 1/1024 s, called ms": "time;RR [ms]\n" + rows("{:.2f};{}", BEATS, TICKS),
    "in both units": "timestamp,rrs,rrsMs\n" + rows("{},{},{}", SENT, TICKS, RR),
    "each twice": "timestamp,rr\n" + rows("{0},{1}\n{0}02,{1}", SENT, RR),
    "each three times": "t,rr\n" + rows("{0:.3f},{1}\n{0:.3f},{1}\n{0:.3f},{1}", BEATS, RR),
    "each message twice": "timestamp,rr\n" + rows("{},{}", np.tile(SENT, 2)[TWICE], np.tile(RR, 2)[TWICE]),
    "twice, in 1/1024 s": "time,ibi\n" + rows("{0:.3f},{1}\n{0:.3f},{1}", BEATS, TICKS),
    "beside a running RMSSD": "rr,rmssd\n" + rows("{},{:.1f}", RR, 30 + 5 * np.sin(BEATS / 20)),
    "with the kind of each beat": "time_s,rr_ms,kind,normal_to_normal\n"
    + rows("{:.3f},{},{},{:d}", BEATS, RR, np.where(RR < 790, "ectopic", "normal"), (RR >= 790).tolist()),
    "movesense": "0    HeartRate    01.01.2610.00.001\nAverage,RRData\n" + rows("73.25,{}", RR),
    "one kind of row": "time,kind,value\n" + rows("{0},HR,73\n{0},RR,{1}", SENT, RR),
    "json packets": rows('{{"t": {}, "hr": 73, "rr": [{}]}}', SENT, TICKS),
    "beat times": rows("{:.3f}", PEAKS),
    "beat times along a row": ",".join(f"{t:.3f}" for t in PEAKS),
    "beat times with heights": "R peak time (ms),height\n"
    + rows("{:.0f},{:.2f}", 1000 * PEAKS, np.sin(PEAKS)),
    "beat times as Unix times": "timestamp\n" + rows("{:.0f}", 1000 * (UNIX + PEAKS)),
    "annotations": "Time,Sample,Type\n"
    + rows(
        "{:.0f}:{:06.3f},{:.0f},{}",
        PEAKS // 60,
        PEAKS % 60,
        PEAKS * 360,
        np.resize(list("NNNNV"), len(PEAKS)),
    ),
    "sample numbers": "# fs = 1000\nR_peaks\n" + rows("{:.0f}", 1000 * PEAKS),
    "fit": stored_by_a_strap(),
}


@pytest.mark.parametrize("kind", INTERVALS)
def test_beats_in_any_form(tmp_path, kind):
    result = table(tmp_path, INTERVALS[kind])
    np.testing.assert_allclose(result.values, RR, atol=1)
    assert result.blocks[-1].t == pytest.approx(BEATS[-1], abs=0.1)


def test_beat_positions_are_sample_numbers_or_milliseconds(tmp_path):
    content = "ECG_R_Peaks\n" + rows("{:.0f}", 1000 * PEAKS)
    with pytest.raises(RecordingError, match=r"--rate HZ .* --time-unit ms"):
        table(tmp_path, content)
    np.testing.assert_allclose(table(tmp_path, content, rate_hz=800).values, RR * 1.25)
    np.testing.assert_allclose(table(tmp_path, content, {"time_unit": "ms"}).values, RR)


def test_intervals_that_outrun_their_timestamps_are_warned_of(tmp_path):
    for values, flags in ((RR * 1.1, {}), (TICKS, {"unit": "ms"})):
        result = table(tmp_path, "timestamp,rr\n" + rows("{},{}", SENT, values), flags)
        np.testing.assert_allclose(result.values, values)
        assert "more than their timestamps" in result.recording.warnings[0]
    assert table(tmp_path, "timestamp,rr\n" + rows("{},{}", SENT, RR)).recording.warnings == []


PEOPLE = [NOISE.normal(mean, mean / 8, 60).round(1) for mean in (45, 820, 50, 35)]


@pytest.mark.parametrize(
    "header",
    [
        "age,Mean_RR,a,b",
        "age,RR,SDNN,RMSSD",
        "age,HRV_MeanNN,x,y",
        "edad,x,sdnn (ms),pNN50",
        "age,RR,QT,PR",
        "n,ibi,LF,HF",
    ],
)
def test_a_table_of_results_is_refused(tmp_path, header):
    content = f"{header}\n" + rows("{:.0f},{},{},{}", *PEOPLE)
    with pytest.raises(RecordingError, match="HRV results"):
        table(tmp_path, content)
    np.testing.assert_array_equal(table(tmp_path, content, column=1, signal="rr").values, PEOPLE[1])


def test_daily_results_are_not_sorted_into_kinds_by_their_heart_rate(tmp_path):
    mean_ms = PEOPLE[1]
    content = "HR,AVNN,rMSSD\n" + rows("{:.0f},{},{}", 60_000 / mean_ms, mean_ms, PEOPLE[2])
    with pytest.raises(RecordingError, match="HRV results"):
        table(tmp_path, content)


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("timestamp,value", UNIX + 217 * N[:300]),
        ("timestamp,Pulse", UNIX + N[:300]),
        ("time,Heart Rate (bpm)", N[:300]),
        ("Zeit,Herzfrequenz", 5 * N[:300]),
        ("n,hr", N[:300]),
    ],
)
def test_heart_rates_alone_are_called_that(tmp_path, header, times):
    bpm = np.rint(75 + np.cumsum(np.random.default_rng(1).normal(0, 1, len(times))))
    with pytest.raises(RecordingError, match="heart rates alone"):
        table(tmp_path, f"{header}\n" + rows("{},{}", times, bpm))
