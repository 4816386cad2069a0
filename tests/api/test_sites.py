"""Two sites on one gateway."""

from concurrent.futures import ThreadPoolExecutor

import jwt
import pytest

from tests.rigs.gateway import Gateway, bearer


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with Gateway(tmp_path_factory.mktemp("sites")) as gateway:
        gateway.wiki, gateway.shop = gateway.token("site", site="wiki"), gateway.token("site")
        gateway.call("POST", "/v1/users", {"id": "alice", "external_id": "a@example.org"}, gateway.wiki)
        gateway.call("POST", "/v1/users", {"id": "bob", "external_id": "a@example.org"}, gateway.shop)
        gateway.pair("desk")
        gateway.pair("bobs-phone", "phone", "", user="bob")
        yield gateway


def refusal(gateway, token, method, path, body=None):
    response = gateway.http.request(method, path, json=body, headers=bearer(token))
    return response.status_code, response.json()["reason"]


def found(gateway, token, **query):
    return [user["id"] for user in gateway.call("GET", "/v1/users", token=token, **query)]


def test_a_site_finds_its_user_by_its_own_name_for_them(gateway):
    assert found(gateway, gateway.wiki, external_id="a@example.org") == ["alice"]
    assert found(gateway, gateway.shop) == ["bob"]
    assert refusal(gateway, gateway.wiki, "POST", "/v1/users", {"external_id": "a@example.org"})[0] == 409
    user = gateway.call("POST", "/v1/users", {"external_id": "c+1@example.org"}, gateway.wiki)["id"]
    gateway.call("PATCH", f"/v1/users/{user}", {"external_id": "Zoë"}, gateway.wiki)
    assert found(gateway, gateway.wiki, external_id="c+1@example.org") == []
    assert found(gateway, gateway.token("site", site="wiki"), external_id="Zoë") == [user]
    gateway.call("DELETE", f"/v1/users/{user}", token=gateway.wiki, everything=True)
    assert found(gateway, gateway.wiki) == ["alice"]


@pytest.mark.parametrize(
    ("method", "path", "body"),
    [
        ("GET", "/v1/users/bob", None),
        ("PATCH", "/v1/users/bob", {"name": "Mine"}),
        ("DELETE", "/v1/users/bob", None),
        ("DELETE", "/v1/users/bob/lockout", None),
        ("DELETE", "/v1/users/bob/learned", None),
        ("GET", "/v1/users/bob/enrollments", None),
        ("POST", "/v1/users/bob/enrollments", {"device": "desk"}),
        ("POST", "/v1/users/bob/assertions", {"nonce": "1", "audience": "wiki"}),
        ("POST", "/v1/join-codes", {"user": "bob"}),
        ("POST", "/v1/authentications", {"device": "desk", "user": "bob"}),
        ("POST", "/v1/users/alice/enrollments", {"device": "bobs-phone"}),
    ],
)
def test_what_is_another_sites_does_not_exist(gateway, method, path, body):
    assert refusal(gateway, gateway.wiki, method, path, body) == (404, "not_found")


def test_a_site_identifies_nobody_and_sees_no_other_sites_sensor(gateway):
    assert refusal(gateway, gateway.wiki, "POST", "/v1/authentications", {"device": "desk"})[0] == 403
    assert [each["id"] for each in gateway.call("GET", "/v1/ecg-sensors", token=gateway.wiki)] == ["desk"]


def test_only_an_admin_moves_a_user_to_a_site(gateway):
    assert refusal(gateway, gateway.shop, "POST", "/v1/users", {"id": "carol", "site": "wiki"})[0] == 403
    assert refusal(gateway, gateway.shop, "PATCH", "/v1/users/bob", {"site": "wiki"})[0] == 403
    gateway.call("POST", "/v1/users", {"id": "carol"})
    assert gateway.http.patch("/v1/users/carol", json={"site": "wikki"}).json()["reason"] == "unknown_site"
    gateway.call("PATCH", "/v1/users/carol", {"site": "wiki"})
    gateway.call("DELETE", "/v1/users/carol", token=gateway.wiki)


def test_a_site_and_a_phone_follow_what_the_other_started(gateway):
    code = gateway.call("POST", "/v1/join-codes", {"user": "alice"}, gateway.wiki)["code"]
    phone = gateway.call("POST", "/v1/join", token=code)["token"]
    started = gateway.call("POST", "/v1/users/alice/enrollments", {"device": "desk"}, gateway.wiki)
    assert [each["id"] for each in gateway.call("GET", "/v1/captures", token=phone)] == [started["id"]]
    assert gateway.call("GET", "/v1/captures", token=gateway.shop) == []
    assert gateway.result(started, phone)["state"] == "enrolled"
    heart = gateway.call("GET", "/v1/users/alice/enrollments", token=gateway.wiki)
    assert len(heart["entries"]) == 1 and heart["threshold"] is None

    login = gateway.authenticate("desk", "alice", phone, level="strict")
    claims = jwt.decode(login["assertion"], options={"verify_signature": False})
    assert (claims["acr"], claims["auth_time"]) == ("strict", int(login["session"]["started_at"]))
    followed = gateway.call("GET", f"/v1/captures/{login['id']}", token=gateway.wiki)
    assert (followed["state"], followed["assertion"]) == ("accepted", None) and "score" not in followed

    session = f"/v1/sessions/{claims['sid']}"
    assert refusal(gateway, gateway.shop, "GET", session)[0] == 404
    assert gateway.call("GET", session, token=gateway.wiki, wait=0.1)["active"]
    with ThreadPoolExecutor() as threads:
        waiting = threads.submit(gateway.call, "GET", session, token=gateway.wiki, wait=60)
        gateway.call("DELETE", session, token=phone)
        assert waiting.result(30)["reason"] == "logged_out"


def test_the_commands_make_a_site_and_hand_it_a_user(gateway):
    token = gateway.command("token", "--scope", "site", "--site", "forum").stdout.strip()
    gateway.call("POST", "/v1/users", {"id": "dave", "name": "Dave"})
    gateway.command("users", "--change", "dave", "--site", "forum", "--external-id", "d@example.org")
    assert found(gateway, token) == ["dave"]
    listed = gateway.command("users", "--external-id", "d@example.org").stdout
    assert "Dave" in listed and "forum" in listed and "alice" not in listed
