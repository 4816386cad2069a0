"""The relay and the site as a native app or a browser meets them, on a real gateway."""

import json
import re
from base64 import b64decode, b64encode
from contextlib import suppress
from itertools import count

import httpx
import numpy as np
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from tests.rigs.ble_sensors import PolarH10
from tests.rigs.gateway import Gateway, bearer, eventually, mqtt_inbox, websocket_inbox

_NUMBERS = count()


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with Gateway(tmp_path_factory.mktemp("served")) as gateway:
        yield gateway


class Phone:
    def __init__(self, gateway):
        self.gateway, self.user = gateway, f"user-{next(_NUMBERS)}"
        gateway.call("POST", "/v1/users", {"id": self.user})
        code = gateway.call("POST", "/v1/join-codes", {"user": self.user})
        joined = gateway.call("POST", "/v1/join", token=code["link"].partition("#join=")[2])
        self.token, self.token_id, self.device = joined["token"], joined["id"], f"phone-{self.user}"

    def relay(self, decoder="ad8232", *, token=None, device=None):
        path = f"/v1/devices/{device or self.device}/relay"
        return self.gateway.socket(token or self.token, f"decoder={decoder}", path)


@pytest.fixture
def phone(gateway):
    return Phone(gateway)


def send(socket, kind, **fields):
    socket.send(json.dumps({"type": kind, **fields}))


def receive(socket, timeout_s=60):
    return json.loads(socket.recv(timeout_s))


def farewell(socket):
    """The error that the gateway sends before it hangs up."""
    while (message := receive(socket))["type"] != "error":
        pass
    with pytest.raises(ConnectionClosed) as closed:
        socket.recv(60)
    assert closed.value.rcvd.code == 1008
    return message


def test_the_gateway_leads_a_polar_through_a_phone_that_only_moves_bytes(gateway, phone):
    polar = PolarH10()

    def pump():
        with suppress(TimeoutError):
            write = receive(socket, 0)
            polar.write(write["channel"], b64decode(write["data"]))
        for channel, data in polar.notifications():
            send(socket, "data", channel=channel, data=b64encode(data).decode())
        return True

    with (
        websocket_inbox(gateway, phone.token, f"waveforms={phone.device}") as inbox,
        phone.relay("polar-h10") as socket,
    ):
        polar.subscribed = set(receive(socket)["channels"])
        send(socket, "connected")
        send(socket, "data", channel="2a19", data=b64encode(bytes([87])).decode())
        eventually(lambda: pump() and len(inbox.all("samples", signal="ecg")) > 10, every_s=0.02)
        device = gateway.device(phone.device)
        assert (device["state"], device["status"]["battery"]) == ("streaming", 87)
        assert device["signals"] == ["ecg", "acc"]

        with gateway.socket(path=f"/v1/devices/{phone.device}/raw") as raw:
            seen = []

            def has_copied_the_dialog():
                with suppress(TimeoutError):
                    seen.append(json.loads(raw.recv(0)))
                return ("in", "f00202000001") in [(entry["type"], entry.get("hex")) for entry in seen]

            eventually(lambda: pump() and has_copied_the_dialog(), every_s=0.02)
        assert [entry["hex"] for entry in seen if entry["type"] == "out"][:3] == [
            "0100",
            "02000001820001010e00",
            "0300",
        ]
        send(socket, "stop")
        eventually(lambda: pump() and not polar.running, every_s=0.02)
    ramp_mv = np.concatenate([block["values"] for block in inbox.all("samples", signal="ecg")])
    assert np.allclose(np.diff(ramp_mv), 0.001)
    gateway.wait_for_state(phone.device, "offline")


def test_only_an_admin_and_the_owner_may_relay_and_only_to_a_phone(gateway, phone):
    def refusal(*arguments, **options):
        with pytest.raises(InvalidStatus) as refused:
            phone.relay(*arguments, **options)
        return refused.value.response.status_code, json.loads(refused.value.response.body)["reason"]

    admin = gateway.token("admin")
    gateway.pair("pusher", "push", "")
    assert refusal(token="unknown") == (401, "bad_token")
    assert refusal(token=gateway.token("read")) == (403, "scope")
    assert refusal(token=gateway.token("verify")) == (403, "scope")
    assert refusal(token=Phone(gateway).token) == (403, "other_user")
    assert refusal(device="pusher") == (403, "other_user")
    assert refusal(device="pusher", token=admin) == (409, "wrong_driver")
    assert refusal(device="nothing") == (404, "not_found")
    assert refusal("simulator") == (422, "bad_decoder")
    with phone.relay("finger-camera", token=admin) as socket:
        assert receive(socket) == {"type": "ready", "decoder": "finger-camera", "channels": []}
    assert gateway.device(phone.device)["profile"] == "finger-camera"


def test_a_newer_connection_replaces_the_older_and_inherits_no_verdict(gateway, phone):
    def stream(socket):
        send(socket, "data", channel="2a37", data=b64encode(bytes([0, 72])).decode())
        return gateway.device(phone.device)["state"] == "streaming"

    with (
        websocket_inbox(gateway, query=f"device={phone.device}") as inbox,
        phone.relay("ble-heart-rate") as older,
    ):
        eventually(
            lambda: stream(older) and inbox.all("status", state="streaming") and inbox.all("heart_rate")
        )
        with phone.relay("ble-heart-rate") as newer:
            assert farewell(older)["reason"] == "replaced"
            inbox.wait("wear", worn=None, reason="offline")
            eventually(lambda: stream(newer))
            reasons = [event["reason"] for event in inbox.all("status", state="offline")]
    assert reasons == ["A new connection has taken over."]


def test_a_bad_message_ends_the_relay_and_the_status_says_why(gateway, phone):
    with phone.relay() as socket:
        socket.send(b"512\r\n")
        detail = farewell(socket)["detail"]
    assert "base64" in detail
    eventually(lambda: gateway.device(phone.device)["status"]["reason"] == detail)


def test_revoking_the_token_closes_the_relay(gateway, phone):
    with phone.relay() as socket:
        receive(socket)
        gateway.call("DELETE", f"/v1/tokens/{phone.token_id}")
        with pytest.raises(ConnectionClosed, match="token revoked"):
            socket.recv(60)
    gateway.wait_for_state(phone.device, "offline")


def test_removing_the_device_closes_the_relay_and_leaves_no_status_behind(gateway, phone):
    topic = f"pulsegate/devices/{phone.device}/status"
    with mqtt_inbox(gateway.mqtt_port, gateway.token("read"), topic) as inbox, phone.relay() as socket:
        receive(socket)
        gateway.call("DELETE", f"/v1/devices/{phone.device}")
        assert farewell(socket)["reason"] == "not_found"
        inbox.wait("status", state="offline")
        eventually(lambda: inbox.messages[-1].payload == b"")


def test_a_join_code_uses_the_name_by_which_the_admin_reached_the_gateway(gateway, phone):
    def code(**headers):
        return gateway.http.post("/v1/join-codes", json={"user": phone.user}, headers=headers)

    here, named = code().json(), code(Host="gateway.example:8750").json()
    assert (here["link"].startswith(f"{gateway.url}/#join="), here["reachable"]) == (True, False)
    assert (named["link"].startswith("http://gateway.example:8750/#join="), named["reachable"]) == (
        True,
        True,
    )
    assert code(**bearer(phone.token)).status_code == 403


def test_the_site_needs_no_token_and_serves_nothing_but_itself(gateway):
    with httpx.Client(base_url=gateway.url, trust_env=False) as anyone:
        files = json.loads(re.search(r"FILES = (.*);", anyone.get("/worker.js").text)[1])
        assert {"/", "/docs", "/app/main.js", "/app/manifest.webmanifest"} <= set(files)
        for url in files:
            response = anyone.get(url)
            assert response.status_code == 200
            assert "default-src 'none'" in response.headers["content-security-policy"]
            assert anyone.get(url, headers={"If-None-Match": response.headers["etag"]}).status_code == 304
        assert {icon["src"] for icon in anyone.get("/app/manifest.webmanifest").json()["icons"]} <= set(files)
        for url in ("/nothing", "/app/nothing.js", "/app/types.d.ts", "/app/%2e%2e/site.py", "/ca.crt"):
            response = anyone.get(url)
            assert (response.status_code, response.headers["content-type"]) == (
                404,
                "application/problem+json",
            )
