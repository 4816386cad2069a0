"""The audit log, the signing keys and the allowed origins of one gateway."""

import json
import sqlite3
from contextlib import closing

import httpx
import jwt
import pytest

from pulsegate.commands.pam import follow_successions
from pulsegate.errors import CommandError
from pulsegate.server.settings import load_settings
from tests.rigs.gateway import Gateway, bearer
from tests.rigs.receivers import http_receiver


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    settings = {"CORS_ORIGINS": "https://Wiki.example.org:443/", "LOG_LEVEL": "debug"}
    with Gateway(tmp_path_factory.mktemp("audit"), **settings) as gateway:
        yield gateway


def entries(gateway, *fields, **query):
    found = gateway.call("GET", "/v1/audit", **query)["entries"]
    return [tuple(entry[field] for field in fields) for entry in reversed(found)]


def test_it_says_which_token_did_what_and_holds_no_secret(gateway):
    made = gateway.call("POST", "/v1/tokens", {"scope": "admin", "name": "Dr Jones"})
    token = made["token"]
    gateway.call("POST", "/v1/users", {"id": "bob"}, token)
    gateway.call("POST", "/v1/devices", {"id": "wrist", "driver": "push"}, token)
    gateway.call("PATCH", "/v1/devices/wrist", {"user": "bob"}, token)
    gateway.call("GET", "/v1/users", token=token)
    gateway.call("POST", "/v1/devices/wrist/samples", {"signal": "bpm", "values": [61]}, token)
    gateway.http.get("/v1/timeline.csv?device=wrist", headers=bearer(token))
    gateway.http.get("/v1/users/bob/export", headers=bearer(token))
    code = gateway.call("POST", "/v1/join-codes", {"user": "bob"}, token)["code"]
    gateway.pair("desk")
    gateway.http.post("/v1/authentications", json={"device": "desk", "user": "bob"}, headers=bearer(token))
    capture = gateway.start_enrolling("bob", "desk", token)
    gateway.call("DELETE", f"/v1/tokens/{made['id']}", token=token)
    found = gateway.http.get("/v1/audit", params={"token": made["id"]}).json()["entries"][::-1]
    assert [(each["action"], each["status"], each["user"], each["device"]) for each in found] == [
        ("create_user", 201, "bob", None),
        ("pair_device", 201, None, "wrist"),
        ("change_device", 200, "bob", "wrist"),
        ("export_timeline", 200, None, "wrist"),
        ("export_user", 200, "bob", None),
        ("create_join_code", 201, "bob", None),
        ("authenticate", 409, "bob", "desk"),
        ("enroll", 202, "bob", "desk"),
        ("revoke_token", 204, None, None),
    ]
    assert (found[2]["details"], found[-2]["target"]) == ({"fields": ["user"]}, capture["id"])
    assert (made["id"], {"scope": "admin"}) in entries(gateway, "target", "details", action="create_token")
    whole = gateway.http.get("/v1/audit").text
    assert not any(secret in whole for secret in (token, code, "Jones"))
    printed = gateway.command("audit", "--by", made["id"], "--limit", "2", "--json")
    assert [json.loads(line) for line in printed.stdout.splitlines()] == found[:-3:-1]
    assert "older entries" in printed.stderr


def test_no_code_or_secret_url_reaches_it_or_the_log(gateway):
    gateway.call("POST", "/v1/users", {"id": "carol"})
    gateway.pair("band", "push", "", user="carol")
    join = gateway.call("POST", "/v1/join-codes", {"user": "carol"})["code"]
    phone = gateway.call("POST", "/v1/join", token=join)["token"]
    codes = gateway.call("POST", "/v1/users/carol/recovery-codes")["codes"]
    for wanted in (204, 403):
        body = {"recovery_code": codes[0]}
        answer = gateway.http.post("/v1/users/carol/unlock", json=body, headers=bearer(phone))
        assert answer.status_code == wanted
    device = gateway.token("device", device="band")
    for token, values, wanted in (
        (device, [60], 200),
        (device, "?", 422),
        (phone, [60], 403),
        (join, [], 401),
    ):
        answer = gateway.http.post(f"/v1/in/{token}", json={"signal": "bpm", "values": values})
        assert answer.status_code == wanted and token not in answer.text
    secrets = [join, phone, device, "hush", *codes]
    with http_receiver() as http:
        http.statuses["/hush"] = 500
        for kind, scheme, more in (("webhooks", "http", {"types": ["auth"]}), ("notifications", "json", {})):
            hook = gateway.call(
                "POST", f"/v1/{kind}", {"url": f"{scheme}://me:hush@{http.address}/hush", **more}
            )
            assert not gateway.call("POST", f"/v1/{kind}/{hook['id']}/test")["delivered"]
            gateway.call("DELETE", f"/v1/{kind}/{hook['id']}")
            secrets += [hook["secret"]] if more else []
    written = gateway.http.get("/v1/audit").text + gateway.http.get("/metrics").text + gateway.log
    assert "test_notification" in written and [secret for secret in secrets if secret in written] == []


@pytest.mark.parametrize("everything", [False, True])
def test_it_keeps_no_name_of_an_erased_person(gateway, everything):
    gateway.call("POST", "/v1/users", {"id": "zelda", "name": "Zelda", "external_id": "zelda@example.org"})
    gateway.call("POST", "/v1/join", {"name": "Zelda's"}, gateway.token("join", user="zelda"))
    gateway.pair("zeldas-watch", "push", "", user="zelda")
    gateway.call("DELETE", "/v1/devices/zeldas-watch")
    gateway.call("PATCH", "/v1/devices/phone-zelda", {"name": "Zelda's phone"})
    gateway.call("DELETE", "/v1/users/zelda", everything=everything)
    assert gateway.http.delete("/v1/users/zelda", headers=bearer(gateway.token("read"))).status_code == 403
    assert entries(gateway, "status", "user", action="delete_user")[-2:] == [(204, "(erased)"), (403, None)]
    with closing(sqlite3.connect(gateway.data_dir / "pulsegate.db")) as db:
        assert "zelda" not in str(db.execute("SELECT * FROM audit").fetchall()).lower()


def test_old_keys_stay_listed_for_a_while_and_a_pinned_one_leads_to_the_newest(gateway):
    def public():
        return httpx.get(f"{gateway.url}/.well-known/jwks.json", trust_env=False).json()

    pinned = public()
    second, first = gateway.call("POST", "/v1/keys")["keys"]
    assert pinned == {"keys": [first]} and public() == {"keys": [second, first]}
    newest = json.loads(gateway.command("keys", "--rotate", "--keep-old", "0", "--json").stdout)
    assert public() == newest and len(newest["keys"]) == 1 and newest["keys"] != [second]
    successions = gateway.call("GET", "/v1/keys/successions")
    assert follow_successions(pinned, successions) == newest
    unsigned = jwt.encode({"next": second}, None, "none", {"kid": first["kid"]})
    assert follow_successions(pinned, [successions[1], unsigned, "x", 1]) == pinned


def test_only_the_named_origins_may_call_from_a_browser(gateway):
    def allowed(origin):
        headers = {"Origin": origin, "Access-Control-Request-Method": "DELETE"}
        headers["Access-Control-Request-Headers"] = "authorization,content-type"
        answers = (
            httpx.options(f"{gateway.url}/v1/sessions/1", headers=headers, trust_env=False),
            gateway.http.get("/v1/me", headers={"Origin": origin, **bearer("wrong")}),
        )
        return [(each.status_code, each.headers.get("access-control-allow-origin")) for each in answers]

    wiki = "https://wiki.example.org"
    assert allowed(wiki) == [(200, wiki), (401, wiki)]
    assert allowed("https://shop.example.org") == [(400, None), (401, None)]
    assert load_settings().cors_origins == []
    for wrong in ("*", "wiki.example.org", f"{wiki}/login"):
        with pytest.raises(CommandError, match="is no origin"):
            load_settings(cors_origins=wrong)
