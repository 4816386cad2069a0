"""Two people share a gateway and swap a sensor. Then one of them withdraws."""

import csv
import json
import re
import sqlite3
import time
import zipfile
from contextlib import ExitStack, closing
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest

from gateway.recordings.edf.cutting import sampled_spans
from tests.rigs import cli
from tests.rigs.gateway import ADMIN, Gateway, bearer, eventually, mqtt_inbox, websocket_inbox

# Each is known by a name, and by a heart rate that the other never has.
BPM = {"alice": 52, "bob": 110}
SLACK_S = 0.5


def whose_heart(event):
    bpm = event.get("bpm") or event.get("resting_bpm")
    if rr_ms := event.get("rr_ms") or event.get("mean_rr_ms"):
        bpm = 60_000 / rr_ms
    return bpm and ("alice" if bpm < 75 else "bob")


def hearts_in(value):
    if isinstance(value, dict):
        return {whose_heart(value)} - {None} | hearts_in(list(value.values()))
    return set().union(*map(hearts_in, value)) if isinstance(value, list) else set()


def answers(gateway, token):
    """What every route gives this token, asked about every device and user."""
    found = []
    for path, operations in gateway.http.get("/openapi.json").json()["paths"].items():
        if "get" not in operations or path == "/v1/discovery":
            continue
        takes = {each["name"] for each in operations["get"].get("parameters", ())}
        for name in ("strap", "desk", "alices-watch", "bobs-watch", "phone-alice", "alice", "bob"):
            for query in ({}, *({key: name} for key in takes & {"device", "user"})):
                target = path.replace("{id}", name)
                if query or target != path or name == "strap":
                    response = gateway.http.get(target, params=query, headers=bearer(token))
                    found += [response] if response.is_success else []
    return found


def upload(gateway, device, since, seconds, bpm):
    t = since + np.arange(25 * seconds) / 25
    values = 2e6 + 3000 * np.sin(2 * np.pi * bpm / 60 * t)
    body = {"signal": "ppg", "t_ms": (1000 * t).tolist(), "values": values.tolist()}
    return gateway.http.post(f"/v1/devices/{device}/samples", json=body)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Alice wears the strap, and logs in at the shared desk. Then Bob gets the strap."""
    with Gateway(tmp_path_factory.mktemp("people")) as gateway, ExitStack() as stack:
        tokens, heard = {}, {}
        for user, bpm in BPM.items():
            gateway.call("POST", "/v1/users", {"id": user, "name": user.title()})
            gateway.pair(f"{user}s-watch", "push", "", user=user, record=True)
            assert upload(gateway, f"{user}s-watch", time.time() - 600, 120, bpm).is_success
            tokens[user, "phone"] = gateway.call("POST", "/v1/join", token=gateway.token("join", user=user))[
                "token"
            ]
            tokens[user, "carer"] = gateway.token("read", user=user, name=f"Carer of {user}")
            for kind in ("phone", "carer"):
                heard[user, kind] = stack.enter_context(websocket_inbox(gateway, tokens[user, kind]))
            heard[user, "broker"] = stack.enter_context(
                mqtt_inbox(gateway.mqtt_port, tokens[user, "carer"], "#")
            )
        for device, user in (("strap", "alice"), ("desk", None)):
            gateway.pair(device, user=user, person="first", bpm=BPM["alice"], record=True)
        gateway.enroll("alice", "desk")
        heard["alice", "broker"].wait("hrv", 90, device="strap")
        login = gateway.authenticate("desk", "alice", tokens["alice", "phone"])
        assert login["state"] == "accepted"
        heard["alice", "phone"].wait("heart_rate", device="desk")
        before = time.time()
        gateway.change("strap", user="bob", person="second", bpm=BPM["bob"])
        at_once = gateway.device("strap"), gateway.call("GET", "/v1/devices/strap/recent")
        swapped = before, time.time()
        heard["bob", "broker"].wait("hrv", 90, device="strap")
        yield SimpleNamespace(
            gateway=gateway, tokens=tokens, heard=heard, swapped=swapped, at_once=at_once, login=login
        )


def test_the_new_wearer_starts_afresh(site):
    assert "alice" not in hearts_in(list(site.at_once))
    hrv = site.heard["bob", "phone"].wait("hrv", device="strap")
    assert hrv["t"] - hrv["window_s"] >= site.swapped[0] - 0.05 and whose_heart(hrv) == "bob"


@pytest.mark.parametrize(("user", "other"), [("alice", "bob"), ("bob", "alice")])
def test_nothing_of_one_is_found_under_the_other(site, user, other):
    for kind in ("phone", "carer", "broker"):
        events = list(site.heard[user, kind].events)
        assert other not in json.dumps(events)
        # The simulator changes its heart a moment after the strap changes hands.
        assert hearts_in([each for each in events if not 0 < each["t"] - site.swapped[0] < 12]) == {user}
    assert not [each.topic for each in site.heard[user, "broker"].messages if other in each.topic]
    for kind in ("phone", "carer"):
        found = answers(site.gateway, site.tokens[user, kind])
        assert not [each.url for each in found if other in each.text.lower()]
        assert hearts_in([each.json() for each in found if "json" in each.headers["content-type"]]) == {user}


def test_a_raw_ecg_needs_a_session_even_on_ones_own_sensor(site):
    with websocket_inbox(site.gateway, site.tokens["bob", "phone"], "waveforms=strap&waveforms=desk") as bob:
        with websocket_inbox(site.gateway, site.tokens["alice", "phone"], "waveforms=desk") as alice:
            alice.wait("samples")
        eventually(lambda: len(bob.all("beat")) > 2)
    assert not bob.all("samples")


def test_an_export_holds_one_person_whole(site, tmp_path):
    assert site.gateway.command("export", tmp_path / "alice.zip", "--user", "alice").returncode == 0
    with zipfile.ZipFile(tmp_path / "alice.zip") as archive:
        archive.extractall(tmp_path / "alice")
        texts = {
            name: archive.read(name).decode() for name in archive.namelist() if not name.endswith(".edf")
        }
    assert "bob" not in str(texts).lower() and json.loads(texts["person.json"])["name"] == "Alice"
    timeline, events = (
        list(csv.DictReader(texts[name].splitlines())) for name in ("timeline.csv", "events.csv")
    )
    assert {row["device"] for row in timeline} == {"strap", "desk", "alices-watch"}
    assert hearts_in([{"bpm": float(row["bpm"] or 0)} for row in timeline]) == {"alice"}
    assert {"enrolled", "accepted"} <= {row["result"] for row in events if row["user"] == "alice"}
    (strap,) = (tmp_path / "alice/recordings/strap").iterdir()
    assert abs(max(end for _, end in sampled_spans(strap)) - site.swapped[0]) < SLACK_S + np.ptp(site.swapped)
    analyzed = cli.run("analyze", tmp_path / "alice.zip", "--json")
    found = cli.json_lines(analyzed)
    beats = [each for each in found if each["type"] == "beat"]
    # A file that starts just before a T wave may count it as its first beat, which shortens one interval.
    firsts = [beat for before, beat in pairwise(beats) if before["rr_ms"] is None]
    assert hearts_in([each for each in found if each not in firsts]) == {"alice"}, analyzed.stderr
    assert [each["user"] for each in site.gateway.call("GET", "/v1/recordings", device="strap")] == [
        "bob",
        "alice",
    ]


def test_nothing_is_found_of_the_one_who_left(site):
    gateway = site.gateway
    gateway.change("desk", record=False)
    device_token = gateway.token("device", device="alices-watch")
    assert upload(
        gateway, "alices-watch", time.time() - 300, 60, BPM["alice"]
    ).is_success  # it is left waiting
    with mqtt_inbox(gateway.mqtt_port, ADMIN, "pulsegate/devices/+/auth") as door:
        result = gateway.command("users", "--remove", "alice", "--everything")
        assert result.returncode == 0 and "alices-watch, phone-alice" in result.stderr
        door.wait("auth", result="session_ended", reason="user_deleted")
    left_t = time.time()
    gateway.call("DELETE", "/v1/devices/desk")  # her simulated heart would go on beating there
    for token in (device_token, site.tokens["alice", "phone"], site.tokens["alice", "carer"]):
        assert gateway.http.get("/v1/me", headers=bearer(token)).status_code == 401

    found = answers(gateway, ADMIN)
    assert not [each.url for each in found if b"alice" in each.content.lower()]
    strap = [
        each.json() for each in found if "strap" in str(each.url) and "json" in each.headers["content-type"]
    ]
    assert hearts_in(strap) == {"bob"}
    with mqtt_inbox(gateway.mqtt_port, ADMIN, "#") as inbox:
        inbox.wait("heart_rate")
    assert not [each.topic for each in inbox.messages if b"alice" in each.topic.encode() + each.payload]

    started_t, ended_t = site.login["session"]["started_at"], left_t - 10
    for path in (gateway.data_dir / "recordings").rglob("*.edf"):
        for first_t, last_t in sampled_spans(path):
            assert path.parent.name != "strap" or first_t > site.swapped[0] - SLACK_S
            assert path.parent.name != "desk" or last_t < started_t or first_t > ended_t
    assert gateway.call("GET", "/v1/recordings", user="bob")
    for path in gateway.data_dir.rglob("*"):
        content = path.read_bytes() if path.is_file() else b""
        assert "alice" not in path.name and not re.findall(b"(?is).{0,60}alice.{0,60}", content), path
    with closing(sqlite3.connect(gateway.data_dir / "pulsegate.db")) as db:
        assert db.execute("SELECT count(*) FROM uploads").fetchone() == (0,)


def test_a_plain_deletion_keeps_the_recordings_but_stops_them_and_shows_nothing_live(site):
    gateway = site.gateway
    gateway.call("DELETE", "/v1/users/bob")
    strap, files = gateway.device("strap"), gateway.call("GET", "/v1/recordings", device="strap")
    assert (strap["user"], strap["record"], [each["user"] for each in files]) == (None, False, [None])
    assert not [e for e in gateway.call("GET", "/v1/devices/strap/recent")["events"] if e["type"] == "hrv"]
    eventually(lambda: len(gateway.call("GET", "/v1/devices/strap/recent")["events"]) > 3)
    assert gateway.call("GET", "/v1/recordings", device="strap") == files


def test_a_token_ends_by_itself(site):
    token = site.gateway.token("read", expires_in_s=3)
    with websocket_inbox(site.gateway, token) as inbox:
        assert eventually(lambda: inbox.close_code) == 1008
    assert site.gateway.http.get("/v1/devices", headers=bearer(token)).status_code == 401
