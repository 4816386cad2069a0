"""What the desktop does with a request to lock the screen.

`loginctl lock-session` only sends a signal, and exits with 0 whether or not anything listens.
"""

import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

# Programs that run only while the screen is locked. Most of them do not tell logind.
LOCKERS = frozenset(
    {"swaylock", "i3lock", "hyprlock", "gtklock", "waylock", "slock", "xsecurelock", "physlock", "xtrlock"}
)

_COMMANDS = {"darwin": "pmset displaysleepnow", "win32": "rundll32.exe user32.dll,LockWorkStation"}
_LOGINCTL = "loginctl lock-session"
_LISTENING_DESKTOPS = "gnome|kde|plasma|xfce|cinnamon|mate|budgie|pantheon|unity|deepin|cosmic"
_LISTENERS = {"swayidle", "hypridle", "xss-lock", "light-locker", "systemd-lock-handler"}
_OWN_LOCKERS = {"sway": "swaylock -f", "hyprland": "hyprlock", "i3": "i3lock"}
_DISPLAYS = ("DISPLAY", "WAYLAND_DISPLAY")
_DESKTOP_VARIABLES = (*_DISPLAYS, "XAUTHORITY", "XDG_CURRENT_DESKTOP", "HYPRLAND_INSTANCE_SIGNATURE")
_LOCKS_WITHIN_S = 3
_LOOK_S = 0.2
_ANSWER_S = 5


def default_command() -> str:
    return _COMMANDS.get(sys.platform, _LOGINCTL)


def environment() -> dict[str, str]:
    """For the command. A unit starts before the desktop does, so it asks systemd for the display. Blocks."""
    return dict(os.environ) if _has_display(dict(os.environ)) else {**os.environ, **_systemds_variables()}


def doubt_about(command: str, *, installing: bool) -> str | None:
    """Why this command will not lock the screen, if that can be known beforehand. Blocks."""
    if command == _COMMANDS["darwin"]:
        said = _ask("sysadminctl", "-screenLock", "status")
        if said is not None and "immediate" not in said:
            return "The screen will go dark, but not lock. In Lock Screen, require the password immediately."
    elif not _is_a_signal(command):
        lacks_display = installing and sys.platform == "linux" and not _has_display(_systemds_variables())
        if lacks_display and _has_display(dict(os.environ)):
            return (
                "systemd does not know your display, so a locker that it starts will fail. Have your desktop "
                f"run this as it starts: systemctl --user import-environment {' '.join(_DISPLAYS)}"
            )
    elif _session("Id") is None:
        return f"logind knows no desktop session of yours, so the screen will not lock. {_remedy()}"
    elif not (re.search(_LISTENING_DESKTOPS, _desktop()) or any(map(_listens, _own_processes()))):
        return f"Nothing here seems to listen to '{_LOGINCTL}', so the screen will not lock. {_remedy()}"
    return None


def failure_of(command: str) -> str | None:
    """Why the screen seems open, though the command has just succeeded. Blocks for a few seconds."""
    if not _is_a_signal(command):
        return None
    deadline_s = time.monotonic() + _LOCKS_WITHIN_S
    while not (_session("LockedHint") == "yes" or any(words[0] in LOCKERS for words in _own_processes())):
        if time.monotonic() > deadline_s:
            return f"The screen is not locked: nothing answered '{_LOGINCTL}'. {_remedy()}"
        time.sleep(_LOOK_S)
    return None


def notify(text: str) -> None:
    """On the desktop, since nobody reads the log of an installed command. Blocks."""
    _ask("notify-send", "--urgency=critical", "--", "Pulsegate", text)


def _is_a_signal(command: str) -> bool:
    return command.split() == _LOGINCTL.split()


def _remedy() -> str:
    known = (locker for name, locker in _OWN_LOCKERS.items() if name in _desktop())
    return f"Name your locker, as in --command '{next(known, _OWN_LOCKERS['sway'])}'."


def _desktop() -> str:
    return (environment().get("XDG_CURRENT_DESKTOP") or _session("Desktop") or "").lower()


def _session(name: str) -> str | None:
    """A property of the session that `loginctl lock-session` acts on."""
    return _ask("loginctl", "show-session", "auto", "--property", name, "--value")


def _listens(words: list[str]) -> bool:
    """swayidle listens only if it has a `lock` event. Without a `timeout` its events are in a file."""
    return words[0] in _LISTENERS and not (
        words[0] == "swayidle" and "timeout" in words and "lock" not in words
    )


def _own_processes() -> list[list[str]]:
    """The program's name and the arguments of each."""
    found = []
    for path in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):  # it has ended
            # A locker keeps others from reading its memory, and then root owns its folder here.
            if re.search(
                rf"^Uid:\s+{os.getuid()}\s", (path / "status").read_text(errors="replace"), re.MULTILINE
            ):
                program, *arguments = (path / "cmdline").read_text(errors="replace").split("\0")
                found.append([Path(program).name, *arguments])
    return found


def _has_display(variables: dict[str, str]) -> bool:
    return any(variables.get(name) for name in _DISPLAYS)


def _systemds_variables() -> dict[str, str]:
    lines = (_ask("systemctl", "--user", "show-environment") or "").splitlines()
    pairs = (line.partition("=") for line in lines)
    return {name: value for name, _, value in pairs if name in _DESKTOP_VARIABLES}


def _ask(*command: str) -> str | None:
    """What it prints, or None if it is not installed or fails."""
    if shutil.which(command[0]):
        with suppress(OSError, subprocess.SubprocessError):
            done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=_ANSWER_S)
            return (done.stdout or done.stderr).strip()
    return None
