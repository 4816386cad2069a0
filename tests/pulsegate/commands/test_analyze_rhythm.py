"""What `analyze` says and writes of beats that are not all normal."""

import csv
import json

import numpy as np
import pytest

from tests.rigs import cli
from tests.rigs.drawn_ecg import draw

RNG = np.random.default_rng(0)
STEADY_MS = 800 + 25 * np.sin(1.3 * np.arange(500)) + RNG.normal(0, 5, 500)
IRREGULAR_MS = 700 * RNG.lognormal(0, 0.2, 600)


def analyze(folder, *arguments):
    result = cli.run("analyze", *arguments, cwd=folder)
    assert result.returncode == 0, result.stderr
    return result.stdout


def of_type(kind, lines):
    return [event for event in map(json.loads, lines.splitlines()) if event["type"] == kind]


def test_our_rmssd_can_be_computed_again_from_the_intervals_file_alone(tmp_path):
    rr_ms = STEADY_MS.copy()
    for at in range(20, 480, 25):
        rr_ms[at : at + 2] += (-280, 280)
    beats = rr_ms.cumsum() / 1000
    np.savetxt(tmp_path / "ecg.txt", draw(beats, beats[-1] + 0.6, 125), "%.3f")
    events = analyze(tmp_path, "ecg.txt", "--rate", "125", "--json", "--intervals", "rr.csv")
    with (tmp_path / "rr.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert sum(row["kind"] == "ectopic" for row in rows) == 19
    t, rr_ms, normal = np.array([(r["time_s"], r["rr_ms"], r["normal_to_normal"]) for r in rows], float).T
    windows = of_type("hrv", events)
    assert len(windows) > 10
    for window in windows:
        used = (normal == 1) & (t >= window["t"] - 300) & (t < window["t"] + 0.01)
        steps = np.diff(rr_ms)[used[1:] & used[:-1]]
        assert np.sqrt(np.mean(steps**2)) == pytest.approx(window["rmssd_ms"], abs=0.006)
        assert (used.sum(), window["rhythm"]) == (window["intervals"], "regular")
    assert windows[-1]["excluded"] == pytest.approx(2 / 25, abs=0.01)
    assert windows[-1]["rmssd_ms"] == pytest.approx(np.sqrt(np.mean(np.diff(STEADY_MS) ** 2)), rel=0.05)

    again = analyze(tmp_path, "rr.csv", "--json")
    assert [beat["rr_ms"] for beat in of_type("beat", again)] == rr_ms.tolist()
    refused = cli.run("analyze", "rr.csv", "--intervals", "rr.csv", cwd=tmp_path)
    assert refused.returncode and "may be a recording" in refused.stderr


def test_irregular_time_is_told_and_gives_no_variability(tmp_path):
    np.savetxt(tmp_path / "rr.txt", IRREGULAR_MS, "%.0f")
    said = analyze(tmp_path, "rr.txt", "--signal", "rr", "--csv", "minutes.csv", "--report", "r.html")
    for text in (said, (tmp_path / "r.html").read_text()):
        assert "The rhythm was irregular for 7:" in text and "RMSSD" not in text
    with (tmp_path / "minutes.csv").open() as file:
        minutes = list(csv.DictReader(file))[1:-1]
    assert {(row["rmssd_ms"], row["irregular_s"], row["hrv_missing"]) for row in minutes} == {
        ("", "60", "irregular_rhythm")
    }


def test_the_highest_rate_is_not_that_of_a_burst_of_noise(tmp_path):
    burst = np.random.default_rng(1).choice((290, 320, 350, 330, 900, 1500), 30)
    np.savetxt(tmp_path / "rr.txt", np.insert(STEADY_MS, 250, burst), "%.0f")
    assert "highest 75 bpm" in analyze(tmp_path, "rr.txt", "--signal", "rr").replace("76", "75")
