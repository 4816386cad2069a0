"""Every route against every scope."""

import pytest
from websockets.exceptions import InvalidStatus

from tests.rigs.gateway import ADMIN, Gateway, bearer, eventually

SCOPES = ("admin", "site", "verify", "phone", "read", "device", "homeassistant", "join")
OBSERVERS = "read homeassistant phone"

# Who may, beside an admin.
ROUTES = {
    "GET /metrics": "read",
    "GET /v1/discovery": "",
    "GET /v1/discovery/gateways": "",
    "POST /v1/discovery/probes": "",
    "GET /v1/devices": OBSERVERS,
    "POST /v1/devices": "",
    "GET /v1/devices/{id}": OBSERVERS,
    "PATCH /v1/devices/{id}": "",
    "DELETE /v1/devices/{id}": "",
    "DELETE /v1/devices/{id}/lockout": "",
    "POST /v1/devices/{id}/setup": "",
    "POST /v1/devices/{id}/samples": "device",
    "DELETE /v1/devices/{id}/calibration": "phone",
    "GET /v1/users": "site",
    "POST /v1/users": "site",
    "GET /v1/users/{id}": "site",
    "PATCH /v1/users/{id}": "site",
    "DELETE /v1/users/{id}": "site",
    "DELETE /v1/users/{id}/lockout": "site",
    "GET /v1/users/{id}/enrollments": "site",
    "DELETE /v1/users/{id}/learned": "site",
    "GET /v1/users/{id}/holdings": "",
    "GET /v1/users/{id}/export": "",
    "POST /v1/users/{id}/imports": "",
    "DELETE /v1/users/{id}/enrollments/{entry}": "site",
    "GET /v1/users/{id}/recovery": "site",  # and a phone, for its own user
    "POST /v1/users/{id}/recovery-codes": "site",  # likewise
    "POST /v1/users/{id}/unlock": "site phone",
    "POST /v1/captures/{id}/confirmation": "site phone",
    "POST /v1/captures/{id}/keep": "site phone",
    "POST /v1/users/{id}/enrollments": "site phone",
    "POST /v1/users/{id}/calibrations": "phone",
    "POST /v1/authentications": "site verify phone",
    "GET /v1/captures": "site verify phone",
    "GET /v1/captures/{id}": "site verify phone",
    "DELETE /v1/captures/{id}": "site verify phone",
    "GET /v1/sessions": "site verify phone",
    "GET /v1/sessions/{id}": "site verify phone",
    "DELETE /v1/sessions/{id}": "site verify phone",
    "GET /v1/ecg-sensors": "site verify",
    "POST /v1/users/{id}/assertions": "site verify",
    "GET /v1/keys": "site verify phone read",
    "POST /v1/keys": "",
    "GET /v1/keys/successions": "site verify phone read",
    "GET /v1/audit": "",
    "POST /v1/tokens": "",
    "GET /v1/tokens": "",
    "DELETE /v1/tokens/{id}": "",  # and a phone, for its own token
    "POST /v1/join": "join",
    "POST /v1/join-codes": "site",
    "GET /v1/me": "site verify phone read device homeassistant",
    "GET /v1/devices/{id}/recent": OBSERVERS,
    "GET /v1/timeline": OBSERVERS,
    "GET /v1/timeline.csv": OBSERVERS,
    "GET /v1/overview": OBSERVERS,
    "GET /v1/days": OBSERVERS,
    "GET /v1/study": OBSERVERS,
    "GET /v1/uploads": "read homeassistant",
    "GET /v1/alerts": OBSERVERS,
    "POST /v1/webhooks": "",
    "GET /v1/webhooks": "",
    "POST /v1/webhooks/{id}/test": "",
    "DELETE /v1/webhooks/{id}": "",
    "POST /v1/notifications": "",
    "GET /v1/notifications": "",
    "POST /v1/notifications/{id}/test": "",
    "DELETE /v1/notifications/{id}": "",
    "GET /v1/alert-delays": "",
    "PATCH /v1/users/{id}/alert-delays": "",
    "PATCH /v1/devices/{id}/alert-delays": "",
    "GET /v1/recordings": "",
    "GET /v1/recordings/{device}/{name}": "",
    "DELETE /v1/recordings/{device}/{name}": "",
    "GET /v1/events": OBSERVERS,
    "GET /v1/blood-pressure": OBSERVERS,
}
SOCKETS = {
    "/v1/live?": OBSERVERS,
    "/v1/live?waveforms=desk": "phone",
    "/v1/devices/bobs-phone/relay?decoder=ad8232": "",
    "/v1/devices/bobs-phone/raw?": "",
}


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with Gateway(tmp_path_factory.mktemp("scopes"), TIMEZONE="Europe/Paris") as gateway:
        for user in ("alice", "bob"):
            gateway.call("POST", "/v1/users", {"id": user})
        gateway.pair("desk")
        gateway.pair("bobs-strap", user="bob")
        gateway.pair("wrist", "push", "")
        gateway.pair("bobs-phone", "phone", "", user="bob")
        extra = {"phone": {"user": "alice"}, "join": {"user": "alice"}, "device": {"device": "wrist"}}
        gateway.tokens = {scope: gateway.token(scope, **extra.get(scope, {})) for scope in SCOPES}
        yield gateway


def test_the_table_has_every_route(gateway):
    paths = gateway.http.get("/openapi.json").json()["paths"]
    assert {f"{method.upper()} {path}" for path in paths for method in paths[path]} == {
        *ROUTES,
        "GET /healthz",
        "GET /.well-known/jwks.json",
        "POST /v1/in/{token}",
    }


@pytest.mark.parametrize("route", ROUTES)
def test_route(gateway, route):
    def status(headers):
        request = gateway.http.build_request(
            *route.replace("{id}", "missing").split(), json=[]
        )  # never valid
        del request.headers["Authorization"]
        request.headers.update(headers)
        return gateway.http.send(request).status_code

    assert status({}) == status(bearer("wrong")) == status({"Authorization": f"Basic {ADMIN}"}) == 401
    statuses = {scope: status(bearer(token)) for scope, token in gateway.tokens.items()}
    assert {scope for scope in SCOPES if statuses[scope] != 403} == {"admin", *ROUTES[route].split()}
    assert set(statuses.values()) <= {200, 403, 404, 422}


@pytest.mark.parametrize("target", SOCKETS)
def test_websocket(gateway, target):
    def status(token):
        path, query = target.split("?")
        try:
            with gateway.socket(token, query, path):
                return 101
        except InvalidStatus as refusal:
            return refusal.response.status_code

    assert status(None) == status("wrong") == 401
    allowed = {"admin", *SOCKETS[target].split()}
    assert {scope: status(token) for scope, token in gateway.tokens.items()} == {
        scope: 101 if scope in allowed else 403 for scope in SCOPES
    }


@pytest.mark.parametrize(
    ("path", "body"),
    [
        ("/v1/users/bob/enrollments", {"device": "desk"}),
        ("/v1/users/alice/enrollments", {"device": "bobs-phone"}),
        ("/v1/users/bob/calibrations", {"device": "wrist", "systolic": 120, "diastolic": 80}),
        ("/v1/authentications", {"device": "desk", "user": "bob"}),
        ("/v1/authentications", {"device": "desk"}),
        ("/v1/authentications", {"device": "bobs-strap", "user": "alice"}),
    ],
)
def test_a_phone_acts_for_its_own_user_alone(gateway, path, body):
    response = gateway.http.post(path, json=body, headers=bearer(gateway.tokens["phone"]))
    assert (response.status_code, response.json()["reason"]) == (403, "other_user")


def test_addresses_are_for_admins_and_vital_signs_not_for_phones(gateway):
    eventually(lambda: gateway.device("desk")["heart_rate"])
    admin, reader, phone = (
        gateway.call("GET", "/v1/devices/desk", token=gateway.tokens[scope])
        for scope in ("admin", "read", "phone")
    )
    assert (admin["address"], reader["address"], reader["options"]) == ("ecg", None, None)
    assert reader["heart_rate"] and phone["heart_rate"] is None and phone["worn"]


def test_a_join_code_works_once(gateway):
    code = gateway.token("join", user="alice")
    joined = gateway.call("POST", "/v1/join", {"name": "Her phone"}, code)
    assert gateway.call("GET", "/v1/me", token=joined["token"]) == {
        "id": joined["id"],
        "user_name": None,
        "timezone": "Europe/Paris",
        "scope": "phone",
        "user": "alice",
        "device": None,
        "enrollments": 0,
    }
    assert gateway.device("phone-alice")["user"] == "alice"
    assert gateway.http.post("/v1/join", headers=bearer(code)).status_code == 401
    assert gateway.http.post("/v1/join").status_code == 403
    assert not any("token" in listed or "digest" in listed for listed in gateway.call("GET", "/v1/tokens"))
