"""Bad requests, limits, and the routes that need no capture."""

import base64
import json
import subprocess
import sys
import time

import numpy as np
import pytest

from api.bodies import MAX_BODY_BYTES
from gateway.access.rate_limit import RateLimit
from gateway.common.errors import TooSoonError
from gateway.sensors.simulation.ppg import PpgGenerator
from tests.rigs.gateway import ADMIN, Gateway, bearer, eventually, websocket_inbox


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with Gateway(tmp_path_factory.mktemp("requests"), "--blood-pressure") as gateway:
        gateway.call("POST", "/v1/users", {"id": "alice"})
        gateway.pair("watch", address="ppg", person="alice")
        gateway.pair("port", "ad8232", tmp_path_factory.mktemp("dev") / "tty")
        yield gateway


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "cause"),
    [
        ("POST", "/v1/users", {"id": "Alice"}, 422, "lower-case"),
        ("POST", "/v1/users", {"id": "a/#"}, 422, "lower-case"),
        ("POST", "/v1/users", {"id": "bob\n"}, 422, "lower-case"),
        ("POST", "/v1/users", {"id": "b" * 65}, 422, "at most 64"),
        ("POST", "/v1/users", {"id": "bob", "nmae": "Bob"}, 422, "nmae"),
        ("POST", "/v1/users", {"id": "alice"}, 409, "already"),
        ("POST", "/v1/devices", {"id": "watch", "driver": "simulator"}, 409, "already"),
        ("POST", "/v1/devices", {"id": "x", "driver": "toaster"}, 422, "ad8232"),
        ("POST", "/v1/devices", {"id": "x", "driver": "simulator", "persn": "a"}, 422, "persn"),
        (
            "POST",
            "/v1/devices",
            {"id": "x", "driver": "replay", "address": "/nowhere.csv"},
            422,
            "nowhere.csv",
        ),
        ("POST", "/v1/devices", {"id": "x", "driver": "phone", "user": "nobody"}, 404, "nobody"),
        ("PATCH", "/v1/devices/watch", {"state": "flying"}, 422, "worn, desk"),
        ("POST", "/v1/users/alice/enrollments", {"device": "watch"}, 422, "no ECG"),
        ("POST", "/v1/users/alice/enrollments", {"device": "nothing"}, 404, "nothing"),
        ("POST", "/v1/authentications", {"device": "port", "user": "nobody"}, 404, "nobody"),
        ("POST", "/v1/authentications", {"device": "port", "user": "alice"}, 409, "not enrolled"),
        ("POST", "/v1/authentications", {"device": "port", "usr": "alice"}, 422, "usr"),
        ("POST", "/v1/tokens", {"scope": "phone"}, 422, "needs a user"),
        ("POST", "/v1/tokens", {"scope": "root"}, 422, "scope"),
        (
            "POST",
            "/v1/users/alice/calibrations",
            {"device": "watch", "systolic": 80, "diastolic": 120},
            422,
            "cuff",
        ),
        ("GET", "/v1/captures/x?wait=61", None, 422, "60"),
        ("GET", "/v1/study?since=1e12", None, 422, "since: It must be at most 100000000000."),
        ("POST", "/v1/users", {"id": "bob", "name": ""}, 422, "name: It must not be empty."),
        ("GET", "/v1/nothing", None, 404, "Not Found"),
        ("PUT", "/v1/users", None, 405, "Not Allowed"),
    ],
)
def test_a_bad_request_names_its_cause(gateway, method, path, body, status, cause):
    response = gateway.http.request(method, path, json=body)
    assert response.headers["content-type"] == "application/problem+json"
    assert response.status_code == response.json()["status"] == status
    assert cause in response.json()["detail"]


@pytest.mark.parametrize("value", ['"\\ud800"', "NaN"])
def test_an_option_that_could_not_be_shown_again_is_not_stored(gateway, value):
    body = f'{{"id": "odd", "driver": "simulator", "person": {value}}}'
    assert gateway.http.post("/v1/devices", content=body).status_code == 422
    assert "odd" not in [device["id"] for device in gateway.call("GET", "/v1/devices")]


def test_a_port_is_paired_once(gateway):
    twin = {"id": "twin", "driver": "ad8232", "address": gateway.device("port")["address"]}
    assert gateway.http.post("/v1/devices", json=twin).json()["reason"] == "address_in_use"


def test_a_body_is_json_however_it_is_labelled(gateway):
    form = {"Content-Type": "application/x-www-form-urlencoded"}  # what `curl -d` says
    assert gateway.http.post("/v1/users", content='{"id": "curl"}', headers=form).status_code == 201
    assert (
        "not valid JSON" in gateway.http.post("/v1/users", content="{id: 1}", headers=form).json()["detail"]
    )


def test_a_large_body_is_refused_with_or_without_its_length(gateway):
    large = b" " * (MAX_BODY_BYTES + 1)
    for content in (large, iter([large[:1000], large[1000:]])):
        response = gateway.http.post(
            "/v1/users", content=content, headers={"Content-Type": "application/json"}
        )
        assert (response.status_code, response.json()["status"]) == (413, 413)


def test_the_rate_limit_counts_each_key_and_recovers():
    limit = RateLimit(per_s=10)
    for _ in range(40):
        limit.spend("one", 0)
    with pytest.raises(TooSoonError) as refusal:
        limit.spend("one", 0)
    limit.spend("other", 0)
    limit.spend("one", refusal.value.retry_after_s)


def test_the_rate_limit_is_applied(tmp_path):
    with Gateway(tmp_path, REQUESTS_PER_S="1") as slow:
        for headers in (bearer(ADMIN), bearer("wrong")):
            answers = (slow.http.get("/v1/me", headers=headers) for _ in range(200))
            assert (
                next(answer for answer in answers if answer.status_code == 429).headers["Retry-After"] == "1"
            )


def test_a_name_stays_text(gateway):
    name = "<img onerror=x> '); DROP TABLE users; -- =1+1 é\u202e\n"
    gateway.call("POST", "/v1/users", {"id": "odd", "name": name})
    assert gateway.call("GET", "/v1/users/odd")["name"] == name


def test_a_browser_sends_its_token_as_a_subprotocol_and_loses_it_on_revocation(gateway):
    issued = gateway.call("POST", "/v1/tokens", {"scope": "read"})
    offer = "pulsegate.bearer." + base64.urlsafe_b64encode(issued["token"].encode()).decode().rstrip("=")
    with gateway.socket(None, "type=status", subprotocols=["pulsegate", offer]) as socket:
        assert (socket.subprotocol, json.loads(socket.recv(60))["type"]) == ("pulsegate", "status")
    with websocket_inbox(gateway, issued["token"]) as inbox:
        gateway.call("DELETE", f"/v1/tokens/{issued['id']}")
        assert eventually(lambda: inbox.close_code) == 1008
    assert gateway.http.get("/v1/devices", headers=bearer(issued["token"])).status_code == 401


def test_a_watch_pushes_batches_that_come_twice_and_out_of_order(gateway):
    gateway.pair("galaxy", "galaxy-watch", "")
    token, start = gateway.token("device", device="galaxy"), time.time() - 48
    ppg = np.concatenate(
        [PpgGenerator("alice", placement=place, seed=1).read(600)[0] for place in ("worn", "desk")]
    )

    def push(number, device="galaxy"):
        points = np.arange(300 * number, 300 * (number + 1))
        batch = {"t_ms": (1000 * start + 40 * points).tolist(), "values": ppg[points].tolist(), "battery": 81}
        return gateway.http.post(f"/v1/devices/{device}/samples", json=batch, headers=bearer(token))

    assert push(0, "watch").status_code == 403
    with websocket_inbox(gateway, query="device=galaxy") as inbox:
        eventually(lambda: "pulsegate_owned_devices 3.0" in gateway.http.get("/metrics").text)
        assert [push(number).json()["accepted"] for number in (0, 0, 2, 1, 3)] == [300, 0, 300, 300, 300]
        inbox.wait("wear", state="non-wear")
        assert [event["state"] for event in inbox.all("wear")][:3] == ["wear", "wear", "non-wear"]
        assert not inbox.all("gap")
    assert gateway.device("galaxy")["status"]["battery"] == 81


def test_history_is_paged_and_filtered(gateway):
    for device in ("one", "two", "three"):
        gateway.pair(device)
        eventually(lambda device=device: gateway.call("GET", "/v1/events", device=device)["events"])

    def read_while_nothing_is_added():
        whole = gateway.call("GET", "/v1/events", type="wear")
        latest = max(event["t"] for event in whole["events"])  # the order is that of storing, not of `t`
        first = gateway.call("GET", "/v1/events", limit=2, until=latest + 0.001)
        rest = gateway.call("GET", "/v1/events", before=first["next"])
        return gateway.call("GET", "/v1/events", type="wear") == whole and (whole, first, rest)

    whole, first, rest = eventually(read_while_nothing_is_added)
    assert (first["events"] + rest["events"], rest["next"]) == (whole["events"], None)
    assert gateway.call("GET", "/v1/events", type="auth") == {"events": [], "next": None}
    for device in ("one", "two", "three"):
        gateway.call("DELETE", f"/v1/devices/{device}")


def test_blood_pressure_follows_a_cuff_reading(gateway):
    with websocket_inbox(gateway, query="device=watch") as inbox:
        reading = {"device": "watch", "systolic": 121, "diastolic": 79}
        calibration = gateway.call("POST", "/v1/users/alice/calibrations", reading)
        estimate = inbox.wait("blood_pressure", reason=None)
    assert estimate["t"] > calibration["created_at"] and "not for medical use" in estimate["notice"]
    assert estimate["systolic_interval"][0] < 121 < estimate["systolic_interval"][1]
    assert estimate["user"] == "alice"
    assert gateway.call("GET", "/v1/blood-pressure")["calibrations"] == [calibration]
    assert gateway.call("GET", "/v1/blood-pressure", token=gateway.token("read"))["calibrations"] == []
    gateway.call("DELETE", "/v1/devices/watch/calibration")
    assert gateway.call("GET", "/v1/blood-pressure")["calibrations"] == []


def test_every_body_has_an_example(gateway):
    document = gateway.http.get("/openapi.json").json()
    schemas = document["components"]["schemas"]
    assert [name for name, schema in schemas.items() if "examples" not in schema] == ["Candidate"]


def test_no_request_makes_a_server_error(tmp_path):
    """Discovery is left out: it opens whatever address it is given."""
    with Gateway(tmp_path) as target:
        target.call("POST", "/v1/users", {"id": "alice"})
        target.pair("wrist", "galaxy-watch", "")  # no ECG, so no capture can start, and none is waited for
        options = ["--checks", "not_a_server_error,content_type_conformance,response_schema_conformance"]
        options += [
            "--max-examples",
            "12",
            "--seed",
            "1",
            "--phases",
            "coverage,fuzzing",
            "--generation-database",
            "none",
        ]
        options += ["--exclude-path-regex", "^/v1/discovery", "--exclude-operation-id", "pair_device"]
        for sends_to_a_made_up_host in ("add_webhook", "add_notification"):
            options += ["--exclude-operation-id", sends_to_a_made_up_host]
        command = [sys.executable, "-m", "schemathesis.cli", "run", f"{target.url}/openapi.json", *options]
        command += ["--header", f"Authorization: Bearer {ADMIN}", "--suppress-health-check", "all"]
        command += ["--request-timeout", "60"]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=280)
        assert result.returncode == 0 and "generated" in result.stdout, result.stdout + result.stderr
