"""The bytes that the gateway uploads, run under Node on a stand-in watch."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

from datasets.bangle import bangle_line
from gateway.common.readings import Battery, Samples
from gateway.sensors.protocols.bangle import STOP, BangleDecoder, upload_bytes
from gateway.sensors.simulation.ppg import PpgGenerator
from tests.rigs.needs import program

UPLOAD = ("type", upload_bytes().decode())


def watch_after(*steps):
    command = [program("node", "nodejs"), Path(__file__).with_name("watch.cjs")]
    done = subprocess.run(command, input=json.dumps(steps), capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def values_of(readings, signal):
    runs = [run for run in readings if isinstance(run, Samples) and run.signal == signal]
    assert not any(run.lost for run in runs)
    return np.concatenate([run.values for run in runs])


def test_streams_light_motion_and_battery():
    ppg, acc = PpgGenerator("ada", placement="bag", seed=1).read(300)
    light = [(40 * index, value) for index, value in enumerate(ppg.tolist())]
    motion = [(80 * index, *row) for index, row in enumerate(acc.tolist())]
    watch = watch_after(("type", "half a comm"), UPLOAD, ("light", light), ("motion", motion), ("minute",))
    decoder = BangleDecoder()
    readings = decoder.feed(watch["printed"].encode())

    assert decoder.dropped_bytes == 0
    assert values_of(readings, "ppg") == pytest.approx(ppg[1:-1], abs=0.5)
    assert values_of(readings, "acc") == pytest.approx(acc[1:-1], abs=0.0005)
    assert [reading for reading in readings if isinstance(reading, Battery)] == [Battery(87)] * 2
    assert watch["sensorIntervalMs"] == 40
    assert not watch["options"]["hrmWearDetect"]
    assert not watch["options"]["powerSave"]


def test_a_second_upload_replaces_the_first_and_each_sample_has_the_watchs_time():
    light = [(1012, 2076), (1052, 1982), (1133, 2122), (1173, 2266), (1213, 2346)]
    printed = watch_after(UPLOAD, UPLOAD, ("light", light))["printed"].encode()
    assert printed.count(b"ppg") == 1 and printed.endswith(bangle_line("ppg", light))


@pytest.mark.parametrize("ending", [("type", STOP.decode()), ("disconnect",)])
def test_leaves_the_watch_as_it_found_it(ending):
    untouched = watch_after(("type", STOP.decode()))
    watch = watch_after(UPLOAD, UPLOAD, ending)
    assert "Uncaught" not in untouched.pop("printed") + watch.pop("printed")
    assert watch == untouched


def test_an_exception_on_the_watch_is_named():
    decoder = BangleDecoder()
    decoder.feed(watch_after(("type", "delete Bangle.getOptions;\n"), UPLOAD)["printed"].encode())
    assert "getOptions is not a function" in decoder.problem


def test_old_firmware_streams_and_is_named_when_it_falls_silent():
    light = [(40 * index, 2000 + index) for index in range(20)]
    watch = watch_after(("firmware", "2v17"), UPLOAD, ("light", light), ("disconnect",))
    decoder = BangleDecoder()
    assert len(values_of(decoder.feed(watch["printed"].encode()), "ppg")) >= 17
    assert "Uncaught" not in watch["printed"] and "older than 2v19" in decoder.problem
    assert watch["sensorIntervalMs"] is None


@pytest.mark.parametrize(("version", "kept"), [("2v29", 13), ("2v29.12", 10), ("2v30", 10), ("3v0", 10)])
def test_the_sample_that_a_busy_watch_kept_gets_its_own_time(version, kept):
    """The light rises evenly, and JavaScript is busy while samples 10 to 13 are taken."""
    light = [(40 * index, 100 * index) for index in (*range(10), *range(14, 25))]
    light.insert(10, (40 * 13 + 30, 100 * kept))
    printed = watch_after(("firmware", version), UPLOAD, ("light", light))["printed"]
    steps = np.diff(values_of(BangleDecoder().feed(printed.encode()), "ppg"))
    assert steps == pytest.approx(100, abs=1)
