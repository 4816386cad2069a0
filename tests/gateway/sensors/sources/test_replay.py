import time

import numpy as np
import pytest

from gateway.sensors.drivers import profile_of, signals_of, validate
from gateway.sensors.spec import DeviceConfigError, DeviceSpec
from tests.rigs.device_sink import supervised
from tests.rigs.needs import recordings

VALUES = np.round(np.sin(np.arange(250) / 9), 4)


@pytest.fixture
def second(tmp_path):
    path = tmp_path / "one second.csv"
    path.write_text("time,ecg_mV\n" + "".join(f"{i / 250},{value}\n" for i, value in enumerate(VALUES)))
    return path


async def test_a_recording_plays_in_real_time_and_each_restart_is_a_gap(second):
    started = time.time()
    async with supervised("replay", second) as sink:
        await sink.until(lambda: len(sink.gaps()) == 2)
    assert time.time() - started > 2
    assert sink.values()[:500] == pytest.approx(np.tile(VALUES, 2))
    assert started <= sink.blocks[0].t and min(sink.gaps()) > 0
    assert [status.state for status in sink.statuses] == ["connecting", "streaming"]


async def test_without_loop_it_ends_offline(second):
    async with supervised("replay", second, loop="false") as sink:
        await sink.until_state("offline")
    assert sink.reason == "The recording has ended." and len(sink.values()) == 250


async def test_a_file_that_has_gone_since_pairing_is_a_status(second):
    async with supervised("replay", second) as sink:
        second.unlink()
        await sink.until_state("offline")
    assert second.name in sink.reason


def test_a_file_with_no_times_needs_a_rate(tmp_path):
    (path := tmp_path / "bare.txt").write_text("\n".join(map(str, VALUES)))
    with pytest.raises(DeviceConfigError, match="rate"):
        validate(DeviceSpec("a", "replay", str(path)))
    assert signals_of(validate(DeviceSpec("a", "replay", str(path), {"rate": "250"}))) == ("ecg",)


def test_a_recording_brings_its_own_signal_and_profile():
    spec = validate(DeviceSpec("a", "replay", str(recordings("galaxy") / "P02" / "PPG.csv.gz")))
    assert signals_of(spec) == ("ppg",) and profile_of(spec).name == "galaxy-watch"
