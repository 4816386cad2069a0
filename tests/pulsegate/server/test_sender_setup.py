"""The lines for a board work as they are given. The gateway runs in this process, on loopback."""

import asyncio
import re
import ssl

import httpx

from pulsegate.server import wiring
from pulsegate.server.settings import Settings
from tests.rigs.gateway import ADMIN, bearer, free_port, mqtt_inbox


def connect_with(sketch):
    told = dict(re.findall(r'MQTT_(\w+)(?:\[\])? = (?:R"PEM\(|")?(.*?)(?:\)PEM)?"?;', sketch, re.DOTALL))
    assert (told["HOST"], told["TLS"], told["TOPIC"]) == ("127.0.0.1", "true", "pulsegate/in/chest")
    trust = ssl.create_default_context(cadata=told["CERTIFICATE"])
    login = {"username": told["USER"], "prepare": lambda client: client.tls_set_context(trust)}
    with mqtt_inbox(int(told["PORT"]), told["PASSWORD"], **login) as board:
        return not board.code.is_failure


async def test_a_board_connects_over_tls_with_its_lines_and_only_a_sender_gets_any(tmp_path, monkeypatch):
    monkeypatch.setattr(wiring, "lan_address", lambda: None)
    ports = {name: free_port() for name in ("port", "mqtt_port", "mqtts_port")}
    settings = Settings(data_dir=tmp_path, admin_token=ADMIN, lan=True, host="127.0.0.1", **ports)
    async with (
        wiring.started(settings) as gateway,
        httpx.AsyncClient(
            base_url=gateway.local.url, headers=bearer(ADMIN), verify=False, trust_env=False
        ) as http,
    ):
        answers = []
        for device, driver in (("chest", "mqtt"), ("wrist", "galaxy-watch"), ("hand", "phone")):
            await http.post("/v1/devices", json={"id": device, "driver": driver})
            answers.append((await http.post(f"/v1/devices/{device}/setup")).json())
        board, watch, phone = answers
        assert await asyncio.to_thread(connect_with, board["sketch"])
        assert (watch["sketch"], watch["reachable"], phone["reason"]) == (None, False, "wrong_driver")
        assert (await http.post(watch["url"], json={"values": [1, 2]})).json()["accepted"] == 2
