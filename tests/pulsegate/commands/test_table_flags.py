"""The flags for tables reach the reader from each command that reads files."""

import re

import numpy as np
import pytest

from gateway.sensors.sources import replay
from gateway.sensors.spec import DeviceConfigError, DeviceSpec, checked_options
from tests.rigs import cli
from tests.rigs.recording_files import ecg_mv, rows, save


@pytest.fixture
def unclear(tmp_path):
    """Its times could be sample numbers or milliseconds."""
    mv = ecg_mv(20)
    return save(tmp_path, "time;ecg\n" + rows("{};{}", np.arange(len(mv)), mv))


def test_explain_prints_the_layout_that_the_flags_give(unclear):
    refused = cli.run("analyze", unclear, "--explain")
    assert refused.returncode == 1 and "--time-unit" in refused.stderr
    assert re.search(r"Separator +semicolon +--separator", refused.stdout)
    result = cli.run("analyze", unclear, "--explain", "--json", "--time-column", "0", "--time-unit", "1/250")
    assert "Rate: 250 Hz (--rate)" in result.stderr
    assert sum(event["type"] == "beat" for event in cli.json_lines(result)) in (23, 24)


def test_compare_takes_them(unclear):
    result = cli.run("compare", "--enroll", unclear, "--probe", unclear, "--json", "--time-unit", "0.004")
    assert [pair["accepted"] for pair in cli.json_lines(result)] == [True]


def test_replay_takes_them_as_options(unclear):
    options = checked_options("replay", {"time_column": 0, "time_unit": "0.004"}, replay.TABLE_OPTIONS)
    spec = DeviceSpec(id="d", driver="replay", address=str(unclear), options=options)
    assert replay.check(spec).options["signal"] == "ecg"
    with pytest.raises(DeviceConfigError, match="rate is missing"):
        replay.check(DeviceSpec(id="d", driver="replay", address=str(unclear)))
