"""The bytes that the gateway uploads, run under Node on a stand-in watch."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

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
    watch = watch_after(
        ("type", "half a comm"), UPLOAD, ("light", ppg.tolist()), ("motion", acc.tolist()), ("minute",)
    )
    decoder = BangleDecoder()
    readings = decoder.feed(watch["printed"].encode())

    assert decoder.dropped_bytes == 0
    assert values_of(readings, "ppg") == pytest.approx(ppg, abs=0.5)
    assert values_of(readings, "acc") == pytest.approx(acc, abs=0.0005)
    assert [reading for reading in readings if isinstance(reading, Battery)] == [Battery(87)] * 2
    assert watch["sensorIntervalMs"] == 40
    assert not watch["options"]["hrmWearDetect"]
    assert not watch["options"]["powerSave"]


def test_a_second_upload_replaces_the_first():
    watch = watch_after(UPLOAD, UPLOAD, ("light", [1, 2, 3, 4, 5]))
    assert values_of(BangleDecoder().feed(watch["printed"].encode()), "ppg").tolist() == [1, 2, 3, 4, 5]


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
