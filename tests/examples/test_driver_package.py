import subprocess
import sys

import pytest

from gateway.sensors.simulation.ecg import EcgGenerator
from tests.rigs import cli
from tests.rigs.gateway import Gateway, eventually
from tests.rigs.serial_board import SerialBoard


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The example package, installed by pip, beside a package whose drivers are all faulty."""
    folder = tmp_path_factory.mktemp("site")
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--no-build-isolation"]
    subprocess.run([*pip, "--target", folder, cli.ROOT / "examples" / "driver_package"], check=True)
    faulty = folder / "faulty-1.0.dist-info"
    faulty.mkdir()
    (faulty / "METADATA").write_text("Metadata-Version: 2.1\nName: faulty\nVersion: 1.0\n")
    (faulty / "entry_points.txt").write_text(
        "[pulsegate.drivers]\nmissing = no_such_module:X\nwrong = json:loads\npush = example_sensors:BOARD\n"
    )
    return f"{cli.ROOT}:{folder}"


def two_bytes(counts):
    return b"".join(bytes([0x80 | count >> 7, count & 0x7F]) for count in counts)


def test_an_installed_sensor_streams_and_stays_paired_without_its_package(tmp_path, site):
    gateway = Gateway(tmp_path)
    gateway.env["PYTHONPATH"] = site
    with SerialBoard(tmp_path / "port", encode=two_bytes, banner=b"") as board, gateway:
        board.play(EcgGenerator("alice", rate_hz=250, bpm=66, seed=1).read(15_000))
        assert (
            gateway.call("POST", "/v1/discovery/probes", {"address": board.path})["driver"] == "example-board"
        )
        gateway.pair("desk", "example-board", board.path)
        bpm = eventually(lambda: (gateway.device("desk")["heart_rate"] or {}).get("bpm"))
        assert bpm == pytest.approx(66, abs=6)

        for name, cause in (("missing", "no_such_module"), ("wrong", "neither"), ("push", "has that name")):
            [line] = [line for line in gateway.log.splitlines() if f"'{name}' of the package faulty" in line]
            assert cause in line
        refusal = gateway.http.post("/v1/devices", json={"id": "x", "driver": "missing"})
        assert "no_such_module" in refusal.json()["detail"]
        assert gateway.pair("watch", "push", "")["gateway"] is None

        gateway.stop()
        del gateway.env["PYTHONPATH"]
        gateway.start()
        gateway.pair("other")
        eventually(lambda: gateway.device("other")["worn"])
        assert "There is no driver 'example-board'" in gateway.device("desk")["status"]["reason"]


def test_an_installed_ble_sensor_is_known_by_name_and_started(site):
    code = """
from gateway.sensors.discovery import guess_ble
from gateway.sensors.drivers import DRIVERS
protocol = DRIVERS[guess_ble("Example Patch 12")].protocol()
protocol.start()
protocol.stop()
print(protocol.channels[0], *(f"{uuid[4:8]}={data.hex()}" for uuid, data in protocol.take_writes()))
print(protocol.receive(protocol.channels[0], bytes([0x81, 2]))[0].values)
"""
    printed = subprocess.check_output([sys.executable, "-c", code], env=cli.environment(PYTHONPATH=site))
    assert printed.decode().splitlines() == ["0000fff1-0000-1000-8000-00805f9b34fb fff2=01 fff2=00", "[130.]"]
