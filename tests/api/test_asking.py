"""Every route asks `may_see`. The gateway runs in this process, so that the asking can be watched."""

import re
from contextlib import closing, suppress

import httpx
from websockets.asyncio.client import connect
from websockets.exceptions import InvalidStatus

from gateway.people import visibility
from gateway.store.database import Database
from gateway.store.tables import CalibrationRow, LoginSession
from pulsegate.server.settings import Settings
from pulsegate.server.wiring import started
from tests.api.test_scopes import SOCKETS
from tests.rigs.gateway import ADMIN, bearer, free_port

# They give nothing about anybody but the token itself.
IMPERSONAL = {
    "GET /healthz",
    "GET /.well-known/jwks.json",
    "GET /v1/keys",
    "GET /v1/keys/successions",
    "GET /v1/me",
    "POST /v1/join",
    "POST /v1/devices/{id}/samples",
    "POST /v1/in/{token}",
}


async def test_every_route_asks_who_may_see_what(tmp_path, monkeypatch):
    asked, may_see = [], visibility.may_see

    def watched(caller, kind, *arguments, **options):
        asked.append(kind)
        # Admins' routes are refused, so that none deletes what a later one needs, or scans for sensors.
        return kind not in ("admin", "user") and may_see(caller, kind, *arguments, **options)

    ports = {"port": free_port(), "mqtt_port": free_port()}
    settings = Settings(data_dir=tmp_path, admin_token=ADMIN, allow_simulated=True, **ports)
    async with (
        started(settings) as gateway,
        httpx.AsyncClient(base_url=gateway.local.url, headers=bearer(ADMIN), trust_env=False) as http,
    ):
        ids = await _furnish(http, tmp_path)
        document = (await http.get("/openapi.json")).json()
        monkeypatch.setattr(visibility, "may_see", watched)
        silent = set()
        for path, operations in document["paths"].items():
            for method, operation in operations.items():
                asked.clear()
                target = re.sub(r"(\w+)/{\w+}", lambda found: f"{found[1]}/{ids.get(found[1], 1)}", path)
                body = _example(document, operation)
                await http.request(method, target, params={"device": "desk"}, json=body)
                silent |= set() if asked else {f"{method.upper()} {path}"}
        for target in SOCKETS:
            asked.clear()
            with suppress(InvalidStatus):
                url = f"ws{gateway.local.url.removeprefix('http')}{target}"
                await (await connect(url, additional_headers=bearer(ADMIN), proxy=None)).close()
            silent |= set() if asked else {target}
    assert silent == IMPERSONAL


async def _furnish(http, folder):
    """Something of everything, since a route that finds nothing has nothing to ask about."""
    await http.post("/v1/users", json={"id": "alice"})
    await http.post("/v1/devices", json={"id": "desk", "driver": "simulator", "address": "ecg"})
    await http.post("/v1/devices", json={"id": "bobs-phone", "driver": "phone"})
    capture = (await http.post("/v1/users/alice/enrollments", json={"device": "desk"})).json()
    with closing(Database(f"sqlite:///{folder}/pulsegate.db")) as database:
        times = {"started_at": 0, "expires_at": 1, "lease_until": 1, "ended_at": 1}
        session = LoginSession(id="1", user="alice", device="desk", token="", source="sensor", **times)
        calibration = CalibrationRow(device="desk", user="alice", created_at=0, expires_at=1, value=b"")
        await database.write(lambda db: db.add_all([session, calibration]))
    return {"users": "alice", "devices": "desk", "captures": capture["id"]}


def _example(document, operation):
    schema = operation.get("requestBody", {}).get("content", {}).get("application/json", {}).get("schema", {})
    model = document["components"]["schemas"].get(schema.get("$ref", "").rpartition("/")[2], {})
    return model.get("examples", [None])[0]
