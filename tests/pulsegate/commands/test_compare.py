import json

import numpy as np
import pytest

from tests.rigs.cli import json_lines, run
from tests.rigs.identity import ecg, write_csv


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compare")
    for name in ("alice", "bob"):
        write_csv(folder / f"{name}.csv", ecg(name, 20, seed=0))
    write_csv(folder / "[b]who é.csv", -ecg("alice", rate_hz=130), 130)
    write_csv(folder / "flat.csv", np.zeros(1500))
    write_csv(folder / "short.csv", ecg("alice", 3))
    (folder / "pulse.csv").write_text(
        "time,ppg\n" + "".join(f"{n / 25},{np.sin(n / 4)}\n" for n in range(500))
    )
    return folder


def test_each_probe_meets_each_enrollment(folder):
    enrolled, probes = ["./alice.csv", "bob.csv", "flat.csv"], ["[b]who é.csv", "short.csv", "alice.csv"]
    lines = json_lines(run("compare", "--enroll", *enrolled, "--json", "--probe", *probes, cwd=folder))
    assert [(line["enroll"], line["probe"]) for line in lines] == [(a, b) for a in enrolled for b in probes]
    assert [(line["accepted"], line["reason"]) for line in lines] == [
        *[(True, None), (False, "probe_too_short"), (True, None)],
        *[(False, "no_match"), (False, "probe_too_short"), (False, "no_match")],
        *[(False, "enroll_flat")] * 3,
    ]
    assert [index for index, line in enumerate(lines) if line["score"] is not None] == [0, 2, 3, 5]
    assert lines[0]["score"] > lines[3]["score"]


def test_the_table_shows_names_as_they_are(folder):
    result = run(
        "compare", "--probe", "[b]who é.csv", "flat.csv", "--enroll=alice.csv", "bob.csv", cwd=folder
    )
    rows = [line.split() for line in result.stdout.splitlines() if ".csv" in line]
    assert [(row[0], row[1], row[-1]) for row in rows] == [
        *[("alice.csv", "[b]who", "accepted"), ("alice.csv", "flat.csv", "flat")],
        *[("bob.csv", "[b]who", "rejected"), ("bob.csv", "flat.csv", "flat")],
    ]
    assert "flat.csv is refused. The signal is flat" in result.stderr


def test_a_file_that_cannot_be_read_fails_the_command_and_spares_the_rest(folder):
    probes = "missing.csv", "pulse.csv", "alice.csv"
    result = run(
        "compare", "--method", "ecg-sign", "--json", "--enroll", "alice.csv", "--probe", *probes, cwd=folder
    )
    assert result.returncode == 1
    assert "missing.csv: no such file" in result.stderr
    assert "pulse.csv: this holds PPG" in result.stderr
    assert json.loads(result.stdout)["score"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--enroll", "--probe", "a"], "--enroll needs at least one file"),
        (["--enroll", "a", "--probe", "a", "--method", "ecg-sign", "--level", "strict"], "Leave out --level"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    result = run("compare", *arguments)
    assert result.returncode == 1
    assert message in result.stderr


def test_the_height_counts_only_on_the_same_sensor_and_never_in_the_score(folder):
    for name, gain in (("same", 1), ("taller", 3)):
        write_csv(folder / f"{name}.csv", gain * ecg("alice"))
    arguments = "compare", "--enroll", "alice.csv", "--probe", "same.csv", "taller.csv", "--json"
    plain, flagged = (json_lines(run(*arguments, *flag, cwd=folder)) for flag in ([], ["--same-sensor"]))
    assert [line["score"] for line in flagged] == [line["score"] for line in plain]
    assert plain[0]["threshold"] == pytest.approx(plain[1]["threshold"], abs=0.002)
    assert flagged[0]["threshold"] + 0.02 < plain[0]["threshold"] < flagged[1]["threshold"] - 0.02


def test_a_rate_is_for_the_files_without_times(folder):
    np.savetxt(folder / "bare.txt", ecg("alice", rate_hz=130), fmt="%.4f")
    arguments = "compare", "--enroll", "alice.csv", "--json", "--rate", "130", "--probe", "bare.txt"
    assert [line["accepted"] for line in json_lines(run(*arguments, cwd=folder))] == [True]
    forced = run(*arguments, "--time-column", "none", cwd=folder)
    assert [line["accepted"] for line in json_lines(forced)] == [False]
    both = run("analyze", "alice.csv", "bare.txt", "--rate", "130", cwd=folder).stdout
    assert both.count("ECG 130 Hz") == 1
