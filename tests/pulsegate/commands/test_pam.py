"""Through the real pam_exec, in a PAM folder of the test's own."""

import json
import os
import re
import subprocess
import time
from pathlib import Path

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from typer.testing import CliRunner

from gateway.store.private_files import write_private
from pulsegate.commands.pam import (
    Config,
    _print_lines,
    _warn_of_sudo,
    app,
    read_config,
    user_to_check,
    verify,
)
from pulsegate.errors import CommandError
from tests.rigs import cli
from tests.rigs.gateway import Gateway, eventually, free_port
from tests.rigs.needs import program

KEY = Ed25519PrivateKey.from_private_bytes(bytes(32))
KEYS = {"keys": [{**json.loads(jwt.algorithms.OKPAlgorithm.to_jwk(KEY.public_key())), "kid": "k"}]}
CONFIG = Config("http://127.0.0.1:1", "token", "desk", {"al": "alice"}, ["sudo"], KEYS)


def test_sudo_needs_the_password_and_then_the_ecg(tmp_path):
    pamtester, config, folder = program("pamtester", "pamtester"), tmp_path / "pam.json", tmp_path / "pam.d"
    modules = next(Path("/usr/lib").glob("*/pam_wrapper"), None) or pytest.skip("needs libpam-wrapper")
    (tmp_path / "passwords").write_text("daemon:secret:sudo\nroot:secret:sudo\n")

    def attempt(account="daemon", password="secret", *flags):
        wrapper = {
            "LD_PRELOAD": "libpam_wrapper.so",
            "PAM_WRAPPER": "1",
            "PAM_WRAPPER_SERVICE_DIR": str(folder),
        }
        command = [pamtester, *flags, "sudo", account, "authenticate"]
        result = subprocess.run(command, input=f"{password}\n", env=wrapper, capture_output=True, text=True)
        return result.returncode == 0, result.stdout + result.stderr

    def change_config(**fields):
        config.write_text(json.dumps({**json.loads(config.read_text()), **fields}))

    with Gateway(tmp_path) as gateway:
        gateway.pair("desk", person="alice")
        enrolling = gateway.start_enrolling("alice", "desk")
        gateway.call("POST", "/v1/users", {"id": "bob"})
        setup = "pam", "--config", config, "--setup", "desk", "--user"
        assert "pulsegate enroll bob" in gateway.command(*setup, "bob").stderr
        assert "single services" in gateway.command(*setup, "alice", "--service", "common-auth").stderr
        assert gateway.result(enrolling)["state"] == "enrolled"
        unwritable = gateway.log_file / "pam.json"
        assert "Cannot write" in gateway.command(*setup, "alice", "--config", unwritable).stderr
        assert gateway.call("GET", "/v1/tokens") == []
        lines = [
            line
            for line in gateway.command(*setup, "daemon=alice").stdout.splitlines()
            if line[:5] == "auth "
        ]
        folder.mkdir()
        password = f"auth requisite {modules}/pam_matrix.so passdb={tmp_path}/passwords"
        stack = "\n".join([password, *lines, ""])
        # The lines run the installed package. Here they are to run the tree under test.
        python = f"/usr/bin/env PYTHONPATH={cli.ROOT} {cli.COMMAND[0]}"
        (folder / "sudo").write_text(stack.replace(f"{cli.COMMAND[0]} -I", python))

        passed, said = attempt()
        assert not passed and "Hold the ECG sensor 'desk'" in said and "'simulated' is not accepted" in said
        change_config(sources=["simulated"])
        passed, said = attempt()
        assert passed and "Hold" not in said  # the session of the first try is still alive
        for _ in range(2):
            keys = gateway.call("POST", "/v1/keys", {"keep_old_s": 0})
        assert attempt()[0] and read_config(config).keys == keys
        assert not attempt(password="wrong")[0]
        assert "another machine" in attempt("daemon", "secret", "-I", "rhost=laptop")[1]

        gateway.change("desk", state="lead_off")
        eventually(lambda: not gateway.call("GET", "/v1/sessions"))
        change_config(deadline_s=2)
        passed, said = attempt()
        assert not passed and "no result within 2 s" in said
        gateway.change("desk", state="worn", person="stranger")
        change_config(deadline_s=45)
        passed, said = attempt()
        assert not passed and "Not accepted (no_match)" in said
    passed, said = attempt()
    assert not passed and "Cannot reach the gateway" in said
    assert attempt("root")[0]  # the way back in


# As Debian and Red Hat ship them, with pam_matrix in the place of pam_unix.
SERVICES = {
    "common-auth": "auth [success=1 default=ignore] {password}\nauth requisite pam_deny.so\n"
    "auth required pam_permit.so\n",
    "login": "# The lines follow the password.\n@include common-auth\n{ours}\nauth optional pam_permit.so\n",
    "sudo": "auth substack common-auth\n{ours}\n",
    "sudo-i": "auth       include      sudo\n",
    **dict.fromkeys(("swaylock", "i3lock", "hyprlock", "greetd"), "auth include login\n"),
    "other": "auth required pam_deny.so\n",
}
RELEASED_LINES = (
    "auth [success=1 default=ignore] pam_succeed_if.so quiet user notin daemon\n"
    "auth required pam_exec.so seteuid stdout quiet {python} -I -m pulsegate pam --config {config}"
)


def write_services(folder, ours, password="pam_unix.so", **others):
    folder.mkdir(exist_ok=True)
    for name, text in {**SERVICES, **others}.items():
        # libpam may look for a bare name among this machine's own files, even under the wrapper.
        text = re.sub(r"(include|substack) +", rf"\g<0>{folder}/", text)
        (folder / name).write_text(text.format(password=password, ours=ours))


@pytest.mark.parametrize("pasted", ["now", "from the release"])
def test_screen_lockers_take_the_password_and_the_ways_to_root_need_the_ecg(tmp_path, capsys, pasted):
    pamtester, config, folder = program("pamtester", "pamtester"), tmp_path / "pam.json", tmp_path / "pam.d"
    modules = next(Path("/usr/lib").glob("*/pam_wrapper"), None) or pytest.skip("needs libpam-wrapper")
    url = f"http://127.0.0.1:{free_port()}"
    settings = {"url": url, "token": "t", "device": "desk", "users": {"daemon": "alice"}, "keys": KEYS}
    write_private(config, json.dumps({**settings, "services": ["sudo", "login"]}))
    (tmp_path / "passwords").write_text("daemon:secret:any\n")
    _print_lines({"daemon": "alice"}, ["sudo", "login"], config)
    lines = "\n".join(line for line in capsys.readouterr().out.splitlines() if line[:5] == "auth ")
    if pasted != "now":
        lines = RELEASED_LINES.format(python=cli.COMMAND[0], config=config)
    python = f"/usr/bin/env PYTHONPATH={cli.ROOT} {cli.COMMAND[0]}"
    lines = lines.replace(f"{cli.COMMAND[0]} -I", python) + f" --pam-dir {folder}"
    password = f"{modules}/pam_matrix.so passdb={tmp_path}/passwords"
    write_services(folder, lines, password)

    def attempt(service, typed="secret"):
        env = {"LD_PRELOAD": "libpam_wrapper.so", "PAM_WRAPPER": "1", "PAM_WRAPPER_SERVICE_DIR": str(folder)}
        command = [pamtester, service, "daemon", "authenticate"]
        result = subprocess.run(command, input=f"{typed}\n", env=env, capture_output=True, text=True)
        return "passed" if result.returncode == 0 else result.stdout + result.stderr

    for locker in ("swaylock", "i3lock", "hyprlock"):
        assert attempt(locker) == "passed" != attempt(locker, "wrong")
    for service in ("login", "sudo", "sudo-i"):
        assert "Cannot reach the gateway" in attempt(service)
    write_services(
        folder,
        lines.replace("auth required", "auth sufficient"),
        password,
        login="{ours}\n@include common-auth\n",
    )
    assert attempt("swaylock", "wrong") != "passed"


@pytest.mark.parametrize(
    ("service", "change", "files", "passes"),
    [
        ("swaylock", ("", ""), {}, True),
        ("new-locker", ("", ""), {"new-locker": "@include login"}, True),
        ("new-locker", ("", ""), {}, False),
        ("login", ("", ""), {}, False),
        ("sudo-i", ("seteuid", ""), {}, False),
        ("swaylock", ("", ""), {"swaylock": "@include common-auth\n{ours}"}, False),
        ("swaylock", ("", ""), {"login": "{ours}"}, False),
        ("swaylock", ("auth required", "AUTH \\\n Sufficient"), {}, False),
        ("swaylock", ("auth required", "auth [success=2 default=ignore]"), {}, False),
    ],
)
def test_without_privilege_it_stands_aside_only_where_the_password_still_decides(
    tmp_path, monkeypatch, service, change, files, passes
):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    lines = RELEASED_LINES.format(python="python", config="pam.json")
    write_services(tmp_path, lines.replace(*change), **files)
    (config := tmp_path / "pam.json").touch()
    monkeypatch.setattr(os, "access", lambda path, *_, **__: Path(path) != config)
    arguments = ["--config", str(config), "--pam-dir", str(tmp_path)]
    result = CliRunner().invoke(app, arguments, env={"PAM_SERVICE": service, "PAM_USER": "daemon"})
    assert result.exit_code == (0 if passes else 1), result.output


def test_set_up_says_when_sudo_will_not_ask(tmp_path, monkeypatch, capsys):
    rules = 'case "$*" in *pi) echo "    (ALL) NOPASSWD: ALL";; *) echo "    (ALL : ALL) ALL";; esac'
    (tmp_path / "sudo").write_text(f"#!/bin/sh\n{rules}\n")
    (tmp_path / "sudo").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    _warn_of_sudo({"pi": "alice", "bo": "bob"})
    said = capsys.readouterr()
    assert "timestamp_timeout=0" in said.out and "'pi'" in said.err and "'bo'" not in said.err


def check(key=KEY, kid="k", algorithm="EdDSA", **changes):
    claims = {"iss": "pulsegate", "sub": "alice", "aud": "pam:sudo", "nonce": "n", "source": "sensor"}
    claims = {name: value for name, value in {**claims, "exp": time.time() + 60, **changes}.items() if value}
    verify(jwt.encode(claims, key, algorithm, {"kid": kid}), CONFIG, "alice", "n", "pam:sudo")


@pytest.mark.parametrize(
    "fault",
    [
        *({name: value} for name in ("nonce", "aud", "sub", "source", "kid") for value in ("other", "")),
        {"exp": 1},
        {"key": Ed25519PrivateKey.from_private_bytes(32 * b"x")},
        {"key": None, "algorithm": "none"},
    ],
)
def test_only_an_assertion_for_this_request_passes(fault):
    check()
    with pytest.raises(CommandError):
        check(**fault)


def test_it_refuses_uses_that_it_was_not_set_up_for(tmp_path):
    asked = {"PAM_USER": "al", "PAM_SERVICE": "sudo"}
    assert user_to_check(CONFIG, asked, tmp_path) == "alice"
    for change, cause in (
        ({"PAM_SERVICE": "vsftpd"}, "not for 'vsftpd'"),
        ({"PAM_USER": "bo"}, "account 'bo'"),
    ):
        with pytest.raises(CommandError, match=cause):
            user_to_check(CONFIG, {**asked, **change}, tmp_path)
    (tmp_path / "sudo").write_text("auth sufficient pam_exec.so /usr/bin/pulsegate pam\n")
    with pytest.raises(CommandError, match="must not replace the password"):
        user_to_check(CONFIG, asked, tmp_path)


def test_a_token_that_others_can_read_is_refused(tmp_path):
    (path := tmp_path / "pam.json").write_text("{}")
    path.chmod(0o640)
    with pytest.raises(CommandError, match="chmod 600"):
        read_config(path)
