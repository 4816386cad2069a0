"""Runs the commands of the tutorials and the README as they stand, in a shell, on stand-in sensors."""

import csv
import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import httpx
import pytest

from gateway.sensors.simulation.ecg import EcgGenerator
from tests.rigs import cli
from tests.rigs.ble_sensors import PolarH10, Strap
from tests.rigs.fake_bluez import bluez_in_thread
from tests.rigs.gateway import ADMIN, bearer, eventually, free_port
from tests.rigs.serial_board import SerialBoard

_KEEP_RUNNING = re.compile(r"pulsegate (serve|lock|watch)\b")


class Reader:
    """Types a page's commands in order, in a home folder of their own."""

    def __init__(self, home):
        self.home, self.said, self._running = home, {}, []
        self._port = free_port()
        (home / "bin").mkdir()
        self.script("pulsegate", f'exec {sys.executable} -m pulsegate "$@"')

    def script(self, name, text):
        (path := self.home / "bin" / name).write_text(f"#!/bin/sh\n{text}\n")
        path.chmod(0o755)

    def open(self, page, port=""):
        self.text = (cli.ROOT / page).read_text().replace("/dev/ttyACM0", port)
        blocks = re.findall(r"^```sh\n(.*?)^```", self.text, re.DOTALL | re.MULTILINE)
        self.lines = [line for block in blocks for line in block.splitlines() if "pulsegate " in line]

    def go_on(self, until="the end"):
        env = {name: value for name, value in cli.environment().items() if not name.startswith("XDG_")}
        env |= {"HOME": str(self.home), "PATH": f"{self.home / 'bin'}:{os.environ['PATH']}"}
        env |= {"PULSEGATE_PORT": str(self._port), "PULSEGATE_MQTT_PORT": str(free_port())}
        while self.lines and until not in self.lines[0]:
            line = self.lines.pop(0)
            name = re.search(r"pulsegate (\S+)", line)[1]
            log = self.said[name] = self.home / f"{name}.log"
            own = {"PULSEGATE_ADMIN_TOKEN": ADMIN} if name == "serve" else {}
            with log.open("w") as out:
                process = subprocess.Popen(
                    line,
                    shell=True,
                    cwd=self.home,
                    env=env | own,
                    stdin=subprocess.DEVNULL,
                    stdout=out,
                    stderr=out,
                    start_new_session=True,
                )
            self._running.append(process)
            if name == "serve":
                eventually(lambda: self.get("/healthz"))
            elif not _KEEP_RUNNING.search(line):
                assert process.wait(120) == 0, f"{line}\n{log.read_text()}"

    def get(self, path, **query):
        with suppress(httpx.TransportError):
            url = f"http://127.0.0.1:{self._port}{path}"
            answer = httpx.get(url, params=query, headers=bearer(ADMIN), trust_env=False)
            return answer.json() if answer.is_success else None

    def has_stored(self, user, column):
        return any(row[column] for row in self.get("/v1/timeline", user=user, step=86400)["rows"])

    def rows(self, name):
        with (self.home / name).open(newline="") as file:
            return list(csv.DictReader(file))

    def close(self):
        for process in self._running:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


@pytest.fixture
def reader(tmp_path):
    yield (reader := Reader(tmp_path))
    reader.close()


def test_from_a_board_to_a_locked_screen_and_the_readmes_report(reader):
    locked = reader.home / "locked"
    reader.script("loginctl", f'[ "$1" != lock-session ] || echo "$@" > {locked}')
    with SerialBoard(reader.home / "tty") as board:
        board.play(EcgGenerator("alice", rate_hz=250, bpm=70, seed=1).read(60_000))
        reader.open("README.md", board.path)
        readme = list(reader.lines)
        reader.open("docs/tutorials/locked-screen.md", board.path)
        # The README's first commands are the tutorial's.
        rest = [line for line in readme if line.partition("#")[0].strip() not in reader.lines]
        reader.go_on()
        assert "alice" in reader.said["status"].read_text()
        reader.lines = rest
        reader.go_on()
        assert "<svg" in (reader.home / "ecg.html").read_text()
        assert "Watching" in reader.said["lock"].read_text() and not locked.exists()
        board.lead_off()
        assert eventually(lambda: locked.exists() and locked.read_text()) == "lock-session\n"


def test_from_a_strap_to_a_nights_hrv(reader):
    microvolts = 1000 * EcgGenerator("alice", rate_hz=130, bpm=70, seed=1).read(130 * 300)
    with bluez_in_thread(PolarH10(first_frame_s=0, microvolts=lambda index: microvolts[index])):
        reader.open("docs/tutorials/last-nights-hrv.md")
        reader.go_on(until="export")
        eventually(lambda: reader.has_stored("alice", "rmssd_ms"), 120, every_s=1)
        reader.go_on()
    assert "00:00:5E:00:53:01" in reader.said["scan"].read_text()
    assert any(row["rmssd_ms"] and 60 < float(row["bpm"]) < 80 for row in reader.rows("night.csv"))
    assert "RMSSD" in (reader.home / "night.html").read_text()


def test_from_pairing_to_a_studys_csv(reader):
    with bluez_in_thread(Strap(1), Strap(2)):
        reader.open("docs/tutorials/wear-study.md")
        reader.go_on(until="export")
        eventually(
            lambda: reader.has_stored("p01", "worn_s") and reader.has_stored("p02", "worn_s"), every_s=1
        )
        reader.go_on()
        assert [user["id"] for user in reader.get("/v1/users")] == ["p01"]
    assert {row["user"] for row in reader.rows("hours.csv")} == {"p01", "p02"}
    code = re.search(r"```python\n(.*?)```", reader.text, re.DOTALL)[1]
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=reader.home, text=True)
    assert re.search(r"p02 +\d{4}-\d\d-\d\d +0\.0*[1-9]", printed)


def test_every_link_and_picture_in_the_docs_leads_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
        return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}

    broken = []
    for page in [cli.ROOT / "README.md", *(cli.ROOT / "docs").rglob("*.md")]:
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
            path = Path(page.parent, target) if target else page
            if not path.exists() or (anchor and anchor not in anchors(path)):
                broken.append(f"{page.name}: {target}#{anchor}")
    assert not broken


def test_every_source_file_that_the_docs_name_exists():
    folders = "api|benchmarks|datasets|gateway|mobile_bridge|processors|pulsegate|tests|training"
    text = "".join(page.read_text() for page in (cli.ROOT / "docs").rglob("*.md"))
    named = set(re.findall(rf"`((?:{folders})/[\w/]+\.(?:py|js))`", text))
    assert named and not [name for name in named if not (cli.ROOT / name).exists()]
