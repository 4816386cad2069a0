import json

import pytest

from tests.rigs.gateway import Gateway


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with Gateway(tmp_path_factory.mktemp("pair"), GATEWAY_ID="hall") as gateway:
        yield gateway


def users(gateway):
    return [user["id"] for user in gateway.call("GET", "/v1/users")]


def test_a_mistyped_name_offers_the_nearest_and_leaves_nothing_behind(gateway):
    for mistake, offer in (
        (("--driver", "Polar H10"), "Did you mean 'polar-h10'?"),
        (("--driver", "simulator", "--gateway", "hal"), "Did you mean 'hall'?"),
    ):
        refused = gateway.command("pair", "ecg", "--user", "bob", *mistake)
        assert refused.returncode == 1 and offer in refused.stderr, refused.stderr
    assert "bob" not in users(gateway)


def test_the_user_is_made_if_needed(gateway):
    paired = gateway.command("pair", "--driver", "push", "--user", "alice", "--json")
    assert json.loads(paired.stdout)["user"] == "alice" and "alice" in users(gateway)


def test_any_name_survives_an_output_in_cp1252(gateway):
    name = "\uc2ec\uc804\ub3c4 \U0001f493"
    gateway.pair("named", "push", "", name=name)
    table = gateway.command("devices", PYTHONIOENCODING="cp1252:strict")
    assert table.returncode == 0 and "named" in table.stdout, table.stderr
    lines = gateway.command("devices", "--json", PYTHONIOENCODING="cp1252").stdout
    assert lines.isascii() and name in [json.loads(line)["name"] for line in lines.splitlines()]
