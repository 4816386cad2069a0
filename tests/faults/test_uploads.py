"""What was acknowledged reaches the timeline despite an unpairing, a kill, a failing store or a full disk."""

import asyncio
import re
import shutil
import time
from contextlib import asynccontextmanager

import httpx
import numpy as np
import pytest

from gateway.common.errors import UnavailableError
from gateway.history import timeline
from gateway.roles import late_uploads
from gateway.sensors import uploads
from gateway.sensors.simulation.ppg import PpgGenerator
from gateway.store.disk import RESERVE_BYTES
from pulsegate.server.settings import Settings
from pulsegate.server.wiring import started
from tests.rigs.gateway import ADMIN, Gateway, bearer, eventually, free_port, mqtt_inbox
from tests.rigs.servers import Mosquitto

START = (int(time.time()) - 3 * 3600) // 60 * 60
PPG = PpgGenerator("alice", seed=1).read(25 * 700)[0]


def batch(first_s, stop_s, start=START):
    points = np.arange(25 * first_s, 25 * stop_s)
    return {"t_ms": (1000 * start + 40 * points).tolist(), "values": PPG[points].tolist()}


def worn_s(gateway, start=START, **choice):
    found = gateway.call("GET", "/v1/timeline", since=start - 60, until=start + 900, **choice)
    return sum(row["worn_s"] for row in found["rows"])


def test_an_unpairing_and_a_kill_lose_nothing_that_was_acknowledged(tmp_path):
    with Mosquitto(tmp_path) as broker, Gateway(tmp_path) as gateway:
        gateway.call("POST", "/v1/users", {"id": "alice"})
        for device, user in (("returned", "alice"), ("late", None), ("live", None)):
            gateway.pair(device, "push", "", user=user)
        now = int(time.time()) - 58
        gateway.call("POST", "/v1/devices/late/samples", batch(0, 130))
        gateway.call("POST", "/v1/devices/live/samples", batch(0, 58, now))
        eventually(lambda: worn_s(gateway, device="late") >= 120)
        time.sleep(0.5)  # in which its rows would be deleted
        gateway.call("POST", "/v1/devices/returned/samples", batch(0, 660))
        gateway.call("DELETE", "/v1/devices/returned")
        gateway.kill()
        gateway.flags += ["--role", "api", "--broker", broker.url]  # so that the backlog stands still
        gateway.start()
        waiting = gateway.http.get("/v1/uploads").json(), gateway.http.get("/metrics").text
        assert re.search(r"returned \(unpaired\) +16,500", gateway.command("status").stdout)
        gateway.stop()
        del gateway.flags[-4:]
        gateway.start()
        with mqtt_inbox(gateway.mqtt_port, gateway.token("read")) as inbox:
            eventually(lambda: worn_s(gateway, user="alice") == 660)
            eventually(lambda: worn_s(gateway, device="late") == 130)
            eventually(lambda: worn_s(gateway, now, device="live") == 58)
        assert not [event for event in inbox.events if event.get("device") == "returned"]
        about = {"device": "returned", "paired": False, "batches": 1, "points": 16_500, "since": START}
        assert waiting[0] == [{**about, "until": pytest.approx(START + 659.96)}]
        assert "pulsegate_waiting_points 16500.0" in waiting[1]
        assert gateway.call("GET", "/v1/uploads") == []


@asynccontextmanager
async def in_this_process(folder, monkeypatch):
    monkeypatch.setattr(uploads, "_QUIET_S", 0)
    monkeypatch.setattr(late_uploads, "_ENDED_S", 0)
    settings = Settings(data_dir=folder, admin_token=ADMIN, port=free_port(), mqtt_port=free_port())
    async with (
        started(settings) as gateway,
        httpx.AsyncClient(
            base_url=gateway.local.url, headers=bearer(ADMIN), trust_env=False, timeout=60
        ) as http,
    ):
        await http.post("/v1/devices", json={"id": "wrist", "driver": "push"})
        yield http


async def until_worn(http, seconds):
    async with asyncio.timeout(60):
        while True:
            found = await http.get(
                "/v1/timeline", params={"device": "wrist", "since": START, "until": START + 900}
            )
            if sum(row["worn_s"] for row in found.json()["rows"]) == seconds:
                return
            await asyncio.sleep(0.2)


async def test_while_the_timeline_cannot_be_stored_a_window_is_processed_once(tmp_path, monkeypatch):
    store, feed, refusals, fed = timeline.store, late_uploads.Lane.feed, [], []

    def failing(db, seconds, assignments):
        if any(seconds.values()) and len(refusals) < 6:
            refusals.append(time.time())
            raise UnavailableError("database_unavailable", "The disk is full.")
        store(db, seconds, assignments)

    monkeypatch.setattr(timeline, "store", failing)
    monkeypatch.setattr(
        late_uploads.Lane, "feed", lambda lane, block: fed.append(block.t) or feed(lane, block)
    )
    async with in_this_process(tmp_path, monkeypatch) as http:
        await http.post("/v1/devices/wrist/samples", json=batch(0, 60))
        await until_worn(http, 60)
    assert (len(refusals), len(fed)) == (6, 300)


async def test_uploads_are_refused_before_they_use_the_reserve_and_those_that_wait_drain(
    tmp_path, monkeypatch
):
    usage = shutil.disk_usage(tmp_path)
    async with in_this_process(tmp_path, monkeypatch) as http:
        assert (await http.post("/v1/devices/wrist/samples", json=batch(0, 60))).status_code == 200
        with monkeypatch.context() as patch:
            patch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=RESERVE_BYTES - 1_000_000))
            refusal = await http.post("/v1/devices/wrist/samples", json=batch(60, 120))
            assert (refusal.status_code, refusal.json()["reason"]) == (503, "disk_full")
            live = await http.post("/v1/devices/wrist/samples", json=batch(0, 2, time.time() - 2))
            assert live.status_code == 200
            await until_worn(http, 60)
        assert (await http.post("/v1/devices/wrist/samples", json=batch(60, 120))).json()["accepted"] == 1500
        await until_worn(http, 120)
