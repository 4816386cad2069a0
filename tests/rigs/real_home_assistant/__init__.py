"""A real Home Assistant in a process of its own. `install`, in this folder, puts it in build/."""

import json
import os
import subprocess
import threading
from pathlib import Path

import pytest

from tests.rigs import cli
from tests.rigs.gateway import Inbox, eventually

PYTHON = Path(os.environ.get("HOME_ASSISTANT_VENV", cli.ROOT / "build/home-assistant")) / "bin/python"


def need_home_assistant():
    if not (PYTHON.parents[1] / ".ready").exists():
        pytest.skip("needs Home Assistant (run tests/rigs/real_home_assistant/install)")


class RealHomeAssistant(Inbox):
    """Its events are `state`, `lock`, `unlock` and `started`. Each start begins them anew."""

    def __init__(self, folder, port, username, password, protocol, automations):
        self._folder, self._log = folder / "home-assistant", folder / "home-assistant.log"
        self._folder.mkdir()
        (self._folder / "configuration.yaml").touch()
        login = {"broker": "127.0.0.1", "port": port, "username": username, "password": password}
        self._options = {"login": login, "protocol": protocol, "automations": automations}

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, kind, *_):
        self._process.kill()
        self._process.wait()
        print(log := self._log.read_text(), *self.events, sep="\n")  # pytest shows it when the test fails
        assert kind or not any(word in log for word in ("Traceback", "emplate", "nvalid", "No matching"))

    def start(self):
        """Returns at once: booting takes from 4 to 40 s."""
        command = [PYTHON, "-I", Path(__file__).with_name("core.py"), self._folder, json.dumps(self._options)]
        with self._log.open("a") as log:
            self._process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log
            )
        self.events = []
        lines = map(json.loads, self._process.stdout)
        threading.Thread(target=_collect, args=(lines, self.events), daemon=True).start()

    def stop(self):
        self._process.stdin.close()
        self._process.wait(60)

    def states(self, entity):
        assert self._process.poll() is None, "Home Assistant has stopped"
        return [event["state"] for event in self.all("state", entity=entity)]

    def wait_for(self, entity, state):
        eventually(lambda: self.states(entity)[-1:] == [state], 120)


def _collect(lines, events):
    for line in lines:
        events.append(line)
