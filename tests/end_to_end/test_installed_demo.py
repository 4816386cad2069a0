"""`pulsegate demo` from a wheel and from a git URL, installed away from the checkout."""

import json
import signal
import socket
import subprocess
import sys
import sysconfig
import venv
from contextlib import contextmanager
from pathlib import Path

import httpx

from tests.rigs import cli
from tests.rigs.gateway import eventually, free_port
from tests.rigs.needs import program

EVERY_MODULE = """
import importlib, pkgutil
import pulsegate
from pulsegate import *

for module in pkgutil.walk_packages(pulsegate.__path__, "pulsegate."):
    if not module.name.endswith(("__main__", "closed_set")):  # the second needs torch
        importlib.import_module(module.name)
"""


def install(folder, requirement):
    """A new environment that has Pulsegate from `requirement`, and borrows only the libraries of this one."""
    venv.create(folder, symlinks=True)
    (packages,) = folder.glob("lib/*/site-packages")
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    pip = [
        folder / "bin" / "python",
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
    ]
    subprocess.run([*pip, "--ignore-installed", "--quiet", requirement], check=True, cwd=folder)
    assert {each.name for each in packages.iterdir() if not each.suffix} == {"pulsegate"}
    where = [folder / "bin" / "python", "-c", "import pulsegate; print(pulsegate.__file__)"]
    assert Path(subprocess.check_output(where, cwd=folder, text=True).strip()).is_relative_to(packages)
    return folder / "bin" / "pulsegate"


def add_a_users_own_modules(folder):
    """They have the names of our top folders, and fail whoever imports them."""
    (folder / "api").mkdir()
    for name in ("api/__init__", "gateway", "processors", "mobile_bridge", "firmware"):
        (folder / f"{name}.py").write_text("raise SystemExit(f'{__name__} is not Pulsegate')")


@contextmanager
def demo(command, folder, *flags):
    """Gives a function that waits for some text, and returns all the output so far."""
    add_a_users_own_modules(folder)
    env = cli.environment(XDG_STATE_HOME=folder, TMPDIR=folder, PYTHONPATH=folder)
    with (folder / "output").open("w") as output:
        process = subprocess.Popen(
            [command, "demo", *map(str, flags)], cwd=folder, env=env, stdout=output, stderr=output
        )

    def until(text):
        eventually(lambda: text in (folder / "output").read_text() or process.poll() is not None, 240)
        assert process.poll() is None, (folder / "output").read_text()
        return (folder / "output").read_text()

    try:
        yield until
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
        assert "Traceback" not in (folder / "output").read_text()
        assert not list(folder.glob("pulsegate-demo-*"))
    finally:
        process.kill()


def test_from_a_wheel_it_tells_the_whole_story(tmp_path):
    program("curl", "curl"), program("mosquitto_sub", "mosquitto-clients")
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, cli.ROOT]
    subprocess.run(build, check=True, capture_output=True)
    command = install(tmp_path / "env", next(tmp_path.glob("*.whl")))
    port = free_port()
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        demo(command, tmp_path, "--port", port, "--mqtt-port", taken.getsockname()[1]) as until,
    ):
        story = until("The web app")
        moments = [
            "streaming",
            "Enrolled alice",
            "Accepted as alice",
            "session_ended",
            "Rejected",
            "not worn",
        ]
        assert [story.index(moment) for moment in moments] == sorted(
            story.index(moment) for moment in moments
        )
        curl, subscribe = (
            line for line in story.splitlines() if line.startswith(("  curl", "  mosquitto_sub"))
        )
        devices = json.loads(subprocess.check_output(curl, shell=True, timeout=60))
        assert {device["id"]: device["worn"] for device in devices} == {"desk": True, "watch": False}
        week = json.loads(subprocess.check_output(curl.replace("devices", "days?user=alice"), shell=True))
        assert week["simulated"] and all(day["valid"] and day["resting_bpm"] for day in week["rows"][:-1])
        assert b"pulsegate/devices/" in subprocess.check_output(f"{subscribe} -C 5", shell=True, timeout=60)
        assert "<title>" in httpx.get(f"http://127.0.0.1:{port}/", trust_env=False).text


def test_from_a_git_url_it_runs(tmp_path):
    program("git", "git")
    command = install(tmp_path / "env", f"git+{cli.ROOT.as_uri()}")
    with demo(command, tmp_path, "--port", 0, "--mqtt-port", 0) as until:
        assert "bpm" in until("Alice enrolls")
    (tmp_path / "main.py").write_text(EVERY_MODULE)
    subprocess.run([command.with_name("python"), "main.py"], cwd=tmp_path, check=True)
