import json
import plistlib
import shlex
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from pulsegate.cli import desktop
from pulsegate.cli.autostart import plan_for
from pulsegate.commands.lock import FIRST_VERDICT_S, ScreenGuard, lock_if_due
from tests.rigs import cli
from tests.rigs.gateway import Gateway, eventually, free_port
from tests.rigs.needs import program


def wear(t, worn=True):
    return {"type": "wear", "device": "pad", "t": t, "worn": worn, "expires_at": t + 30}


def ended(t, event_id, reason="other_person"):
    return {"type": "auth", "result": "session_ended", "reason": reason, "id": event_id, "expires_at": t + 30}


def worn_guard():
    guard = ScreenGuard(100, grace_s=3)
    guard.hear(wear(100), 100)
    return guard


def test_silence_locks_the_screen():
    guard = ScreenGuard(0, 3)
    assert not guard.reason_to_lock(1) and guard.reason_to_lock(FIRST_VERDICT_S)
    guard.hear(wear(5), 5)
    assert not guard.reason_to_lock(34) and guard.reason_to_lock(35)
    guard.hear(wear(6), 40)
    assert guard.reason_to_lock(40)


@pytest.mark.parametrize("bad", [wear(101, False), wear(101, None), {"type": "status", "state": "offline"}])
def test_a_flicker_is_ridden_out_and_repeating_it_buys_no_time(bad):
    guard = worn_guard()
    guard.hear(bad, 101)
    assert not guard.reason_to_lock(103.9)
    guard.hear(wear(103.9), 103.9)
    assert not guard.reason_to_lock(105)
    for now in (105, 107):
        guard.hear(bad, now)
    assert guard.reason_to_lock(108)
    guard.note_locked(108)
    guard.hear(bad, 110)
    guard.hear(ended(110, "a", "not_worn"), 110)
    assert not guard.reason_to_lock(200)


def test_the_end_of_a_session_locks_at_once_and_only_once():
    guard = worn_guard()
    for event in (ended(100, "a"), wear(100)):
        guard.hear(event, 100)
    assert "other_person" in guard.reason_to_lock(100)
    guard.note_locked(100)
    for event in (wear(110), ended(100, "a"), ended(50, "late"), ended(110, "b", "replaced")):
        guard.hear(event, 110)
    assert not guard.reason_to_lock(110)
    guard.hear(wear(120, None), 120)
    assert guard.reason_to_lock(123)


@pytest.mark.parametrize("wear_t", [100.9, 101.2])
def test_a_sensor_that_comes_off_during_a_session_locks_once(wear_t):
    guard, locks = worn_guard(), []
    events = {101.0: ended(101, "a", "not_worn"), wear_t: wear(wear_t, False)}
    events |= {110.0: wear(110), 111.0: wear(111, False)}
    for now in (tick / 10 for tick in range(1000, 1200)):
        if now in events:
            guard.hear(events[now], now)
        if guard.reason_to_lock(now):
            locks.append(now)
            guard.note_locked(now)
    assert locks == [101, 114]


async def test_a_lock_that_failed_is_still_due():
    guard = ScreenGuard(0, 3)
    assert not await lock_if_due(guard, "false") and guard.reason_to_lock(time.time())
    assert await lock_if_due(guard, "true") and not guard.reason_to_lock(time.time())


@pytest.fixture
def sway(tmp_path, monkeypatch):
    """A desktop whose `loginctl` exits with 0 and locks nothing. Gives a way to add programs to it."""

    def add(name, script):
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)

    add("loginctl", 'case "$*" in *LockedHint*) echo no;; *Id*) echo 2;; esac')
    add("systemctl", "echo WAYLAND_DISPLAY=wayland-1; echo XDG_CURRENT_DESKTOP=sway")
    add("notify-send", f'echo "$@" > {tmp_path}/notified')
    monkeypatch.setenv("PATH", f"{tmp_path}:/usr/bin:/bin")
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "XDG_CURRENT_DESKTOP"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(desktop, "_LOCKS_WITHIN_S", 0)
    return add


@contextmanager
def running_as(*words):
    """A process that has this command line, and only waits."""
    with subprocess.Popen([words[0], "-c", "echo; read _", *words[1:]], **_WAITING) as process:
        process.stdout.readline()
        yield


_WAITING = {"executable": shutil.which("sh"), "stdin": subprocess.PIPE, "stdout": subprocess.PIPE}


async def test_a_signal_that_locked_nothing_is_reported(sway, tmp_path, capsys):
    async def complaint():
        await lock_if_due(ScreenGuard(0, 3), "loginctl lock-session")
        return " ".join(capsys.readouterr().err.split())

    assert "not locked" in (said := await complaint()) and "--command 'swaylock -f'" in said
    assert "not locked" in (tmp_path / "notified").read_text()
    with running_as("/usr/bin/swaylock"):
        assert not await complaint()
    sway("loginctl", "echo yes")
    assert not await complaint()


def test_the_start_warns_when_nothing_will_lock(sway, gateway, tmp_path, monkeypatch):
    def doubt():
        return desktop.doubt_about("loginctl lock-session", installing=False)

    home = {**gateway.home, "PATH": f"{tmp_path}:/usr/bin:/bin", "XDG_CONFIG_HOME": tmp_path}
    assert "will not lock" in " ".join(cli.run("lock", "pad", "--install", **home).stderr.split())
    with running_as("swayidle", "timeout", "300", "swaylock"):
        assert "will not lock" in doubt()
    with running_as("swayidle", "timeout", "300", "swaylock", "lock", "swaylock"):
        assert doubt() is None
    sway("systemctl", "echo XDG_CURRENT_DESKTOP=ubuntu:GNOME")
    assert doubt() is None
    sway("loginctl", "exit 1")
    assert "no desktop session" in doubt()
    monkeypatch.setenv("DISPLAY", ":0")
    assert "import-environment" in desktop.doubt_about("i3lock", installing=True)


async def test_a_unit_that_started_before_the_desktop_gives_its_locker_the_display(sway):
    assert await lock_if_due(ScreenGuard(0, 3), 'test "$WAYLAND_DISPLAY" = wayland-1')


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with Gateway(tmp_path_factory.mktemp("lock")) as gateway:
        gateway.pair("pad")
        yield gateway


@contextmanager
def started(command, env, output):
    with output.open("w") as file, subprocess.Popen(command, env=env, stdout=file, stderr=file) as process:
        try:
            yield process
        finally:
            process.terminate()
    assert "Traceback" not in output.read_text()


def test_a_mistake_is_an_error_at_the_start_and_locks_nothing(gateway, tmp_path):
    touch = "--command", f"touch '{tmp_path}/locked'"
    for flags, cause in (
        (("pda", *touch), "Did you mean 'pad'?"),
        (("pad", *touch, "--token", "wrong"), "unknown, expired or revoked"),
        (("pad", "--command", "no-such-locker -n"), "no program 'no-such-locker'"),
    ):
        result = gateway.command("lock", *flags)
        assert result.returncode == 1 and cause in result.stderr
    assert not (tmp_path / "locked").exists()


@pytest.mark.parametrize(
    ("fault", "cause"), [("removed", "no device 'spare'"), ("frozen", "does not answer")]
)
def test_a_loss_that_sends_no_event_is_noticed(gateway, tmp_path, fault, cause):
    device, output = "spare" if fault == "removed" else "pad", tmp_path / "output"
    if fault == "removed":
        gateway.pair(device)
    eventually(lambda: gateway.device(device)["worn"])
    command = [*cli.COMMAND, "lock", device, "--grace", "0", "--command", "true"]
    with started(command, cli.environment(**gateway.home), output):
        eventually(lambda: "Watching" in output.read_text())
        try:
            if fault == "removed":
                gateway.call("DELETE", f"/v1/devices/{device}")
            else:
                gateway.process.send_signal(signal.SIGSTOP)
            eventually(lambda: "Locking" in output.read_text())
        finally:
            gateway.process.send_signal(signal.SIGCONT)
    assert cause in output.read_text()


@pytest.fixture
def login(tmp_path, gateway):
    """An environment whose `systemctl` only notes its arguments, since no test has a user's session."""
    (stand_in := tmp_path / "systemctl").write_text(f'#!/bin/sh\necho "$@" >> {tmp_path}/calls\n')
    stand_in.chmod(0o755)
    return {
        **gateway.home,
        "XDG_CONFIG_HOME": tmp_path / "my 100% config",
        "PATH": f"{tmp_path}:/usr/bin:/bin",
    }


def installed_command(login, name):
    unit = login["XDG_CONFIG_HOME"] / "systemd" / "user" / f"pulsegate-{name}.service"
    checked = subprocess.run([program("systemd-analyze", "systemd"), "verify", unit], capture_output=True)
    assert (checked.returncode, checked.stderr) == (0, b"")
    words = unit.read_text().partition("ExecStart=:")[2].partition("\n")[0]
    return json.loads("[" + words.replace('" "', '", "').replace("%%", "%") + "]")


def test_installed_it_locks_when_the_sensor_comes_off_and_when_the_gateway_is_lost(gateway, login, tmp_path):
    locked, output = tmp_path / "locked", tmp_path / "output"

    def set_wear(state, worn):
        gateway.change("pad", state=state)
        eventually(lambda: gateway.device("pad")["worn"] is worn)

    set_wear("worn", True)
    result = cli.run("lock", "pad", "--install", "--grace", 0.5, "--command", f"touch '{locked}'", **login)
    assert result.returncode == 0, result.stderr
    assert "--user enable pulsegate-lock-pad" in (tmp_path / "calls").read_text()
    with started(installed_command(login, "lock-pad"), cli.environment(**gateway.home), output):
        eventually(lambda: "Watching" in output.read_text())
        set_wear("lead_off", False)
        eventually(locked.exists)
        locked.unlink()
        set_wear("worn", True)
        assert not locked.exists()
        gateway.kill()
        eventually(locked.exists)
        gateway.start()
        eventually(lambda: output.read_text().count("Watching") == 2)
    first, second = (line for line in output.read_text().splitlines() if line.startswith("Locking"))
    assert "the sensor is off" in first
    assert "connection closed" in second or "Cannot reach the gateway" in second  # if killed amid a request


def test_an_installed_gateway_keeps_its_flags_and_settings_in_private(login, tmp_path):
    port, secret = free_port(), "a-long-admin-token-for-the-installed-gateway"
    flags = "--port", port, "--mqtt-port", 0, "--data-dir", "data"
    assert (
        cli.run("serve", "--install", *flags, cwd=tmp_path, PULSEGATE_ADMIN_TOKEN=secret, **login).returncode
        == 0
    )
    command = installed_command(login, "serve")
    assert secret not in str(command) and Path(command[-1]).stat().st_mode & 0o077 == 0
    with started(command, cli.environment(**login), output := tmp_path / "output"):
        eventually(lambda: "is running" in output.read_text())
        status = cli.run("status", "--url", f"http://127.0.0.1:{port}", "--token", secret)
        assert "Nobody is logged in" in status.stdout
    assert (tmp_path / "data" / "pulsegate.db").exists()


def test_launchd_and_windows_are_given_the_same_command(tmp_path):
    job = tmp_path / "R&D <1>" / "serve.json"
    mac = plan_for("darwin", "pulsegate-serve", job)
    agent, in_terminal = mac.files.values()
    start = [sys.executable, "-m", "pulsegate.cli.autostart", str(job)]
    assert plistlib.loads(agent.encode())["ProgramArguments"] == start
    assert shlex.split(in_terminal, comments=True) == ["exec", *start]
    assert "Bluetooth sensors will be offline" in mac.advice and str(list(mac.files)[1]) in mac.advice
    [command] = plan_for("win32", "pulsegate-serve", job).commands
    assert command[command.index("/d") + 1].endswith(f'pythonw.exe -m pulsegate.cli.autostart "{job}"')
