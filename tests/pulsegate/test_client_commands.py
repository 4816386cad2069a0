"""The commands that talk to a gateway, with no flags, as on its own machine."""

import signal
import subprocess

import pytest

from gateway.sensors.simulation.ecg import EcgGenerator
from tests.rigs import cli
from tests.rigs.cli import json_lines
from tests.rigs.gateway import Gateway
from tests.rigs.serial_board import SerialBoard


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with Gateway(tmp_path_factory.mktemp("commands")) as gateway:
        yield gateway


def test_pairing_finds_the_format_and_shows_heartbeats(gateway, tmp_path):
    assert "Nothing is paired" in gateway.command("devices").stdout
    with SerialBoard(tmp_path / "tty", baud=57600) as board:
        board.play(EcgGenerator("alice", seed=1).read(250 * 60))
        paired = gateway.command("pair", board.path, "--name", "[red]Desk\x1b[2J")
        assert "Paired 'ad8232'" in paired.stdout and "It works" in paired.stdout, paired.stderr
        assert gateway.device("ad8232")["options"]["baud"] == 57600
        table = gateway.command("devices").stdout
        assert "streaming" in table and "[red]Desk" in table and "\x1b" not in table
    gateway.wait_for_state("ad8232", "offline")
    doctor = gateway.command("doctor")
    assert doctor.returncode == 1 and "Device ad8232: Offline" in doctor.stdout
    assert json_lines(gateway.command("devices", "--remove", "ad8232", "--json")) == []


def test_enrolling_logging_in_and_watching(gateway):
    assert "No ECG sensor" in gateway.command("enroll", "alice").stderr
    (device,) = json_lines(
        gateway.command("pair", "ecg", "--driver", "simulator", "-o", "person=alice", "--json")
    )
    assert "Enrolled alice" in gateway.command("enroll", "alice").stdout
    verify = gateway.call("POST", "/v1/tokens", {"scope": "verify"})
    (capture,) = json_lines(gateway.command("auth", "--json", "--token", verify["token"]))
    (status,) = json_lines(gateway.command("status", "--json"))
    assert [each["user"] for each in status["sessions"]] == ["alice"] and len(status["devices"]) == 1
    gateway.call("DELETE", f"/v1/tokens/{verify['id']}")
    assert (capture["state"], capture["user"]) == ("accepted", "alice")

    gateway.change(device["id"], person="stranger")
    refused = gateway.command("auth", "alice")
    assert refused.returncode == 1 and "Rejected" in refused.stdout

    command = [*cli.COMMAND, "watch", "--type", "beat"]
    with subprocess.Popen(
        command, env=cli.environment(**gateway.home), stdout=subprocess.PIPE, text=True
    ) as watch:
        assert "beat" in watch.stdout.readline()
        watch.send_signal(signal.SIGINT)
        assert watch.wait(60) == 0


def test_tokens_are_made_listed_and_revoked(gateway):
    secret = gateway.command("token", "--scope", "read", "--name", "study").stdout.strip()
    remote = ["--url", gateway.url, "--token", secret]
    assert cli.run("devices", *remote).returncode == 0
    assert "scope admin" in cli.run("scan", *remote).stderr
    (listed,) = json_lines(gateway.command("token", "--json"))
    assert gateway.command("token", "--revoke", listed["id"]).returncode == 0
    assert "revoked" in cli.run("devices", *remote).stderr

    gateway.call("POST", "/v1/users", {"id": "bob"})
    assert f"{gateway.url}/#join=" in gateway.command("token", "--scope", "join", "--user", "bob").stdout


def test_without_a_gateway_each_says_what_to_do(tmp_path):
    nowhere = {"XDG_STATE_HOME": tmp_path, "XDG_DATA_HOME": tmp_path}
    for command in ("scan", "watch", "doctor"):
        result = cli.run(command, **nowhere)
        assert result.returncode == 1 and "pulsegate serve" in result.stderr + result.stdout
        assert "Traceback" not in result.stderr


def test_users_are_added_unlocked_and_removed(gateway):
    assert "Carol Ng" in gateway.command("users", "--add", "carol", "--name", "Carol Ng").stdout
    assert "Did you mean 'carol'?" in gateway.command("users", "--unlock", "carl").stderr
    left = json_lines(gateway.command("users", "--unlock", "carol", "--remove", "carol", "--json"))
    assert "carol" not in [user["id"] for user in left]


def test_a_failed_enrollment_leaves_no_new_user(gateway):
    gateway.pair("wrist", address="ppg")
    assert "gives no ECG" in gateway.command("enroll", "dave", "--device", "wrist").stderr
    assert gateway.http.get("/v1/users/dave").status_code == 404


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [(("watch", "--type", "hr"), "Did you mean 'heart_rate'?"), (("enroll", "Zoë Ng"), "Use 'zoe-ng'.")],
)
def test_a_mistyped_name_is_an_error_that_offers_the_right_one(arguments, advice):
    result = cli.run(*arguments)
    assert result.returncode == 1 and advice in result.stderr


def test_help_is_plain_and_the_shell_can_complete():
    text = cli.run("serve", "-h", COLUMNS=200).stdout
    assert "Default: 8750." in text and "<bool>" not in text and "[default: (" not in text
    words = {"COMP_WORDS": "pulsegate watch --type he", "COMP_CWORD": 3}
    assert cli.run(_PULSEGATE_COMPLETE="complete_bash", **words).stdout.split() == ["heart_rate"]
