"""Starts a command whenever its user logs in: through systemd, launchd, or Windows' Run key.

The command's arguments and settings, which may hold passwords, go into one private file. The system starts
`python -m pulsegate.cli.autostart FILE`, so no user's text needs quoting for any of the three.
"""

import json
import os
import plistlib
import shlex
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import platformdirs

from gateway.store.private_files import write_private
from pulsegate.errors import CommandError

_RETRY_S = 5
_RUN_KEY = r"HKCU\Software\Microsoft\Windows\CurrentVersion\Run"


@dataclass(frozen=True, slots=True)
class Plan:
    files: dict[Path, str]
    commands: list[list[str]]
    advice: str


def install(name: str, arguments: list[str]) -> str:
    """Start `pulsegate ARGUMENTS` at each login, as it would run here and now. Gives advice to print."""
    job = platformdirs.user_config_path("pulsegate", appauthor=False) / "autostart" / f"{name}.json"
    settings = {key: value for key, value in os.environ.items() if key.startswith("PULSEGATE_")}
    plan = plan_for(sys.platform, f"pulsegate-{name}", job)
    try:
        write_private(
            job, json.dumps({"arguments": arguments, "settings": settings, "folder": str(Path.cwd())})
        )
        for path, text in plan.files.items():
            write_private(path, text)
        for command in plan.commands:
            subprocess.run(command, check=True, capture_output=True, text=True, timeout=60)
    except (OSError, subprocess.SubprocessError) as error:
        cause = (getattr(error, "stderr", None) or str(error)).strip()
        raise CommandError(f"It could not be set to start at login: {cause}") from error
    return plan.advice


def plan_for(platform: str, name: str, job: Path) -> Plan:
    start = [sys.executable, "-m", "pulsegate.cli.autostart", str(job)]
    if platform == "win32":
        start[0] = str(Path(sys.executable).with_name("pythonw.exe"))  # which opens no window
        add = ["reg", "add", _RUN_KEY, "/v", name, "/d", subprocess.list2cmdline(start), "/f"]
        advice = f"It starts at your next login, and logs to {job.with_suffix('.log')}."
        return Plan({}, [add], f"{advice} To undo this: reg delete {_RUN_KEY} /v {name}")
    if platform == "darwin":
        path, log = Path.home() / "Library" / "LaunchAgents" / f"{name}.plist", str(job.with_suffix(".log"))
        agent = {"Label": name, "ProgramArguments": start, "RunAtLoad": True, "KeepAlive": True}
        text = plistlib.dumps({**agent, "StandardOutPath": log, "StandardErrorPath": log}).decode()
        reload = ["sh", "-c", 'launchctl unload "$0" 2>/dev/null; launchctl load -w "$0"', str(path)]
        advice = f"It is running, and starts at each login. It logs to {log}."
        advice += f" To undo this: launchctl unload -w '{path}'"
        if name != "pulsegate-serve":
            return Plan({path: text}, [reload], advice)
        script = job.with_suffix(".command")
        advice += (
            "\nBluetooth sensors will be offline: macOS denies Bluetooth to what it starts this way, and "
            "does not ask. If you have one, undo this, and add this file to Login Items in System Settings, "
            f"which runs the gateway in Terminal: {script}"
        )
        files = {path: text, script: f"#!/bin/sh\nexec {shlex.join(start)}\n"}
        return Plan(files, [["chmod", "u+x", str(script)], reload], advice)
    words = " ".join(json.dumps(word, ensure_ascii=False) for word in start).replace("%", "%%")
    unit = (
        f"[Unit]\nDescription={name}\nStartLimitIntervalSec=0\n\n"
        f"[Service]\nExecStart=:{words}\nRestart=always\nRestartSec={_RETRY_S}\n\n"
        "[Install]\nWantedBy=default.target\n"
    )
    path = platformdirs.user_config_path() / "systemd" / "user" / f"{name}.service"
    steps = [["daemon-reload"], ["enable", name], ["restart", name]]
    advice = f"It is running, and starts at each login. Its log: journalctl --user -u {name}"
    return Plan(
        {path: unit},
        [["systemctl", "--user", *step] for step in steps],
        f"{advice}\nTo undo this: systemctl --user disable --now {name}",
    )


def _run(job: Path) -> None:
    saved = json.loads(job.read_text(encoding="utf-8"))
    command = [sys.executable, "-P", "-m", "pulsegate", *saved["arguments"]]
    os.environ.update(saved["settings"], PYTHONUNBUFFERED="1")
    if Path(saved["folder"]).is_dir():
        os.chdir(saved["folder"])
    if sys.platform != "win32":
        os.execv(command[0], command)
    while True:  # Windows starts it only once
        with job.with_suffix(".log").open("w") as log:
            subprocess.run(command, stdout=log, stderr=log, check=False)
        time.sleep(_RETRY_S)


if __name__ == "__main__":
    _run(Path(sys.argv[1]))
