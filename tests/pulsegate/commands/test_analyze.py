import csv
import json
import re
import subprocess

import numpy as np
import pytest

from gateway.sensors.simulation.heart import beat_times
from gateway.sensors.simulation.ppg import PpgGenerator
from processors.profiles import Profile, profile_as_json
from pulsegate.analysis import parallel, summary
from pulsegate.analysis.run import Options, Outputs, analyze_file
from tests.rigs import cli
from tests.rigs.recording_files import ecg_mv, plain_csv, rows, rr_ms, save


def pulse_csv(folder, seconds=26):
    ppg, _ = PpgGenerator("ada", rate_hz=25, seed=1).read(25 * seconds)
    return save(folder, "time,ppg\n" + rows("{},{:.0f}", np.arange(len(ppg)) / 25, ppg), "pulse.csv")


def of_type(events, kind):
    return [event for event in events if event["type"] == kind]


def test_json_is_the_events_alone_whatever_the_block_length(tmp_path):
    plain_csv(tmp_path, ecg_mv(20))
    events, other = (
        cli.json_lines(cli.run("analyze", "./recording.csv", "--json", *flags, cwd=tmp_path))
        for flags in ((), ("--block-ms", 37))
    )
    assert {event["device"] for event in events} == {"./recording.csv"}
    truth = [t for t in beat_times(1, 70, 0, 20) if 0.2 < t < 19.8]
    assert [beat["t"] for beat in of_type(events, "beat") if 0.2 < beat["t"] < 19.8] == pytest.approx(
        truth, abs=0.02
    )
    assert [event["type"] for event in other] == [event["type"] for event in events]
    assert [event["t"] for event in other] == pytest.approx([event["t"] for event in events], abs=1e-6)


def test_one_bad_file_stops_no_other(tmp_path):
    good = plain_csv(tmp_path, ecg_mv(10), name="[b]good.csv")
    flat = plain_csv(tmp_path, np.zeros(2500), name="flat.csv")
    no_rate = save(tmp_path, rows("{}", ecg_mv(2)), "no_rate.txt")
    too_slow = plain_csv(tmp_path, ecg_mv(2), rate_hz=20, name="slow.csv")
    result = cli.run("analyze", tmp_path / "gone.csv", no_rate, too_slow, good, flat)
    assert result.returncode == 1
    for cause in ("gone.csv: no such file", "no_rate.txt: .*--rate", "slow.csv: .*20 Hz"):
        assert re.search(cause, result.stderr)
    assert re.search(r"\[b\]good.csv +ECG 250 Hz +0:10 +1[12] +\d\d bpm +100% +good", result.stdout)
    assert re.search(r"flat.csv +ECG 250 Hz +0:10 +0 +unknown +0% +flat", result.stdout)


def test_a_calibrated_profile_and_the_vote(tmp_path):
    never_worn = profile_as_json(Profile("mine", low=1e8, high=1e9))
    profile = save(tmp_path, json.dumps(never_worn), "mine.json", "utf-16")
    flags = ("--json", "--profile", profile, "--wear-method", "vote")
    verdicts = of_type(cli.json_lines(cli.run("analyze", pulse_csv(tmp_path), *flags)), "wear")
    assert [event["state"] for event in verdicts[:2]] == ["non-wear", "non-wear"]


def test_blood_pressure_repeats_the_cuff_on_its_own_signal(tmp_path):
    path = pulse_csv(tmp_path)
    result = cli.run("analyze", path, "--json", "--calibration", path, "--cuff", "130/85")
    estimates = of_type(cli.json_lines(result), "blood_pressure")
    assert (estimates[-1]["systolic"], estimates[-1]["diastolic"]) == pytest.approx((130, 85), abs=5)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--cuff", "120/80"), "--calibration"),
        (("--profile", "nope"), "galaxy-watch"),
        (("--report", "recording.csv"), "not an HTML file"),
        (("--report", "out.pdf"), "out.html"),
        (("--csv", "recording.csv"), "may be a recording"),
    ],
)
def test_bad_flags_are_refused_before_any_work(tmp_path, flags, cause):
    before = plain_csv(tmp_path, ecg_mv(1)).read_bytes()
    result = cli.run("analyze", "recording.csv", *flags, cwd=tmp_path)
    assert (result.returncode, result.stdout) == (1, "")
    assert cause in result.stderr
    assert (tmp_path / "recording.csv").read_bytes() == before


def test_a_closed_pipe_ends_quietly(tmp_path):
    command = [*cli.COMMAND, "analyze", plain_csv(tmp_path, ecg_mv(5)), "--json"]
    with subprocess.Popen(
        command, env=cli.environment(), stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        process.stdout.close()
        assert process.stderr.read() == b""


def test_the_report_stands_alone_and_names_stay_text(tmp_path):
    ecg = plain_csv(tmp_path, ecg_mv(30), name="<img src=x onerror=alert(1)>.csv")
    flat = plain_csv(tmp_path, np.zeros(100), name="flat.csv")
    result = cli.run("analyze", ecg, pulse_csv(tmp_path), flat, "--report", tmp_path / "r.html")
    assert (result.returncode, "Warning" in result.stderr) == (0, False), result.stderr
    page = (tmp_path / "r.html").read_text()
    first = page.split("<section>")[1]
    charts = set(re.findall('aria-label="([^"]+)"', first))
    assert charts == {"Heart rate", "Wear", "Waveform", "Poincaré plot", "Spectrum"}
    assert "&lt;img src=x" in first
    assert not re.search(r"<(img|script|link)|https?:|url\(|[ML ]nan", page)


def test_a_long_recording_is_reported_whole(tmp_path):
    """The last five minutes are calm and fast, and do not speak for the rest."""
    rr = np.concatenate([rr_ms(2000), 600 + (rr_ms(600) - 820) // 8])
    start = np.datetime64("2026-01-05T23:50:00")
    stamps = start + np.cumsum(rr).astype("m8[ms]")
    save(tmp_path, "Phone timestamp;RR-interval [ms]\n" + rows("{}+01:00;{}", stamps, rr), "=night.txt")
    result = cli.run("analyze", "=night.txt", "--report", "r.html", "--csv", "minutes.csv", cwd=tmp_path)
    rmssd_ms = np.sqrt(np.mean(np.diff(rr[:2000]) ** 2))
    assert float(re.search(r"RMSSD (\d+) ms", result.stdout)[1]) == pytest.approx(rmssd_ms, abs=2)
    assert re.search(r"lowest 7[012] bpm at .*highest 10[01] bpm at 00:[12]\d", result.stdout)
    page = (tmp_path / "r.html").read_text()
    assert {"Variability", "Intervals"} <= set(re.findall('aria-label="([^"]+)"', page))
    assert all(text in page for text in ("05 Jan 2026", "23:50 to 06 Jan 00:23", ">00:00<", "Median RMSSD"))

    with (tmp_path / "minutes.csv").open() as file:
        minutes = list(csv.DictReader(file))
    assert (len(minutes), minutes[0]["time"], minutes[0]["device"]) == (
        34,
        "2026-01-05T22:50:00Z",
        "'=night.txt",
    )
    assert [int(row["worn_s"]) for row in minutes[1:-1]] == [60] * 32
    assert [float(minutes[at]["bpm"]) for at in (5, -2)] == pytest.approx([73, 100], abs=1)


def test_the_timeline_does_not_depend_on_the_block_length(tmp_path):
    for path in (plain_csv(tmp_path, ecg_mv(130)), pulse_csv(tmp_path, 130)):
        usual, live = (
            analyze_file(str(path), Options(block_s=block_s), Outputs(timeline=True), print).timeline
            for block_s in (None, 0.2)
        )
        assert usual == live
        assert usual.splitlines()[1].split(",")[3:6] == ["60", "60", "0"]


def test_several_processes_give_what_one_does_in_order(tmp_path, capsys):
    paths = [str(plain_csv(tmp_path, ecg_mv(40))), str(tmp_path / "gone.csv"), str(pulse_csv(tmp_path))]
    outputs, events = Outputs(events=True, report=True, timeline=True), []
    alone = [analyze_file(path, Options(), outputs, events.append) for path in paths]
    together = list(parallel.analyze_all(paths, Options(), outputs, workers=2))
    assert capsys.readouterr().out == "".join(events) != ""
    assert [(one.error, one.section, one.timeline) for one in together] == [
        (one.error, one.section, one.timeline) for one in alone
    ]


def test_minutes_into_an_undated_night_do_not_read_as_a_time_of_day(tmp_path):
    rr = rr_ms(600)
    rr[300:330] += 100
    path = save(tmp_path, "RR\n" + rows("{}", rr))
    findings = analyze_file(str(path), Options(), Outputs(), print).findings
    assert re.fullmatch(r"6\d bpm at 0:04:\d\d", dict(summary.extremes(findings))["Lowest"])
