"""`pulsegate record --raw` on each kind of link, and the rig that plays its files back."""

import asyncio
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from gateway.recordings.errors import RecordingFullError
from pulsegate.cli.raw_file import RawFile
from tests.rigs import cli
from tests.rigs.ble_sensors import PolarH10
from tests.rigs.device_sink import supervised
from tests.rigs.fake_bluez import bluez, bluez_in_thread
from tests.rigs.gateway import Gateway
from tests.rigs.raw_replay import RecordedSensor, connections, play_serial
from tests.rigs.serial_board import SerialBoard

SECONDS = {"strap": 5, "board": 6, "simulated": 1, "taken": 1}


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """For each device, the command's result and its file."""
    folder = tmp_path_factory.mktemp("raw")
    (folder / "taken.jsonl").write_text("mine")
    with (
        bluez_in_thread(polar := PolarH10()),
        SerialBoard(folder / "tty") as board,
        Gateway(folder) as gateway,
        ThreadPoolExecutor() as pool,
    ):
        board.play_counts(range(1000))
        gateway.pair("strap", "polar-h10", polar.address)
        gateway.pair("board", "text", board.path)
        gateway.pair("simulated")
        gateway.pair("taken", "phone", "")
        gateway.wait_for_state("strap", "streaming")

        def record(device):
            path = folder / f"{device}.jsonl"
            return gateway.command(
                "record", device, path, "--raw", "--seconds", SECONDS[device], "--json"
            ), path

        return dict(zip(SECONDS, pool.map(record, SECONDS), strict=True))


async def test_a_bluetooth_dialog_is_saved_from_its_start_and_plays_back(recorded):
    result, path = recorded["strap"]
    [summary], [entries] = cli.json_lines(result), connections(path)
    assert "ECG" in result.stderr and path.stat().st_mode & 0o777 == 0o600
    assert summary["bytes_in"] > 500 and summary["bytes_out"] >= 28
    dialog = [bytes.fromhex(entry["hex"]).hex(" ") for entry in entries if "5c81" in entry.get("channel", "")]
    assert dialog == [text for exchange in PolarH10.dialog.items() for text in exchange]

    async with bluez(sensor := RecordedSensor(path)), supervised("polar-h10", sensor.address) as sink:
        await sink.until(lambda: sensor.finished and sink.blocks)
        assert sensor.differences == [] and sink.gaps() == []
        assert sink.values() == pytest.approx(np.arange(len(sink.values())) / 1000)
        assert (sink.statuses[-1].rate, sink.statuses[-1].battery) == (130, 87)


async def test_a_serial_link_is_saved_and_plays_back_at_its_pace(recorded, tmp_path):
    _, path = recorded["board"]
    with SerialBoard(tmp_path / "tty", banner=b"") as board:
        async with supervised("ad8232", board.path) as sink:
            await sink.until(lambda: board.locked)
            await asyncio.to_thread(play_serial, path, board)
            assert sink.state == "streaming" and sink.statuses[-1].rate == pytest.approx(250, rel=0.03)
    assert set(np.diff(sink.values())) <= {1, -999}


def test_a_device_without_a_link_and_a_file_that_exists_are_refused(recorded):
    result, path = recorded["simulated"]
    assert result.returncode == 1 and "no serial or Bluetooth link" in result.stderr and not path.exists()
    result, path = recorded["taken"]
    assert result.returncode == 1 and "exists" in result.stderr and path.read_text() == "mine"


def test_the_file_says_what_it_lacks_and_stays_whole_at_its_limit(tmp_path):
    file = RawFile(path := tmp_path / "a.jsonl", {"driver": "ad8232", "options": {}}, max_bytes=1000)
    with pytest.raises(RecordingFullError):
        for seq in (7, *range(10, 100)):
            file.add({"seq": seq, "t": 50 + seq, "type": "in", "channel": "", "hex": "3531"})
    file.close()
    lines = list(map(json.loads, path.read_text().splitlines()))
    assert lines[1]["t"] == 0 and lines[2] == {"t": 3, "type": "lost", "count": 2}
    assert path.stat().st_size <= 1000
