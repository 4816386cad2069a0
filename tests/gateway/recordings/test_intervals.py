"""Files of beat intervals."""

import json
import struct
from datetime import datetime, timedelta

import numpy as np
import pytest
from fitdecode.utils import compute_crc

from gateway.recordings.errors import RecordingError
from gateway.recordings.intervals import looks_like_intervals
from processors.events import Beat, HeartRate, Hrv
from tests.rigs.recording_files import ecg_mv, events_of, pulse_counts, read, rows, rr_ms, save

RR = rr_ms()
T = np.cumsum(RR) / 1000
START = datetime(2026, 1, 5, 23, 59, 30)
UNIX = START.timestamp()


def iso(seconds):
    return [(START + timedelta(seconds=float(t))).isoformat(timespec="milliseconds") for t in seconds]


def messages(every_s, kept=slice(None)):
    """When a strap reports, and the intervals that have ended since."""
    sent = np.ceil(T[kept] / every_s) * every_s
    return [(t, RR[kept][sent == t].tolist()) for t in np.unique(sent).tolist()]


def fit(reports):
    """From the FIT protocol: a `record` (20) with its timestamp, then an `hrv` (78) of five times."""
    body = struct.pack("<BBBHB3B", 0x40, 0, 0, 20, 1, 253, 4, 0x86)
    body += struct.pack("<BBBHB3B", 0x41, 0, 0, 78, 1, 0, 10, 0x84)
    for t, some in reports:
        body += struct.pack("<BI", 0, round(UNIX + t) - 631_065_600)
        body += struct.pack("<B5H", 1, *some, *[0xFFFF] * (5 - len(some)))
    data = struct.pack("<BBHI4s", 12, 0x10, 2100, len(body), b".FIT") + body
    return data + struct.pack("<H", compute_crc(data))


def polar_recorder(reports):
    objects = (
        {
            "phoneTimestamp": (UNIX + t) * 1000,
            "deviceId": "A",
            "dataType": "HR",
            "data": [{"hr": 73, "rrsMs": some}],
        }
        for t, some in reports
    )
    return "".join(json.dumps(one) + "\n" for one in objects)


def logger(reports, joint):
    return "timestamp,hr,rr\n" + "".join(f"{UNIX + t},73,{joint(some)}\n" for t, some in reports)


PPI = "Phone Data RX timestamp;PP-interval [ms];error estimate [ms];blocker;contact;contact;hr [bpm]\n"
HRM = "[Params]\nDate=20260105\nStartTime=23:59:30.0\nInterval={}\n\n[IntTimes]\n0 0 0\n\n[HRData]\n"
UNDATED = {
    "a list": rows("{}", RR),
    "in seconds": rows("{:.3f}", RR / 1000),
    "decimal commas": rows("{:.3f}", RR / 1000).replace(".", ","),
    "one row": " ".join(map(str, RR)) + "\n",
    "named": "RR (ms)\n" + rows("{}", RR),
    "numbered": rows("{},{}", range(len(RR)), RR),
    "beside their sums": rows("{:.3f} {:.3f}", T, RR / 1000),
    "movesense": json.dumps(
        {"data": [{"heartRate": {"average": 73, "rrData": [rr]}} for rr in RR.tolist()]}, indent=1
    ),
}
DATED = {
    "polar rr": "Phone timestamp;RR-interval [ms]\n" + rows("{};{}", iso(np.ceil(T)), RR),
    "polar ppi": PPI + rows("{};{};10;0;1;1;73", iso(np.ceil(T / 5) * 5), RR),
    "called a duration": "phoneTimestamp,duration\n" + rows("{:.0f},{}", (UNIX + T) * 1000, RR),
    "hrm": HRM.format(238) + rows("{}", RR),
    "fit": fit(messages(2)),
    "polar recorder": polar_recorder(messages(1)),
    "several in a cell": logger(messages(1), lambda some: " ".join(map(str, some))),
    "a list in a cell": logger(messages(1), lambda some: f'"{some}"'),
    "several cells": logger(messages(1), lambda some: ",".join(map(str, some))),
}


@pytest.mark.parametrize("kind", UNDATED | DATED)
def test_each_layout_gives_the_intervals(tmp_path, kind):
    result = read(save(tmp_path, (UNDATED | DATED)[kind]))
    assert result.recording.signal == "rr"
    np.testing.assert_allclose(result.values, RR)
    np.testing.assert_allclose([block.t for block in result.blocks], T)
    start = result.recording.start
    assert abs(start - START) < timedelta(seconds=6) if kind in DATED else start is None


def test_they_give_beats_heart_rate_and_hrv(tmp_path):
    events = events_of(read(save(tmp_path, UNDATED["a list"])).blocks)
    beats, rates, hrv = ([one for one in events if isinstance(one, kind)] for kind in (Beat, HeartRate, Hrv))
    assert [beat.rr_ms for beat in beats] == RR.tolist()
    assert rates[-1].bpm == pytest.approx(60_000 / RR.mean(), abs=1.5)
    assert hrv[-1].rmssd_ms == pytest.approx(np.sqrt(np.mean(np.diff(RR) ** 2)), abs=0.01)


KEPT = (T < 30) | (T > 55)


@pytest.mark.parametrize(
    "content",
    [
        PPI + rows("{};{};10;0;1;1;73", iso(np.ceil(T[KEPT] / 5) * 5), RR[KEPT]),
        fit(messages(1, KEPT)),
        polar_recorder(messages(1, KEPT)),
        f"{UNIX:.6f}, IBI\n" + rows("{:.3f},{:.3f}", T[KEPT], RR[KEPT] / 1000),
    ],
    ids=["ppi", "fit", "polar recorder", "e4"],
)
def test_lost_beats_are_a_gap(tmp_path, content):
    blocks = read(save(tmp_path, content)).blocks
    np.testing.assert_allclose([block.t for block in blocks], T[KEPT], atol=1)
    assert np.flatnonzero(np.diff([block.seq for block in blocks]) > 1).tolist() == [np.sum(T < 30) - 1]


def test_intervals_that_the_sensor_doubts_keep_only_their_time(tmp_path):
    blocked = (T > 20) & (T < 30)
    result = read(save(tmp_path, PPI + rows("{};{};10;{:d};1;1;73", iso(T), RR, blocked.tolist())))
    np.testing.assert_array_equal(result.values, np.where(blocked, np.nan, RR))
    assert result.blocks[-1].t == pytest.approx(T[-1])


def test_a_galaxy_watch_lists_a_status_for_each_interval(tmp_path):
    codes = -(np.arange(len(RR)) % 7 == 3).astype(int)
    lists = (part.reshape(-1, 4).tolist() for part in (RR, codes))
    table = rows('{:.0f},73,1,"{}","{}"', (UNIX + T[3::4]) * 1000, *lists)
    result = read(save(tmp_path, "timestamp,hr,hrStatus,ibi,ibiStatus\n" + table))
    np.testing.assert_array_equal(result.values, np.where(codes, np.nan, RR))


def test_a_missing_interval_is_not_spliced_over(tmp_path):
    values = np.where(np.arange(len(RR)) == 50, np.nan, RR)
    np.testing.assert_array_equal(read(save(tmp_path, "RR\n" + rows("{}", values))).values, values)


def test_heart_rates_alone_are_refused(tmp_path):
    for content in (HRM.format(5) + "70\n72\n", fit([(1, []), (2, [])])):
        with pytest.raises(RecordingError, match="no beat intervals"):
            read(save(tmp_path, content))


@pytest.mark.parametrize("rate_hz", [60, 125, 250, 1000])
def test_counts_in_the_same_range_are_no_intervals(rate_hz):
    pulse, t = pulse_counts(8, rate_hz), np.arange(8 * rate_hz) / rate_hz
    noise = np.random.default_rng(0).normal(0, 3, len(t))
    for wave in (
        200 * ecg_mv(8, rate_hz),
        80 * (pulse - pulse.mean()) / pulse.std(),
        90 * np.sin(314.2 * t),
        5 * noise,
    ):
        assert not looks_like_intervals(np.rint(600 + wave + noise))


def test_the_last_interval_beside_every_sample_is_not_the_signal(tmp_path):
    pulse = pulse_counts()
    path = save(tmp_path, "BPM,IBI,Signal\n" + rows("73,{},{}", np.repeat(RR, 41)[: len(pulse)], pulse))
    np.testing.assert_array_equal(read(path, rate_hz=50).values, pulse)


def test_the_user_can_ask_for_the_intervals_beside_an_ecg(tmp_path):
    mv = ecg_mv(8)
    beats = [""] * len(mv)
    beats[100::205] = RR[:10].tolist()
    path = save(tmp_path, "time,rr,ecg\n" + rows("{},{},{}", np.arange(len(mv)) / 250, beats, mv))
    assert read(path).recording.signal == "ecg"
    np.testing.assert_array_equal(read(path, signal="rr").values, RR[:10])


@pytest.mark.parametrize("rate_hz", [50, 125])
def test_a_noisy_swell_is_no_list_of_intervals(rate_hz):
    """Such as a pulse under motion, which is neither smooth nor the shape of a pulse."""
    chance = np.random.default_rng(0)
    swell = np.convolve(chance.normal(size=20 * rate_hz), np.hanning(rate_hz // 2), "same")
    assert not looks_like_intervals(np.rint(600 + 50 * swell / swell.std() + chance.normal(0, 8, len(swell))))


def test_an_irregular_rhythm_is_a_list_of_intervals_and_noise_as_large_is_not():
    chance = np.random.default_rng(0)
    assert looks_like_intervals(np.rint(700 * chance.lognormal(0, 0.2, 1000)))
    assert not looks_like_intervals(np.rint(chance.normal(700, 140, 1000)))


def test_slow_breathing_is_still_a_list_of_intervals():
    swing = 60 * np.sin(np.arange(300) * 2 * np.pi / 10) + np.random.default_rng(0).normal(0, 20, 300)
    assert looks_like_intervals(np.rint(950 + swing))


@pytest.mark.parametrize("stamps", [0.0, UNIX + np.random.default_rng(0).random(390) / 20])
def test_intervals_that_were_resampled_are_not_read_as_beats(tmp_path, stamps):
    t = np.arange(390) / 4
    path = save(tmp_path, "time,rr\n" + rows("{:.3f},{:.1f}", stamps + t, np.interp(t, T, RR)))
    with pytest.raises(RecordingError):
        read(path)


def test_a_loggers_interval_beside_every_sample_is_not_the_signal(tmp_path):
    mv = ecg_mv()
    table = rows("{},{},{}", np.arange(len(mv)) / 250, np.resize(RR, len(mv)), mv)
    assert read(save(tmp_path, "time,interval,value\n" + table)).recording.signal == "ecg"


def test_bluetooths_own_unit_is_converted(tmp_path):
    path = save(tmp_path, "RR (1/1024 s)\n" + rows("{:.0f}", RR * 1.024))
    np.testing.assert_allclose(read(path).values, RR, atol=0.5)
